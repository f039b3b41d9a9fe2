"""How far a transition runs straight when one other gate is stepped.

An arm is a row of rays on both sides of a point on the transition. The line ends, or jumps, where
another dot takes an electron. Those two places are the edges of the charge state.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.estimation.transitions import Crossings, spread

KICKED, PLAIN = 3.5, 7.0  # standard deviations at which a small jump is an edge, and surely so
STRAYED = 5.5  # the same, between two plain edges, where it could only be a stray dot's


class Arms(NamedTuple):
    """One entry for each arm. Places along an arm run from -1 to 1."""

    rise: Floats  # volts by which the transition moves from the middle of the arm to its end
    doubt: Floats  # the error bar of that
    low: Floats  # the edges; -1 and 1 where none showed
    high: Floats
    rays: Floats  # that lie between them
    plain: Floats  # 1 if the edges that showed did so beyond doubt, and else 0
    scatter: float  # volts, of one ray


def follow(
    crossed: Crossings, anchor: float, steepest: Floats, tolerance: float, jitter: float
) -> Arms:
    """Follow the line from `anchor` volts, in the middle ray of each arm, outward.

    `crossed` is [arm, ray, column]. No arm's rise is looked for beyond its `steepest`. A ray lies
    on the line if its crossing is within `tolerance` of it, and noise moves that by `jitter`.
    """
    arms, rays, _ = crossed.found.shape
    middle, places = rays // 2, np.linspace(-1, 1, rays)
    # Each ray's crossings, padded to one length: [arm, ray, crossing].
    most = max(1, int(crossed.found.sum(axis=2).max()))
    order = np.argsort(~crossed.found, axis=2, kind="stable")[..., :most]
    listed = np.take_along_axis(np.where(crossed.found, crossed.position, 1e9), order, 2) - anchor

    # A Hough transform through one point, in which a line counts only as far as it is unbroken.
    tries = 2 * int(steepest.max() / tolerance * 1.5) + 3
    rises = steepest[:, None] * np.linspace(-1, 1, tries)
    miss = np.abs(listed[:, None] - (rises[..., None] * places)[..., None]).min(axis=3)
    gain = np.maximum(1 - (miss / tolerance) ** 2, -1.2)
    right = np.cumsum(gain[..., middle:], axis=2)
    left = np.cumsum(gain[..., middle::-1], axis=2)
    merit = left.max(axis=2) + right.max(axis=2) - 0.3 * (rises / steepest[:, None]) ** 2
    each, best = np.arange(arms), merit.argmax(axis=1)
    first, last = (
        middle - left[each, best].argmax(axis=1),
        middle + right[each, best].argmax(axis=1),
    )

    off = listed - (rises[each, best, None] * places)[..., None]
    off = np.take_along_axis(off, np.abs(off).argmin(axis=2)[..., None], 2)[..., 0]
    index = np.arange(rays)
    good = (index >= first[:, None]) & (index <= last[:, None]) & (np.abs(off) < 1.5 * tolerance)
    off = np.where(good, off, 0.0)
    curved = np.diff(off, 2)[good[:, 2:] & good[:, 1:-1] & good[:, :-2]]
    scatter = max(jitter, spread(curved) / 6**0.5) if len(curved) else jitter

    broken = (first > 0) | (last < rays - 1)
    rise, doubt, significance, inner_first, inner_last = _with_small_kicks(
        off, good, scatter, np.where((first > 0) & (last < rays - 1), STRAYED, KICKED)
    )
    first, last = np.maximum(first, inner_first), np.minimum(last, inner_last)
    plain = broken | (significance > PLAIN)
    half = 1 / (rays - 1)
    low, high = np.maximum(places[first] - half, -1), np.minimum(places[last] + half, 1)
    return Arms(
        rises[each, best] + rise, doubt, low, high, last - first + 1.0, plain * 1.0, scatter
    )


def _with_small_kicks(
    off: Floats, good: Mask, scatter: float, least: Floats
) -> tuple[Floats, Floats, Floats, np.ndarray, np.ndarray]:
    """Fit a line with a staircase: rise, its error bar, significance, and the middle stair."""
    rays = off.shape[1]
    stairs, firsts, lasts = _staircases(rays)
    count = np.maximum(good.sum(axis=1, keepdims=True), 1)
    places = np.linspace(-1, 1, rays)
    x = good * (places - (good @ places)[:, None] / count)
    y = good * (off - off.sum(axis=1, keepdims=True) / count)
    leverage = (x**2).sum(axis=1, keepdims=True) + 1e-3
    rise, tilt = (x * y).sum(axis=1, keepdims=True) / leverage, x @ stairs / leverage
    power = good @ stairs**2 - (good @ stairs) ** 2 / count - tilt**2 * leverage
    power = np.where(power > 0.1, power, np.inf)
    kick = (y - rise * x) @ stairs / power
    significance = (y - rise * x) @ stairs / np.sqrt(power) / scatter
    # An electron pushes a line up. A stray dot that loses one as this gate rises pulls it down.
    significance = np.maximum(significance, -0.8 * significance)
    each, best = np.arange(len(off)), significance.argmax(axis=1)
    kicked = significance[each, best] > least
    slope = rise[:, 0] - kicked * (kick * tilt)[each, best]
    # Kicks that are just too small to see tilt the line by a few times its plain error bar.
    doubt = scatter * np.sqrt(
        1 / leverage[:, 0] + np.where(kicked, (tilt**2 / power)[each, best], 6)
    )
    first, last = np.where(kicked, firsts[best], 0), np.where(kicked, lasts[best], rays - 1)
    return slope, doubt, significance[each, best], first, last


@cache
def _staircases(rays: int) -> tuple[Floats, np.ndarray, np.ndarray]:
    """Every way for a dot to gain electrons along an arm: [ray, way], and the middle stair."""
    middle, index = rays // 2, np.arange(rays)
    ways = [
        (first, last)
        for first in range(middle + 1)
        for last in range(middle, rays)
        if 2 <= last - first < rays - 1
    ]
    stairs = [
        (index - first) // (last - first + 1)
        if first > 0 and last < rays - 1
        else (index > last).astype(int) - (index < first)
        for first, last in ways
    ]
    firsts, lasts = np.array(ways).T
    return np.array(stairs, dtype=np.float64).T, firsts, lasts
