"""Find a transition of one dot: a ridge where a readout sees the dot, or a step in a sensor."""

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
from policies.measuring.holding import Hold
from policies.measuring.regime import Lost, Regime, Spot
from policies.measuring.sweeps import Sweeps, Work
from policies.measuring.transition import Transition
from policies.planning.sizes import whole

# Addition voltages. A dot's spacing may be twice the guess, and any point is within one of a line.
HALF_SEARCH, FARTHEST = 1.15, 2.4
FINEST = 400  # columns to an addition voltage: two for the narrowest line that was published
BROADEST = {"ridge": 0.45, "step": 0.2}  # of a sensor's peak, and of a step
BROADER = 4.5  # than its sensor's peak; such a step is a stray dot's, which the gate hardly moves
CLEAR = 9.0  # standard deviations, for the width and the height of a new line to be trusted
CLOSE = 30.0  # likewise for a step, whose width shows less well; this gives it to a sixth
SCATTER = 0.6, 1.1  # addition voltages from the set voltages to either end of a search


def find_ridges(
    regime: Regime, dot: int, channel: int, foreign: Sequence[Signature] = ()
) -> Work[list[Transition]]:
    """Sweep the dot's virtual gate from several charge states, and take up to three of its lines.

    They lie far apart, so that a stray dot seldom spoils more than one. Lines
    that look like a `foreign` one are passed over.
    """
    sizes, guess, direction = regime.sizes, regime.additions[dot], regime.virtual[dot]
    title, half = f"search for {regime.names[dot]}", HALF_SEARCH * guess
    for level, effort in list(enumerate(sizes.efforts))[regime.effort :]:
        ends = _scattered(regime, dot)
        points = np.linspace(*ends, 4 if sizes.slow else 8)
        spans = [regime.span(end, direction, -half, half) for end in ends]
        span = max(span[0] for span in spans), min(span[1] for span in spans)
        [reading] = yield [_unknown(regime, dot, points, direction, span, effort, channel)]
        broadest = BROADEST["ridge"] * guess
        seen = features(reading.data[0], reading.volts, reading.averaged, "ridge", broadest)
        lines = _own([one for one in seen if not any(map(one.signature.resembles, foreign))])
        if sum(one.significance**2 for one in lines) >= (1.3 * CLEAR) ** 2:
            regime.effort = max(0, level - 1)
            break
        yield regime.fitted(reading, "search", channel, dot, title, "No line stands out.")
    else:
        raise Lost(f"it shows no line, even with {sizes.efforts[-1]} times the usual averaging")
    width = float(np.median([one.signature.width for one in lines]))
    height = complex(np.mean([one.signature.height for one in lines]))
    signature = replace(lines[0].signature, width=width, height=height)
    yield regime.fitted(
        reading, "search", channel, dot, title, None, width=width, snr=signature.snr
    )
    taken: dict[int, Feature] = {}
    for place in (0.15, 0.85) if sizes.lean else (0.5, 0.0, 1.0):
        ray = place * (len(points) - 1)
        one = min(lines, key=lambda one: abs(one.position) / guess / 2 + abs(one.ray - ray))
        taken.setdefault(one.ray, one)
    return [
        Transition.found(regime, dot, points[ray] + one.position * direction, signature, channel)
        for ray, one in taken.items()
    ]


def next_ridge(regime: Regime, spot: Spot, way: int) -> Work[Floats]:
    """The dot's next line upward (1) or downward (-1), with every other dot's charge as it is."""
    guess, direction = regime.additions[spot.dot], way * regime.onward(spot.dot)
    first = max(0.3 * guess, 2 * spot.signature.width)
    return (yield from _known(regime, spot, spot.point, direction, (first, FARTHEST * guess), None))


def find_step(
    regime: Regime, dot: int, hold: Hold, point: Floats, effort: int, far: bool = False
) -> Work[Transition | None]:
    """Sweep the dot's virtual gate from a held `point`, to the first sharp step that dims."""
    guess, peak, side = regime.additions[dot], hold.peak, hold.side
    direction, reach = regime.onward(dot, but=hold.sensor), (FARTHEST if far else 1.4) * guess
    span = regime.span(point, direction, *sorted([-0.15 * side * guess, side * reach]))
    wanted = _unknown(regime, dot, point[None], direction, span, 4 * effort, peak.channel)
    [reading] = yield hold.carry([wanted])
    axis = side * peak.signature.height / abs(peak.signature.height)
    dimming = levelled(-(reading.data[0] / axis).real, reading.volts, 0.2 * guess) + 0j
    broadest = min(BROADEST["step"] * guess, BROADER * hold.width)
    seen = features(dimming, reading.volts, reading.averaged, "step", max(broadest, 0.08 * guess))
    seen = [s for s in seen if s.signature.height.real > 0 and s.signature.width < 2 * broadest]
    sharpest = max((one.sharpness for one in seen), default=0.0)
    steps = [one for one in seen if one.sharpness >= 0.4 * sharpest]
    step = min(steps, key=lambda one: side * one.position, default=None)
    title = f"search for {regime.names[dot]}, {regime.names[hold.sensor]} held"
    if step is None or step.significance < CLEAR:
        yield regime.fitted(reading, "search", peak.channel, dot, title, "No step stands out.")
        return None
    signature = replace(step.signature, height=-step.signature.height * axis)
    yield regime.fitted(reading, "search", peak.channel, dot, title)
    point = point + step.position * direction
    found = Transition.found(regime, dot, point, signature, peak.channel, hold)
    columns = signature.width / np.diff(reading.volts[:2])[0]
    sharp = columns > 2 and columns * reading.averaged > signature.density(CLOSE)
    found = found if sharp else (yield from _sharpen(regime, found))
    closer = found.spot.signature
    there = (closer.height / signature.height).real > 0.4  # or it was a jump of the sensor
    return found if there and closer.width < max(broadest, 0.05 * guess) else None


def _sharpen(regime: Regime, transition: Transition) -> Work[Transition]:
    """Look closely at a new step. Its width sets the length of every ray that follows."""
    spot, across = transition.spot, regime.virtual[transition.spot.dot]
    signature = blurred(regime, spot, 0.02)
    half = min(1.5 * REACH * signature.width, 0.3 * regime.spacing[spot.dot])
    density = signature.density(CLOSE / (2 if regime.sizes.slow else 1))
    wanted = regime.across(
        spot.point[None, None], across, (-half, half), signature, density, spot.channel
    )
    columns = wanted.columns * (1 if regime.sizes.slow else 3)
    point, [reading] = yield from transition.take(
        regime, [replace(wanted, columns=columns)], trim=False
    )
    position, signature = resolved(reading.data[0, 0], reading.volts, signature)
    figures = {"width": signature.width, "snr": signature.snr}
    title = f"step of {transition.title(regime)}"
    yield regime.fitted(reading, "search", spot.channel, spot.dot, title, None, **figures)
    return transition.moved(point=point + position * across, signature=signature)


def step_like(
    regime: Regime, like: Spot, hold: Hold, point: Floats, first: float, last: float
) -> Work[Transition]:
    """The step that looks like a known one, and is nearest to the held `point`."""
    spot, direction = _on_flank(like, hold), regime.onward(like.dot, but=hold.sensor)
    point = yield from _known(regime, spot, point, direction, (first, last), hold)
    return Transition.found(regime, like.dot, point, spot.signature, like.channel, hold)


def step_position(
    regime: Regime, like: Spot, hold: Hold, point: Floats, first: float, last: float
) -> Work[float]:
    """Roughly how many volts of its dot's virtual gate that step lies from the held `point`."""
    direction, spot = regime.virtual[like.dot], _on_flank(like, hold)
    spot = replace(spot, signature=blurred(regime, spot, 0.05))
    found = yield from _known(regime, spot, point, direction, (first, last), hold, care=1)
    return float((found - point) @ direction / (direction @ direction))


def _on_flank(like: Spot, hold: Hold) -> Spot:
    height = like.signature.height * like.side * hold.side
    return replace(like, signature=replace(like.signature, height=height))


def find_again(regime: Regime, spot: Spot) -> Work[Transition]:
    """Go back to a transition, which may have drifted since."""
    near, direction = 0.3 * regime.spacing[spot.dot], regime.virtual[spot.dot]
    point, hold = spot.point, None
    if spot.held is not None:
        hold = Hold(regime, regime.spots[spot.held][0], spot.side)
        back, reach = spot.side * near * direction, 0.3 * regime.spacing[spot.held]
        point = (yield from hold.lock(point - back, -reach, reach)) + back
    point = yield from _known(regime, spot, point, direction, (-near, near), hold)
    return Transition.at(regime, replace(spot, point=point), hold)


def past(regime: Regime, transition: Transition) -> Floats:
    """A point amid the charge state beyond a step, where its sensor's peak is yet to be found."""
    spot = transition.spot
    reaches = [peak.reach[spot.dot] for peak in regime.spots[_held(spot)]]
    cell = 2 * np.fmax.reduce([*reaches, 0.15 * regime.additions[spot.dot]])
    distance = 0.62 * min(cell, regime.spacing[spot.dot])
    return spot.point + spot.side * distance * regime.onward(spot.dot, but=spot.held)


def next_step(regime: Regime, transition: Transition) -> Work[Floats]:
    """The dot's next step, with every other dot's charge as it is. Its kick moved the sensor."""
    spot, side = transition.spot, transition.spot.side
    hold = Hold(regime, regime.spots[_held(spot)][0], side)
    spacing, beyond = regime.spacing[hold.sensor], past(regime, transition)
    point = yield from hold.lock(beyond, *sorted([-0.1 * side * spacing, 0.7 * side * spacing]))
    guess = regime.additions[spot.dot]
    done = side * regime.steering[spot.dot] @ (beyond - spot.point)
    span = sorted([side * (0.3 * guess - done), side * (FARTHEST * guess - done)])
    return (yield from step_like(regime, spot, hold, point, *span)).spot.point


def blurred(regime: Regime, spot: Spot, least: float) -> Signature:
    """A step may be looked for with a filter of `least` addition voltages, however sharp it is."""
    if spot.signature.shape == "ridge":
        return spot.signature
    width = max(spot.signature.width, least * regime.additions[spot.dot])
    return replace(spot.signature, width=width)


def _known(
    regime: Regime,
    spot: Spot,
    point: Floats,
    direction: Floats,
    span: tuple[float, float],
    hold: Hold | None,
    care: int = 2,
) -> Work[Floats]:
    signature = blurred(regime, spot, 0.02)
    span = regime.span(point, direction, *span)
    density = signature.density(CLEAR) * (1 if regime.sizes.slow else care)
    wanted = [regime.across(point[None, None], direction, span, signature, density, spot.channel)]
    [reading] = yield hold.carry(wanted) if hold else wanted
    seen = 0.65 if hold is None else 0.5  # a line between two dots may be half as bright
    position = float(nearest(crossings(reading.data[0, 0], reading.volts, signature, seen))[0])
    refusal = "It is not in view." if isnan(position) else None
    title = f"search for {regime.names[spot.dot]}"
    yield regime.fitted(reading, "search", spot.channel, spot.dot, title, refusal)
    if refusal:
        raise Lost("its line was not where it should be")
    return point + position * direction


def _unknown(
    regime: Regime,
    dot: int,
    points: Floats,
    direction: Floats,
    span: tuple[float, float],
    effort: float,
    channel: int,
) -> Sweeps:
    length = (span[1] - span[0]) / regime.additions[dot]
    if length < 0.2:
        raise Lost("its gates' limits leave no room to sweep across its line")
    pixels = length * regime.sizes.search_density * effort
    columns = whole(min(pixels, length * FINEST))
    return Sweeps(points[None], direction, *span, columns, pixels, channel)


def _scattered(regime: Regime, dot: int) -> tuple[Floats, Floats]:
    """The ends of a random line near the set voltages, along which the other dots change charge."""
    others = regime.charged & (regime.distance[dot] <= 2)
    others[dot] = False
    shift = regime.rng.uniform(*SCATTER, (2, len(others))) * regime.additions * others
    shift *= np.outer([1, -1], regime.rng.choice([-1, 1], len(others)))
    down, up = regime.room(regime.base)
    first, last = regime.base + np.clip(shift, -down / 2, up / 2)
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


def _held(spot: Spot) -> int:
    assert spot.held is not None
    return spot.held
