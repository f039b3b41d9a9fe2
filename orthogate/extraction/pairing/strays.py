"""Take a stray dot's lines out of a family whose direction they nearly share."""

from dataclasses import replace

import numpy as np

from orthogate.arrays import Floats
from orthogate.extraction.fitting.pooling import lengths
from orthogate.extraction.kernels.compiling import kernel
from orthogate.extraction.kernels.ranks import weighted_median
from orthogate.extraction.tracing.families import Family
from orthogate.extraction.tracing.segments import FREE

LONG = 1.6  # times a cornered segment: a longer line runs through more than one cell
UNLIKE = 0.03  # slopes closer than this to the honeycomb's do it no harm


def without_strays(family: Family, other: Family) -> Family:
    """A dot's segments end at corners with the other dot's. A stray line runs through them."""
    slopes = family.segments[:, FREE].tolist()
    if max(slopes) - min(slopes) < UNLIKE:
        return family
    corners, crossings = _meeting(family, other)
    length, free = lengths(family.segments), family.segments[:, FREE]
    typical = (corners > 0) & (crossings < corners)
    if typical.sum() < 2:
        return family
    through = (crossings > 0) | (
        length > LONG * weighted_median(length[typical], corners[typical], 0.7)
    )
    typical = typical & ~through if (typical & ~through).sum() > 1 else typical
    slope = weighted_median(free[typical], (corners * length)[typical] ** 2)
    stray = (through | (corners == 0) & (length > 0.5 * length[typical].max())) & (
        np.abs(free - slope) > UNLIKE
    )
    return replace(family, segments=family.segments[~stray], slope=slope) if stray.any() else family


def share_cornered(family: Family, other: Family) -> float:
    """Of the segments' ends, weighted by length, the share that meet an end of the other's."""
    length = lengths(family.segments)
    return float(length @ _meeting(family, other)[0] / (2 * length.sum()))


def _meeting(family: Family, other: Family) -> tuple[Floats, Floats]:
    near = 3 + 1.5 * (family.width + other.width) + (family.scale + other.scale) / 2
    return _encounters(family.ends, other.ends, near)


@kernel
def _encounters(ends: Floats, others: Floats, near: float) -> tuple[Floats, Floats]:
    """For each segment: its ends that meet an end of the others, and the others that it crosses."""
    corners, crossings = np.zeros(len(ends)), np.zeros(len(ends))
    for i in range(len(ends)):
        x, y = ends[i, 0, 0], ends[i, 0, 1]
        dx, dy = ends[i, 1, 0] - x, ends[i, 1, 1] - y
        first = last = False
        for k in range(len(others)):
            px, py = others[k, 0, 0] - x, others[k, 0, 1] - y
            ex, ey = others[k, 1, 0] - others[k, 0, 0], others[k, 1, 1] - others[k, 0, 1]
            first |= min(px**2 + py**2, (px + ex) ** 2 + (py + ey) ** 2) < near**2
            qx, qy = px - dx, py - dy
            last |= min(qx**2 + qy**2, (qx + ex) ** 2 + (qy + ey) ** 2) < near**2
            cross = dx * ey - dy * ex
            own, theirs = (px * ey - py * ex) / cross, (px * dy - py * dx) / cross
            inside = min(own, 1 - own) * np.sqrt(dx**2 + dy**2) > near
            crossings[i] += inside and min(theirs, 1 - theirs) * np.sqrt(ex**2 + ey**2) > near / 2
        corners[i] = int(first) + int(last)
    return corners, crossings
