"""The final test: does a dot's line stay put while the other virtual gates are stepped?

It takes new rays along the virtual gates of a frozen G, and reads them with a plain fit.
"""

from dataclasses import dataclass, replace

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.estimation.acceptance import Slopes, fit_slopes
from orthogate.estimation.transitions import white_noise
from policies.measuring.axes import Axes, Lost
from policies.measuring.bridge import bridge
from policies.measuring.face import Face
from policies.measuring.sizing import corners, sized
from policies.measuring.star import settle
from policies.measuring.sweeps import Work, together
from policies.measuring.transition import find_again
from policies.planning.sizes import whole

# An entry fails beyond so many error bars of the test, and so many of its own. Chance does that to
# about one sound entry in 3,000, and its row then gets a second try.
TEST_SIGMAS, OWN_SIGMAS = 3.0, 2.0
# An entry counts as tested only if it would have failed beyond this, and so at an error of 0.03.
COARSEST = 0.024
# No smaller slope fails: for a neighbour, since G differs that much from one face to the other, and
# for a farther gate, whose dot's kicks are too small to be told from a slope.
FINEST = 0.01, 0.018
PLACED = 0.003  # spacings
STEP = 0.9  # of a cloud's size, since all gates go to their ends at once
IN_VIEW = 0.7  # the share of the rays that must show the line
AUDIBLE = 2.0  # standard deviations at which each must do so, in the noise that they have
ROOM_FOR_ERROR = 0.012  # the rays are long enough for every slope to be 2.5 times this


@dataclass(frozen=True, eq=False)
class Verdict:
    """Each array has one entry for each gate."""

    face: Face  # where it is now
    crosstalk: Floats  # that the test measured; NaN where it saw too little to tell
    tested: Mask
    failed: Mask


def judge(axes: Axes, face: Face, expected: Floats, claimed: Floats, goal: float) -> Work[Verdict]:
    """Test that the face's slopes are as `expected` ± `claimed`. Raises Lost without data."""
    dot, size = face.dot, len(claimed)
    face = replace(face, row=axes.rows[dot], doubt=np.full(size, ROOM_FOR_ERROR))
    placed = np.inf if axes.charged[dot] else PLACED  # a sensor's peak shows a charge jump
    views = [one for one in (face, face.far_end) if one]
    face, *ends = yield from together(
        find_again(axes, replace(one, row=face.row, doubt=face.doubt), placed) for one in views
    )
    value, sigma = np.zeros(size), np.full(size, np.inf)
    nearest = max(1, min(axes.distance[dot, face.gates(axes)], default=1))
    gates = [j for j in face.gates(axes) if not axes.sizes.lean or axes.distance[dot, j] <= nearest]

    def stepped(face: Face, gates: list[int]) -> Work[Face]:
        if not gates:
            return face
        slopes = yield from _slopes(axes, face, gates, goal)
        if slopes.seen < IN_VIEW or slopes.kicked.any():  # the neighbours' edges have drifted
            face = replace((yield from settle(axes, face)), row=face.row, doubt=face.doubt)
            slopes = yield from _slopes(replace(axes, seed=axes.seed + 1), face, gates, goal)
        if slopes.seen < IN_VIEW or np.isinf(slopes.sigma).any():
            raise Lost("its line vanished while it was followed")
        # Where a neighbour's edges never showed, its kicks may tilt what the test sees.
        smear = face.smear(axes, gates, sized(axes, face, gates, goal).size)
        room = (COARSEST - OWN_SIGMAS * claimed[gates]) / TEST_SIGMAS
        near = (axes.distance[dot, gates] == 1) & (room > np.hypot(goal, smear))
        if (near & (np.hypot(slopes.sigma, smear) > room)).any():  # more rays would test it
            more = yield from _slopes(replace(axes, seed=axes.seed + 2), face, gates, goal / 1.3)
            slopes = slopes.joined(more)
        value[gates], sigma[gates] = slopes.value, np.hypot(slopes.sigma, smear)
        return face

    def hidden(end: Face, held: int) -> Work[Face]:
        if end.held != held:
            return (yield from stepped(end, [held]))
        [direction] = (yield from bridge(axes, (face, end), goal)).directions
        lever = axes.rows[held] @ direction
        value[held], sigma[held] = face.row @ direction / lever, 1 / abs(lever)
        return end

    others = [hidden(end, face.held) for end in ends if face.held is not None]
    now, *ends = yield from together([stepped(face, gates), *others])
    face = replace(now, far_end=next(iter(ends), None))
    finest = np.where(axes.distance[dot] > 1, FINEST[1], FINEST[0])
    allowed = np.maximum(TEST_SIGMAS * sigma + OWN_SIGMAS * claimed, finest)
    failed = np.abs(value - expected) > allowed
    seen = failed | (TEST_SIGMAS * sigma < COARSEST)
    return Verdict(face, np.where(seen, -value, np.nan), allowed < COARSEST, failed)


def _slopes(axes: Axes, face: Face, gates: list[int], goal: float) -> Work[Slopes]:
    """All gates are stepped at once, by whole and half steps, in patterns that tell them apart."""
    cloud, scattered = sized(axes, face, gates, goal), axes.sizes.scattered
    if scattered:
        lines, shares = max(whole(cloud.rays / 4), len(gates) + 8), np.array([0.5, 1.0])
        order = np.array([1.0, -1.0, -0.5, 0.5])  # so that drift cancels
    else:
        lines = len(gates) + 1
        count = max(6, whole(cloud.rays / lines / 2))
        shares = (np.arange(count) + 0.5) / (count - 0.5)
        order = np.append(-shares[::-1], shares)
    steps = corners(lines, len(gates), axes.rng(face.dot, 2)) * STEP * cloud.size
    points = face.point + order[:, None] * (steps @ axes.virtual[gates])[:, None]
    wanted = [cloud.across(axes, face, points, not scattered)]
    _, [reading] = yield from face.take(axes, wanted, trim=False)
    position, jitter = cloud.crossed(reading)
    # In enough noise every ray shows something like the line.
    noisy = replace(cloud.signature, noise=white_noise(reading.data) * reading.averaged**0.5)
    if noisy.density(AUDIBLE) > reading.density * noisy.width:
        raise Lost("its line was drowned in noise")
    position = position[:, np.argsort(order)]
    up, down = position[:, len(shares) :], position[:, len(shares) - 1 :: -1]
    slopes = fit_slopes(steps, shares, up, down, jitter, ordered=not scattered)
    title, figures = f"test of {face.title(axes)}", {"crosstalk": np.abs(slopes.value).max()}
    refusal = None if slopes.seen >= IN_VIEW else "Too many rays miss the line."
    yield axes.fitted(reading, "test", face.dot, title, refusal, **figures)
    return slopes
