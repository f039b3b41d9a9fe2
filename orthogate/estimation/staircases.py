"""A sensor's peak along a path through the gates, and the steps that electrons give it."""

from typing import NamedTuple

import numpy as np

from orthogate.arrays import Floats
from orthogate.estimation.transitions import Crossings, spread

SIGNIFICANT = 4.4  # standard deviations; noise does that at one place in 100,000
MOST_STEPS = 40


class Steps(NamedTuple):
    places: Floats  # in the order of the path
    heights: Floats
    fit: Floats  # at each point
    noise: float  # of one point


def followed(crossed: Crossings, farthest: float) -> Floats:
    """How far the sensor's peaks have moved at each ray since the first. NaN where none showed.

    One peak is followed until another lies much nearer to the middle of the view. None moves by
    more than `farthest` from one ray to the next.
    """
    low, middle, high = np.quantile(crossed.position, [0.25, 0.5, 0.75])  # wild off the peaks
    moved = np.full(len(crossed.found), np.nan)
    mine, total = None, 0.0
    for ray, found in enumerate(crossed.found):
        peaks = crossed.position[ray, found] - middle
        if not len(peaks):
            continue
        central = peaks[np.abs(peaks).argmin()]
        now = central if mine is None else peaks[np.abs(peaks - mine).argmin()]
        if mine is not None and abs(now - mine) > farthest:
            continue
        total += 0.0 if mine is None else now - mine
        mine, moved[ray] = central if abs(now) > abs(central) + (high - low) / 8 else now, total
    return moved


def shifts_of(steps: Steps, x: Floats, y: Floats, spacing: float) -> Floats:
    """How far from its place each of these steps lies in `y`, up to half a spacing. `x` rises."""
    left, shifts = y - steps.fit, np.zeros(len(steps.places))
    left = np.nan_to_num(left - np.median(left[np.isfinite(left)].tolist() or 0.0))
    for n, (place, height) in enumerate(zip(steps.places, steps.heights, strict=True)):
        near = np.abs(x - place) < spacing / 2
        risen = left[near] / height + (x[near] > place)
        shifts[n] = x[near][np.cumsum(0.5 - risen).argmax()] - place + (x[1] - x[0]) / 2
    return shifts


def fit_staircase(
    x: Floats, y: Floats, jitter: float, tilt: float, least: float, apart: float
) -> Steps:
    """Fit a slope of 0 ± `tilt` with steps of either sign, each at least `least` high.

    A step may be rounded: rises of one sign within `apart` of each other are one step. White noise
    alone moves a point by `jitter`. `x` runs one way, and `y` is NaN where nothing was seen.
    """
    seen = np.isfinite(y)
    at, values = x[seen], y[seen]
    if len(at) < 6:
        return Steps(np.zeros(0), np.zeros(0), np.full(len(x), np.nan), jitter)
    rises = np.diff(values)
    noise = max(0.7 * jitter, spread(rises - np.median(rises)) / 2**0.5)
    stairs = (np.arange(len(at))[:, None] > np.arange(len(at) - 1)).astype(np.float64)
    plain = np.column_stack([np.ones(len(at)), at - at.mean()])
    # What is known of the slope counts as one more point.
    plain, stairs = np.vstack([plain, [0, noise / tilt]]), np.pad(stairs, ((0, 1), (0, 0)))
    values, chosen = np.append(values, 0.0), list[int]()

    def best(others: list[int]) -> tuple[int, float]:
        basis = np.linalg.qr(np.column_stack([plain, stairs[:, others]]))[0]
        rest = stairs - basis @ (basis.T @ stairs)
        score = np.abs(values @ rest) / np.sqrt((rest**2).sum(axis=0) + 1e-9) / noise
        return int(score.argmax()), float(score.max())

    # An even staircase is nearly a slope, and no single step of it stands out until the others are
    # in. So more are tried than show, and those that prove needless are dropped.
    tallest = np.argsort(-np.abs(rises - np.median(rises)), kind="stable")[: len(at) // 4]
    chosen += [n for n in tallest.tolist() if abs(rises[n] - np.median(rises)) > 3.5 * noise]
    while len(chosen) < min(MOST_STEPS, len(at) // 3) and (found := best(chosen))[1] > 2.5:
        chosen.append(found[0])
    for _ in range(2):
        for step in list(reversed(chosen)):
            chosen.remove(step)
            if (found := best(chosen))[1] > SIGNIFICANT:
                chosen.append(found[0])
    chosen.sort()
    design = np.column_stack([plain, stairs[:, chosen]])
    fitted = np.linalg.lstsq(design, values, rcond=None)[0]
    fit = np.full(len(x), np.nan)
    fit[seen] = design[:-1] @ fitted
    places, heights = _joined((at[1:] + at[:-1])[chosen] / 2, fitted[2:], apart)
    tall = np.abs(heights) >= least
    return Steps(places[tall], heights[tall], fit, noise)


def _joined(places: Floats, heights: Floats, apart: float) -> tuple[Floats, Floats]:
    """Close rises are one rounded step. A rise and a fall that close are a wild point."""
    group = np.cumsum(np.append(0, np.abs(np.diff(places)) > apart))[: len(places)]
    weight = heights**2
    where = np.bincount(group, weight * places) / np.bincount(group, weight)
    return where, np.bincount(group, heights).astype(np.float64)
