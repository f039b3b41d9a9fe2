"""What the extraction benchmarks share: the methods that they compare, and how a map is scored."""

import json
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import orthogate
from hal.samples import Ranges, Sample, sample
from orthogate.extraction.cleaning.background import cleaned
from orthogate.extraction.cleaning.grid import to_grid
from orthogate.extraction.directions.crests import line_points
from orthogate.extraction.directions.hough import THETAS, transform
from orthogate.extraction.pipeline import matrices

sys.path.append(str(Path(__file__).parents[1] / "tests" / "extraction"))
import lab_maps as lab_maps
import second_simulator as second_simulator

CLUTTERED = Ranges(pixels=(100, 250), snr=(1.5, 10.0), charge_sensor=0.5)
METHODS = ("tallest_peak", "ensemble", "segments", "default")
OFF_DIAGONAL = ([0, 1], [1, 0])


@dataclass(frozen=True)
class Outcome:
    error: np.ndarray | None = None  # of (g12, g21); None for a refusal
    sigma: np.ndarray | None = None
    reason: str = ""
    agrees: bool = True


def cluttered(seed: int) -> Sample:
    """With a stray dot beside one gate or both, charge jumps, and strong 1/f noise."""
    stray = (["P1"], ["P2"], ["P1", "P2"])[seed % 3]
    return sample("cluttered", seed, CLUTTERED, stray=stray, jumps=2, pink=0.7)


def outcome(made: Sample, method: str) -> Outcome:
    try:
        if method == "tallest_peak":
            return Outcome((tallest_peak(made) - made.g)[OFF_DIAGONAL], np.zeros(2))
        fit = orthogate.extract(made.x, made.y, made.signal, method=method)
    except orthogate.Refused as refusal:
        return Outcome(reason=refusal.reason)
    error = (fit.g - made.g)[OFF_DIAGONAL]
    return Outcome(error, fit.sigma[OFF_DIAGONAL], agrees=fit.second_opinion_agrees)


def tallest_peak(made: Sample) -> np.ndarray:
    """g from the fullest Hough bin on each side of 45°."""
    grid = cleaned(to_grid(made.x, made.y, made.signal))
    points, _ = line_points(grid.planes)
    if not points.size:
        raise orthogate.Refused("no_lines")
    votes, half = transform(points).max(axis=1), len(THETAS) // 2
    angles = THETAS[[votes[:half].argmax(), half + votes[half:].argmax()]]
    return matrices(angles, np.zeros(2), grid.step)[0]


def labelled(folder: Path) -> Iterator[tuple[dict, Sample]]:
    """Each entry of the folder's labels.json, with the map in NAME.npz. An unknown g is NaN."""
    for label in json.loads((folder / "labels.json").read_text(encoding="utf-8")):
        g = np.array([[1, label.get("g12")], [label.get("g21"), 1]], dtype=float)
        with np.load(folder / f"{label['name']}.npz") as arrays:
            yield label, Sample(arrays["x"], arrays["y"], arrays["signal"], g)


def verdict(label: dict, result: Outcome) -> str:
    """One of "right", "refused" (where an answer was due) and "wrong"."""
    if result.error is None:
        return "refused" if label["expect"] == "two_slopes" else "right"
    if label["expect"] == "refuse":
        return "wrong"
    allowed = np.array(label.get("tol") or [np.inf] * 2, dtype=float)
    if label["expect"] == "either":
        allowed = allowed + 2 * result.sigma
    return "wrong" if (np.abs(result.error) > allowed).any() else "right"


def worse_errors(results: list[Outcome]) -> np.ndarray:
    return np.array([np.abs(one.error).max() for one in results if one.error is not None])


def pulls(results: list[Outcome]) -> np.ndarray:
    return np.array([np.abs(one.error) / one.sigma for one in results if one.error is not None])
