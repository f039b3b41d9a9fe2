"""The time constant with which the DC lines follow what they are set to."""

import asyncio
import time

import numpy as np

from hal.calibration.markers import COLUMNS, GROUP, Marker
from hal.calibration.pace import Pace
from hal.guard import Guard
from hal.probing import band
from hal.scan import Scan
from orthogate.arrays import Floats

STEP = 0.4  # addition voltages: large enough to be seen several time constants later
WATCH = (0.25, 4.0)  # the shortest and the longest time, in seconds, for which a step is followed
# A marker that has less than this to go, in addition voltages, may be moved by charge noise.
VISIBLE = 0.004
CANDIDATES = np.geomspace(2e-4, 3.0, 300)  # seconds
# Pixels by which a sweep must trail. Less is within the jitter of a line's position.
TRAILING = 0.15


async def lag_after_a_step(guard: Guard, marker: Marker, pace: Pace) -> float | None:
    """Watch the marker arrive from each side. 0 if it is there at once; None if lost."""
    device, k = guard.device, marker.gate
    size = min(STEP * device.additions[k], 0.9 * device.max_step)
    seconds = np.clip(2 * pace.call_time, 0.002, 0.06)
    groups = int(np.clip(seconds / (pace.pixel_time * GROUP * COLUMNS), 2, 160))
    visible, arrivals = VISIBLE * device.additions[k], []
    for side in (1, -1):
        away = marker.volts.copy()
        away[k] = np.clip(away[k] + side * size, device.lowest[k], device.highest[k])
        await guard.ramp(away)
        await asyncio.sleep(WATCH[0])
        await guard.ramp(marker.volts)
        with guard.without_settling():
            times, places = await _watch(guard, marker, groups, pace.pixel_time, visible)
        if len(times) < 4 or abs(np.median(places[-3:])) > abs(marker.across[k]) / 4:
            return None
        arrivals.append((times - times[0], -side * places))  # a late gate makes its line look early
    fits = np.array([[_fit(*arrival, lag) for arrival in arrivals] for lag in CANDIDATES])
    best = int(fits[..., 1].sum(axis=1).argmin())
    # Only what happened while it was watched counts: a very slow decay fits any slight slope.
    heights = fits[best, :, 0] * [-np.expm1(-t[-1] / CANDIDATES[best]) for t, _ in arrivals]
    scatters = np.sqrt(fits[best, :, 1] / [len(t) for t, _ in arrivals])
    # A drift goes the same way after both steps, and a lag does not.
    return float(CANDIDATES[best]) if (heights > np.maximum(visible, 5 * scatters)).all() else 0.0


async def lag_along_a_sweep(guard: Guard, sweep: Scan, channel: int, pixel_time: float) -> float:
    """For a rack that steps its DC lines. A lag shifts a line in the direction of the sweep."""
    back = Scan(sweep.at(0, sweep.shape[1] - 1), -sweep.fast, sweep.slow, sweep.shape)
    with guard.without_settling():
        (_, up), (_, down) = await guard.scan(sweep), await guard.scan(back)
    # The start of each row is still recovering from the jump that led to it.
    kept = slice(sweep.shape[1] // 8, -sweep.shape[1] // 8)
    rising, falling = (
        band(up[channel].mean(axis=0))[kept],
        band(down[channel].mean(axis=0))[::-1][kept],
    )
    likeness = np.correlate(rising, falling, "full").real[len(rising) - 2 :][: len(rising) // 3]
    peak = 1 + int(likeness[1:-1].argmax())
    left, top, right = likeness[peak - 1 : peak + 2]
    trailing = (peak - 1 + np.clip((left - right) / (2 * (left - 2 * top + right) or 1), -1, 1)) / 2
    return float(pixel_time / np.log1p(1 / trailing)) if trailing > TRAILING else 0.0


async def _watch(
    guard: Guard, marker: Marker, groups: int, pixel_time: float, visible: float
) -> tuple[Floats, Floats]:
    """When and where the marker was seen, once it had come into the window for good."""
    began, times, places = time.perf_counter(), np.zeros(0), np.zeros(0)
    while True:
        now = time.perf_counter() - began
        _, data = await guard.scan(marker.scan(groups))
        times = np.append(times, now + np.arange(groups) * GROUP * COLUMNS * pixel_time)
        places = np.append(places, marker.positions(data))
        middle, late = (
            places[(times >= now * a) & (times <= now * b)] for a, b in ((0.4, 0.7), (0.8, 9))
        )
        still = len(middle) and abs(_typical(middle) - _typical(late)) < visible
        if now > WATCH[1] or (now > WATCH[0] and still):
            break
        await asyncio.sleep(now / 20)
    # Another line may have passed through first. A gap of three ends it.
    gaps = np.flatnonzero(np.convolve(np.isnan(places), np.ones(3), "valid") == 3)
    kept = np.isfinite(places) & (np.arange(len(places)) > (gaps[-1] if len(gaps) else -1))
    return times[kept], places[kept]


def _typical(places: Floats) -> float:
    return float(np.nanmedian(places)) if np.isfinite(places).any() else np.nan


def _fit(times: Floats, places: Floats, lag: float) -> tuple[float, float]:
    """The height of a decay with this time constant, and the squares that it leaves."""
    decay = np.exp(-times / lag)
    decay, places = decay - decay.mean(), places - places.mean()
    height = float(decay @ places / (decay @ decay or 1.0))
    return height, float(((places - height * decay) ** 2).sum())
