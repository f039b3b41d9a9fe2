"""A line of the chip as a marker: how far it moves shows what voltage has really arrived.

A fast line may be far stronger than the config says, which the guard cannot see. So a marker is
sought by stepping a DC line, and the fast line only ever sweeps a fifth of an addition voltage.
"""

import asyncio
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hal.guard import Guard
from hal.scan import Scan
from orthogate.arrays import Complexes, Floats

WINDOW = 0.2  # addition voltages; the search steps by half of it
COLUMNS = 96
GROUP = 8  # rows that are averaged for one position, which is enough at an SNR of 1.5
SMOOTHING = 1.5  # pixels
# A marker changes the signal by at least this much of one pixel's noise. A background does not.
CONTRAST = 0.8
# A trace matches the marker if it leaves less than this share of the marker's variation.
MISFIT = 0.4
FARTHEST = COLUMNS // 3  # pixels of shift


@dataclass(frozen=True, eq=False)
class Marker:
    channel: int
    gate: int  # the one that is swept
    volts: Floats  # the set voltages at which it is in the window
    across: Floats
    trace: Complexes
    sharpness: float  # 0 if there is only noise

    def scan(self, groups: int, offset: Floats | float = 0.0, up: Floats | None = None) -> Scan:
        up = 0 * self.across if up is None else up
        return Scan.around(self.volts + offset, self.across, up, (groups * GROUP, COLUMNS))

    def positions(self, data: Complexes) -> Floats:
        """The marker's shift in volts, for each group of rows. NaN where it does not show."""
        rows = data[self.channel].reshape(-1, GROUP, COLUMNS)
        traces, noise = rows.mean(axis=1), rows.var(axis=1, ddof=1).mean() * COLUMNS / GROUP
        shifts = np.arange(-FARTHEST, FARTHEST + 1)
        moved = self.trace[np.clip(np.arange(COLUMNS) - shifts[:, None], 0, COLUMNS - 1)]
        misfit = (np.abs(traces[:, None] - moved) ** 2).sum(axis=2)
        best = misfit.argmin(axis=1)
        inner = np.clip(best, 1, len(shifts) - 2)
        left, least, right = (misfit[np.arange(len(best)), inner + side] for side in (-1, 0, 1))
        pixels = shifts[inner] + (left - right) / np.maximum(2 * (left - 2 * least + right), 1e-30)
        allowed = 1.3 * noise + MISFIT * self.trace.var() * COLUMNS
        matched = (best == inner) & (least < allowed)
        return np.where(matched, pixels * self.across[self.gate] / (COLUMNS - 1), np.nan)


async def find_marker(
    guard: Guard, centre: Floats, channel: int, gate: int, pause: float, rest: float
) -> Marker | None:
    """Look `pause` seconds after each step. What is found must still be there after `rest`."""
    device, best = guard.device, None
    size = min(device.additions[gate], device.swings[gate])
    low = max(centre[gate] - size, device.lowest[gate] + WINDOW * size)
    high = min(centre[gate] + size, device.highest[gate] - WINDOW * size)
    for place in np.arange(low, high, WINDOW * size / 2):
        volts = centre.copy()
        volts[gate] = place
        seen = await _look(guard, volts, channel, gate, WINDOW * size, pause)
        if seen.sharpness > (best.sharpness if best else 0):
            best = seen
        elif best and pause:  # each look is slow, so the first line will do
            break
    if best is None:
        return None
    again = await _look(guard, best.volts, channel, gate, WINDOW * size, rest)
    return again if again.sharpness > best.sharpness / 3 else None


async def _look(
    guard: Guard, volts: Floats, channel: int, gate: int, span: float, pause: float
) -> Marker:
    await guard.ramp(volts)
    await asyncio.sleep(pause)
    across = span * np.eye(len(volts))[gate]
    _, data = await guard.scan(Scan.around(volts, across, 0 * across, (8 * GROUP, COLUMNS)))
    rows = data[channel].astype(np.complex128)
    trace = gaussian_filter1d(rows.mean(axis=0), SMOOTHING, mode="nearest")
    noise = np.sqrt(np.mean(np.abs(np.diff(rows - rows.mean(axis=0), axis=1)) ** 2) / 4)
    middle = trace[COLUMNS // 5 : -COLUMNS // 5]
    clear = np.abs(middle[:, None] - middle).max() > max(
        CONTRAST * noise, 1e-5 * np.abs(trace).max()
    )
    sharpness = float(np.hanning(COLUMNS - 3) ** 2 @ np.abs(trace[3:] - trace[:-3]) ** 2)
    return Marker(channel, gate, volts, across, trace, sharpness * bool(clear))
