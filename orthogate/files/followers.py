"""Arrays that are stored like a signal or an axis, but only follow the sweep.

Such are a gate that compensates a sensor, a gate's read-back voltage, and a count of the points.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from orthogate.arrays import Floats
from orthogate.files.quantities import Quantity
from orthogate.files.units import in_volts

SAMPLED = 5000  # points
ROUNDING = 1e-4  # of its range: what a file's digits leave of an exact linear function
LEVELS = 8  # of a DAC, that a gate must cross for its steps to be told from a signal's
CHANCE = 4.0  # standard deviations by which the correlation of white noise may miss 0
WIDER = 1.2  # times the sweep of the gate that compensates it


def is_set(one: Quantity, axes: Sequence[Quantity]) -> bool:
    """Whether it counts the points, or is a linear function of the axes up to a DAC's steps."""
    values, left = _off_plane(one, axes)
    if len(values) < 4 or (np.diff(values) > 0).all():
        return len(values) >= 4
    steps = np.diff(np.unique(values))
    step = steps.min() if len(steps) > LEVELS else 0.0
    return bool(np.abs(left).max() <= max(ROUNDING * np.ptp(values), step))


def is_read_back(one: Quantity, axes: Sequence[Quantity]) -> bool:
    """Whether it is set, or is a voltage that differs from a set one by white noise alone."""
    if is_set(one, axes):
        return True
    left = _off_plane(one, axes, every=1)[1]
    if in_volts(one.unit) is None or np.iscomplexobj(one.values) or len(left) < LEVELS**2:
        return False
    return bool(abs(left[1:] @ left[:-1]) < CHANCE * (left @ left) / len(left) ** 0.5)


def leading(pairs: list[tuple[Quantity, Quantity]], notes: list[str]) -> list:
    """The pair that was swept widest, if all the other axes follow it. Otherwise all the pairs."""
    axes = list({one.name: one for pair in pairs for one in pair}.values())
    spans = {one.name: _span(one) for one in axes}
    best, *others = sorted(pairs, key=lambda pair: -spans[pair[0].name] * spans[pair[1].name])
    rest = [one for one in axes if one.name not in (best[0].name, best[1].name)]
    if not rest or not all(is_read_back(one, best) for one in rest):
        return pairs
    area = spans[best[0].name] * spans[best[1].name]
    if any(WIDER * spans[a.name] * spans[b.name] > area for a, b in others):
        return pairs
    if any(bool(a.unit) != bool(b.unit) for a, b in combinations(axes, 2)):
        return pairs
    notes.append(
        f"{' and '.join(one.name for one in rest)} moved in step with {best[0].name} and "
        f"{best[1].name}, which were swept wider and are taken as the axes. To choose others, add "
        "--x and --y."
    )
    return [best]


def _span(one: Quantity) -> float:
    return float(np.ptp(one.values[np.isfinite(one.values)].real)) * (in_volts(one.unit) or 1.0)


def _off_plane(one: Quantity, axes: Sequence[Quantity], every: int = 0) -> tuple[Floats, Floats]:
    """A sample of its values, and what the best linear function of the axes leaves of them."""
    arrays = np.broadcast_arrays(*(each.values.real for each in (one, *axes)))
    sample = np.reshape(arrays, (len(arrays), -1))
    sample = sample[:, np.isfinite(sample).all(axis=0)]
    sample = sample[:, :: every or sample.shape[1] // SAMPLED * 6 + 1]
    if not sample.size:
        return sample[0], sample[0]
    values, *swept = sample - sample.mean(axis=1, keepdims=True)
    design = np.transpose(swept)
    return sample[0], values - design @ np.linalg.lstsq(design, values)[0]
