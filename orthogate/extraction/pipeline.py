"""From a map to G."""

from dataclasses import replace
from os import PathLike
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from orthogate.arrays import Floats
from orthogate.ensemble import load_ensemble
from orthogate.extraction.checking.cell import read_cell
from orthogate.extraction.checking.mending import one_dot, two_dots
from orthogate.extraction.checking.near_axes import read_near_axes
from orthogate.extraction.checking.one_dot import single_family
from orthogate.extraction.checking.search import read_map
from orthogate.extraction.checking.weighing import Reading
from orthogate.extraction.cleaning.background import cleaned
from orthogate.extraction.cleaning.grid import Grid, checked, to_grid
from orthogate.extraction.directions.crests import line_points
from orthogate.extraction.directions.hough import theta_histogram
from orthogate.extraction.fitting.curves import turning
from orthogate.extraction.fitting.family_slope import Lines
from orthogate.extraction.result import NOTES, Fit, Segment

Method = Literal["default", "segments", "ensemble"]


def extract(
    x: ArrayLike,
    y: ArrayLike,
    signal: ArrayLike,
    *,
    method: Method = "default",
    models: str | PathLike[str] | None = None,
) -> Fit:
    """Fit both dots' lines in signal[len(y), len(x)], which is real or I + 1j*Q.

    The default method fits segments, guided and checked by the learned ensemble. "segments" does
    without the ensemble, and "ensemble" gives its answer instead. `models` is a folder that
    `orthogate train` wrote.

    Raises Refused if the map does not show both dots, and ValueError if the arrays are not a map.
    """
    if method not in get_args(Method):
        raise ValueError(f"method is {method!r}; choose from {', '.join(get_args(Method))}.")
    ensemble = None if method == "segments" else load_ensemble(models)
    across, up, values = checked(x, y, signal)

    def read(values: np.ndarray) -> Fit:
        raw = to_grid(across, up, values)
        grid = cleaned(raw)
        opinion = ensemble.opinion(theta_histogram(*line_points(grid.planes))) if ensemble else None
        fit = _fit_of(read_map(raw, grid, opinion), grid)
        if opinion and method == "ensemble":
            g, sigma = matrices(opinion.angles, opinion.sigma, grid.step)
            return replace(fit, g=g, sigma=sigma)
        return fit

    return two_dots(read, (across, up), values)


def first_slopes(
    x: ArrayLike, y: ArrayLike, signal: ArrayLike, models: str | PathLike[str] | None = None
) -> Fit:
    """A quick fit, to check virtual gates that are nearly right. It only steers a walk.

    The caller must know that both dots are in the map. Raises as `extract` does.
    """
    raw = to_grid(x, y, signal)
    if cell := read_cell(raw):
        return _fit_of(cell, raw)
    grid = cleaned(raw)
    opinion = load_ensemble(models).opinion(theta_histogram(*line_points(grid.planes)))
    return _fit_of(read_near_axes(grid, opinion), grid)


def extract_one_dot(x: ArrayLike, y: ArrayLike, signal: ArrayLike) -> Fit:
    """Fit the lines of gate x's dot or sensor, in a map against a gate y that has no dot in it.

    The slope is g[0, 1]. The second row of g is the identity's, as for a barrier.
    Raises Refused if the map shows no such lines, and ValueError if the arrays are not a map.
    """
    across, up, values = checked(x, y, signal)
    return one_dot(lambda values: _one_slope(to_grid(across, up, values)), values)


def _one_slope(raw: Grid) -> Fit:
    grid, family, lines = single_family(raw)
    g, sigma = matrices(np.array([lines.angle, np.pi / 2]), np.array([lines.sigma, 0]), grid.step)
    notes: tuple[str, ...] = ()
    if angles := turning(grid.planes[0], family, lines):
        low, high = np.tan(angles) * grid.step[0] / grid.step[1]
        g[0, 1], sigma[0, 1] = (low + high) / 2, max((high - low) / 2, sigma[0, 1])
        notes = (NOTES["curved"].format(low, high),)
    return Fit(g, sigma, tuple(_segments(lines, 0, grid)), steps=family.view.step, notes=notes)


def _fit_of(reading: Reading, grid: Grid) -> Fit:
    first, second = reading.lines
    angles, sigma = np.array([[first.angle, second.angle], [first.sigma, second.sigma]])
    g, sigma = matrices(angles, sigma, grid.step)
    segments = (*_segments(first, 0, grid), *_segments(second, 1, grid))
    return Fit(g, sigma, segments, reading.agreed, reading.steps, reading.hidden, reading.notes)


def _segments(lines: Lines, dot: int, grid: Grid) -> list[Segment]:
    ends = grid.origin + grid.step * lines.ends
    units = grid.step[dot] / grid.step[1 - dot] / np.cos(lines.angle - dot * np.pi / 2) ** 2
    rows = zip(ends.reshape(-1, 4).tolist(), (units * lines.noise).tolist(), strict=True)
    return [Segment(dot, (x0, y0), (x1, y1), sigma) for (x0, y0, x1, y1), sigma in rows]


def matrices(angles: Floats, sigma: Floats, step: Floats) -> tuple[Floats, Floats]:
    """g and its sigma in the map's units, from the angles of the lines' normals in pixels."""
    ratio = np.tan([angles[0], np.pi / 2 - angles[1]])
    units = (1 - np.eye(2)) * step[:, None] / step
    return np.eye(2) + ratio[:, None] * units, (sigma * (1 + ratio**2))[:, None] * units
