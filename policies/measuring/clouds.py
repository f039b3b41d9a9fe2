"""Measure a transition's plane with a cloud of rays.

Each ray starts at random offsets of all the other virtual gates, within one charge state. So every
ray informs every entry of the row, and drift and charge noise turn into scatter.
"""

from dataclasses import replace
from functools import partial
from math import sqrt

import numpy as np

from orthogate.arrays import Floats
from orthogate.estimation.clouds import CloudFit, Kicks, fit_cloud
from orthogate.estimation.rows import Plane
from orthogate.estimation.transitions import crossings, nearest, stacked
from policies.measuring.regime import Lost, Regime
from policies.measuring.sizing import offsets_of, sized
from policies.measuring.sweeps import Work
from policies.measuring.transition import Transition

# A few rays go ahead of a cloud that is this dear, if it would then be shorter by this share.
DEAR, SLACK, PILOT_GOAL = 50_000, 0.35, 0.03
SOUND = 0.75  # the share of the rays that must lie on the plane
# The chance that a dot takes an electron within the cloud: if its edges were seen, and if not.
EDGED_CHANCE, OPEN_CHANCE = 0.05, 0.35
# Likewise for a stray dot under the gates of two given neighbours, and its kick in spacings.
STRAY_CHANCE, STRAY_KICK = 0.015, 0.008
# Dots that kick each other smear their edges into a ramp, which no fit can tell from a slope. Such
# a kick tilts it by 0.6 of its size over the cloud's. With its chance and its spread, that is:
SMEARED = 0.22
# The share of that which is left once an edge has shown faintly. It is taken higher for an entry
# that the next level measures better.
STILL_SMEARED, DEFERRED_SMEARED = 0.1, 0.3
# Until the dots' rows are known, any gate may push a dot over an edge, and tilt a sensor's plane.
UNSTEERED = 0.006


def measure_plane(
    regime: Regime,
    transition: Transition,
    gates: list[int],
    goal: float,
    lines: int | None = None,
    patience: int = 1,
) -> Work[tuple[Transition, Plane]]:
    """The plane, with slopes good to `goal`. Raises Lost if too many rays miss it.

    A rack without `rays` takes the cloud as so many `lines` through it, by default as many as
    there are gates. One that reaches into another charge state is moved, `patience` times.
    """
    cloud = sized(regime, transition, gates, goal)
    if regime.sizes.scattered and cloud.slack > SLACK and cloud.pixels > DEAR:
        pilot = sized(regime, transition, gates, PILOT_GOAL)
        if pilot.pixels < cloud.slack * cloud.pixels / 2:
            piloted, _ = yield from _take(regime, transition, gates, PILOT_GOAL, None, patience)
            transition = replace(piloted, excess=transition.excess)
    return (yield from _take(regime, transition, gates, goal, lines, patience))


def _take(
    regime: Regime,
    transition: Transition,
    gates: list[int],
    goal: float,
    lines: int | None,
    patience: int,
) -> Work[tuple[Transition, Plane]]:
    spot, sizes, cloud = transition.spot, regime.sizes, sized(regime, transition, gates, goal)
    across, steering = regime.virtual[spot.dot], regime.steering.copy()
    steps, offsets = transition.along(regime, gates), offsets_of(regime, cloud, lines)
    size, _, half, density, signature = cloud
    wanted = regime.across(
        spot.point + offsets @ steps,
        across,
        (-half, half),
        signature,
        density,
        spot.channel,
        lined=not sizes.scattered,
    )
    point, [reading] = yield from transition.take(regime, [wanted], trim=sizes.scattered)

    crossed = crossings(reading.data, reading.volts, signature)
    position, _ = nearest(crossed, float(np.nan_to_num(_median(nearest(crossed)[0]))))
    per_volt = reading.averaged / np.diff(reading.volts[:2])[0]
    jitter = signature.jitter(per_volt * signature.width)
    kicks = _kicks(regime, transition, gates, size, signature.width, jitter)
    fit = fit_cloud(offsets, position, kicks, jitter, ordered=not sizes.scattered)
    report = partial(
        regime.fitted, reading, "cloud", spot.channel, spot.dot, transition.title(regime)
    )
    if fit and fit.edges and patience:
        yield report("Another dot took an electron.")
        transition = _clear_of(regime, transition.moved(point=point), gates, fit)
        return (yield from _take(regime, transition, gates, goal, lines, patience - 1))
    if fit is None or fit.kept < SOUND:
        yield report("Too many rays miss the plane.")
        raise Lost("its rays did not lie on one plane")
    figures = {"scatter": fit.scatter, "rays": position.size, "lost": 1 - fit.kept}
    yield report(None, **figures)

    directions = fit.weights @ (steps + np.outer(fit.slopes, across))
    plane = Plane(directions, across, tuple(gates), regime.depth, spot.held)
    doubt = transition.doubt.copy()
    if len(fit.weights) == len(gates):
        doubt[gates] = np.linalg.norm(np.linalg.inv(fit.weights), axis=1)
        transition = replace(transition, row=transition.tilted(steering, gates, fit.slopes))
    if len(fit.weights) == len(gates) and not fit.edges:
        positions = fit.centre + offsets @ fit.slopes
        signature = stacked(reading.data, reading.volts, positions, signature)
        transition = transition.moved(signature=signature)
        if spot.held is None:
            plane = replace(plane, sharpness=abs(signature.height) / signature.width)
        jitter = max(jitter, signature.jitter(per_volt * signature.width))
    excess = transition.excess if fit.edges else sqrt(max(fit.scatter**2 - (1.2 * jitter) ** 2, 0))
    transition = transition.moved(point=point + fit.centre * across)
    return replace(transition, doubt=doubt, excess=excess), plane


def _kicks(
    regime: Regime,
    transition: Transition,
    gates: list[int],
    size: Floats,
    width: float,
    jitter: float,
) -> Kicks:
    """What may take an electron within the cloud: each gate's dot, or a stray between two dots."""
    spot, dots = transition.spot, regime.charged[gates]
    hidden, edged = transition.hidden_kicks(regime)[gates], spot.edged[gates]
    left = np.where(regime.deferred(spot.dot)[gates], DEFERRED_SMEARED, STILL_SMEARED)
    beside = dots & (regime.distance[spot.dot, gates] == 1)
    pairs = (regime.distance[np.ix_(gates, gates)] == 1) & dots & dots[:, None]
    first, second = np.nonzero(np.triu(pairs & (beside | beside[:, None])))
    single, strays = np.eye(len(gates)), np.ones(len(first))
    stray_kick = max(STRAY_KICK * regime.spacing[spot.dot], 2 * jitter)
    return Kicks(
        feels=np.concatenate([single[dots], single[first] + single[second]]),
        chance=np.append(np.where(edged, EDGED_CHANCE, OPEN_CHANCE)[dots], STRAY_CHANCE * strays),
        size=np.append(np.maximum(0.7 * hidden, 2 * jitter)[dots], stray_kick * strays),
        rounding=1.6 * width,
        tilt=SMEARED * hidden / size * np.where(edged, left, 1.0)
        + UNSTEERED * regime.provisional(spot.dot),
    )


def _clear_of(
    regime: Regime, transition: Transition, gates: list[int], fit: CloudFit
) -> Transition:
    """Move away from the edges that a cloud has met."""
    spot, spacing = transition.spot, regime.spacing
    shift, reach, edged = np.zeros(len(gates)), spot.reach.copy(), spot.edged.copy()
    for n, edge in fit.edges.items():
        gate = gates[n]
        other_side = min(np.nan_to_num(reach[gate], nan=np.inf), 0.8 * spacing[gate] - abs(edge))
        reach[gate], edged[gate] = (abs(edge) + other_side) / 2, True
        shift[n] = np.copysign(reach[gate] - abs(edge), -edge if edge else -1.0)
    point = spot.point + shift @ transition.along(regime, gates)
    point += (fit.centre + shift @ fit.slopes) * regime.virtual[spot.dot]
    return transition.moved(point=point, reach=reach, edged=edged)


def _median(values: Floats) -> float:
    found = np.sort(values[np.isfinite(values)])
    return float(found[len(found) // 2]) if len(found) else 0.0
