"""A family is the segments that run in one direction. Trace each, and fit its slope."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.extraction.claims import claim, share_claimed
from orthogate.extraction.directions import BACKWARD, apart
from orthogate.extraction.filters import Image
from orthogate.extraction.pieces import GAIN, cut
from orthogate.extraction.pooling import Pooled, lengths, pool, weighted_median
from orthogate.extraction.survey import survey
from orthogate.extraction.tracing import (
    CENTRE,
    CURVATURE,
    FIRST,
    HEIGHT,
    LAST,
    SIGNIFICANT,
    SLOPE,
    grow,
)
from orthogate.extraction.views import View, angle_of, filters, slope_of

SAME = np.radians(7)  # directions closer than this are one family
ASTRAY = np.radians(13)  # a segment this far from its family's direction is not of it
EDGE = 0.07  # of the map's width: where fly-back and settling draw lines along its edge
BORROWED = 0.7  # a segment with more of its length on other families' lines is an echo of those
BLUNTEST = 1.8  # filter scales; what is wider is background, or the flank of another line
EVIDENCE = 22.0  # χ² beyond what each segment needs; one segment then needs 6.5 sigma
LEVEL = 0.003  # the slope that noise gives a line along a row
SPANNING = 0.72  # of the map's width
_WIDTHS = np.linspace(0.0, 3.0, 61)  # in filter scales
# Height over curvature of a Gaussian ridge of each of those widths, in scales².
_NARROW, _WIDE = 1 + _WIDTHS**2, 4 + _WIDTHS**2
_BLUNTNESS = (_NARROW**-0.5 - _WIDE**-0.5) / (_NARROW**-1.5 - _WIDE**-1.5)


@dataclass(frozen=True, eq=False)
class Family:
    view: View
    segments: Floats
    slope: float
    scale: float  # of the filter that found it
    width: float  # a line's standard deviation along the view's rows, in pixels
    evidence: float  # χ² of its segments beyond what each needs to be found
    artefact: bool  # its lines are whole rows, drawn by the sensor or the electronics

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


class Tracer:
    """Collects a map's distinct families, by starting from one angle after another."""

    def __init__(self, planes: Image) -> None:
        self.families: list[Family] = []
        self._planes = planes
        self._tried: list[float] = []
        self._claimed = np.zeros(planes.shape[1:], dtype=bool)

    def search(self, angles: Iterable[float], *, guessing: bool = False) -> bool:
        """Whether these angles led to anything new. What a guess finds claims no pixels."""
        known = list(self.families)
        for angle in angles:
            if not -BACKWARD < angle < np.pi / 2 + BACKWARD:
                continue
            if any(apart(angle, tried) < SAME for tried in self._tried):
                continue
            family = _trace(self._planes, angle, self._claimed)
            self._tried.append(angle)
            if family is None:
                continue
            twins = [f for f in self.families if apart(f.angle, family.angle) < SAME]
            if any(twin.length >= family.length for twin in twins):
                continue
            self._tried.append(family.angle)
            self.families = [*(f for f in self.families if f not in twins), family]
            if not guessing:
                radius = 1.0 + 1.5 * family.width + 0.5 * family.scale
                claim(self._claimed, family.view.turned, family.segments, radius)
        return self.families != known


def _trace(planes: Image, angle: float, claimed: Mask) -> Family | None:
    seen = survey(planes, angle, claimed)
    if seen is None:
        return None
    view, scale = seen.view, seen.scale
    slope = slope_of(angle, view.turned)
    for _ in range(3):
        segments = grow(view.image, filters(scale), seen.seeds, slope, scale, seen.rows, seen.noise)
        own = share_claimed(claimed, view.turned, segments) < BORROWED
        segments = segments[own & ~_along_edge(segments, view)]
        if not len(segments):
            return None
        start, slope = slope, weighted_median(segments[:, SLOPE], lengths(segments) ** 2)
        if abs(slope - start) < 0.03:
            break
    segments = segments[np.abs(np.arctan(segments[:, SLOPE]) - np.arctan(slope)) < ASTRAY]
    if apart(angle_of(slope, view.turned), angle) > ASTRAY:
        return None
    length = lengths(segments)
    evidence = float(((segments[:, HEIGHT] / seen.noise) ** 2 * length - SIGNIFICANT**2).sum())
    if evidence < EVIDENCE:
        return None
    bluntness = weighted_median(segments[:, HEIGHT] / segments[:, CURVATURE], length) / scale**2
    width = scale * float(np.interp(bluntness, _BLUNTNESS, _WIDTHS))
    if width > BLUNTEST * scale:
        return None
    artefact = _whole_rows(segments, view) if view.turned else np.zeros(len(segments), dtype=bool)
    mostly = length[artefact].sum() > 0.5 * length.sum()
    return Family(
        view, segments if mostly else segments[~artefact], slope, scale, width, evidence, mostly
    )


def _whole_rows(segments: Floats, view: View) -> Mask:
    """Segments along one row that, unlike a dot's, are not staggered from cell to cell."""
    length = lengths(segments)
    row = segments[:, CENTRE] + segments[:, SLOPE] * (segments[:, FIRST] + length / 2)
    level = np.abs(segments[:, SLOPE]) < LEVEL + 1.2 / length
    together = (np.abs(row[:, None] - row) < 1.3) & level
    extent = (together * segments[:, LAST]).max(axis=1)
    extent -= np.where(together, segments[:, FIRST], np.inf).min(axis=1)
    return level & ((extent > SPANNING * len(view.image)) | together.all(axis=1))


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
    return pool(pieces, max(family.width, 0.4 * family.scale), view.turned) if len(pieces) else None
