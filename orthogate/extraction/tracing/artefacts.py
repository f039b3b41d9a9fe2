"""Segments that the scan drew, and not a dot."""

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.extraction.fitting.pooling import lengths
from orthogate.extraction.kernels.compiling import kernel
from orthogate.extraction.tracing.segments import CENTRE, FIRST, FREE, LAST, OWN, SLOPE
from orthogate.extraction.tracing.views import View

EDGE = 0.07  # of the map's width: where fly-back and settling draw lines along its edge
BORROWED = 0.7  # a segment with more of its length on other families' lines is an echo of those
LEVEL = 0.003  # the slope that noise gives a line along a row
SPANNING = 0.72  # of the map's width: a stripe's extent, less what crossing lines hide


def whole_rows(segments: Floats, view: View) -> Mask:
    """Segments along one row or column that, unlike a dot's, are not staggered."""
    length = lengths(segments)
    level = np.abs(segments[:, SLOPE]) < LEVEL + 1.2 / length
    if not level.any():
        return level
    row = segments[:, CENTRE] + segments[:, SLOPE] * (segments[:, FIRST] + length / 2)
    together = (np.abs(row[:, None] - row) < 1.3) & level
    extent = (together * segments[:, LAST]).max(axis=1)
    extent -= np.where(together, segments[:, FIRST], np.inf).min(axis=1)
    return level & ((extent > SPANNING * len(view.image)) | together.all(axis=1))


@kernel
def genuine(segments: Floats, slope: float, columns: int) -> Mask:
    """Segments that are no echo of another family, no streak, and not along the map's edge.

    A streak keeps to one row or column for longer than a line of this slope could.
    """
    out = np.empty(len(segments), np.bool_)
    for k in range(len(segments)):
        one = segments[k]
        length = one[LAST] - one[FIRST] + 1
        start = (one[CENTRE] + one[SLOPE] * one[FIRST]) / (columns - 1)
        end = (one[CENTRE] + one[SLOPE] * one[LAST]) / (columns - 1)
        edge = (max(start, end) < EDGE or min(start, end) > 1 - EDGE) and abs(one[SLOPE]) < 0.1
        streak = abs(one[FREE]) * length < 0.5 and abs(slope) * length > 2.5
        out[k] = one[OWN] > (1 - BORROWED) * length and not edge and not streak
    return out
