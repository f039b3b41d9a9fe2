"""Fit the regressors, export them to ONNX, and score what was exported on held-out maps."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from skl2onnx import convert_sklearn
from skl2onnx.common.data_types import FloatTensorType

from orthogate.arrays import Floats
from orthogate.ensemble.inference import CARD, INPUT, NAMES, SCHEMA, Ensemble
from orthogate.ensemble.regressors import fitted

TRAINING, VALIDATION = 0.765, 0.135  # the paper's shares; the last tenth is held out
COVERED = 0.95  # of the validation maps lie within two sigma, once the spread has its floor
OPSET = {"": 17, "ai.onnx.ml": 3}  # old enough for every onnxruntime that Python 3.11 has


def train(
    histograms: np.ndarray,
    angles: Floats,
    folder: Path,
    seed: int,
    about: dict[str, Any],
    advance: Callable[[], None],
) -> dict[str, Any]:
    """Write the four models and their card to the folder, and return the card."""
    learn, check = (round(len(angles) * share) for share in (TRAINING, TRAINING + VALIDATION))
    shape = [(INPUT, FloatTensorType([None, histograms.shape[1]]))]
    exported, answers = {}, []
    for name, model in fitted(histograms[:learn], angles[:learn], seed, advance):
        onnx = convert_sklearn(model, name, shape, target_opset=OPSET)
        for dimension in onnx.graph.output[0].type.tensor_type.shape.dim:
            dimension.Clear()  # the converters declare one angle a map, and give two
        exported[name] = onnx.SerializeToString()
        answers.append(model.predict(histograms[learn:]))
    validation, held_out = np.split(np.array(answers), [check - learn], axis=1)

    card = {
        "schema": SCHEMA,
        **about,
        "seed": seed,
        "maps": {"training": learn, "validation": check - learn, "held_out": len(angles) - check},
        "spread_floor": _floor(validation, angles[learn:check]).tolist(),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in exported.items():
        (folder / f"{name}.onnx").write_bytes(content)
    _write(card, folder)
    run = Ensemble(folder).each(histograms[check:])
    card["onnx_difference"] = float(np.abs(run - held_out).max())
    each = {"ensemble": run.mean(axis=0), **dict(zip(NAMES, run, strict=True))}
    card["held_out"] = {name: scores(found, angles[check:]) for name, found in each.items()}
    card["bytes"] = sum(map(len, exported.values()))
    _write(card, folder)
    return card


def scores(found: Floats, true: Floats) -> dict[str, Any]:
    """R², as the mean of both angles'; and for each, accuracy = 1 − mean |error| / mean |θ|."""
    error = np.abs(found - true).mean(axis=0)
    return {
        "r2": float(np.mean(1 - ((found - true) ** 2).mean(axis=0) / true.var(axis=0))),
        "accuracy": (1 - error / np.abs(true).mean(axis=0)).tolist(),
        "mean_error_degrees": np.degrees(error).tolist(),
    }


def _floor(each: Floats, true: Floats) -> Floats:
    lacking = ((each.mean(axis=0) - true) / 2) ** 2 - each.var(axis=0, ddof=1)
    return np.sqrt(np.maximum(np.quantile(lacking, COVERED, axis=0), 0))


def _write(card: dict[str, Any], folder: Path) -> None:
    (folder / CARD).write_text(json.dumps(card, indent=2) + "\n", encoding="utf-8")
