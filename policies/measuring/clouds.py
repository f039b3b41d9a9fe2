"""Measure a transition's plane with a cloud of rays.

Each ray starts at random offsets of all the other virtual gates, within one charge state. So every
ray informs every entry of the row, and drift and charge noise turn into scatter.
"""

from dataclasses import replace
from functools import cache, partial
from math import sqrt

import numpy as np

from orthogate.arrays import Floats
from orthogate.estimation.clouds import CloudFit, Kicks, fit_cloud
from orthogate.estimation.rows import Plane
from orthogate.estimation.transitions import REACH, crossings, nearest
from policies.measuring.finding import blurred
from policies.measuring.regime import Lost, Regime
from policies.measuring.sweeps import Work
from policies.measuring.transition import Transition
from policies.planning.sizes import whole

# Of the way to a charge state's edge. Its corners are cut, where two other dots trade an electron.
FILL = 0.6
# In spacings: the largest offset, that of a gate whose edges were not looked for, and the smallest.
WIDEST, UNTRIED, NARROWEST = 0.25, 0.15, 0.03
SEEN = 6.5  # standard deviations at which each ray should show the transition
LAG_DENSITY = 12.0  # pixels to the width of a step, at least
GROUP = 16  # rays that share a level in the fit; they are over before slow noise has moved far
MOST_RAYS = 1600
ENOUGH_RAYS = 300  # beyond this, white noise is beaten by slower rays and not by more of them
LARGEST_SHARE = 0.1  # of a dot's budget, for one cloud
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
    spot, sizes, spacing = transition.spot, regime.sizes, regime.spacing
    across, steering = regime.virtual[spot.dot], regime.steering.copy()
    steps, signature = transition.along(regime, gates), blurred(regime, spot, 0.015)
    dots, reach = regime.charged[gates], spot.reach[gates]
    size = np.where(dots, FILL, 1.0) * reach - dots * 0.3 * signature.width
    size = np.where(np.isnan(size), UNTRIED, size / spacing[gates])
    size = np.clip(size, NARROWEST, WIDEST) * spacing[gates]
    size = _within_room(regime, spot.point, steps, size, 4 * signature.width * np.abs(across))

    # With the offsets drawn as below, n rays give each slope to scatter/(size·√(n/2)).
    density = max(signature.density(SEEN), sizes.least_density)
    excess = transition.excess
    if signature.shape == "step" and not sizes.slow:
        # A slow dot lags by some pixels, so its step must take many, and more if it scatters.
        density = max(density, LAG_DENSITY)
        if excess > signature.jitter(density) and density < 3 * LAG_DENSITY:
            density, excess = 3 * LAG_DENSITY, excess / 2
    near = regime.distance[spot.dot, gates] == regime.distance[spot.dot, gates].min()
    lever = float(np.mean(size[near] ** -2)) ** -0.5 * sqrt(0.5 if sizes.scattered else 0.28)
    white = (signature.jitter(density) / (goal * lever)) ** 2
    most = sizes.dot_budget * LARGEST_SHARE / (3 * REACH * density)  # rays
    slower = max(1.0, min(white, most) / ENOUGH_RAYS)
    needed = min(white / slower, 1.5 * ENOUGH_RAYS) + (excess / (goal * lever)) ** 2
    rays = max(min(needed, MOST_RAYS, most / slower), 2 * GROUP) + 2 * len(gates)
    density *= slower
    # A gate without a dot changes tunnel rates, and moves no more than the goal needs.
    size = np.where(dots, size, size * np.clip(sqrt(needed / rays), 0.3, 1.0))

    offsets = _offsets(regime, size, rays, lines)
    half = REACH * signature.width + 2.5 * float(np.linalg.norm(transition.doubt[gates] * size))
    half = min(half, REACH * signature.width + 0.2 * spacing[spot.dot])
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
    jitter = signature.jitter(reading.averaged * signature.width / np.diff(reading.volts[:2])[0])
    kicks = _kicks(regime, transition, gates, size, signature.width, jitter)
    fit = fit_cloud(offsets, position, kicks, jitter, ordered=not sizes.scattered)
    report = partial(
        regime.fitted, reading, "cloud", spot.channel, spot.dot, transition.title(regime)
    )
    if fit and fit.edges and patience:
        yield report("Another dot took an electron.")
        transition = _clear_of(regime, transition.moved(point=point), gates, fit)
        return (yield from measure_plane(regime, transition, gates, goal, lines, patience - 1))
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
        tilt=SMEARED * hidden / size * np.where(edged, left, 1.0),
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


def _within_room(regime: Regime, point: Floats, steps: Floats, size: Floats, ray: Floats) -> Floats:
    """Shrink the offsets of those virtual gates that would take a real one out of its room."""
    room = np.maximum(np.minimum(*regime.room(point)) - ray, 1e-6)
    pull = np.abs(steps)
    for _ in range(3):
        used = size @ pull / room
        if used.max() <= 1:
            break
        size = size / np.maximum(1.0, (used * (pull > 0.1)).max(axis=1))
    return size / max(1.0, float((size @ pull / room).max()))


def _offsets(regime: Regime, size: Floats, rays: float, lines: int | None) -> Floats:
    """[group, ray, gate]. They cover a range: with two values a kick would pass for a slope."""
    if regime.sizes.scattered:
        return size * np.cos(np.pi * regime.rng.random((whole(rays / GROUP), GROUP, len(size))))
    lines = lines or max(len(size), 2)
    ends = _diagonals(lines, len(size))[:, regime.rng.permutation(len(size))]
    ends = ends * regime.rng.choice([-1.0, 1.0], len(size)) * size
    return np.linspace(-ends, ends, max(12, whole(rays / lines)), axis=1)


@cache
def _diagonals(lines: int, gates: int) -> Floats:
    """Corners of a cube, as nearly at right angles to each other as a few hundred draws give."""
    tries = np.random.default_rng(0).choice([-1.0, 1.0], (300, lines, gates))
    gram = tries.transpose(0, 2, 1) @ tries + 0.01 * np.eye(gates)
    best = tries[np.round(np.trace(np.linalg.inv(gram), axis1=1, axis2=2), 6).argmin()]
    return np.asarray(best)
