"""Move along a transition to the middle of its charge state.

A star of rays has one arm for each nearby gate. Each arm shows roughly how the transition tilts
against that gate, and where that gate's dot takes or gives an electron.
"""

from dataclasses import replace

import numpy as np

from orthogate.arrays import Floats
from orthogate.estimation.arms import KICKED, follow
from orthogate.estimation.transitions import REACH, Signature, crossings, nearest
from policies.measuring.finding import blurred
from policies.measuring.regime import Foreign, Lost, Regime
from policies.measuring.sweeps import Reading, Sweeps, Work
from policies.measuring.transition import Transition

# All in spacings.
ARM = 0.68  # to each side. A charge state is at most one long, so an edge always shows.
PLAIN_ARM = 0.2  # for a gate without a dot, which has no edges to find
FAR_ENOUGH = 0.42  # from an edge
LONGEST_RAY = 0.3  # to each side; any longer, and it would meet the dot's next line
SMALLEST_KICK = 0.004  # to which a ray should place the line, if that costs little
SEEN = 6.0  # standard deviations at which each ray should show the transition
ADRIFT = 3.0  # widths; a line that lies farther from where it was found is another one
ROUGH = 0.04  # a slope that is known better than this gets shorter rays
# Between two dots the entry of one for the other's gate comes out near -1, and on another dot's
# line it is the inverse of that dot's entry.
PLAUSIBLE = (-0.2, 1.7)
# Merging the dots behind a dot shifts its entries toward the middle of the array by a tenth of its
# largest one, and a star is as rough again.
SHIFTED = 0.3


def centre(
    regime: Regime, transition: Transition, gates: list[int], precision: float | None = None
) -> Work[Transition]:
    """Raises Lost if the arms show that this is not the dot's own transition.

    Each ray places it to `precision` spacings, or by default as well as comes cheaply.
    """
    spot, spacing = transition.spot, regime.spacing
    across, steering = regime.virtual[spot.dot], regime.steering.copy()
    # A broad filter shows a faint step with fewer pixels, and places it less well.
    coarse = spot.signature.snr < 1 and spot.held in regime.device.sensor_gates
    signature = blurred(regime, spot, 0.015 if precision else 0.055 if coarse else 0.035)
    density = _density(regime, signature, spacing[spot.dot])
    if precision:
        density = max(density, (signature.jitter(1.0) / (precision * spacing[spot.dot])) ** 2)
    steps = transition.along(regime, gates)
    lengths = np.where(regime.charged[gates], ARM, PLAIN_ARM) * spacing[gates]
    known = np.where(spot.edged[gates], spot.reach[gates], np.nan)
    lengths = np.fmin(lengths, np.maximum(2.2 * known, lengths / 2))
    room = np.minimum(*regime.room(spot.point)) - 0.15 * spacing[spot.dot] * np.abs(across)
    lengths = np.minimum(lengths, (np.maximum(room, 1e-6) / (np.abs(steps) + 1e-9)).min(axis=1))
    rises = np.minimum(3 * transition.doubt[gates], 1.4) * lengths

    places = np.linspace(-1, 1, regime.sizes.arm_rays)[:, None]
    rough = rises > 3 * ROUGH * ARM * spacing[spot.dot]
    groups = [group for group in (np.flatnonzero(rough), np.flatnonzero(~rough)) if len(group)]
    wanted: list[Sweeps] = []
    for group in groups:
        half = min(0.7 * rises[group].max(), LONGEST_RAY * spacing[spot.dot])
        half += REACH * signature.width
        points = spot.point + places * (lengths[:, None] * steps)[group, None]
        wanted.append(
            regime.across(points, across, (-half, half), signature, density, spot.channel)
        )
    point, readings = yield from transition.take(regime, wanted)

    anchor, height = _anchor(readings, signature)
    title = f"charge state of {transition.title(regime)}"
    if not abs(anchor) < ADRIFT * max(signature.width, 0.03 * spacing[spot.dot]):
        yield regime.fitted(readings[0], "search", spot.channel, spot.dot, title, "It is gone.")
        raise Lost("its line vanished while it was followed")
    if signature.density(2.0) < (height - 1) ** 2 * density * max(map(len, groups)):  # at 2σ
        signature = replace(signature, height=signature.height * height)
    jitter = signature.jitter(density)
    tolerance = max(0.6 * signature.width, 3.5 * float(np.hypot(jitter, transition.excess)))
    found = np.zeros((7, len(gates)))
    for group, reading in zip(groups, readings, strict=True):
        crossed = crossings(reading.data, reading.volts, signature)
        arms = follow(crossed, anchor, 1.3 * rises[group] + tolerance, tolerance, jitter)
        found[:6, group], found[6, group] = arms[:6], arms.scatter
    rise, doubt, low, high, rays, plain, scatter = found
    slopes = rise / lengths
    row = transition.tilted(steering, gates, slopes * (rays > 1))
    lost = _mistaken(regime, spot.dot, gates, row, rays)
    refusal = f"T{str(lost)[1:]}." if lost else None
    yield regime.fitted(readings[0], "search", spot.channel, spot.dot, title, refusal)
    if lost:
        raise lost

    dots = regime.estimate.geometry.dot[gates]  # in another gate's arm, an edge is not its own
    low, high = np.where(dots, low, -1), np.where(dots, high, 1)
    edged = (low > -1) | (high < 1)
    low, high = low * lengths, high * lengths
    shift = to_middle(low, high, lengths, FAR_ENOUGH * spacing[gates]) * regime.charged[gates]
    point = point + shift @ steps + (anchor + shift @ slopes) * across
    reach, unseen, doubts = spot.reach.copy(), spot.unseen.copy(), transition.doubt.copy()
    # An edge that only a finer star could show is still where that one found it.
    kept = ~edged & spot.edged[gates]
    reach[gates] = np.where(kept, reach[gates], np.minimum(high - shift, shift - low))
    unseen[gates] = (1 - plain) * np.minimum(unseen[gates], KICKED * scatter)
    marks = spot.edged.copy()
    marks[gates] |= edged
    doubts[gates] = np.minimum(doubts[gates], doubt / lengths)
    own = replace(spot.signature, height=signature.height)
    moved = transition.moved(point=point, signature=own, reach=reach, edged=marks, unseen=unseen)
    return replace(moved, row=row, doubt=doubts)


def _density(regime: Regime, signature: Signature, spacing: float) -> float:
    """Enough to see the transition. On a fast rack, up to enough to see small kicks too."""
    needed = max(signature.density(SEEN), regime.sizes.least_density)
    if regime.sizes.slow:
        return needed
    fine = (signature.jitter(1.0) / (SMALLEST_KICK * spacing)) ** 2
    return max(needed, min(fine, 8.0 if signature.shape == "step" else 40.0))


def _anchor(readings: list[Reading], signature: Signature) -> tuple[float, float]:
    """Where the middle rays of the arms cross the transition, and its height there."""
    reading = max(readings, key=lambda one: len(one.data))
    middle = reading.data[:, reading.data.shape[1] // 2].mean(axis=0)
    position, height = nearest(crossings(middle, reading.volts, signature, seen=0.4))
    return float(position), float(height)


def to_middle(low: Floats, high: Floats, length: Floats, enough: Floats) -> Floats:
    """Between two edges, their middle. Beside a single one, no farther from it than `enough`."""
    middle = (low + high) / 2
    middle = np.where(low <= -length, np.clip(high - enough, middle, 0), middle)
    return np.where(high >= length, np.clip(low + enough, 0, np.maximum(middle, 0)), middle)


def _mistaken(regime: Regime, dot: int, gates: list[int], row: Floats, rays: Floats) -> Lost | None:
    """Why the arms cannot be those of this dot's own transition."""
    estimate, name = regime.estimate, regime.names
    for gate, count in zip(gates, rays, strict=True):
        if regime.charged[gate] and (count < 2 or row[gate] < PLAUSIBLE[0]):
            return Lost(f"the line that showed lies between it and {name[gate]}", gate)
        mirrored = estimate.g[gate, dot] * estimate.measured[gate, dot]
        # G_kj·G_jk is 1 for one dot's line taken twice, and below 0.5 for any two dots.
        if regime.charged[gate] and (row[gate] > PLAUSIBLE[1] or row[gate] * mirrored > 0.6):
            return Foreign(f"the line that showed is that of {name[gate]}, or of a stray dot")
    if regime.depth > estimate.depth[dot] and dot in estimate.finished:
        inward = (regime.distance[sorted(regime.level.merged)] > 1).all(axis=0)
        apart = (np.abs(row - estimate.g[dot]) - 3 * estimate.sigma[dot]) * inward
        if apart[gates].max() > SHIFTED * max(np.delete(estimate.g[dot], dot).max(), 0.4):
            return Foreign("the line that showed is not the one that its sensor had shown")
    return None
