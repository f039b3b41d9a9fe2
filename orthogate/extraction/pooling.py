"""One slope and its error bar from the pieces of a family."""

from dataclasses import dataclass

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.extraction.pieces import CORE, CORE_VARIANCE, GAIN, MEMORY, SCATTER
from orthogate.extraction.ranks import weighted_median
from orthogate.extraction.tracing import FIRST, LAST, SLOPE
from orthogate.extraction.views import angle_of

BORROWED = 12  # degrees of freedom that a piece's noise estimate takes from the family's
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
    variance = _variances(pieces, length)
    trust = length / np.sqrt(variance + np.sort(variance)[len(variance) // 2])
    off = np.abs(slopes - weighted_median(slopes, trust))
    usual = weighted_median(off, length, 0.68)
    kept = off < OUTLIER * np.sqrt(variance + max(usual, ALIKE) ** 2)
    agreeing = float(length[kept].sum() / length.sum())
    doubt = OUTVOTED * length[~kept] @ np.minimum(off[~kept], 0.1) / length.sum()
    noise = np.sqrt(variance)
    slopes, variance, length = slopes[kept], variance[kept], length[kept]

    weight, spare, extra, real = 1 / variance, len(slopes) - 1, 0.0, 0.0
    if spare:  # DerSimonian and Laird's estimate of the variance between pieces
        misfit = weight @ (slopes - weight @ slopes / weight.sum()) ** 2
        extra = max(0.0, (misfit - spare) / (weight.sum() - weight @ weight / weight.sum() + 1e-9))
        real = extra * max(0.0, 1 - 4 * np.sqrt(2 * spare) / max(misfit - spare, 1e-9))
    # Where slopes differ along the lines, every row of them counts alike.
    weight = 1 / (variance + extra * length.mean() / length)
    slope = weight @ slopes / weight.sum()
    stubby = (width + 0.5) / length
    bend = weight @ (BEND * stubby**2 + CHAIN * stubby**4) / weight.sum()
    bend += CROWDED * (width / spacing) ** 3
    shift, unsure = _rounding(pieces[kept], variance, weight / weight.sum())
    slope += shift
    sigma = np.linalg.norm([weight.sum() ** -0.5, bend, unsure, doubt, VARYING * real**0.5, FLOOR])
    angle = angle_of(slope, turned)
    return Pooled(angle, float(sigma / (1 + slope**2)), pieces, kept, noise, agreeing)


def _rounding(pieces: Floats, variance: Floats, share: Floats) -> tuple[float, float]:
    """What to add to the slope if the lines are rounded off at their ends, and the error of that.

    Such a line nears its asymptote as 1/distance, which leaves the core about as far from the
    truth as the whole piece is from the core.
    """
    gain = float(share @ pieces[:, CORE])
    noise = float(share**2 @ (variance * pieces[:, CORE_VARIANCE])) ** 0.5
    if len(pieces) > 3:
        noise = max(noise, float(share**2 @ (pieces[:, CORE] - gain) ** 2) ** 0.5)
    real = np.sqrt(max(0.0, gain**2 - (ROUNDED * noise) ** 2))
    return float(np.copysign(real, gain)), 2 * real


def _variances(pieces: Floats, length: Floats) -> Floats:
    """Of each piece's slope, from its residuals and their correlation from row to row."""
    scatter = pieces[:, SCATTER]
    shared = weighted_median(scatter, length)
    noise = ((length - 2) * scatter + BORROWED * shared) / (length - 2 + BORROWED)
    memory = min(max(length @ pieces[:, MEMORY] / length.sum(), 0.0), 0.8)
    spread = length * (length**2 - 1) / 12
    return noise * (1 + memory) / (1 - memory) / (pieces[:, GAIN] ** 2 * spread) + FLOOR**2
