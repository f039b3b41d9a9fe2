"""One slope and its error bar from the pieces of a family."""

from dataclasses import dataclass

import numpy as np

from orthogate.arrays import Floats
from orthogate.extraction.pieces import GAIN, MEMORY, SCATTER
from orthogate.extraction.tracing import FIRST, LAST, SLOPE

BORROWED = 12  # degrees of freedom that a piece's noise estimate takes from the family's
OUTLIER = 3.5  # standard deviations from the family, at which a piece is left out
ALIKE = 0.004  # slopes this close belong together, however small their error bars
# Lines bend within a few widths of a triple point, and all the same way, so their scatter does not
# show it. This times (width / length)² covers what is left after trimming, on emulated maps.
BEND = 0.15
FLOOR = 5e-5  # what the filters' own rounding leaves in a map without noise


@dataclass(frozen=True, eq=False)
class Pooled:
    slope: float
    sigma: float
    pieces: Floats  # those that agree
    agreeing: float  # their share of the length of all pieces
    scatter: float  # of their slopes, beyond their error bars


def lengths(table: Floats) -> Floats:
    return table[:, LAST] - table[:, FIRST] + 1


def weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    total = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(total, total[-1] / 2)]])


def pool(pieces: Floats, width: float) -> Pooled:
    """A random-effects mean: pieces differ by their noise, and on a real chip by more."""
    slopes, length = pieces[:, SLOPE], lengths(pieces)
    variance = _variances(pieces, length)
    trust = length / np.sqrt(variance + np.median(variance))
    off = np.abs(slopes - weighted_median(slopes, trust))
    usual = 1.4826 * weighted_median(off, trust)
    kept = off < OUTLIER * np.sqrt(variance + max(usual, ALIKE) ** 2)
    agreeing = float(length[kept].sum() / length.sum())
    slopes, variance, length = slopes[kept], variance[kept], length[kept]

    weight, spare, extra = 1 / variance, len(slopes) - 1, 0.0
    if spare:  # DerSimonian and Laird's estimate of the variance between pieces
        misfit = weight @ (slopes - weight @ slopes / weight.sum()) ** 2
        extra = max(0.0, (misfit - spare) / (weight.sum() - weight @ weight / weight.sum() + 1e-9))
    # Where slopes differ along the lines, every row of them counts alike.
    weight = 1 / (variance + extra * length.mean() / length)
    slope = weight @ slopes / weight.sum()
    bend = BEND * (weight @ ((width + 0.5) / length) ** 2) / weight.sum()
    sigma = np.sqrt(1 / weight.sum() + bend**2 + FLOOR**2)
    return Pooled(float(slope), float(sigma), pieces[kept], agreeing, float(np.sqrt(extra)))


def _variances(pieces: Floats, length: Floats) -> Floats:
    """Of each piece's slope, from its residuals and their correlation from row to row."""
    scatter = pieces[:, SCATTER]
    shared = weighted_median(scatter, length)
    noise = ((length - 2) * scatter + BORROWED * shared) / (length - 2 + BORROWED)
    memory = min(max(length @ pieces[:, MEMORY] / length.sum(), 0.0), 0.8)
    spread = length * (length**2 - 1) / 12
    return noise * (1 + memory) / (1 - memory) / (pieces[:, GAIN] ** 2 * spread) + FLOOR**2
