"""1/f noise, as a sum of fluctuators of equal power, one for each decade of correlation time."""

import numpy as np
from numba import njit

from orthogate.arrays import Floats


class Flicker:
    """Independent sources, each with an rms of 1. All times are in one unit of the owner's."""

    def __init__(self, sources: int, times: tuple[float, ...], rng: np.random.Generator) -> None:
        self._times, self._rng = np.array(times), rng
        self._state = rng.normal(size=(sources, len(times)))

    def samples(self, count: int, interval: float) -> Floats:
        """The next values, as [sample, source]."""
        kicks = self._rng.standard_normal((len(self._state), count, len(self._times)))
        return _relax(kicks, self._state, np.exp(-interval / self._times))


@njit(cache=True, nogil=True, fastmath=True)
def _relax(kicks: Floats, state: Floats, keep: Floats) -> Floats:
    out = np.zeros((kicks.shape[1], len(state)))
    for i in range(len(keep)):
        fresh, share = (1 - keep[i] ** 2) ** 0.5, len(keep) ** -0.5
        for sample in range(len(out)):
            for source in range(len(state)):
                state[source, i] = keep[i] * state[source, i] + fresh * kicks[source, sample, i]
                out[sample, source] += share * state[source, i]
    return out
