"""A family is the segments that run in one direction. Trace one from an angle."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.extraction.directions.orientation import apart
from orthogate.extraction.fitting.pooling import lengths
from orthogate.extraction.kernels.compiling import kernel
from orthogate.extraction.kernels.filters import Image
from orthogate.extraction.kernels.ranks import quantile, weighted_median
from orthogate.extraction.tracing.artefacts import genuine, whole_rows
from orthogate.extraction.tracing.masks import claim, share_claimed
from orthogate.extraction.tracing.matched_filter import Match, match_filter
from orthogate.extraction.tracing.segments import (
    CENTRE,
    CURVATURE,
    FIRST,
    FREE,
    HEIGHT,
    LAST,
    OWN,
    SLOPE,
    grow,
    profile,
)
from orthogate.extraction.tracing.views import View, angle_of, filters, is_turned, slope_of

SAME = np.radians(7)  # directions closer than this are one family
# So are directions up to this far apart, if more than this share of one lies on the other's lines.
ASKEW, SHARED = np.radians(30), 0.5
# A line narrower than this many pixels is drawn as a staircase. A fine filter follows its treads,
# and a step from one to the next looks like a jump of a pixel.
SHARP, COARSE_SCALE = 0.42, 2.0
TREADS = 0.25  # the slope up to which a tread is long enough to pass for a segment
PROMINENT = 0.75  # of a line's height: the least by which it stands above its higher side
ASTRAY = np.radians(13)  # a segment this far from its family's direction is not of it
# Nor is one this much shorter than its family's best, and this far from their direction: it is
# where a line of another family crosses.
STUB, STUB_ASTRAY = 0.25, np.radians(4)
BLUNTEST = 1.8  # filter scales; what is wider is background, or the flank of another line
# Noise offers segments with a χ² up to this many times the logarithm of the number of places.
CHANCE = 3.0
EVIDENCE = 15.0  # χ² beyond that, of all segments together
# The dips beside a line differ by about its height if a step's shoulder was taken for a ridge, or
# a ridge's flank for a step. They differ by up to 0.3 in a line that was read rightly.
LOPSIDED, MISREAD = 0.4, 0.8
_SIDEWAYS = np.array([-3.6, -2.8, -2.1, -1.5, 0.0, 1.5, 2.1, 2.8, 3.6])  # line widths, as filtered
_BESIDE = np.array([-9.0, -7.5, -6.0, -4.5, 4.5, 6.0, 7.5, 9.0])
_WIDTHS = np.linspace(0.0, 3.0, 61)  # in filter scales
# Height over curvature of a Gaussian ridge of each of those widths, in scales².
_NARROW, _WIDE = 1 + _WIDTHS**2, 4 + _WIDTHS**2
_BLUNTNESS = (_NARROW**-0.5 - _WIDE**-0.5) / (_NARROW**-1.5 - _WIDE**-1.5)
_GROUND = float(np.interp(BLUNTEST, _WIDTHS, _BLUNTNESS))


@dataclass(frozen=True, eq=False)
class Family:
    view: View
    segments: Floats
    slope: float
    scale: float  # of the filter that found it
    width: float  # a line's standard deviation along the view's rows, in pixels
    evidence: float  # χ² of its segments beyond what each needs to be found
    lopsided: float  # the difference of the dips on the two sides of its lines, over their height
    artefact: bool  # its lines are whole rows or columns, drawn by the sensor or the electronics

    @cached_property
    def angle(self) -> float:
        return angle_of(self.slope, self.view.turned)

    @cached_property
    def length(self) -> float:
        return float(lengths(self.segments).sum() * np.hypot(1, self.slope))

    @cached_property
    def usual_length(self) -> float:
        """Of the segment that a typical point on the lines belongs to, in rows."""
        return weighted_median(lengths(self.segments), lengths(self.segments))

    @property
    def radius(self) -> float:
        """How far to each side its lines show in a filter, along the view's rows."""
        return 1.0 + 1.5 * self.width + 0.5 * self.scale

    @cached_property
    def level(self) -> bool:
        """Its segments keep to one row or column, as the streaks of slow noise do."""
        return abs(self.slope) * self.usual_length < 1

    @cached_property
    def contrast(self) -> float:
        """In proportion to the height of the ridges or steps in the map."""
        height = weighted_median(self.segments[:, HEIGHT], lengths(self.segments))
        return height * (2 * np.hypot(self.scale, self.width) if self.view.step else 1)

    @cached_property
    def spacing(self) -> float:
        """The usual distance from a line to the next, along the view's rows."""
        first, last = self.segments[:, FIRST], self.segments[:, LAST]
        return weighted_median(_gaps(self.segments, 2 * self.scale), last - first, 0.4)

    @cached_property
    def abreast(self) -> int:
        """The most lines that cross one row of its view."""
        first, last = self.segments[:, FIRST], self.segments[:, LAST]
        middle = (first + last)[:, None] / 2
        return int(((first < middle) & (middle < last)).sum(axis=1).max())

    @cached_property
    def standing(self) -> float:
        """The height of its longest segments over that of parallel strips in their surroundings.

        Speckle is far above the noise of the rest of the map, but not above the speckle beside it.
        """
        longest = self.segments[np.argsort(-lengths(self.segments))[:8]]
        offsets = _BESIDE * np.hypot(self.scale, self.width)
        beside = np.abs(profile(self.view.image, filters(self.scale), longest, offsets))
        beside /= longest[:, HEIGHT, None]
        return 0.524 / max(quantile(beside[beside > 0], 0.4), 1e-3) if beside.any() else np.inf

    @cached_property
    def ends(self) -> Floats:
        return ends_of(self.view, self.segments)


def ends_of(view: View, table: Floats) -> Floats:
    """[segment or piece, end, (column, row)] in the map."""
    return _ends(table, view.turned, 0.5 * view.step)


@kernel
def _ends(table: Floats, turned: bool, shift: float) -> Floats:
    out = np.empty((len(table), 2, 2))
    for k in range(len(table)):
        for end in range(2):
            t = table[k, FIRST + end]
            u = table[k, CENTRE] + table[k, SLOPE] * t + shift
            out[k, end, 0], out[k, end, 1] = (t, u) if turned else (u, t)
    return out


@kernel
def _gaps(segments: Floats, least: float) -> Floats:
    """From each segment's middle along its row to the nearest other, if beyond `least`."""
    out = np.empty(len(segments))
    for i in range(len(segments)):
        t, out[i] = (segments[i, FIRST] + segments[i, LAST]) / 2, np.inf
        u = segments[i, CENTRE] + segments[i, SLOPE] * t
        for k in range(len(segments)):
            away = abs(segments[k, CENTRE] + segments[k, SLOPE] * t - u)
            if segments[k, FIRST] < t < segments[k, LAST] and least < away < out[i]:
                out[i] = away
    return out


def same_lines(a: Family, b: Family) -> bool:
    if not SAME < apart(a.angle, b.angle) < ASKEW:
        return apart(a.angle, b.angle) <= SAME
    short, long = sorted((a, b), key=lambda family: family.length)
    side = 1 + max(len(a.view.image), a.view.columns)
    lines = np.zeros((side, side), dtype=bool)
    claim(lines, long.view.turned, long.segments, 1.2 + min(long.width, short.width))
    return share_claimed(lines, short.view.turned, short.segments) > SHARED


def trace(
    planes: Image, angle: float, claimed: Mask, steps: Sequence[bool], scales: Sequence[float]
) -> Family | None:
    """The family that runs near this angle, if there is one. See `match_filter` for the rest."""
    fine = _at_scale(planes, angle, claimed, steps, scales)
    if fine is None or fine.width > SHARP or fine.scale >= COARSE_SCALE or abs(fine.slope) > TREADS:
        return fine
    coarse = _at_scale(planes, fine.angle, claimed, [fine.view.step], [COARSE_SCALE])
    if coarse and coarse.usual_length > 1.4 * fine.usual_length:
        return replace(coarse, width=fine.width, evidence=max(fine.evidence, coarse.evidence))
    return fine


def in_other_view(planes: Image, family: Family) -> Family | None:
    """The same lines, traced across the other axis."""
    view, claimed = family.view, np.zeros(planes.shape[1:], dtype=bool)
    seen = match_filter(planes, family.angle, claimed, [view.step], [family.scale], not view.turned)
    return grown(seen, family.angle) if seen else None


def _at_scale(
    planes: Image, angle: float, claimed: Mask, steps: Sequence[bool], scales: Sequence[float]
) -> Family | None:
    seen = match_filter(planes, angle, claimed, steps, scales, is_turned(angle))
    return grown(seen, angle) if seen else None


def grown(seen: Match, angle: float) -> Family | None:
    """The family that grows from these seeds near this angle, if its lines are real."""
    view, scale, table = seen.view, seen.scale, filters(seen.scale)
    slope = slope_of(angle, view.turned)
    for _ in range(3):
        segments = grow(
            view.image, table, seen.claimed, seen.seeds, slope, scale, seen.rows, seen.noise
        )
        segments = segments[genuine(segments, slope, view.columns)]
        if not len(segments):
            return None
        start, slope = slope, weighted_median(segments[:, FREE], segments[:, OWN] ** 2)
        if apart(angle_of(slope, view.turned), angle) > ASTRAY:
            return None
        if abs(slope - start) < 0.03:
            break
    length = lengths(segments)
    height = segments[:, HEIGHT]
    long, tall = weighted_median(length, length**2), weighted_median(height, length * height)
    segments = segments[_belong(segments, slope, scale, long, tall)]
    length = lengths(segments)
    clarity = (segments[:, HEIGHT] / seen.noise) ** 2 * segments[:, OWN]
    evidence = float(np.maximum(clarity - CHANCE * np.log(seen.places), 0).sum())
    if evidence < EVIDENCE:
        return None
    bluntness = weighted_median(segments[:, HEIGHT] / segments[:, CURVATURE], length) / scale**2
    width = scale * float(np.interp(bluntness, _BLUNTNESS, _WIDTHS))
    if width > BLUNTEST * scale:
        return None
    clearest = np.argsort(-clarity)[:6]
    across = profile(view.image, table, segments[clearest], _SIDEWAYS * np.hypot(scale, width))
    lopsided = _lopsided(across, clarity[clearest])
    if lopsided > MISREAD:
        return None
    artefact = whole_rows(segments, view)
    mostly = length[artefact].sum() > 0.5 * length.sum()
    if artefact.any() and not mostly:
        segments = segments[~artefact]
        slope = weighted_median(segments[:, FREE], segments[:, OWN] ** 2)
    return Family(view, segments, slope, scale, width, evidence, lopsided, mostly)


@kernel
def _belong(segments: Floats, slope: float, scale: float, long: float, tall: float) -> Mask:
    """Those that are not astray, stubs or ground, where the best are this long and tall."""
    out = np.empty(len(segments), np.bool_)
    for k in range(len(segments)):
        one, lean = segments[k], np.arctan(slope)
        short = one[LAST] - one[FIRST] + 1 < STUB * long
        stub = short and abs(np.arctan(one[FREE]) - lean) > STUB_ASTRAY
        ground = _GROUND * scale * scale * one[CURVATURE] < one[HEIGHT] < 0.5 * tall
        out[k] = abs(np.arctan(one[SLOPE]) - lean) < ASTRAY and not stub and not ground
    return out


def _lopsided(across: Floats, clarity: Floats) -> float:
    """See Family, from a few segments' profiles. Infinite if they are no lines at all."""
    mean = (clarity @ across).tolist()
    crest, sides = mean[4], (min(mean[:4]), min(mean[5:]))
    if crest <= 0 or max(sides) >= (1 - PROMINENT) * crest:
        return np.inf
    # Shoulders of steps of both signs are lopsided each its own way, and cancel in the mean.
    each = sorted(
        abs(min(one[:4]) - min(one[5:])) / max(one[4], 1e-30) - 2 / clear**0.5
        for one, clear in zip(across.tolist(), clarity.tolist(), strict=True)
    )
    return float(max(abs(sides[0] - sides[1]) / crest, each[(len(each) - 1) // 2]))
