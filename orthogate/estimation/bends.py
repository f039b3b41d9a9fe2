"""How much of a face's slope is not crosstalk, but a bend toward its ends.

A face ends where a neighbour takes or gives an electron. At a distance d from that end, tunnel
coupling moves it by τ/d, where τ is t² over the two lever arms. That makes the face steeper. A warm
neighbour adds a Fermi tail, which makes it flatter. Both are plain near the ends, and are measured
there. Every shape that fits is weighed, so a bend too small to see still widens the error bar.
"""

from typing import NamedTuple

import numpy as np

from orthogate.arrays import Floats
from orthogate.estimation.transitions import spread

COUPLINGS = np.append(0.0, np.geomspace(0.003, 0.13, 25))  # the √τ that are tried, in spacings
# An end may lie this many spacings from the middle. A strong bend hides its last part.
ENDS = np.arange(0.1, 0.66, 0.0125)
WARMTH = np.array([1e-3, 1.0])  # of the kT that the line's own width would give
UNCOUPLED = 0.3  # the chance, before any data, that an end shows no tunnel coupling at all
WILD = 0.04  # the share of rays that a third dot or a jump takes off the line
# Beyond this √τ more than two states mix, and the formula is not to be trusted.
STRONG = 0.05
# One barrier sets both ends, so a √τ above the first figure is believed only up to so many times
# the other end's. A third dot's kick can fake a bend at one end.
ALONE, UNLIKE = 0.025, 2.5
# What the formula leaves out, as a share of its own correction: below that, and above it.
MISFIT, STRONG_MISFIT = 0.15, 0.6


class Arm(NamedTuple):
    """Rays along a face, toward one neighbour's edges. All is in spacings of that neighbour."""

    offsets: Floats
    left: Floats  # each ray's crossing less the cloud's plane; NaN where none was in view
    jitter: float  # by which noise moves a crossing
    view: float  # how far from the plane a crossing would have shown


class Bend(NamedTuple):
    slope: float  # that the bend adds to a cloud's
    sigma: float
    coupling: float  # √τ at the end where it is larger
    tau: float  # the mean of both ends


def fit_bend(arm: Arm, cloud: Floats, tilt: float, reach: float, kt: float) -> Bend:
    """`cloud` has the cloud's offsets along the face, and `tilt` is the error bar of its slope.

    The face is straight for about `reach` to either side, and an edge is rounded over `kt`.
    """
    x, cloud = arm.offsets, np.quantile(cloud, np.linspace(0.02, 0.98, 13))
    inner = (np.abs(x) <= np.abs(cloud).max()) & np.isfinite(arm.left)
    if inner.sum() < 3:
        return Bend(0.0, 0.0, 0.0, 0.0)
    ends = {way: _End(np.zeros(len(x)), 0.0, 0.0, 0.0) for way in (1, -1)}
    for turn, way in enumerate((1, -1, 1, -1)):  # each end's tail reaches a little into the other's
        left = arm.left - ends[-way].tail
        level = np.median((left - ends[way].tail)[inner])
        noise = max(arm.jitter, spread((left - ends[way].tail - level)[inner]))
        noise = float(np.hypot(noise * np.sqrt(1 + 2 / inner.sum()), tilt * reach))
        seen = Arm(way * x, way * (left - level), noise, arm.view)
        most = max(ALONE, UNLIKE * ends[-way].coupling) if turn > 1 else np.inf
        end = _end(seen, way * cloud, reach, kt, most)
        ends[way] = end._replace(tail=way * end.tail)
        if turn == 1 and abs(ends[1].slope + end.slope) < tilt:
            break
    _, slopes, variances, couplings = zip(*ends.values(), strict=True)
    misfit = (STRONG_MISFIT if max(couplings) > STRONG else MISFIT) * sum(slopes)
    sigma, tau = np.sqrt(sum(variances) + misfit**2), np.mean(np.square(couplings))
    return Bend(sum(slopes), float(sigma), max(couplings), float(tau))


class _End(NamedTuple):
    tail: Floats  # at each ray, less its part that the cloud took for a plane
    slope: float
    variance: float
    coupling: float


def _end(arm: Arm, cloud: Floats, reach: float, kt: float, most: float) -> _End:
    """The upper end: the mean over all shapes, each weighed by how well it fits."""
    ends = ENDS[min(max(1.1 * cloud.max(), 0.7 * reach), ENDS[-2]) < ENDS]
    tried = np.meshgrid(COUPLINGS[most >= COUPLINGS], ends, WARMTH * kt)
    root, end, warm = (one.reshape(-1, 1) for one in tried)

    def tail(at: Floats) -> Floats:
        away = np.maximum(end - at, 1e-3)
        return np.asarray(warm * np.logaddexp(0, -away / warm) - root**2 / away)

    within, centred = tail(cloud), cloud - cloud.mean()
    slope = within @ centred / (centred @ centred)
    shapes = tail(arm.offsets) - within.mean(axis=1, keepdims=True)
    shapes -= np.outer(slope, arm.offsets - cloud.mean())
    near = arm.offsets > cloud.max() / 2
    x, y, expected = arm.offsets[near], arm.left[near], shapes[:, near]
    width = np.hypot(arm.jitter, 0.08 * expected)  # the shapes that are tried lie this far apart
    fits = np.nan_to_num(np.exp(-0.5 * ((y - expected) / width) ** 2)) / width / np.sqrt(2 * np.pi)
    # Against a ray that may lie anywhere in view, as it does beyond the end.
    on_line = (x < end) & (np.abs(expected) < arm.view)
    evidence = np.where(on_line, np.log(WILD + (1 - WILD) * 2 * arm.view * fits), 0.0).sum(axis=1)
    # Past the end, a large kick takes nearly every ray out of view, and a small one hardly any.
    past = ~on_line & ((x < end) | (x > end + 2 * warm))
    shown, gone = (past & np.isfinite(y)).sum(axis=1), (past & np.isnan(y)).sum(axis=1)
    evidence += np.logaddexp(*(shown * np.log(p) + gone * np.log(1 - p) for p in (WILD, 0.8)))
    chance = np.where(root[:, 0] == 0, UNCOUPLED, (1 - UNCOUPLED) / len(COUPLINGS))
    weight = chance * np.exp(evidence - evidence.max())
    weight /= weight.sum()
    mean = float(weight @ slope)
    mean_tail = weight @ np.clip(shapes, -arm.view, arm.view)
    return _End(mean_tail, mean, float(weight @ (slope - mean) ** 2), float(weight @ root[:, 0]))
