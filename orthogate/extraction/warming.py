"""Call every kernel once, so that the first real map does not wait for the compiler.

The two halves share few kernels, and so two processes can compile them side by side.
"""

from contextlib import suppress
from os import PathLike

import numpy as np

from orthogate.arrays import Floats
from orthogate.ensemble import Opinion, load_ensemble
from orthogate.extraction.checking.search import read_map
from orthogate.extraction.cleaning.background import cleaned
from orthogate.extraction.cleaning.grid import Grid, to_grid
from orthogate.extraction.directions.crests import line_points
from orthogate.extraction.directions.hough import theta_histogram
from orthogate.extraction.directions.orientation import likely_angles
from orthogate.extraction.result import Refused
from orthogate.extraction.tracing.masks import share_claimed

SIDE, CELL, SLOPE = 120, 40, 0.3  # of the maps that are drawn for this


def warm_up(models: str | PathLike[str] | None = None) -> None:
    """Compile or load every kernel, and load the ensemble."""
    warm_up_directions(models)
    warm_up_search()


def warm_up_directions(models: str | PathLike[str] | None = None) -> None:
    """The steps from the raw map to the directions of its lines."""
    x, y = np.arange(3.0 * SIDE) / 3, np.arange(float(SIDE))  # oblong pixels, which are binned
    striped = _ridges(x + SLOPE * y[:, None]) + 1j * _ridges(y[:, None] + SLOPE * x)
    striped += 0.3 * (y[:, None] % 2)
    planes = cleaned(to_grid(x, y, striped)).planes
    to_grid(y, y, striped[:, ::3].astype(np.complex64))
    likely_angles(planes)
    load_ensemble(models).opinion(theta_histogram(*line_points(planes)))


def warm_up_search() -> None:
    """The steps from there to the slopes."""
    y, x = np.indices((SIDE, SIDE))
    opinion = Opinion(np.arctan([SLOPE, 1 / SLOPE]), np.full(2, 0.01))
    lattice = _ridges(x + SLOPE * y) + _ridges(y + SLOPE * x)
    # Only hard maps reach some kernels. Here dot 2 shows only as jumps in dot 1's lines.
    rows = y + 0.1 * x
    jumping = _ridges(x + SLOPE * y - 0.2 * CELL * (rows // CELL)) * (rows % CELL > 5)
    for image in (lattice, jumping):
        grid = Grid(image[None].astype(np.float32), x >= 0, np.zeros(2), np.ones(2))
        with suppress(Refused):
            read_map(grid, grid, opinion)
    share_claimed(np.zeros((1, 1), dtype=bool), False, np.zeros((1, 4)))


def _ridges(distance: Floats) -> Floats:
    return np.cos(np.pi * distance / CELL) ** 40
