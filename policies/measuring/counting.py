"""Count a dot's electrons by its lines. A wrong count is worse than none, so each is checked."""

import numpy as np

from orthogate.arrays import Floats
from policies.measuring.axes import Axes, Cramped, Lost
from policies.measuring.face import Face
from policies.measuring.staircase import Staircase, own_steps, staircase
from policies.measuring.sweeps import Work, together

# All in spacings.
EMPTY = 2.5  # with no step, below a dot's first line
DOWN = 2.6  # that are looked at in one go, on the way down
LEEWAY = 1.2  # by which empty neighbours are lowered, to see whether a step follows them
GAPS = 0.5, 1.9  # between two lines; a missing line makes it 2, and a false one less than a half
LAGGING = 0.15  # by which a step may come later on the way up than on the way down
HEIGHTS = 0.6, 1.6  # of a dot's usual step; one that shows only on the way down has half of it
UNLIKE = 0.55  # the logarithm by which the heights of one dot's steps may differ


class Slow(Lost):
    """The dot's electrons tunnel too slowly for this sweep."""


def toward(axes: Axes, dot: int, first: float, last: float) -> tuple[float, float]:
    """A span in spacings toward more carriers, as volts of the dot's virtual gate."""
    ends = sorted(axes.device.sign * axes.spacing[dot] * one for one in (first, last))
    return ends[0], ends[1]


def lines_of(axes: Axes, stairs: Staircase) -> Floats:
    """The steps' places toward more carriers, in the order in which the dot fills."""
    return np.sort(axes.device.sign * stairs.places)


def lines_below(axes: Axes, face: Face, point: Floats, slower: float, own: bool) -> Work[Floats]:
    """Any steps within a few spacings below a point, or just the dot's `own`."""
    span = toward(axes, face.dot, -DOWN, 0.3)
    stairs = yield from staircase(axes, face, point, span, slower=slower)
    if own and len(stairs.places):
        stairs = yield from steps_among_empty(axes, face, point, span, slower)
    if not len(stairs.places) and np.ptp(stairs.volts) < (EMPTY - 1) * axes.spacing[face.dot]:
        raise Cramped
    return lines_of(axes, stairs)


def steps_among_empty(
    axes: Axes, face: Face, point: Floats, span: tuple[float, float], slower: float
) -> Work[Staircase]:
    low, high = sorted([0.0, -axes.device.sign * LEEWAY])
    return own_steps(axes, face, point, span, (low, high), slower=slower)


def first_lines(
    axes: Axes, face: Face, point: Floats, count: int, slower: float
) -> Work[Staircase]:
    """At least `count` lines of a dot, up from a point where all are empty. Raises Lost."""
    dot, sign = face.dot, axes.device.sign
    for wider in (1.0, 1.6):  # the first gaps are often the largest
        span = toward(axes, dot, -(EMPTY - 0.2) * wider, (count + 0.1) * wider)
        stairs = yield from steps_among_empty(axes, face, point, span, slower)
        lines = lines_of(axes, stairs)
        _check_steps(axes, dot, stairs)
        if len(lines) >= count:
            gap = np.diff(lines).max(initial=axes.spacing[dot] * (len(lines) < 2))
            if lines[0] > 0 and lines[0] - (sign * stairs.volts).min() >= EMPTY * gap:
                return stairs
    if not len(lines):
        raise Slow("its lines do not come back once it has been emptied")
    if np.ptp(stairs.volts) < 0.99 * np.ptp(span):
        raise Cramped
    raise Lost("its first lines were not where they should be")


def still_prompt(
    axes: Axes, face: Face, point: Floats, known: Staircase, slower: float
) -> Work[None]:
    """After a long wait below the first line, that line must still be there, at its full height.

    An electron that is too slow to show in a sweep leaves during the wait, and then holds up the
    next one.
    """
    first, spacing = lines_of(axes, known)[0], axes.spacing[face.dot]
    span = toward(axes, face.dot, first / spacing - 0.8, first / spacing + 0.45)
    stairs = yield from staircase(axes, face, point, span, slower=max(slower, 1.01))
    near = np.abs(axes.device.sign * stairs.places - first) < 0.25 * spacing
    tall = stairs.heights > HEIGHTS[0] * np.median(known.heights)
    if not (near & tall & (np.abs(stairs.lags) < LAGGING * spacing)).any():
        raise Slow("its first line lags, or vanishes, after a wait")


def recount(axes: Axes, face: Face, middle: Floats, count: int, onward: Floats) -> Work[bool]:
    """Whether a dot holds `count` electrons, seen from the middle of its cell. Raises Lost.

    The path goes `onward` while the dot empties, so that its neighbours keep their charge.
    """
    dot, back = face.dot, -axes.device.sign * count * axes.spacing[face.dot]
    legs = [(middle + back * onward, toward(axes, dot, 0.4 - EMPTY, 0.0), axes.virtual[dot])]
    legs += [(middle, toward(axes, dot, -count, 0.0), onward)] if count else []
    for careful in (False, True):
        stairs = yield from together(
            own_steps(axes, face, point, span, (-0.15, 0.15), way)
            if careful
            else staircase(axes, face, point, span, way)
            for point, span, way in legs
        )
        if np.ptp(stairs[0].volts) < (EMPTY - 0.6) * axes.spacing[dot]:
            raise Cramped
        tallest = max(np.abs(one.heights).max(initial=0.0) for one in stairs)
        steps = [one.only(np.abs(one.heights) > 0.3 * tallest) for one in stairs]
        if careful and count:  # a stray dot is about, and may have passed for this one
            own = yield from _next_height(axes, face, middle, onward)
            unlike = (np.abs(np.log(np.abs(one.heights) / own)) > UNLIKE for one in stairs)
            steps = [one.only(~odd) for one, odd in zip(stairs, unlike, strict=True)]
            return sum(len(one.places) for one in steps) == count
        if sum(len(one.places) for one in steps) == count:
            return all((one.heights > HEIGHTS[0] * tallest).all() for one in steps)
    return False


def _next_height(axes: Axes, face: Face, middle: Floats, onward: Floats) -> Work[float]:
    """The usual step of a dot, from the next few electrons that it would take."""
    span = toward(axes, face.dot, 0.0, 2.9)
    stairs = yield from own_steps(axes, face, middle, span, (-0.15, 0.15), onward)
    if not len(stairs.places):
        raise Lost("its next lines do not show")
    return float(np.median(stairs.heights))


def _check_steps(axes: Axes, dot: int, stairs: Staircase) -> None:
    spacing = axes.spacing[dot]
    if not len(stairs.places):
        return
    heights = stairs.heights / np.median(stairs.heights)
    if (np.abs(stairs.lags) > LAGGING * spacing).any() or heights.min() < HEIGHTS[0]:
        raise Slow("its steps come later on the way up than on the way down")
    gaps = np.diff(stairs.places) / spacing
    if heights.max() > HEIGHTS[1] or ((gaps < GAPS[0]) | (gaps > GAPS[1])).any():
        raise Lost("its steps are uneven, so one may be missing or a stray dot's")
