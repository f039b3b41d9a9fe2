"""Load a folder of ONNX models, and ask them."""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from orthogate.arrays import Floats
from orthogate.ensemble.features import for_network, for_trees

SHIPPED = Path(__file__).parent / "models"
NAMES = ("network", "random_forest", "bagging", "extra_trees")
CARD = "card.json"
FILES = (*(f"{name}.onnx" for name in NAMES), CARD)
SCHEMA = 2  # of the folder. In schema 1, which is still read, every model takes the bare histogram
INPUT = "histogram"

# onnxruntime reports to its maker unless this is set before it loads, by us or by skl2onnx.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")


class BadModels(ValueError):
    """The folder does not hold a usable ensemble. The text names the cause and the fix."""


@dataclass(frozen=True, eq=False)
class Opinion:
    angles: Floats  # of the normals to dot 1's and dot 2's lines, in radians and in pixel space
    sigma: Floats


def inputs(histograms: np.ndarray) -> list[np.ndarray]:
    """What each of NAMES is given."""
    return [for_network(histograms), *[for_trees(histograms)] * (len(NAMES) - 1)]


class Ensemble:
    """The models that `orthogate train` wrote. Threads may share one."""

    def __init__(self, read: Callable[[str], bytes]) -> None:
        """`read` gives the content of each of FILES."""
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        card = json.loads(read(CARD))
        if card["schema"] not in (1, SCHEMA):
            raise ValueError(f"its schema is {card['schema']}, and this version reads {SCHEMA}")
        self._bare = card["schema"] == 1
        self._floor = np.array(card["spread_floor"], dtype=float).reshape(2)
        self._sessions = [
            onnxruntime.InferenceSession(read(f"{name}.onnx"), options, ["CPUExecutionProvider"])
            for name in NAMES
        ]

    def each(self, histograms: np.ndarray) -> Floats:
        """angles[model, map, dot] for float32 histograms[map, bin]."""
        given = [histograms] * len(NAMES) if self._bare else inputs(histograms)
        answers = [
            session.run(None, {INPUT: one})[0]
            for session, one in zip(self._sessions, given, strict=True)
        ]
        # Some converters give (2n, 1) and others (n, 2).
        return np.array([answer.reshape(-1, 2) for answer in answers], dtype=np.float64)

    def opinion(self, histogram: np.ndarray) -> Opinion:
        """The mean and the spread. Four models can agree by chance, so the spread has a floor."""
        angles = self.each(histogram[None])[:, 0]
        mean = angles.sum(axis=0) / len(angles)
        variance = ((angles - mean) ** 2).sum(axis=0) / (len(angles) - 1)
        return Opinion(mean, np.sqrt(variance + self._floor**2))


def load_ensemble(folder: str | os.PathLike[str] | None = None) -> Ensemble:
    """The ensemble in this folder, or the one that ships. It is read again only if retrained."""
    if folder is None:
        return _cached(SHIPPED, 0)
    card = Path(folder).absolute() / CARD
    return _cached(card.parent, card.stat().st_mtime_ns if card.is_file() else 0)


@lru_cache(maxsize=4)
def _cached(folder: Path, written: int) -> Ensemble:
    try:
        return Ensemble(lambda name: (folder / name).read_bytes())
    except Exception as error:  # onnxruntime's errors share no narrower class
        raise BadModels(
            f"Cannot load the models in {folder}: {error}. "
            "Give a folder that `orthogate train` wrote."
        ) from error
