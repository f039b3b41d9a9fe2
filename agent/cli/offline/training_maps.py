"""Emulated maps, reduced to what the ensemble learns from."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter, ValidationError

from agent.config.yaml_file import read_yaml
from hal.backend import Misconfigured
from hal.samples import Ranges, sample
from orthogate.arrays import Floats
from orthogate.extraction.cleaning.background import cleaned
from orthogate.extraction.cleaning.grid import to_grid
from orthogate.extraction.directions.crests import line_points
from orthogate.extraction.directions.hough import theta_histogram

# Maps of 300 pixels are halved before their histogram is taken, so these sizes stand for them too.
DEFAULT = Ranges(
    kt=(0.005, 0.012),
    cells=(1.2, 5.0),
    pixels=(90, 170),
    snr=(2.0, 20.0),
    charge_sensor=0.25,
    virtual=0.1,
)
QUADRUPLE = 4  # every fourth map is of two dots in a 2×2 array
# The lowest and highest that a ranges file may ask for: beyond them a map shows no honeycomb.
BOUNDS = {
    "mutual": (0.0, 3.0),
    "cross": (0.0, 0.7),
    "kt": (0.001, 0.1),
    "cells": (0.5, 20.0),
    "pixels": (40, 2000),
    "snr": (0.1, 1e6),
    "charge_sensor": (0.0, 1.0),
    "virtual": (0.0, 1.0),
}


def examples(seed: int, numbers: range, ranges: Ranges) -> tuple[np.ndarray, Floats]:
    """histograms[map, bin], and angles[map, dot] of the lines' normals in pixel space."""
    histograms, angles = [], []
    for number in numbers:
        made = sample(f"training {seed}", number, ranges, dots=2 if number % QUADRUPLE else 4)
        grid = cleaned(to_grid(made.x, made.y, made.signal))
        histograms.append(theta_histogram(*line_points(grid.planes)))
        normals = made.g * grid.step
        angles.append(np.arctan2(normals[:, 1], normals[:, 0]))
    return np.array(histograms), np.array(angles)


def read_ranges(path: Path) -> Ranges:
    """The default ranges, with those that a YAML file gives instead. Raises Misconfigured."""
    given = read_yaml(path)
    for key in given:
        if key not in BOUNDS:
            raise Misconfigured(f"{key} is not a known key. The keys are {', '.join(BOUNDS)}.")
    try:
        ranges = TypeAdapter(Ranges).validate_python(asdict(DEFAULT) | given)
    except ValidationError as error:
        key = str(error.errors()[0]["loc"][0])
        example = np.array(getattr(DEFAULT, key)).tolist()
        raise Misconfigured(f"Cannot read {key}. Write it like `{key}: {example}`.") from error
    for key, (least, most) in BOUNDS.items():
        low, high = np.broadcast_to(getattr(ranges, key), 2)
        if not least <= low <= high <= most:
            raise Misconfigured(f"{key} must lie from {least} to {most}, the lower end first.")
    return ranges
