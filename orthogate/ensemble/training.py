"""Fit the regressors, export them to ONNX, and score what was exported on held-out maps."""

import json
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from skl2onnx import convert_sklearn
from skl2onnx.common.data_types import FloatTensorType

from orthogate.arrays import Floats
from orthogate.ensemble.inference import CARD, INPUT, NAMES, SCHEMA, Ensemble, inputs
from orthogate.ensemble.regressors import fitted, for_export

TRAINING, VALIDATION = 0.765, 0.135  # the paper's shares; the last tenth is held out
COVERED = 0.95  # of the validation maps lie within two sigma, once the spread has its floor
OPSET = {"": 17, "ai.onnx.ml": 3}  # old enough for every onnxruntime that Python 3.11 has


def train(
    histograms: np.ndarray,
    angles: Floats,
    seed: int,
    about: dict[str, Any],
    advance: Callable[[], None],
) -> tuple[dict[str, bytes], dict[str, Any]]:
    """The files of a folder of models, and the card that is among them."""
    learn, check = (round(len(angles) * share) for share in (TRAINING, TRAINING + VALIDATION))
    # Swapping the gates mirrors the histogram, which gives a second example for nothing.
    examples = inputs(np.concatenate([histograms[:learn], histograms[:learn, ::-1]]))
    targets = np.concatenate([angles[:learn], np.pi / 2 - angles[:learn, ::-1]])
    unseen = dict(zip(NAMES, inputs(histograms[learn:]), strict=True))
    files, answers = {}, []
    for name, model in fitted(examples[0], examples[1], targets, seed, advance):
        shape = [(INPUT, FloatTensorType([None, unseen[name].shape[1]]))]
        onnx = convert_sklearn(for_export(model), name, shape, target_opset=OPSET)
        for dimension in onnx.graph.output[0].type.tensor_type.shape.dim:
            dimension.Clear()  # the converters declare one angle a map, and give two
        files[f"{name}.onnx"] = onnx.SerializeToString()
        answers.append(model.predict(unseen[name]))
    validation, held_out = np.split(np.array(answers), [check - learn], axis=1)

    card = {
        "schema": SCHEMA,
        **about,
        "seed": seed,
        "versions": {name: version(name) for name in ("orthogate", "scikit-learn", "skl2onnx")},
        "bytes": sum(map(len, files.values())),
        "maps": {"training": learn, "validation": check - learn, "held_out": len(angles) - check},
        "spread_floor": _floor(validation, angles[learn:check]).tolist(),
    }
    files[CARD] = json.dumps(card).encode()
    run = Ensemble(files.__getitem__).each(histograms[check:])
    card["onnx_difference"] = float(np.abs(run - held_out).max())
    each = {"ensemble": run.mean(axis=0), **dict(zip(NAMES, run, strict=True))}
    card["held_out"] = {name: scores(found, angles[check:]) for name, found in each.items()}
    files[CARD] = json.dumps(card, indent=2).encode() + b"\n"
    return files, card


def write(files: dict[str, bytes], folder: Path) -> None:
    """Replace the folder's models only once all of the new ones are on the disk."""
    with TemporaryDirectory(dir=folder) as waiting:
        for name, content in files.items():
            Path(waiting, name).write_bytes(content)
        for name in files:
            Path(waiting, name).replace(folder / name)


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
