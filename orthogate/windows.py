"""G in each window of a map, and how it changes with voltage."""

from dataclasses import dataclass
from math import isqrt
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from orthogate.arrays import Floats
from orthogate.extraction import Fit, Refused, extract
from orthogate.extraction.grid import checked
from orthogate.extraction.pipeline import Method
from orthogate.trend import carry, regress

MOST = 400  # windows: 20 a side leaves 100 pixels each in the largest map
NO_TREND = (
    "A trend needs G from three windows that do not lie in one line, and {} of {} gave it. "
    "Use fewer windows, so that each holds a whole cell, or scan more cells."
)


@dataclass(frozen=True, eq=False)
class Window:
    row: int
    column: int
    x: tuple[float, float]  # lowest and highest
    y: tuple[float, float]
    result: Fit | Refused


@dataclass(frozen=True, eq=False)
class Trend:
    """The windows of one map, from its lowest voltages on, row by row."""

    windows: tuple[Window, ...]

    def at(self, x: float, y: float) -> tuple[Floats, Floats]:
        """g and sigma at these voltages, on a plane through the windows' g. Raises Refused."""
        g, sigma = np.eye(2), np.zeros((2, 2))
        for dot in (0, 1):
            g[dot, 1 - dot], sigma[dot, 1 - dot] = carry(*self.samples(dot), to=(x, y))
        return g, sigma

    def gradient(self) -> tuple[Floats, Floats]:
        """[(d/dx, d/dy), 2, 2] of g, and its sigma. Raises Refused."""
        gradient, sigma = np.zeros((2, 2, 2, 2))
        for dot in (0, 1):
            places, values, errors = self.samples(dot)
            spread = places.std(axis=0)
            design = np.column_stack([np.ones(len(places)), (places - places[0]) / spread])
            best, error = regress(design, values, errors)
            gradient[:, dot, 1 - dot], sigma[:, dot, 1 - dot] = best[1:], error[1:]
            gradient[:, dot, 1 - dot] /= spread
            sigma[:, dot, 1 - dot] /= spread
        return gradient, sigma

    def samples(self, dot: int) -> tuple[Floats, Floats, Floats]:
        """For each window with a fit: where this dot's segments lie, its entry of g, and sigma."""
        fits = {(w.row, w.column): w.result for w in self.windows if isinstance(w.result, Fit)}
        if len(fits) < 3 or np.linalg.matrix_rank(np.diff(list(fits), axis=0)) < 2:
            raise Refused("no_trend", NO_TREND.format(len(fits), len(self.windows)))
        return (
            np.array([_middle(fit, dot) for fit in fits.values()]),
            np.array([fit.g[dot, 1 - dot] for fit in fits.values()]),
            np.array([fit.sigma[dot, 1 - dot] for fit in fits.values()]),
        )


def layout(count: int) -> tuple[int, int]:
    """The squarest (rows, columns) of this many windows. Raises ValueError."""
    if 4 <= count <= MOST:
        for rows in range(isqrt(count), 1, -1):
            if count % rows == 0:
                return rows, count // rows
    raise ValueError(
        f"{count} windows make no grid. Give their total, such as 4 (2×2), 6 (3×2), 9 (3×3) or "
        f"16 (4×4), up to {MOST}."
    )


def extract_windows(
    x: ArrayLike,
    y: ArrayLike,
    signal: ArrayLike,
    count: int,
    *,
    method: Method = "default",
    models: str | PathLike[str] | None = None,
) -> Trend:
    """Cut the map into `count` windows that share no pixel, and give each to `extract`."""
    rows, columns = layout(count)
    across, up, values = checked(x, y, signal)
    if len(up) > len(across):
        rows, columns = columns, rows
    if len(up) < 2 * rows or len(across) < 2 * columns:
        raise Refused("too_small")
    windows = []
    for row, r in enumerate(np.array_split(np.arange(len(up)), rows)):
        for column, c in enumerate(np.array_split(np.arange(len(across)), columns)):
            result: Fit | Refused
            try:
                part = values[np.ix_(r, c)]
                result = extract(across[c], up[r], part, method=method, models=models)
            except Refused as refusal:
                result = refusal.with_traceback(None)
            (x0, x1), (y0, y1) = across[c[[0, -1]]].tolist(), up[r[[0, -1]]].tolist()
            windows.append(Window(row, column, (x0, x1), (y0, y1), result))
    return Trend(tuple(windows))


def _middle(fit: Fit, dot: int) -> Floats:
    ends = np.array([(one.start, one.end) for one in fit.segments if one.dot == dot])
    return np.average(ends.mean(axis=1), axis=0, weights=np.hypot(*(ends[:, 1] - ends[:, 0]).T))
