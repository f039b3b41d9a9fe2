"""The slope of a dot that does not show, from the corners that it leaves in the other's lines.

When the hidden dot gains an electron, the visible dot's line stops, and starts again a little
higher on both gates. The hidden dot's line runs from that start to where the next line stops.
"""

from math import hypot

import numpy as np

from orthogate.arrays import Floats
from orthogate.extraction.fitting.family_slope import Lines
from orthogate.extraction.fitting.pooling import Pooled, lengths
from orthogate.extraction.kernels.compiling import kernel
from orthogate.extraction.kernels.filters import Image
from orthogate.extraction.kernels.ranks import quantile
from orthogate.extraction.tracing.families import Family
from orthogate.extraction.tracing.matched_filter import filtered
from orthogate.extraction.tracing.segments import CENTRE, FIRST, LAST, SIGN, SLOPE
from orthogate.extraction.tracing.views import angle_of, filters

SMALLEST_JUMP = 0.8  # pixels, and line widths; a line meanders by less
LARGEST_JUMP = 0.6  # of the lines' spacing: dots that couple more strongly are one dot
MARGIN = 6  # rows of each piece, beyond the filter's scale, among which its corner is sought
LONGEST = 90  # rows between the two corners; binning leaves fewer in a map with two lines
ROUNDED = 0.2  # of a line's height: what the rounding of a corner does to the fit, as if noise
# The entries of G that neighbouring plungers give. One more line away, an entry differs by about 1.
LOWEST, HIGHEST = -0.1, 0.8
OUTLIER = 3.0  # standard deviations
AGREEING = 0.7  # share of the corners that must agree
FALLING = 3.0  # sigmas by which the lines must fall: a charge jump breaks all lines in one row
APART = 1.5  # errors by which a line must stop before it starts again; a charge jump leaves no gap
FLATTEST = 0.2  # the least slope of an interdot line in volts, where equal gates give 1
LOOSEST = 0.05  # error in G; corners that give no better are as often charge jumps as a dot's
THERMAL = 0.7  # line widths by which heat and tunnelling move the corners, all the same way


def hidden_lines(family: Family, fit: Pooled, aspect: float) -> Lines | None:
    """`aspect` is the voltage step between the columns of the family's view, over its rows'."""
    kinks = _kinks(family, fit)
    if len(kinks) < 2 or -fit.slope * aspect > HIGHEST:
        return None
    # [kink that the line starts at, kink that it stops at]
    rise, run = (kinks[:, 0, axis] - kinks[:, 1, axis, None] for axis in (0, 1))
    away = run - family.slope * rise
    slopes = rise / np.where(run > 0, run, np.nan)
    next_line = (away > 0.3 * family.spacing) & (away < 1.25 * family.spacing)
    starts, stops = np.nonzero(
        next_line & (-slopes / aspect > LOWEST) & (-slopes / aspect < HIGHEST)
    )
    if len(starts) < 2:
        return None
    slopes, run = slopes[starts, stops], run[starts, stops]
    noise = np.hypot(kinks[starts, 1, 2], kinks[stops, 0, 2]) * (1 - slopes * family.slope) / run
    kept = np.abs(slopes - np.median(slopes)) < OUTLIER * np.hypot(noise, np.median(noise))
    count = np.count_nonzero(kept)
    if count < max(2, AGREEING * len(kept)):
        return None
    weight = noise[kept] ** -2
    slope = float(weight @ slopes[kept] / weight.sum())
    misfit = weight @ (slopes[kept] - slope) ** 2 / (count - 1)
    sigma = hypot((max(misfit, 1) / weight.sum()) ** 0.5, THERMAL * family.width / run[kept].mean())
    gap, jump = np.median(kinks[:, 1, :2] - kinks[:, 0, :2], axis=0)
    unsure = np.median(np.hypot(kinks[:, 0, 2], kinks[:, 1, 2]))
    if -slope < FALLING * sigma or gap < max(APART * unsure, FLATTEST * jump * aspect):
        return None
    if sigma > LOOSEST * aspect:
        return None
    ends = np.stack([kinks[starts, 1, :2], kinks[stops, 0, :2]], axis=1)[kept]
    ends[..., 1] += 0.5 * family.view.step
    turned, squeeze = family.view.turned, 1 + slope**2
    ends = ends if turned else ends[..., ::-1]
    return Lines(angle_of(slope, not turned), sigma / squeeze, ends, noise[kept] / squeeze)


def _kinks(family: Family, fit: Pooled) -> Floats:
    """[kink, (stop, start), (t, u, the error of t)], wherever a piece is followed by a jump."""
    pieces = fit.pieces[fit.kept]
    first, last, slope = pieces[:, FIRST], pieces[:, LAST], fit.slope
    offset = pieces[:, CENTRE] + (pieces[:, SLOPE] - slope) * (first + last) / 2
    gap, jump = first - last[:, None], offset - offset[:, None]  # [lower piece, upper piece]
    reach = min(LONGEST, 4 * family.radius + 1.5 * float(lengths(pieces).max()))
    near = (gap > -family.radius) & (gap < reach) & (np.abs(jump) < LARGEST_JUMP * family.spacing)
    gap = np.where(near & ~np.eye(len(pieces), dtype=bool), gap, np.inf)
    height = filtered(family.view.image, filters(family.scale)[0, 0])
    noise = quantile(np.abs(height), 0.25) / 0.319
    margin, found = MARGIN + round(family.scale), []
    for lower, upper in enumerate(gap.argmin(axis=1).tolist()):
        if np.isinf(gap[lower, upper]) or jump[lower, upper] < SMALLEST_JUMP * max(family.width, 1):
            continue
        low = int(max(first[lower], min(last[lower], first[upper]) - margin))
        high = int(min(last[upper], max(last[lower], first[upper]) + margin))
        lines = np.array([offset[lower], offset[upper], slope, pieces[lower, SIGN], noise])
        stop, stop_error, start, start_error = _corners(height, low, high, lines)
        if stop_error < margin / 2 and start_error < margin / 2:
            found.append(
                [
                    (stop, offset[lower] + slope * stop, stop_error),
                    (start, offset[upper] + slope * start, start_error),
                ]
            )
    return np.array(found).reshape(-1, 2, 3)


@kernel(fastmath=True)
def _corners(height: Image, low: int, high: int, lines: Floats) -> tuple[float, ...]:
    """Where one line stops and the next starts, between these rows, each with its error.

    Every pair of places is weighed by how well the rows fit it: the first line, then a straight
    interdot line of any height, then the second line.
    """
    lower, upper, slope, sign, noise = lines[0], lines[1], lines[2], lines[3], lines[4]
    count, columns = high - low + 1, height.shape[1]
    scores, sums = np.zeros((count + 1, count + 1)), np.zeros((2, count + 1))
    for side in range(2):
        for k in range(count):
            u = min(max((upper if side else lower) + slope * (low + k), 0.0), columns - 1.001)
            row, share = height[low + k, int(u) :], u - int(u)
            sums[side, k + 1] = sums[side, k] + sign * (row[0] + share * (row[1] - row[0]))
    few = min(4, count)
    tall = (sums[0, few] + sums[1, count] - sums[1, count - few]) / (2 * few)
    best = -np.inf
    for stop in range(1, count):
        for start in range(stop, count):
            between = 0.0
            for k in range(stop, start):
                u = lower + (upper - lower) * (k - stop + 0.5) / (start - stop) + slope * (low + k)
                u = min(max(u, 0.0), columns - 1.001)
                row, share = height[low + k, int(u) :], u - int(u)
                between += sign * (row[0] + share * (row[1] - row[0]))
            on = sums[0, stop] + sums[1, count] - sums[1, start]
            score = tall * (on - tall * (count - start + stop) / 2)
            scores[stop, start] = score + max(between, 0.0) ** 2 / (2 * max(start - stop, 1))
            best = max(best, scores[stop, start])
    total = a = b = a_square = b_square = 1e-30
    for stop in range(1, count):
        for start in range(stop, count):
            weight = np.exp((scores[stop, start] - best) / (noise**2 + (ROUNDED * tall) ** 2))
            total, a, b = total + weight, a + weight * stop, b + weight * start
            a_square, b_square = a_square + weight * stop**2, b_square + weight * start**2
    a, b = a / total, b / total
    errors = (a_square / total - a * a + 1 / 12) ** 0.5, (b_square / total - b * b + 1 / 12) ** 0.5
    return low + a - 0.5, errors[0], low + b - 0.5, errors[1]
