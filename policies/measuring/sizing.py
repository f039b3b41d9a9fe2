"""How wide a cloud is, and how many rays and pixels it needs for a wanted error bar."""

from functools import cache
from math import sqrt
from typing import NamedTuple

import numpy as np

from orthogate.arrays import Floats
from orthogate.estimation.transitions import REACH, Signature, crossings, nearest
from policies.measuring.axes import Axes
from policies.measuring.face import Face
from policies.measuring.star import PLAIN_ARM
from policies.measuring.sweeps import Reading, Sweeps
from policies.planning.sizes import whole

# Of the way to a charge state's edge. Its corners are cut, where two other dots trade an electron.
FILL = 0.6
# In spacings: the largest offset, that of a dot whose edges were not looked for, and the smallest.
WIDEST, UNTRIED, NARROWEST = 0.25, 0.15, 0.03
SEEN = 6.5  # standard deviations at which each ray should show the transition
LAG_DENSITY = 12.0  # pixels to the width of a step, at least
GROUP = 16  # rays that share a level in the fit; they are over before slow noise has moved far
MOST_RAYS = 1600
ENOUGH_RAYS = 300  # beyond this, white noise is beaten by slower rays and not by more of them
# A cloud of more pixels than this aims at a wider error bar, by up to the last factor.
DEAR, DEAR_WHEN_SLOW, LOOSEST = 15_000, 1_500, 1.3
CHEAP, TIGHTEST = 0.25, 0.7  # below that share of them it aims at a narrower one
LARGEST_SHARE = 0.085  # of a dot's budget, for one cloud


class Cloud(NamedTuple):
    size: Floats  # the largest offset of each gate, in volts
    rays: float
    half: float  # volts that each ray runs to either side of the transition
    density: float  # pixels to a width
    signature: Signature

    @property
    def pixels(self) -> float:
        return self.rays * self.density * 2 * self.half / self.signature.width

    @property
    def slack(self) -> float:
        """The share of each ray that is there only because the slopes are unsure."""
        return 1 - REACH * self.signature.width / self.half

    def across(self, axes: Axes, face: Face, points: Floats, lined: bool) -> Sweeps:
        span, direction = (-self.half, self.half), axes.virtual[face.dot]
        return axes.across(
            points, direction, span, self.signature, self.density, face.channel, lined
        )

    def crossed(self, reading: Reading) -> tuple[Floats, float]:
        """Where each of those rays crossed the face, and how far white noise moves that."""
        crossed = crossings(reading.data, reading.volts, self.signature)
        found = nearest(crossed)[0]
        found = np.sort(found[np.isfinite(found)])
        position, _ = nearest(crossed, float(found[len(found) // 2]) if len(found) else 0.0)
        return position, self.signature.jitter(reading.density * self.signature.width)


def sized(axes: Axes, face: Face, gates: list[int], goal: float) -> Cloud:
    """The cloud that gives the slopes against the nearest of these gates to `goal`."""
    sizes, spacing = axes.sizes, axes.spacing
    signature = face.blurred(axes, 0.015)
    dots, reach = axes.charged[gates], face.reach[gates]
    size = np.where(dots, FILL, 1.0) * reach - dots * 0.3 * signature.width
    untried = np.where(np.isin(gates, axes.device.dots), UNTRIED, PLAIN_ARM)
    size = np.where(np.isnan(size), untried, size / spacing[gates])
    size = np.clip(size, NARROWEST, WIDEST) * spacing[gates]
    ray = 4 * signature.width * np.abs(axes.virtual[face.dot])
    size = _within_room(axes, face.point, face.along(axes, gates), size, ray)
    unsure = 2.5 * float(np.linalg.norm(face.doubt[gates] * size))
    half = REACH * signature.width + min(unsure, 0.2 * spacing[face.dot])

    density = max(signature.density(SEEN), sizes.least_density)
    excess = face.excess
    if signature.shape == "step" and not sizes.slow:
        # A slow dot lags by some pixels, so its step must take many, and more if it scatters.
        density = max(density, LAG_DENSITY)
        if excess > signature.jitter(density) and density < 3 * LAG_DENSITY:
            density, excess = 3 * LAG_DENSITY, excess / 2
    # With the offsets drawn as below, n rays give each slope to scatter/(size·√(n/2)).
    near = axes.distance[face.dot, gates] == axes.distance[face.dot, gates].min()
    lever = float(np.mean(size[near] ** -2)) ** -0.5 * sqrt(0.5 if sizes.scattered else 0.28)
    white = (signature.jitter(density) / (goal * lever)) ** 2
    cost = (white + (excess / (goal * lever)) ** 2) * density * 2 * REACH
    cost /= DEAR_WHEN_SLOW if sizes.slow else DEAR
    looser = float(np.clip(cost**0.25, 1.0, LOOSEST))
    looser *= 1.0 if sizes.slow else float(np.clip(sqrt(cost / CHEAP), TIGHTEST, 1.0))
    white, goal = white / looser**2, goal * looser
    most = sizes.dot_budget * LARGEST_SHARE * signature.width / (2 * half * density)  # rays
    slower = max(1.0, min(white, most) / ENOUGH_RAYS)
    needed = min(white / slower, 1.5 * ENOUGH_RAYS) + (excess / (goal * lever)) ** 2
    rays = max(min(needed, MOST_RAYS, most / slower), 2 * GROUP) + 2 * len(gates)
    # A gate without a dot changes tunnel rates, and moves no more than the goal needs.
    size = np.where(dots, size, size * np.clip(sqrt(needed / rays), 0.3, 1.0))
    return Cloud(size, rays, half, density * slower, signature)


def offsets_of(axes: Axes, cloud: Cloud, rng: np.random.Generator) -> Floats:
    """[group, ray, gate]. They cover a range: with two values a kick would pass for a slope."""
    size, rays = cloud.size, cloud.rays
    if axes.sizes.scattered:
        return size * np.cos(np.pi * rng.random((whole(rays / GROUP), GROUP, len(size))))
    ends = corners(max(len(size), 2), len(size), rng) * size
    return np.linspace(-ends, ends, max(12, whole(rays / len(ends))), axis=1)


def corners(lines: int, gates: int, rng: np.random.Generator) -> Floats:
    """[line, gate]: signs for steps of all gates at once, from which each one's slope follows."""
    return _diagonals(lines, gates)[:, rng.permutation(gates)] * rng.choice([-1.0, 1.0], gates)


@cache
def _diagonals(lines: int, gates: int) -> Floats:
    """Corners of a cube, as nearly at right angles to each other as some random draws give.

    Drift tilts every line alike, so they also run in opposite ways as far as they can.
    """
    tries = np.random.default_rng(0).choice([-1.0, 1.0], (max(3, 3000 // lines), lines, gates))
    inverse = np.linalg.inv(tries.transpose(0, 2, 1) @ tries + 0.01 * np.eye(gates))
    drifted = (inverse @ tries.sum(axis=1)[..., None]) ** 2
    merit = np.trace(inverse, axis1=1, axis2=2) + 0.3 * drifted.sum(axis=(1, 2))
    return np.asarray(tries[np.round(merit, 6).argmin()])


def _within_room(axes: Axes, point: Floats, steps: Floats, size: Floats, ray: Floats) -> Floats:
    """Shrink the offsets of those virtual gates that would take a real one out of its room."""
    room = np.maximum(axes.room(point) - ray, 1e-6)
    pull = np.abs(steps)
    for _ in range(3):
        used = size @ pull / room
        if used.max() <= 1:
            break
        size = size / np.maximum(1.0, (used * (pull > 0.1)).max(axis=1))
    return size / max(1.0, float((size @ pull / room).max()))
