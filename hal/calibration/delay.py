"""How many pixels late a channel is read. A delay shifts a line in the direction of the sweep."""

from dataclasses import dataclass

import numpy as np

from hal.guard import Guard
from hal.probing import sight
from hal.scan import Scan
from orthogate.arrays import Complexes, Floats

# Pairs of sweeps, there and back. Three show the scatter, and more are taken while that is large.
FEWEST, MOST = 3, 15
SURE = 4.0  # standard errors, which are only roughly known from so few pairs
FARTHEST = 24  # pixels between the two ways; a probe's lines are at least 40 apart
MARGIN = 8  # pixels at each end of a row, which may still belong to the row before
# Pixels. Three of them put an entry of G off by up to 0.028, so one can be worth 0.01. The margin
# lets a delay of one whole pixel show through the noise.
LATE = 0.8
# The correlation from which the two ways show the same lines. That of noise scatters by 0.1.
ALIKE = 0.3


@dataclass(frozen=True)
class Delay:
    """In pixels, and negative for a readout that is early. NaN if it could not be measured."""

    pixels: float = np.nan
    sigma: float = np.nan

    @property
    def late(self) -> bool:
        return abs(self.pixels) > max(LATE, SURE * self.sigma)

    @property
    def cleared(self) -> bool:
        return abs(self.pixels) <= LATE and self.sigma < LATE / 2

    def in_words(self, channel: str) -> str:
        return (
            f"{channel} shows each line {abs(self.pixels):.1f} pixels "
            f"{'late' if self.pixels > 0 else 'early'}, whichever way it is swept. Check the "
            "trigger, the delay and the filters of its readout, and `filter_time`. A dot that "
            "tunnels slowly also looks late: then make the pixels longer."
        )


async def measure_delay(guard: Guard, sweep: Scan, channel: int) -> Delay:
    """`sweep` is a probe, as the guard took it."""
    back = Scan(sweep.at(0, sweep.shape[1] - 1), -sweep.fast, sweep.slow, sweep.shape)
    sensor, delays = channel >= len(guard.device.reservoirs), []
    for pair in range(MOST):
        order = (-1) ** pair  # so that a drift does not always look like a delay
        up, down = [(await guard.scan(way))[1][channel] for way in (sweep, back)[::order]][::order]
        there, again = sight(up, sensor), sight(down[:, ::-1], sensor)
        if there.lines or again.lines:
            delays.append(_shift(there.banded, again.banded) / 2)
        else:
            delays.append(np.nan)
        if pair + 1 >= FEWEST:
            found = np.array(delays)[np.isfinite(delays)]
            if len(found) <= len(delays) / 2:
                return Delay()
            middle = float(np.median(found))
            if len(found) >= FEWEST and (sigma := _error(found)) * SURE < abs(abs(middle) - LATE):
                return Delay(middle, sigma)
    return Delay(middle, _error(found))


def _error(values: Floats) -> float:
    """Of their median."""
    return float(1.25 * values.std(ddof=1) / np.sqrt(len(values)))


def _shift(one: Complexes, other: Complexes) -> float:
    """The pixels by which `one` lies to the right of `other`. NaN if they are not alike."""
    fading = np.clip(np.arange(len(one)) / MARGIN - 0.5, 0, 1)
    one, other = (trace * fading * fading[::-1] for trace in (one, other))
    likeness = np.correlate(one, other, "full").real[len(one) - 1 - FARTHEST :][: 2 * FARTHEST + 1]
    best, whole = int(likeness.argmax()), np.linalg.norm(one) * np.linalg.norm(other)
    if best in (0, 2 * FARTHEST) or not likeness[best] > ALIKE * whole:
        return np.nan
    left, top, right = likeness[best - 1 : best + 2]
    return float(best - FARTHEST + (left - right) / (2 * (left - 2 * top + right)))
