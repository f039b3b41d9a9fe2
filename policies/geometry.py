"""Compiled: the arithmetic on gate vectors that comes between one scan and the next."""

import numpy as np
from numba import njit

from orthogate.arrays import Floats, Ints

STILL = 1e-9  # a smaller part of a direction does not move its gate


@njit(cache=True, nogil=True)
def virtual_directions(rows: Floats, block: Ints) -> Floats:
    """Row j moves dot j alone, by the gates of `block`. `rows` are those dots' rows of G."""
    square = np.empty((len(block), len(block)))
    for i in range(len(block)):
        for j in range(len(block)):
            square[i, j] = rows[i, block[j]]
    inverse, directions = np.linalg.inv(square), np.zeros((rows.shape[1], rows.shape[1]))
    for i in range(len(block)):
        for j in range(len(block)):
            directions[block[i], block[j]] = inverse[j, i]
    return directions


@njit(cache=True)
def room(
    point: Floats, direction: Floats, across: Floats, low: Floats, high: Floats
) -> tuple[float, float]:
    """The least and greatest t that keep `point + t·direction ± across` within the bounds."""
    first, last = -np.inf, np.inf
    for k in range(len(point)):
        if abs(direction[k]) > STILL:
            one = (low[k] + abs(across[k]) - point[k]) / direction[k]
            other = (high[k] - abs(across[k]) - point[k]) / direction[k]
            first, last = max(first, min(one, other)), min(last, max(one, other))
    return first, last


@njit(cache=True)
def window(centre: Floats, low: Floats, high: Floats, swing: float) -> tuple[Floats, Floats]:
    """The part of the bounds within `swing` of their point that is nearest to `centre`."""
    bottom, top = low.copy(), high.copy()
    for k in range(len(centre)):
        middle = min(max(centre[k], low[k]), high[k])
        bottom[k], top[k] = max(low[k], middle - swing), min(high[k], middle + swing)
    return bottom, top


@njit(cache=True)
def farthest(bottom: Floats, top: Floats, at: Floats) -> float:
    """How far from `at` a gate may get, between these bounds."""
    most = 0.0
    for k in range(len(at)):
        most = max(most, top[k] - at[k], at[k] - bottom[k])
    return most
