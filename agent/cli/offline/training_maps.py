"""Emulated maps, reduced to what the ensemble learns from."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter, ValidationError

from agent.config.yaml_file import read_yaml
from hal.backend import Misconfigured
from hal.samples import Ranges, Sample, sample
from orthogate.arrays import Floats
from orthogate.extraction.cleaning.background import cleaned
from orthogate.extraction.cleaning.grid import to_grid
from orthogate.extraction.directions.crests import line_points
from orthogate.extraction.directions.hough import theta_histogram

# Maps of 300 pixels are halved before their histogram is taken, so these sizes stand for them too.
DEFAULT = Ranges(
    kt=(0.003, 0.012),
    cells=(1.3, 5.0),
    pixels=(110, 200),
    snr=(3.0, 30.0),
    charge_sensor=0.25,
    virtual=0.1,
    flawed=0.25,
    backgrounds=0.3,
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
    "flawed": (0.0, 1.0),
    "backgrounds": (0.0, 1.0),
}


def examples(seed: int, numbers: range, ranges: Ranges) -> tuple[np.ndarray, Floats]:
    """histograms[map, bin], and angles[map, dot] of the lines' normals in pixel space."""
    maps = (sample(f"training {seed}", n, ranges, dots=2 if n % QUADRUPLE else 4) for n in numbers)
    histograms, angles = zip(*map(example, maps), strict=True)
    return np.array(histograms), np.array(angles)


def example(made: Sample) -> tuple[np.ndarray, Floats]:
    grid = cleaned(to_grid(made.x, made.y, made.signal))
    normals = made.g * grid.step
    return theta_histogram(*line_points(grid.planes)), np.arctan2(normals[:, 1], normals[:, 0])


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
