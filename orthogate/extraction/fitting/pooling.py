"""One slope and its error bar from the pieces of a family."""

from dataclasses import dataclass
from math import hypot

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.extraction.fitting.line_fit import CORE, CORE_VARIANCE, GAIN, MEMORY, SCATTER
from orthogate.extraction.kernels.compiling import kernel
from orthogate.extraction.kernels.ranks import MAD, weighted_median
from orthogate.extraction.tracing.segments import FIRST, LAST, SLOPE
from orthogate.extraction.tracing.views import angle_of

BORROWED = 12  # degrees of freedom that a piece's noise estimate takes from the family's
FEW = 5  # pieces, among which no majority can be told from the rest
SPLIT = 0.5  # half of them this much closer than two in three: the others are a stray dot's
OUTLIER = 3.5  # standard deviations from the family, at which a piece is left out
OUTVOTED = 0.5  # share of the pull of those left out that goes into the error bar
ALIKE = 0.004  # slopes this close belong together, however small their error bars
# Lines bend within a few widths of a triple point, and all the same way, so their scatter does not
# show it. This times (width / length)² covers what is left after trimming, on emulated maps.
BEND = 0.1
# Pieces only a few widths long run into each other, and lean toward the chain through them.
CHAIN = 6.0
# Lines only a few widths apart hide their stagger, and then what was traced is the chain. This
# times (width / spacing)³ is the size of that error in measured transport maps.
CROWDED = 30.0
ROUNDED = 2.0  # standard deviations by which the cores must differ for lines to count as rounded
VARYING = 0.4  # share of a real spread of slopes over the map that is not averaged away
FLOOR = 5e-5  # what the filters' own rounding leaves in a map without noise


@dataclass(frozen=True, eq=False)
class Pooled:
    slope: float  # in the family's view
    angle: float
    sigma: float  # of the angle
    pieces: Floats
    kept: Mask  # those that agree
    noise: Floats  # the error of each one's slope
    agreeing: float  # their share of the length of all pieces

    @property
    def wander(self) -> Floats:
        """The error of each piece's ends across the line, in pixels."""
        return self.noise * lengths(self.pieces) / 3**0.5


def lengths(table: Floats) -> Floats:
    return table[:, LAST] - table[:, FIRST] + 1


def pool(pieces: Floats, width: float, spacing: float, turned: bool) -> Pooled:
    """A random-effects mean: pieces differ by their noise, and on a real chip by more."""
    slopes, length = pieces[:, SLOPE], lengths(pieces)
    variance = _variances(pieces, length, weighted_median(pieces[:, SCATTER], length))
    # A stray dot's line is longer than the honeycomb's, and must not outvote them for that.
    even = np.minimum(length, weighted_median(length, length))
    trust = even / np.sqrt(variance + np.sort(variance)[len(variance) // 2])
    off = np.abs(slopes - weighted_median(slopes, trust))
    usual = weighted_median(off, length, 0.68)
    if len(pieces) > FEW and (tight := MAD * weighted_median(off, even)) < SPLIT * usual:
        usual = tight
    kept = off < OUTLIER * np.sqrt(variance + max(usual, ALIKE) ** 2)
    agreeing = float(length @ kept / length.sum())
    doubt = OUTVOTED * (length * ~kept) @ np.minimum(off, 0.1) / length.sum()
    pooled, noise = pieces[kept], np.sqrt(variance)
    variance, length = variance[kept], length[kept]

    extra, real = _between(pooled, variance)
    # Where slopes differ along the lines, every row of them counts alike.
    weight = 1 / (variance + extra * length.sum() / len(length) / length)
    total = weight.sum()
    share, stubby = weight / total, ((width + 0.5) / length) ** 2
    bend = share @ (stubby * (BEND + CHAIN * stubby)) + CROWDED * (width / spacing) ** 3
    shift, unsure = _rounding(pooled, variance, share)
    slope = float(share @ pooled[:, SLOPE]) + shift
    sigma = hypot(total**-0.5, bend, unsure, doubt, VARYING * real**0.5, FLOOR)
    return Pooled(
        slope, angle_of(slope, turned), sigma / (1 + slope**2), pieces, kept, noise, agreeing
    )


@kernel
def _between(pieces: Floats, variance: Floats) -> tuple[float, float]:
    """DerSimonian and Laird's variance between the pieces, and the part that is beyond chance."""
    total = square = mean = misfit = 0.0
    spare = len(pieces) - 1
    for k in range(len(pieces)):
        weight = 1 / variance[k]
        total, square, mean = total + weight, square + weight**2, mean + weight * pieces[k, SLOPE]
    for k in range(len(pieces)):
        misfit += (pieces[k, SLOPE] - mean / total) ** 2 / variance[k]
    if not spare or misfit <= spare:
        return 0.0, 0.0
    extra = (misfit - spare) / (total - square / total + 1e-9)
    return extra, extra * max(0.0, 1 - 4 * np.sqrt(2 * spare) / (misfit - spare))


@kernel
def _rounding(pieces: Floats, variance: Floats, share: Floats) -> tuple[float, float]:
    """What to add to the slope if the lines are rounded off at their ends, and the error of that.

    Such a line nears its asymptote as 1/distance, which leaves the core about as far from the
    truth as the whole piece is from the core.
    """
    gain = expected = seen = 0.0
    for k in range(len(pieces)):
        gain += share[k] * pieces[k, CORE]
        expected += share[k] ** 2 * variance[k] * pieces[k, CORE_VARIANCE]
    for k in range(len(pieces)):
        seen += (share[k] * (pieces[k, CORE] - gain)) ** 2
    noise = max(expected, seen) if len(pieces) > 3 else expected
    real = np.sqrt(max(0.0, gain**2 - ROUNDED**2 * noise))
    return np.copysign(real, gain), 2 * real


@kernel
def _variances(pieces: Floats, length: Floats, shared: float) -> Floats:
    """Of each piece's slope, from its residuals and their correlation from row to row.

    `shared` is the family's usual scatter.
    """
    out, memory, rows = np.empty(len(pieces)), 0.0, 0.0
    for k in range(len(pieces)):
        memory, rows = memory + length[k] * pieces[k, MEMORY], rows + length[k]
    memory = min(max(memory / rows, 0.0), 0.8)
    for k in range(len(pieces)):
        spare, spread = length[k] - 2, length[k] * (length[k] ** 2 - 1) / 12
        noise = (spare * pieces[k, SCATTER] + BORROWED * shared) / (spare + BORROWED)
        out[k] = noise * (1 + memory) / (1 - memory) / (pieces[k, GAIN] ** 2 * spread) + FLOOR**2
    return out
