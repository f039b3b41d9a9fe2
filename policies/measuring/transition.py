"""Find one line of one dot: a ridge where a readout sees the dot, or a step in a held sensor."""

from collections.abc import Sequence
from dataclasses import replace
from math import isnan

import numpy as np

from orthogate.arrays import Floats
from orthogate.estimation.transitions import (
    REACH,
    Feature,
    Signature,
    crossings,
    features,
    levelled,
    nearest,
    resolved,
)
from policies.measuring.axes import Axes, Cramped, Lost
from policies.measuring.face import Face
from policies.measuring.sensor import Hold
from policies.measuring.sweeps import Sweeps, Work
from policies.planning.sizes import whole

# Addition voltages. A dot's spacing may be twice the guess, and any point is within one of a line.
HALF_SEARCH, FARTHEST = 1.15, 2.4
FINEST = 400  # columns to an addition voltage: two for the narrowest line that was published
BROADEST = {"ridge": 0.45, "step": 0.2}  # of a sensor's peak, and of a step
BROADER = 4.5  # than its sensor's peak; such a step is a stray dot's, which the gate hardly moves
CLEAR = 9.0  # standard deviations, for the width and the height of a new line to be trusted
CLOSE = 30.0  # likewise for a step, whose width shows less well; this gives it to a sixth
SCATTER = 0.6, 1.1  # addition voltages from the set voltages to either end of a search
NEARBY = 0.3  # spacings by which a line may have drifted, and still be taken for the same one


class Unseen(Lost):
    """No line of the dot shows at all."""


def find_ridge(
    axes: Axes, dot: int, channel: int, around: Floats, foreign: Sequence[Signature] = ()
) -> Work[Face]:
    """Any line of the dot, from sweeps in several charge states. `foreign` ones are passed over."""
    sizes, guess, direction = axes.sizes, axes.additions[dot], axes.virtual[dot]
    title, half = f"search for {axes.names[dot]}", HALF_SEARCH * guess
    for effort in sizes.efforts:
        ends = _scattered(axes, dot, around, effort)
        points = np.linspace(*ends, 4 if sizes.slow else 8)
        far = half if effort < 16 else FARTHEST * guess  # an empty dot's first line
        spans = [axes.span(end, direction, -far, far) for end in ends]
        span = max(span[0] for span in spans), min(span[1] for span in spans)
        [reading] = yield [_unknown(axes, dot, points, direction, span, effort, channel)]
        broadest = BROADEST["ridge"] * guess
        seen = features(reading.data[0], reading.volts, reading.averaged, "ridge", broadest)
        lines = _own([one for one in seen if not any(map(one.signature.resembles, foreign))])
        if sum(one.significance**2 for one in lines) >= (1.3 * CLEAR) ** 2:
            break
        yield axes.fitted(reading, "search", dot, title, "No line stands out.")
    else:
        raise Unseen(f"it shows no line, even with {sizes.efforts[-1]} times the usual averaging")
    width = float(np.median([one.signature.width for one in lines]))
    height = complex(
        *np.median([(s.signature.height.real, s.signature.height.imag) for s in lines], 0)
    )
    signature = replace(lines[0].signature, width=width, height=height)
    yield axes.fitted(reading, "search", dot, title, None, width=width, snr=signature.snr)
    sharper = sorted(lines, key=lambda one: one.sharpness)[len(lines) // 2 :]  # no stray dot's
    one = min(sharper, key=lambda one: abs(one.position) / guess + abs(one.ray / len(points) - 0.5))
    point = points[one.ray] + one.position * direction
    return Face.found(axes, dot, 1 if one.position > 0 else -1, point, signature, channel)


def find_step(
    axes: Axes, dot: int, hold: Hold, point: Floats, effort: float, far: bool = False
) -> Work[Face]:
    """Sweep the dot's virtual gate from a held `point`, to the first sharp step that dims."""
    guess, peak, side = axes.additions[dot], hold.peak, hold.side
    direction, reach = axes.onward(dot, but=peak.dot), (FARTHEST if far else 1.4) * guess
    span = axes.span(point, direction, *sorted([-0.15 * side * guess, side * reach]))
    wanted = _unknown(axes, dot, point[None], direction, span, 4 * effort, peak.channel)
    [reading] = yield hold.carry(axes, [wanted])
    axis = side * peak.signature.height / abs(peak.signature.height)
    dimming = levelled(-(reading.data[0] / axis).real, reading.volts, 0.2 * guess) + 0j
    broadest = min(BROADEST["step"] * guess, BROADER * hold.width)
    seen = features(dimming, reading.volts, reading.averaged, "step", max(broadest, 0.08 * guess))
    seen = [s for s in seen if s.signature.height.real > 0 and s.signature.width < 2 * broadest]
    sharpest = max((one.sharpness for one in seen), default=0.0)
    steps = [one for one in seen if one.sharpness >= 0.4 * sharpest]
    step = min(steps, key=lambda one: side * one.position, default=None)
    title = f"search for {axes.names[dot]}, {axes.names[peak.dot]} held"
    unseen = Unseen(f"it kicks no sensor, even with {effort:.0f} times the usual averaging")
    if step is None or step.significance < CLEAR:
        yield axes.fitted(reading, "search", dot, title, "No step stands out.")
        raise unseen
    yield axes.fitted(reading, "search", dot, title)
    signature = replace(step.signature, height=-step.signature.height * axis)
    point = point + step.position * direction
    face = Face.found(axes, dot, side, point, signature, peak.channel, hold)
    columns = signature.width / np.diff(reading.volts[:2])[0]
    if columns <= 2 or columns * reading.averaged <= signature.density(CLOSE):
        face = yield from sharpen(axes, face)
    there = (face.signature.height / signature.height).real > 0.4  # or the sensor had jumped
    if not there or face.signature.width >= max(broadest, 0.05 * guess):
        raise unseen
    return face


def sharpen(axes: Axes, face: Face) -> Work[Face]:
    """Look closely at a new step. Its width sets the length of every ray that follows."""
    across, signature, slow = axes.virtual[face.dot], face.blurred(axes, 0.02), axes.sizes.slow
    half = min(1.5 * REACH * signature.width, 0.3 * axes.spacing[face.dot])
    density = signature.density(CLOSE / (2 if slow else 1))
    wanted = axes.across(
        face.point[None, None], across, (-half, half), signature, density, face.channel
    )
    wanted = replace(wanted, columns=wanted.columns * (1 if slow else 3))
    point, [reading] = yield from face.take(axes, [wanted], trim=False)
    position, signature = resolved(reading.data[0, 0], reading.volts, signature)
    figures = {"width": signature.width, "snr": signature.snr}
    yield axes.fitted(reading, "search", face.dot, f"step of {face.title(axes)}", None, **figures)
    return replace(face, point=point + position * across, signature=signature)


def find_like(
    axes: Axes,
    like: Face,
    hold: Hold | None,
    point: Floats,
    first: float,
    last: float,
    within: float = np.inf,
) -> Work[Face]:
    """The line like a known one that is nearest to `point`, between these spacings from it.

    It is placed to `within` spacings, or just well enough to be seen.
    """
    dot, own = like.dot, like.signature
    if hold and like.hold:  # on another flank, or another peak
        ratio = abs(hold.peak.signature.height / like.hold.peak.signature.height)
        own = replace(own, height=own.height * ratio * like.hold.side * hold.side)
    like = replace(like, signature=own, hold=hold, centred=False, far_end=None)
    signature, direction = like.blurred(axes, 0.02), axes.onward(dot, but=like.held)
    ends = np.sort(axes.spacing[dot] * np.array([first, last]))
    span = axes.span(point, direction, *(ends + np.array([-1, 1]) * signature.width))
    density = signature.density(CLEAR) * (1 if axes.sizes.slow else 2)
    density = max(density, (signature.jitter(1.0) / (within * axes.spacing[dot])) ** 2)
    wanted = [axes.across(point[None, None], direction, span, signature, density, like.channel)]
    [reading] = yield hold.carry(axes, wanted) if hold else wanted
    # A line between two dots may be half as bright. A lopsided peak's flanks differ as much.
    seen = 0.65 if axes.charged[dot] and not hold else 0.5 if axes.sizes.slow else 0.4
    crossed = crossings(reading.data[0, 0], reading.volts, signature, seen)
    between = (crossed.position > ends[0]) & (crossed.position < ends[1])
    crossed = crossed._replace(found=crossed.found & between)
    position, height = map(float, nearest(crossed))
    refusal = "It is not in view." if isnan(position) else None
    yield axes.fitted(reading, "search", dot, f"search for {axes.names[dot]}", refusal)
    if refusal:
        raise Lost("its line was not where it should be")
    if abs(height - 1) * np.sqrt(density / signature.density(1.0)) > 3:
        own = replace(own, height=own.height * height)
    return replace(like, point=point + position * direction, signature=own)


def find_again(axes: Axes, face: Face, within: float = np.inf) -> Work[Face]:
    """Go back to a face, which may have drifted since."""
    point, hold = face.point, None
    if face.hold:
        hold, back = Hold(face.hold.peak, face.hold.side), face.setback(axes)
        point = (yield from hold.lock(axes, point + 1.5 * back, -NEARBY, NEARBY)) - 1.5 * back
    found = yield from find_like(axes, face, hold, point, -NEARBY, NEARBY, within)
    return replace(found, far_end=face.far_end)


def _unknown(
    axes: Axes,
    dot: int,
    points: Floats,
    direction: Floats,
    span: tuple[float, float],
    effort: float,
    channel: int,
) -> Sweeps:
    length = (span[1] - span[0]) / axes.additions[dot]
    if length < 0.2:
        raise Cramped
    pixels = length * axes.sizes.search_density * effort
    columns = whole(min(pixels, length * FINEST))
    return Sweeps(points[None], direction, *span, columns, pixels, channel)


def _scattered(axes: Axes, dot: int, around: Floats, effort: int) -> tuple[Floats, Floats]:
    """The ends of a random line through a point, along which the other dots change charge."""
    rng, others = axes.rng(dot, effort), axes.charged & (axes.distance[dot] <= 2)
    others[dot] = False
    shift = rng.uniform(*SCATTER, (2, len(others))) * axes.additions * others
    shift *= np.outer([1, -1], rng.choice([-1, 1], len(others)))
    down, up = (np.clip(one, 0, axes.swing) / 2 for one in (around - axes.low, axes.high - around))
    first, last = around + np.clip(shift, -down, up)
    return first, last


def _own(seen: list[Feature]) -> list[Feature]:
    """The family of lines that is the sharpest and the most frequent along a dot's own gate.

    Another dot's lines are several times broader and rarer, and one between two dots is dimmer.
    """
    families = [
        [
            one
            for one in seen
            if like.signature.resembles(one.signature, min(0.35, 0.12 + 2.5 / one.significance))
        ]
        for like in seen
    ]
    return max(families, key=lambda lines: sum(one.sharpness for one in lines), default=[])
