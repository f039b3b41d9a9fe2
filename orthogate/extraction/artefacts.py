"""Segments that the scan drew, and not a dot."""

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.extraction.pooling import lengths
from orthogate.extraction.tracing import (
    CENTRE,
    FIRST,
    FREE,
    LAST,
    SLOPE,
)
from orthogate.extraction.views import View

EDGE = 0.07  # of the map's width: where fly-back and settling draw lines along its edge
LEVEL = 0.003  # the slope that noise gives a line along a row
SPANNING = 0.72  # of the map's width: a stripe's extent, less what crossing lines hide


def whole_rows(segments: Floats, view: View) -> Mask:
    """Segments along one row or column that, unlike a dot's, are not staggered."""
    length = lengths(segments)
    row = segments[:, CENTRE] + segments[:, SLOPE] * (segments[:, FIRST] + length / 2)
    level = np.abs(segments[:, SLOPE]) < LEVEL + 1.2 / length
    if not level.any():
        return level
    together = (np.abs(row[:, None] - row) < 1.3) & level
    extent = (together * segments[:, LAST]).max(axis=1)
    extent -= np.where(together, segments[:, FIRST], np.inf).min(axis=1)
    return level & ((extent > SPANNING * len(view.image)) | together.all(axis=1))


def streaks(segments: Floats, slope: float) -> Mask:
    """Segments that keep to one row or column for longer than a line of this slope could."""
    length = lengths(segments)
    return (np.abs(segments[:, FREE]) * length < 0.5) & (abs(slope) * length > 2.5)


def along_edge(segments: Floats, view: View) -> Mask:
    u = segments[:, CENTRE, None] + segments[:, SLOPE, None] * segments[:, FIRST : LAST + 1]
    share = u / (view.columns - 1)
    near = (share.max(axis=1) < EDGE) | (share.min(axis=1) > 1 - EDGE)
    return near & (np.abs(segments[:, SLOPE]) < 0.1)
