"""The plane on which a cloud of rays crossed one transition.

Each ray starts at its own offsets of the other virtual gates. Within one charge state its crossing
is linear in those offsets, and the slopes are the crosstalk that the virtual gates leave.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from orthogate.arrays import Floats, Mask
from orthogate.estimation.transitions import spread

THRESHOLDS = np.linspace(-0.85, 0.85, 11)  # where a kick is looked for, in a gate's largest offsets
CERTAIN = 4.2  # standard deviations from which a kick is fitted outright, and not weighed
OUTLIER = 3.8  # likewise for a ray to be left out: noise does that to one in 7,000
TUKEY = 4.685  # the usual scale of his biweight, in standard deviations
LEAST_SCATTER = 0.9  # of what white noise gives; a few rays may scatter less by chance
MOST_KICKS = 4
MISSHAPEN = 0.15  # of a fitted kick; left out altogether, it would tilt the plane by 0.6 of itself


@dataclass(frozen=True, eq=False)
class Kicks:
    """The other dots that may take an electron within the cloud, and so kick the transition."""

    feels: Floats  # [dot, gate]: how each one's potential follows the offsets
    chance: Floats
    size: Floats  # volts, rms
    rounding: float  # volts of offset over which a kick comes
    tilt: Floats  # for each gate: the rms of what a kick that leaves no trace adds to its slope


@dataclass(frozen=True, eq=False)
class CloudFit:
    slopes: Floats  # of the crossing, against each gate's offset
    weights: Floats  # [equation, gate]: weights @ (error of the slopes) has unit variance
    centre: float  # the crossing at no offset
    scatter: float  # of one ray, in volts
    kept: float  # the share of the rays that lie on the plane
    edges: dict[int, float]  # by gate: the offset at which its dot surely took an electron


def fit_cloud(
    offsets: Floats, crossings: Floats, kicks: Kicks, jitter: float, *, ordered: bool
) -> CloudFit | None:
    """Fit `crossings[group, ray]`, which are NaN for lost rays, to `offsets[group, ray, gate]`.

    The rays of a group were taken one after the other. Each group has a level of its own, which
    takes up drift and slow charge noise. If they are `ordered`, they lie along a line through the
    cloud. White noise alone moves a crossing by `jitter`. None if too few rays are left to fit.
    """
    groups, rays, gates = offsets.shape
    largest = np.abs(offsets).max(axis=(0, 1))
    x, found = offsets / largest, np.isfinite(crossings)
    y = np.where(found, crossings, 0.0)
    if found.mean() < 0.4:
        return None
    used = found & _near_a_plane(x.reshape(-1, gates), y.ravel(), found.ravel(), jitter).reshape(
        groups, rays
    )
    reach = kicks.feels @ largest
    sharp = np.clip(kicks.rounding / reach, 0.15, 0.6)[:, None]
    potential = offsets @ (kicks.feels.T / reach)
    stairs = np.clip((potential[..., None] - THRESHOLDS) / sharp, -0.5, 0.5)
    stairs -= np.clip(-THRESHOLDS / sharp, -0.5, 0.5)  # so that the centre is at zero
    stairs = stairs.reshape(groups, rays, -1)

    certain: list[int] = []
    for trims in range(MOST_KICKS + 2):
        design = np.concatenate([x, stairs[..., certain]], axis=2)
        level = _levelled(np.concatenate([design, stairs, y[..., None]], axis=2), used)
        size = design.shape[2]
        a, rest = level[:, :size], level[:, size:]
        tried, axes = np.linalg.eigh(a.T @ a)  # a plain inverse would round the tried ones away
        inverse = axes / (tried + 1e-6) @ axes.T
        fitted = inverse @ (a.T @ rest)
        rest = rest - a @ fitted
        free = used.sum() - used.any(axis=1).sum() - min(size, groups * rays)
        if free < 8:
            return None
        left = rest[:, -1]
        scatter = max(float(np.sqrt(left @ left / free)), LEAST_SCATTER * jitter)
        power = (rest[:, :-1] ** 2).sum(axis=0) + 1e-9
        overlap = left @ rest[:, :-1]
        score = np.where(power > 0.05, np.abs(overlap) / np.sqrt(power) / scatter, 0.0)
        wild = np.abs(left) > OUTLIER * scatter
        if trims > MOST_KICKS:
            break
        if score.max(initial=0.0) > CERTAIN:
            certain.append(int(score.argmax()))
        elif wild.any():
            used &= ~wild.reshape(groups, rays)
        else:
            break

    inflation = _slow_noise(left.reshape(groups, rays), used, scatter) if ordered else 1.0
    variance = scatter**2 * inflation
    slopes, covariance = fitted[:gates, -1], inverse[:gates, :gates] * variance
    if len(reach):
        shape = len(reach), len(THRESHOLDS)
        shift, added = _unseen_kicks(
            fitted[:gates, :-1].T.reshape(*shape, gates),
            overlap.reshape(shape) / variance,
            power.reshape(shape) / variance,
            kicks.chance,
            kicks.size,
        )
        slopes, covariance = slopes - shift, covariance + added
    # A kick that was fitted may follow the gates otherwise than was supposed.
    felt = kicks.feels[[n // len(THRESHOLDS) for n in certain]]
    misshapen = (MISSHAPEN * fitted[gates:, -1]) ** 2 @ (felt > 0)
    covariance = covariance + np.diag((kicks.tilt * largest) ** 2 + misshapen)
    values, vectors = np.linalg.eigh(covariance)
    known = values < 1e3 * variance  # with fewer lines than gates, some directions were not tried
    if not known.any():
        return None
    weights = (vectors[:, known] / np.sqrt(values[known])).T * largest
    centre = float(np.mean((y - design @ fitted[:, -1])[used]))
    edges = {
        int(feels.argmax()): float(THRESHOLDS[n % len(THRESHOLDS)] * (feels @ largest))
        for n, feels in reversed(list(zip(certain, felt, strict=True)))
        if np.count_nonzero(feels) == 1
    }
    return CloudFit(slopes / largest, weights, centre, scatter, float(used.mean()), edges)


def _near_a_plane(x: Floats, y: Floats, found: Mask, jitter: float) -> Mask:
    """Which rays lie roughly on the plane that most of them do, by Tukey's biweight."""
    design = np.column_stack([np.ones(len(y)), x])
    ridge = 1e-3 * np.eye(design.shape[1])
    left = y - np.median(y[found])
    for _ in range(4):
        scale = TUKEY * max(spread(left[found]), jitter)
        weighted = design.T * (found * np.maximum(1 - (left / scale) ** 2, 0) ** 2)
        left = y - design @ np.linalg.solve(weighted @ design + ridge, weighted @ y)
    return np.abs(left) < 1.3 * TUKEY * max(spread(left[found]), jitter)


def _levelled(values: Floats, used: Mask) -> Floats:
    """[ray, quantity], less the mean of each group's used rays. The others are zero."""
    weight = used[:, None, :] / np.maximum(used.sum(axis=1), 1)[:, None, None]
    return ((values - weight @ values) * used[..., None]).reshape(-1, values.shape[2])


def _slow_noise(left: Floats, used: Mask, scatter: float) -> float:
    """The factor by which noise that is slow beside one line raises the variance of its slope.

    It bends the lines as well as tilting them, and 1/f noise tilts about twice as much.
    """
    bends = np.polynomial.legendre.legvander(np.linspace(-1, 1, left.shape[1]), 3)[:, 2:]
    power = (left @ bends) ** 2 / (used @ bends**2 + 1e-9)
    return 1 + 2 * max(0.0, float(power.mean()) / scatter**2 - 1)


def _unseen_kicks(
    tilts: Floats, overlap: Floats, power: Floats, chance: Floats, size: Floats
) -> tuple[Floats, Floats]:
    """By how much kicks that are too small to be sure of tilt the slopes: mean and covariance.

    Each dot may kick at any one threshold, upward, by a half-normal amount. Every such case is
    weighed by how well it fits. `tilts[dot, threshold, gate]` is what a kick of 1 V would do.
    """
    variance = 1 / (power + size[:, None] ** -2)
    mean = variance * overlap
    z = mean / np.sqrt(variance)
    upward = log_ndtr(z)
    odds = (chance / (1 - chance) / size / len(THRESHOLDS))[:, None]
    evidence = np.log(2 * odds * np.sqrt(variance)) + z**2 / 2 + upward
    top = np.maximum(evidence.max(axis=1, keepdims=True), 0.0)
    weight = np.exp(evidence - top)
    weight /= weight.sum(axis=1, keepdims=True) + np.exp(-top)
    kick = mean + np.sqrt(variance / (2 * np.pi)) * np.exp(-(z**2) / 2 - upward)
    shifts = np.einsum("dt,dtg->dg", weight * kick, tilts)
    flat = tilts.reshape(-1, tilts.shape[2])
    second = flat.T * (weight * np.maximum(variance + mean * kick, kick**2)).ravel() @ flat
    return shifts.sum(axis=0), second - shifts.T @ shifts
