"""A family is the segments that run in one direction. Trace each, and fit its slope."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.extraction.directions import apart
from orthogate.extraction.filters import Image
from orthogate.extraction.pieces import GAIN, cut
from orthogate.extraction.pooling import Pooled, lengths, pool, weighted_median
from orthogate.extraction.survey import survey
from orthogate.extraction.tracing import CENTRE, CURVATURE, FIRST, HEIGHT, LAST, SLOPE, grow
from orthogate.extraction.views import View, angle_of, filters, slope_of

SAME = np.radians(7)  # directions closer than this are one family
ASTRAY = np.radians(13)  # a segment this far from its family's direction is not of it
EDGE = 0.07  # of the map's width: where fly-back and settling draw lines along its edge
_WIDTHS = np.linspace(0.0, 3.0, 61)  # in filter scales
# Height over curvature of a Gaussian ridge of each of those widths, in scales².
_BLUNTNESS = (1 + _WIDTHS**2) * (1 - np.sqrt((1 + _WIDTHS**2) / (4 + _WIDTHS**2)))


@dataclass(frozen=True, eq=False)
class Family:
    view: View
    segments: Floats
    slope: float
    scale: float  # of the filter that found it
    width: float  # a line's standard deviation along the view's rows, in pixels
    noise: float

    @cached_property
    def angle(self) -> float:
        return angle_of(self.slope, self.view.turned)

    @cached_property
    def length(self) -> float:
        return float(lengths(self.segments).sum() * np.hypot(1, self.slope))

    @cached_property
    def ends(self) -> Floats:
        return ends_of(self.view, self.segments)


def ends_of(view: View, table: Floats) -> Floats:
    """[segment or piece, end, (column, row)] in the map."""
    t = table[:, FIRST : LAST + 1]
    return view.pixels(t, table[:, CENTRE, None] + table[:, SLOPE, None] * t)


def trace_all(planes: Image, angles: list[float]) -> list[Family]:
    """The distinct families that are found by starting from each angle in turn."""
    families: list[Family] = []
    tried: list[float] = []
    for angle in angles:
        if any(apart(angle, known) < SAME for known in tried):
            continue
        tried.append(angle)
        family = _trace(planes, angle)
        if family is None:
            continue
        tried.append(family.angle)
        twins = [f for f in families if apart(f.angle, family.angle) < SAME]
        if all(family.length > twin.length for twin in twins):
            families = [f for f in families if f not in twins] + [family]
    return families


def _trace(planes: Image, angle: float) -> Family | None:
    seen = survey(planes, angle)
    if seen is None:
        return None
    view, scale = seen.view, seen.scale
    slope = slope_of(angle, view.turned)
    for _ in range(3):
        segments = grow(view.image, filters(scale), seen.seeds, slope, scale, seen.rows, seen.noise)
        segments = segments[~_along_edge(segments, view)]
        if not len(segments):
            return None
        start, slope = slope, weighted_median(segments[:, SLOPE], lengths(segments) ** 2)
        if abs(slope - start) < 0.03:
            break
    segments = segments[np.abs(np.arctan(segments[:, SLOPE]) - np.arctan(slope)) < ASTRAY]
    if apart(angle_of(slope, view.turned), angle) > ASTRAY:
        return None
    length = lengths(segments)
    bluntness = weighted_median(segments[:, HEIGHT] / segments[:, CURVATURE], length) / scale**2
    width = scale * float(np.interp(bluntness, _BLUNTNESS, _WIDTHS))
    return Family(view, segments, slope, scale, width, seen.noise)


def _along_edge(segments: Floats, view: View) -> Mask:
    u = segments[:, CENTRE, None] + segments[:, SLOPE, None] * segments[:, FIRST : LAST + 1]
    share = u / (view.columns - 1)
    near = (share.max(axis=1) < EDGE) | (share.min(axis=1) > 1 - EDGE)
    return near & (np.abs(segments[:, SLOPE]) < 0.1)


def fitted(family: Family, others: list[Family], measured: Mask) -> Pooled | None:
    """The family's slope, from the stretches of its segments that the others leave clear."""
    view = family.view
    obstacles = np.empty((0, 5))
    for other in others:
        ends = other.ends if view.turned else other.ends[..., ::-1]
        radius = np.full(len(ends), 1.0 + 1.5 * other.width)
        obstacles = np.vstack([obstacles, np.column_stack([ends.reshape(-1, 4), radius])])
    # A step's derivative is noisier at small scales than a ridge is.
    matched = family.width * (1.5 if view.step else 1.2)
    scale = round(4 * min(max(matched, 0.6 * family.scale, 1.0), 10.0)) / 4
    pieces = cut(
        view.image,
        filters(scale),
        np.ascontiguousarray(measured.T) if view.turned else measured,
        family.segments,
        obstacles,
        scale,
        round(1.0 + 1.5 * family.width),
    )
    pieces = pieces[pieces[:, GAIN] > 0]
    return pool(pieces, family.width) if len(pieces) else None
