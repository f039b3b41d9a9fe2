"""How two families of lines meet: at the triple points of a honeycomb, or otherwise."""

from dataclasses import dataclass

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.extraction.fitting.line_fit import PARENT
from orthogate.extraction.fitting.pooling import Pooled
from orthogate.extraction.kernels.compiling import kernel
from orthogate.extraction.kernels.ranks import weighted_median
from orthogate.extraction.tracing.families import Family, ends_of
from orthogate.extraction.tracing.segments import CENTRE, FIRST, LAST, SLOPE

ROUNDING = 0.15  # of a segment: how far before the corner tunnelling may bend it away
BREAK = 4.0  # pixels, beyond the filter's reach, across which a line counts as going on
ASIDE = 2.0  # pixels across such a break, beyond which the other dot has made the line jump
STAGGER = 1.3  # pixels; noise and rounding move a line along the rows by less
FLANKS = 2.7  # widths between the two sides of one step, which may each be traced as a line
IN_LINE = 0.35  # pixels; pieces this close to one line, or within their noise of it, are one line
_DIRECTIONS = np.array([part(np.radians(np.arange(0, 360, 5))) for part in (np.cos, np.sin)])


@dataclass(frozen=True)
class Meetings:
    """The ends of one family's pieces that lie at the other family's lines."""

    starts: int  # the line begins there, in the direction of rising voltage
    stops: int  # the line ends there
    passes: int  # the line goes straight on
    corners: int  # ends of its segments, inside the map, that meet an end of one of the other's
    loose: float  # share of its segments' ends, inside the map, that lie at none of those lines
    lines: int  # distinct straight lines in the family
    filled: float  # how much of the way between the other's lines its better segments reach
    lopsided: float  # 1 if its lines all lie on one side of the other's, and 0 if half do


def meetings(family: Family, pooled: Pooled, other: Family, size: tuple[int, int]) -> Meetings:
    ends = ends_of(family.view, pooled.pieces)
    # Pieces stop short of the other's lines by the trim, and more where they meet at a sharp angle.
    sine = abs(np.sin(family.angle - other.angle))
    near = 4 + 2.0 * (family.width + other.width) + (family.scale + other.scale) / 2
    near += ROUNDING * min(family.usual_length, other.usual_length)
    reached = _distances(family.ends, other.ends)
    parents = reached[pooled.pieces[:, PARENT].astype(int)]
    distance = np.minimum(_distances(ends, other.ends), parents)
    starts, stops, passes, joins = _count(
        *_rotated(ends, pooled.angle), pooled.wander, distance, near, near / sine
    )
    own, lopsided = _sides(family.ends, other.ends, other.angle)
    free = reached > near
    whole, loose = _strands(family.ends, own, free, BREAK + 2 * family.scale, near, size)
    filled = weighted_median(whole / _room(family.ends, other.ends, near / sine, size), own, 0.7)
    corners = _corners(family.ends, other.ends, near, size)
    return Meetings(starts, stops, passes, corners, loose, len(ends) - joins, filled, lopsided)


def zigzag(first: Family, second: Family) -> bool:
    """Whether these are one dot's lines and the interdot lines that join them.

    The upper end of dot 1's segment meets the right end of dot 2's, and the lower end the left.
    With an interdot line in place of either, it is the other way round.
    """
    a, b = (
        np.where((f.ends[:, 0, axis] < f.ends[:, 1, axis])[:, None, None], f.ends, f.ends[:, ::-1])
        for f, axis in ((first, 1), (second, 0))
    )
    same, opposite = (
        np.linalg.norm(a[:, None] - ends, axis=3).min(axis=1) for ends in (b, b[:, ::-1])
    )
    near = 4 + 2.0 * (first.width + second.width) + first.scale + second.scale
    corner, wrong = np.minimum(same, opposite) < near, same > opposite + near / 3
    return bool((corner & wrong).sum() > (corner & ~wrong).sum())


def side_by_side(first: Family, second: Family) -> bool:
    """Whether a straight border parts the two families, as it does the halves of lines that bend.

    Round an anticrossing, each dot's segments lie on both sides of the other's.
    """
    a, b = (family.ends.mean(axis=1) @ _DIRECTIONS for family in (first, second))
    return bool((a.max(axis=0) < b.min(axis=0)).any())


def stagger(family: Family) -> int:
    """Segments that the next one steps up from, less those that it goes straight on from.

    The other dot's electrons make a line step up. A sensor's jump keeps to its row.
    """
    first, last, centre, slope = family.segments[:, [FIRST, LAST, CENTRE, SLOPE]].T
    gap, usual = first - last[:, None], family.usual_length
    rise = centre + slope * first - (centre + slope * last)[:, None]
    follows = (
        (gap > -BREAK) & (gap < 1.5 * usual) & (np.abs(rise) < max(0.5 * family.spacing, BREAK))
    )
    follows &= np.minimum(last - first, (last - first)[:, None]) > usual / 3
    nearest = np.where(follows, np.hypot(gap, rise), np.inf)
    rises = rise[np.arange(len(rise)), nearest.argmin(axis=1)][follows.any(axis=1)]
    least = STAGGER + FLANKS * family.width
    return int((rises > least).sum() - (np.abs(rises) <= least).sum())


@kernel
def _rotated(ends: Floats, angle: float) -> tuple[Floats, Floats]:
    """[piece, end] along the lines at this angle, in the way that they run, and across them."""
    along, across = np.empty((len(ends), 2)), np.empty((len(ends), 2))
    cos, sin = np.cos(angle), np.sin(angle)
    forward = (ends[0, 1, 1] - ends[0, 0, 1]) * cos > (ends[0, 1, 0] - ends[0, 0, 0]) * sin
    for i in range(len(ends)):
        for end in range(2):
            x, y = ends[i, end, 0], ends[i, end, 1]
            along[i, end] = (y * cos - x * sin) * (1 if forward else -1)
            across[i, end] = x * cos + y * sin
    return along, across


@kernel
def _sides(ends: Floats, others: Floats, angle: float) -> tuple[Floats, float]:
    """The segments' lengths, and how lopsided they lie about the others, which have this angle."""
    own, balance, total = np.empty(len(ends)), 0.0, 0.0
    cos, sin = np.cos(angle), np.sin(angle)
    for i in range(len(ends)):
        own[i] = np.hypot(ends[i, 1, 0] - ends[i, 0, 0], ends[i, 1, 1] - ends[i, 0, 1])
    for k in range(len(others)):
        length = np.hypot(others[k, 1, 0] - others[k, 0, 0], others[k, 1, 1] - others[k, 0, 1])
        x, y = others[k, 0, 0] + others[k, 1, 0], others[k, 0, 1] + others[k, 1, 1]
        for i in range(len(ends)):
            dx, dy = ends[i, 0, 0] + ends[i, 1, 0] - x, ends[i, 0, 1] + ends[i, 1, 1] - y
            balance += np.copysign(own[i] * length, dx * cos + dy * sin)
            total += own[i] * length
    return own, abs(balance) / total


@kernel
def _corners(ends: Floats, others: Floats, near: float, size: tuple[int, int]) -> int:
    count = 0
    for i in range(2 * len(ends)):
        x, y, nearest = ends[i // 2, i % 2, 0], ends[i // 2, i % 2, 1], np.inf
        for k in range(2 * len(others)):
            u, v = others[k // 2, k % 2, 0], others[k // 2, k % 2, 1]
            if min(u, v, size[1] - 1 - u, size[0] - 1 - v) > BREAK:
                nearest = min(nearest, (x - u) ** 2 + (y - v) ** 2)
        count += nearest < near**2
    return count


@kernel
def _strands(
    ends: Floats, length: Floats, free: Mask, gap: float, margin: float, size: tuple[int, int]
) -> tuple[Floats, float]:
    """A curved or jagged line is traced as several segments. Join them at their `free` ends.

    Returns the length of each segment's strand, and the share of the strands' ends that are free,
    among those more than `margin` inside the map.
    """
    strand, joined = np.arange(len(ends)), np.zeros((len(ends), 2), np.bool_)
    for i in range(len(ends)):
        dx, dy = ends[i, 1, 0] - ends[i, 0, 0], ends[i, 1, 1] - ends[i, 0, 1]
        for j in range(len(ends)):
            apart = np.hypot(ends[i, 1, 0] - ends[j, 0, 0], ends[i, 1, 1] - ends[j, 0, 1])
            aside = abs(dy * (ends[j, 0, 0] - ends[i, 1, 0]) - dx * (ends[j, 0, 1] - ends[i, 1, 1]))
            in_line = apart < gap and aside < ASIDE * length[i]
            if i != j and free[i, 1] and free[j, 0] and in_line and not joined[j, 0]:
                joined[i, 1] = joined[j, 0] = True
                old = strand[j]
                for k in range(len(ends)):
                    strand[k] = strand[i] if strand[k] == old else strand[k]
                break
    whole, loose, counted = np.zeros(len(ends)), 0.0, 1.0
    for i in range(len(ends)):
        for j in range(len(ends)):
            whole[i] += length[j] * (strand[i] == strand[j])
        for end in range(2):
            x, y = ends[i, end, 0], ends[i, end, 1]
            if margin < min(x, y, size[1] - x, size[0] - y) and not joined[i, end]:
                loose, counted = loose + whole[i] * free[i, end], counted + whole[i]
    return whole, loose / counted


@kernel
def _room(ends: Floats, others: Floats, slack: float, size: tuple[int, int]) -> Floats:
    """How long each segment would be if it ran on to the map's edge, or to one of the others."""
    out = np.empty(len(ends))
    for i in range(len(ends)):
        x, y = (ends[i, 0, 0] + ends[i, 1, 0]) / 2, (ends[i, 0, 1] + ends[i, 1, 1]) / 2
        length = np.hypot(ends[i, 1, 0] - ends[i, 0, 0], ends[i, 1, 1] - ends[i, 0, 1])
        dx, dy = (ends[i, 1, 0] - ends[i, 0, 0]) / length, (ends[i, 1, 1] - ends[i, 0, 1]) / length
        ahead = min(max(-x / dx, (size[1] - x) / dx), max(-y / dy, (size[0] - y) / dy))
        behind = min(max(x / dx, (x - size[1]) / dx), max(y / dy, (y - size[0]) / dy))
        for k in range(len(others)):
            px, py = others[k, 0, 0] - x, others[k, 0, 1] - y
            ex, ey = others[k, 1, 0] - others[k, 0, 0], others[k, 1, 1] - others[k, 0, 1]
            cross = dx * ey - dy * ex
            way, share = (px * ey - py * ex) / cross, (px * dy - py * dx) / cross
            if abs(share - 0.5) < 0.5 + slack / np.hypot(ex, ey):
                ahead, behind = (min(ahead, way), behind) if way > 0 else (ahead, min(behind, -way))
        out[i] = max(ahead + behind, length)
    return out


@kernel
def _distances(ends: Floats, segments: Floats) -> Floats:
    """From each of ends[piece, end] to the nearest of the segments."""
    out = np.empty((len(ends), 2))
    for i in range(2 * len(ends)):
        x, y, nearest = ends[i // 2, i % 2, 0], ends[i // 2, i % 2, 1], np.inf
        for k in range(len(segments)):
            x0, y0 = segments[k, 0, 0], segments[k, 0, 1]
            dx, dy = segments[k, 1, 0] - x0, segments[k, 1, 1] - y0
            share = min(max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy), 0.0), 1.0)
            nearest = min(nearest, (x - x0 - share * dx) ** 2 + (y - y0 - share * dy) ** 2)
        out[i // 2, i % 2] = np.sqrt(nearest)
    return out


@kernel
def _count(
    along: Floats, across: Floats, wander: Floats, distance: Floats, near: float, gap: float
) -> tuple[int, int, int, int]:
    """Starts, stops and passes at the other's lines, and pieces that carry on an earlier one."""
    goes_on = np.zeros((len(along), 2), np.bool_)
    joins = 0
    for i in range(len(along)):
        joined = False
        for j in range(len(along)):
            between = along[i, 0] - along[j, 1]
            offset = abs(across[i, 0] + across[i, 1] - across[j, 0] - across[j, 1]) / 2
            facing = abs(across[i, 0] - across[j, 1])
            allowed = IN_LINE + 3 * np.hypot(wander[i], wander[j])
            if between > 0 and min(offset, facing) < allowed:
                joined = True
                if between < 4 * gap:
                    goes_on[i, 0] = goes_on[j, 1] = True
        joins += joined
    starts = stops = passes = 0
    for i in range(len(along)):
        starts += distance[i, 0] < near and not goes_on[i, 0]
        stops += distance[i, 1] < near and not goes_on[i, 1]
        passes += distance[i, 1] < near and goes_on[i, 1]
    return starts, stops, passes, joins
