"""G in each window of a map, and how it changes with voltage."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from math import isqrt
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from orthogate.arrays import Floats, Ints
from orthogate.extraction import Fit, Refused, Segment, extract
from orthogate.extraction.cleaning.grid import checked
from orthogate.extraction.pipeline import Method
from orthogate.trend import grouped_gradient, regress

MOST = 400  # windows: 20 a side leaves 100 pixels each in the largest map
# Each window is read with this share of its width around it. That keeps the segments on its edges
# whole where it holds three cells, and a segment cut in two says a quarter as much of its slope.
MARGIN = 1 / 6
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
    result: Fit | Refused  # of the window and its margin

    def segments(self, dot: int) -> list[Segment]:
        """This dot's segments whose middles lie in the window, and so in no other."""
        if isinstance(self.result, Refused):
            return []
        low, high = np.transpose([self.x, self.y])
        found = [one for one in self.result.segments if one.dot == dot]
        middles = _ends(found).mean(axis=1)
        inside = ((low <= middles) & (middles <= high)).all(axis=1)
        return list(compress(found, inside))


@dataclass(frozen=True, eq=False)
class Trend:
    """The windows of one map, from its lowest voltages on, row by row."""

    windows: tuple[Window, ...]

    def at(self, x: float, y: float) -> tuple[Floats, Floats]:
        """g and sigma at these voltages: the windows' g, carried there. Raises Refused."""
        if not np.isfinite([x, y]).all():
            raise ValueError(f"Cannot carry g to ({x}, {y}). Give two finite voltages.")
        g, sigma = np.eye(2), np.zeros((2, 2))
        for dot, (gradient, covariance) in enumerate(self._gradients):
            places, values, errors = self.samples(dot)
            middle = np.average(places, axis=0, weights=errors**-2)
            flat = values - (places - middle) @ gradient
            (level,), (error,) = regress(np.ones((len(flat), 1)), flat, errors)
            error *= 1 + 2 * MARGIN  # neighbours share their margins
            way = (x, y) - middle
            g[dot, 1 - dot] = level + way @ gradient
            sigma[dot, 1 - dot] = np.sqrt(error**2 + way @ covariance @ way)
        return g, sigma

    def gradient(self) -> tuple[Floats, Floats]:
        """[(d/dx, d/dy), 2, 2] of g, and its sigma. Raises Refused."""
        gradient, sigma = np.zeros((2, 2, 2, 2))
        for dot, (best, covariance) in enumerate(self._gradients):
            gradient[:, dot, 1 - dot], sigma[:, dot, 1 - dot] = best, np.diag(covariance) ** 0.5
        return gradient, sigma

    @cached_property
    def _gradients(self) -> list[tuple[Floats, Floats]]:
        """For each dot, from every segment at its own place: a window's mean hides its trend."""
        gradients = []
        for dot in (0, 1):
            each = [window.segments(dot) for window in self.windows]
            self._require_spread(list(compress(self.windows, each)))
            found = [one for segments in each for one in segments]
            ends, sigma = _ends(found), np.array([one.sigma for one in found])
            run = ends[:, 1] - ends[:, 0]
            entries = -run[:, dot] / run[:, 1 - dot]
            groups = np.repeat(np.arange(len(each)), [len(segments) for segments in each])
            gradients.append(grouped_gradient(ends.mean(axis=1), entries, sigma, groups))
        return gradients

    def _require_spread(self, windows: list[Window]) -> None:
        places = [(window.row, window.column) for window in windows]
        if len(places) < 3 or np.linalg.matrix_rank(np.diff(places, axis=0)) < 2:
            raise Refused("no_trend", NO_TREND.format(len(places), len(self.windows)))

    def samples(self, dot: int) -> tuple[Floats, Floats, Floats]:
        """For each window with a fit: where this dot's segments lie, its entry of g, and sigma."""
        fits = {w: w.result for w in self.windows if isinstance(w.result, Fit)}
        self._require_spread(list(fits))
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
    """Cut the map into `count` windows, and give each to `extract` with its margin."""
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
            tall, wide = _with_margin(r), _with_margin(c)
            try:
                part = values[tall, wide]
                result = extract(across[wide], up[tall], part, method=method, models=models)
            except Refused as refusal:
                result = refusal.with_traceback(None)
            (x0, x1), (y0, y1) = across[c[[0, -1]]].tolist(), up[r[[0, -1]]].tolist()
            windows.append(Window(row, column, (x0, x1), (y0, y1), result))
    return Trend(tuple(windows))


def _with_margin(pixels: Ints) -> slice:
    margin = round(MARGIN * len(pixels))
    return slice(max(pixels[0] - margin, 0), pixels[-1] + 1 + margin)


def _ends(segments: list[Segment]) -> Floats:
    return np.array([(one.start, one.end) for one in segments]).reshape(-1, 2, 2)


def _middle(fit: Fit, dot: int) -> Floats:
    ends = _ends([one for one in fit.segments if one.dot == dot])
    return np.average(ends.mean(axis=1), axis=0, weights=np.hypot(*(ends[:, 1] - ends[:, 0]).T))
