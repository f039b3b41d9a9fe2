"""From a map to G."""

from os import PathLike
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from orthogate.arrays import Floats
from orthogate.ensemble import load_ensemble
from orthogate.extraction.checking.search import agrees, find_pair
from orthogate.extraction.cleaning.background import cleaned
from orthogate.extraction.cleaning.grid import Grid, to_grid
from orthogate.extraction.directions.crests import line_points
from orthogate.extraction.directions.hough import theta_histogram, transform
from orthogate.extraction.pairing.honeycomb import Pair
from orthogate.extraction.result import Fit, Segment
from orthogate.extraction.tracing.families import ends_of
from orthogate.extraction.tracing.masks import share_claimed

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
    return _fit(to_grid(x, y, signal), method, models, hasty=False)


def first_slopes(
    x: ArrayLike, y: ArrayLike, signal: ArrayLike, models: str | PathLike[str] | None = None
) -> Fit:
    """`extract` for slopes that only steer: it takes the first pair that the ensemble agrees with.

    In an array other dots kick the lines, and would set off a search five times as long.
    """
    return _fit(to_grid(x, y, signal), "default", models, hasty=True)


def _fit(raw: Grid, method: Method, models: str | PathLike[str] | None, *, hasty: bool) -> Fit:
    ensemble = None if method == "segments" else load_ensemble(models)
    grid = cleaned(raw)
    histogram = theta_histogram(*line_points(grid.planes))
    opinion = ensemble.opinion(histogram) if ensemble else None
    pair = find_pair(grid, histogram, opinion, hasty=hasty)
    angles, sigma = pair.angles, pair.sigma
    if opinion and method == "ensemble":
        angles, sigma = opinion.angles, opinion.sigma
    g, sigma = matrices(angles, sigma, grid.step)
    segments = (*_segments(pair, 0, grid), *_segments(pair, 1, grid))
    return Fit(g, sigma, segments, agrees(pair, opinion), pair.families[0].view.step)


def _segments(pair: Pair, dot: int, grid: Grid) -> list[Segment]:
    view, fit = pair.families[dot].view, pair.fits[dot]
    ends = grid.origin + grid.step * ends_of(view, fit.pieces[fit.kept])
    units = grid.step[dot] / grid.step[1 - dot]
    if view.turned != dot:  # the entry is the inverse of the slope in the view
        units *= np.tan(fit.angle - dot * np.pi / 2) ** 2
    rows = zip(ends.reshape(-1, 4).tolist(), (units * fit.noise[fit.kept]).tolist(), strict=True)
    return [Segment(dot, (x0, y0), (x1, y1), sigma) for (x0, y0, x1, y1), sigma in rows]


def matrices(angles: Floats, sigma: Floats, step: Floats) -> tuple[Floats, Floats]:
    """g and its sigma in the map's units, from the angles of the lines' normals in pixels."""
    ratio = np.tan([angles[0], np.pi / 2 - angles[1]])
    units = (1 - np.eye(2)) * step[:, None] / step
    return np.eye(2) + ratio[:, None] * units, (sigma * (1 + ratio**2))[:, None] * units


def warm_up(models: str | PathLike[str] | None = None) -> None:
    """Compile or load every kernel and model, so that the first real map is not kept waiting."""
    x, y = np.arange(360.0) / 3, np.arange(120.0)  # oblong pixels, so that they are binned
    first, second = (x + 0.3 * y[:, None]) / 40, (y[:, None] + 0.3 * x) / 40
    ridges = np.cos(np.pi * first) ** 40 + 1j * np.cos(np.pi * second) ** 40
    extract(x, y, ridges + 0.3 * (y[:, None] % 2), models=models)
    share_claimed(np.zeros((1, 1), dtype=bool), False, np.zeros((1, 4)))  # only hard maps reach it
    transform(np.zeros((2, 1), np.float32))
