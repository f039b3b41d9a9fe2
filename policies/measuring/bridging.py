"""Measure a dot's entry for the gate of the one sensor that shows it.

Holding a sensor hides that entry. But each line of the dot runs from one peak of the sensor to the
next, and it shows at both ends: on the upper flank of one peak, and on the lower flank of the next.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from orthogate.estimation.rows import Plane
from orthogate.estimation.transitions import REACH, SHARPNESS, Signature, crossings, foot, nearest
from policies.measuring.finding import FARTHEST, blurred, past, step_like
from policies.measuring.holding import FLANK, Hold
from policies.measuring.regime import Lost, Regime
from policies.measuring.sweeps import Work, together
from policies.measuring.transition import Transition
from policies.measuring.visiting import settle

# Widths from its peak at which a single-electron box is held for this. There it is nearly full or
# nearly empty, so that its own charge hardly moves the step.
DEEP = 0.6
# A charge sensor is held so that its step straddles the steepest part of its flank, which lies this
# many widths from its peak. Anywhere else the flank's curve would skew the step.
STEEPEST = 0.3
# The least entry for a sensor's gate, and the most for a box and for a charge sensor. The ends of
# two different lines give one that is off by about 1.
PLAUSIBLE = -0.1, 0.95, 0.3
RAYS = 8  # in each of the four turns


def bridge(regime: Regime, transition: Transition, goal: float) -> Work[Plane]:
    """The plane through both ends of the transition's line. Raises Lost."""
    spot = transition.spot
    near = regime.charged & (regime.distance[spot.dot] == 1)
    other = (yield from _far_end(regime, transition)).after(transition)
    if gates := [j for j in np.flatnonzero(near).tolist() if j != spot.held]:
        other = yield from settle(regime, other, gates)
    return (yield from _joined(regime, (transition, other), goal))


def _far_end(regime: Regime, transition: Transition) -> Work[Transition]:
    """The other end of the dot's line, at the sensor's neighbouring peak."""
    spot, near = transition.spot, transition.hold
    assert near is not None
    hold, side = Hold(regime, near.peak, -spot.side), spot.side
    spacing, guess = regime.spacing[hold.sensor], regime.additions[spot.dot]
    # That peak is the first one past the sensor's valley, once the dot has its electron.
    beyond, back = past(regime, transition), FARTHEST / 2 * guess
    if not regime.charged[hold.sensor]:  # a dot hardly feels a charge sensor's gate
        ahead = max(0.2 * regime.spacing[spot.dot], (REACH + 1) * spot.signature.width)
        beyond, back = spot.point + side * ahead * regime.virtual[spot.dot], 2.5 * ahead
    valley = beyond - side * 0.5 * spacing * regime.onward(hold.sensor, spot.dot)
    ends = sorted([side * 0.22 * spacing, -side * 0.75 * spacing])
    point = yield from hold.lock(valley, *ends)
    ends = sorted([side * 0.1 * guess, -side * back])
    return (yield from step_like(regime, spot, hold, point, *ends))


def _joined(regime: Regime, ends: tuple[Transition, Transition], goal: float) -> Work[Plane]:
    """Place both ends in turn, there and back, so that drift cancels."""
    first, dot, sensor = ends[0], ends[0].spot.dot, ends[0].spot.held
    assert first.hold is not None and sensor is not None
    across, along = regime.virtual[dot], regime.virtual[sensor]
    box, peak = bool(regime.charged[sensor]), first.hold.peak.signature
    kick = _kick(first.depth)
    flank = DEEP if box else max(STEEPEST - kick / 2, 0.05)
    trimmed = yield from together(end.take(regime, []) for end in ends)
    points, wanted, signatures = [], [], []
    for end, (point, _) in zip(ends, trimmed, strict=True):
        assert end.hold is not None
        point = point - end.spot.side * (flank - FLANK) * peak.width * along
        signature = blurred(regime, end.spot, 0.015)
        signature = replace(signature, height=signature.height * (0.55 if box else 1.0))
        precise = (
            signature.jitter(RAYS) / (goal * (0.5 if box else 0.6) * regime.spacing[sensor])
        ) ** 2
        density = max(signature.density(7.0), precise, 3 * regime.sizes.least_density)
        half = (REACH + 1) * signature.width
        repeated = np.broadcast_to(point, (1, RAYS, len(point)))
        rays = regime.across(repeated, across, (-half, half), signature, density, end.spot.channel)
        wanted += end.hold.carry([rays])
        points.append(point)
        signatures.append(signature)
    order = 0, 1, 1, 0
    readings = yield [wanted[n] for n in order]
    position, height = np.array(
        [
            nearest(crossings(reading.data[0], reading.volts, signatures[n], seen=0.4))
            for n, reading in zip(order, readings, strict=True)
        ]
    ).transpose(1, 0, 2)
    title = f"both ends of {ends[0].title(regime)}"
    report = partial(regime.fitted, readings[0], "cloud", ends[0].spot.channel, dot, title)
    if np.isfinite(position).mean(axis=1).min() < 0.7:
        yield report("An end is not in view.")
        raise Lost("the end of its line was not where it should be")
    a, b, c, d = np.nanmean(position, axis=1)
    sigma = float(np.sqrt(np.nanvar(position, axis=1, ddof=1).mean() / RAYS))
    overshoot = 0.0
    if box:
        feet = [
            foot(
                one.data[0].mean(axis=0),
                one.volts,
                _unblurred(ends[n], signatures[n]),
                -ends[n].spot.side,
            )
            for n, one in zip(order, readings, strict=True)
        ]
        (a, b, c, d), overshoots = np.array(feet).T
        sigma, overshoot = 2 * sigma, max(0.0, overshoots.mean() - 0.02)  # its height is fitted too
    sigma = max(sigma, abs(a - d) / 3, abs(b - c) / 3)  # what drifted between the turns
    # What is left of the box's charge pushes both ends outward: by kT for all of an electron, and
    # a thermal line is four times as high as that charge.
    width, step = first.spot.signature.width, abs(signatures[0].height / peak.height)
    pushed = box * width / SHARPNESS * step * float(np.nanmean(height)) / 3.4
    # Widths by which the steps' shapes may yet mislead, at the two ends together.
    skew = 3 * overshoot if box else kick * (0.1 + kick / 4)
    apart = float(b + c - a - d) / 2 + first.spot.side * pushed
    sigma = float(np.linalg.norm([sigma, pushed / 2, width * skew]))
    direction = (points[1] - points[0] + apart * across) / sigma
    row, moved = regime.steering[dot], regime.steering[sensor] @ direction
    if not PLAUSIBLE[0] < row[sensor] - row @ direction / moved < PLAUSIBLE[1 if box else 2]:
        yield report("These are the ends of two lines.")
        raise Lost("the end of its line was not where it should be")
    yield report(None, apart=apart, sigma=sigma)
    return Plane(direction[None], across, (sensor,), regime.depth, sensor)


def _unblurred(end: Transition, signature: Signature) -> Signature:
    return replace(signature, width=max(end.spot.signature.width, signature.width / 2))


def _kick(step: float) -> float:
    """The widths by which a held Lorentzian peak has moved, if it lost this share of its height."""
    left = 1 / (1 + 4 * FLANK**2) - 0.9 * step
    return float(np.sqrt(1 / max(left, 0.07) - 1) / 2 - FLANK)
