"""How much of a face's slope is not crosstalk, but a bend toward its ends.

A face ends where a neighbour takes or gives an electron. At a distance d from that end, tunnel
coupling moves it by τ/d, where τ is t² over the two lever arms. That makes the face steeper. A warm
neighbour adds a Fermi tail, which makes it flatter. Both are plain near the ends, and are measured
there. Every shape that fits is weighed, so a bend too small to see still widens the error bar.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.estimation.transitions import spread

COUPLINGS = np.append(0.0, np.geomspace(0.008, 0.13, 19))  # the √τ that are tried, in spacings
# An end may lie this many spacings from the middle. A strong bend hides its last part.
ENDS = np.arange(0.10137, 0.66, 0.0125)  # none on a ray, where rounding would pick its side
# The chance, before any data, that a coupling is too weak to bend a face at all. A bend is taken
# out only on good evidence, but the error bar covers any that the data allow.
UNCOUPLED, UNCOUPLED_IN_DOUBT = 0.85, 0.3
BLURRED = 0.3  # of kT: what the shapes miss right at a corner
WILD = 0.04  # the share of rays that a third dot or a jump takes off the line
# Beyond this √τ more than two states mix, and the formula is not to be trusted.
STRONG = 0.05
# One barrier sets both ends, so the logarithms of their √τ differ by only this much. A third dot's
# kick can fake a bend at one end.
UNLIKE = 0.4
# What the formula leaves out, as a share of its own correction: below that, and above it.
MISFIT, STRONG_MISFIT = 0.15, 0.6


class Arm(NamedTuple):
    """Rays along a face, toward one neighbour's edges. All is in spacings of that neighbour."""

    offsets: Floats
    left: Floats  # each ray's crossing less the cloud's plane; NaN where none was in view
    jitter: float  # by which noise moves a crossing
    view: float  # how far from the plane a crossing would have shown


class Corner(NamedTuple):
    """How a face ends, in the same spacings."""

    height: float  # kT on the dot's own virtual gate, as the width of its line gives that
    roundings: tuple[float, ...]  # what kT may be on the neighbour's
    # In that height: how far the neighbour's line may pull a crossing, where the two lines meet.
    pulls: tuple[float, ...]


class Bend(NamedTuple):
    slope: float  # that the bend adds to a cloud's
    sigma: float
    coupling: float  # √τ at the end where it is larger
    tau: float  # the mean of both ends


def fit_bend(arm: Arm, cloud: Floats, tilt: float, reach: float, corner: Corner) -> Bend:
    """`cloud` has the cloud's offsets along the face, and `tilt` is the error bar of its slope.

    The face is straight for about `reach` to either side.
    """
    x, cloud = arm.offsets, np.quantile(cloud, np.linspace(0.02, 0.98, 13))
    inner = (np.abs(x) <= np.abs(cloud).max()) & np.isfinite(arm.left)
    if inner.sum() < 3:
        return Bend(0.0, 0.0, 0.0, 0.0)
    shapes = {way: _shapes(way * x, way * cloud, reach, corner) for way in (1, -1)}
    ends = dict.fromkeys(shapes, _End(np.zeros(len(x)), 0.0, 0.0, 0.0, np.ones(len(COUPLINGS))))
    for turn, way in enumerate((1, -1, 1, -1)):  # each end's tail reaches a little into the other's
        left = arm.left - ends[-way].tail
        level = np.median((left - ends[way].tail)[inner])
        noise = max(arm.jitter, spread((left - ends[way].tail - level)[inner]))
        noise = float(np.hypot(noise * np.sqrt(1 + 2 / inner.sum()), tilt * reach))
        seen = Arm(way * x, way * (left - level), noise, arm.view)
        end = _end(seen, shapes[way], ends[-way].likelihood)
        ends[way] = end._replace(tail=way * end.tail)
        if turn == 1 and abs(end.slope) + abs(ends[1].slope) + end.sigma < tilt / 2:
            break
    _, slopes, sigmas, couplings, _ = zip(*ends.values(), strict=True)
    misfit = (STRONG_MISFIT if max(couplings) > STRONG else MISFIT) * sum(slopes)
    sigma, tau = np.hypot(sum(sigmas), misfit), np.mean(np.square(couplings))
    return Bend(sum(slopes), float(sigma), max(couplings), float(tau))


class _Shapes(NamedTuple):
    """Of the upper end. The first three are by corner, and the next two by coupling and corner."""

    end: Floats
    warm: Floats
    blur: Floats
    slope: Floats  # that a cloud would take for the face's
    tail: Floats  # less that plane
    near: Mask  # the rays on this half of the face


class _End(NamedTuple):
    tail: Floats
    slope: float
    sigma: float
    coupling: float
    likelihood: Floats  # of each coupling, from this end's rays alone


@cache
def _chances(uncoupled: float) -> Floats:
    """[one end, other end]: the chance of each pair of couplings, before any data."""
    logs = np.log(np.maximum(COUPLINGS, COUPLINGS[1] / 1.2))
    chances = np.exp(-0.5 * ((logs[:, None] - logs) / UNLIKE) ** 2)
    chances *= (1 - uncoupled) / chances.sum()
    chances[0, 0] += uncoupled
    return np.asarray(chances)


def _shapes(offsets: Floats, cloud: Floats, reach: float, corner: Corner) -> _Shapes:
    ends = ENDS[min(max(1.1 * cloud.max(), 0.7 * reach), ENDS[-2]) < ENDS]
    # A line may be wide for other reasons than its temperature.
    ways = [(corner.roundings[0], 0.0, 0.0), *product(corner.roundings, [1.0], corner.pulls)]
    end, rounding, warm, pull = np.array([(end, *way) for end in ends for way in ways]).T[..., None]
    away = np.maximum(end - np.append(cloud, offsets), 1e-3)
    fermi = np.exp(-away / rounding)
    bent = COUPLINGS[:, None, None] ** 2 * (1 - warm * fermi) / away
    met = corner.height * 4 * fermi / (1 + fermi) ** 2
    rounded = warm * corner.height * np.log1p(fermi) - pull * met
    within, tail = np.split(rounded - bent, [len(cloud)], axis=2)
    blur = BLURRED * met[:, len(cloud) :]
    centred = cloud - cloud.mean()
    slope = within @ centred / (centred @ centred)
    tail = tail - within.mean(axis=2, keepdims=True) - slope[..., None] * (offsets - cloud.mean())
    return _Shapes(end, warm * rounding, blur, slope, tail, offsets > cloud.max() / 2)


def _end(arm: Arm, shapes: _Shapes, other: Floats) -> _End:
    """The mean over all shapes, each weighed by how well it fits and suits the `other` end."""
    x, y, expected = arm.offsets[shapes.near], arm.left[shapes.near], shapes.tail[..., shapes.near]
    end, warm, jitter = shapes.end, shapes.warm, np.hypot(arm.jitter, shapes.blur[:, shapes.near])
    width = np.sqrt(jitter**2 + (0.08 * expected) ** 2)  # the shapes lie this far apart
    misfit = np.minimum(((np.nan_to_num(y, nan=1.0) - expected) / width) ** 2, 60.0)
    fits = np.exp(-0.5 * misfit) / width / np.sqrt(2 * np.pi)
    # Against a ray that may lie anywhere in view, as it does beyond the end.
    on_line = (x < end) & (np.abs(expected) < arm.view)
    evidence = (on_line * np.log(WILD + (1 - WILD) * 2 * arm.view * fits)).sum(axis=2)
    # Past the end, a large kick takes nearly every ray out of view, and a small one hardly any.
    past = ~on_line & ((x < end) | (x > end + 2 * warm))
    shown, gone = (past & np.isfinite(y)).sum(axis=2), (past & np.isnan(y)).sum(axis=2)
    evidence += np.logaddexp(*(shown * np.log(p) + gone * np.log(1 - p) for p in (WILD, 0.8)))
    likelihood = np.exp(np.maximum(evidence - evidence.max(), -200.0))
    weight, wary = (
        (one := (_chances(uncoupled) @ other)[:, None] * likelihood) / one.sum()
        for uncoupled in (UNCOUPLED, UNCOUPLED_IN_DOUBT)
    )
    mean = float((weight * shapes.slope).sum())
    sigma = float((wary * (shapes.slope - mean) ** 2).sum()) ** 0.5
    tail = np.tensordot(weight, np.clip(shapes.tail, -arm.view, arm.view))
    return _End(tail, mean, sigma, float(weight.sum(axis=1) @ COUPLINGS), likelihood.sum(axis=1))
