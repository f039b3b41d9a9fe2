"""The time of a call and of a pixel."""

import time
from dataclasses import dataclass

import numpy as np

from hal.guard import Guard
from hal.scan import Scan
from orthogate.arrays import Floats

# In addition voltages: too little to matter behind any attenuator, yet every line has to be driven.
SWING = 0.02
TELLING = 0.1  # seconds of pixels, which stand clear of a computer's jitter
MOST_PIXELS = 131_072
COLUMNS = 256


@dataclass(frozen=True)
class Pace:
    call_time: float
    pixel_time: float


async def measure_pace(guard: Guard, centre: Floats) -> Pace:
    across = SWING * guard.device.additions

    async def timed(pixels: int) -> float:
        nonlocal across
        across = 0.9 * across  # a rack may keep the program of a scan that it has played before
        shape = max(1, pixels // COLUMNS), min(pixels, COLUMNS)
        began = time.perf_counter()
        await guard.scan(Scan.around(centre, across, 0 * across, shape))
        return time.perf_counter() - began

    await timed(2)  # the first call may set the rack up
    brief, pixels = float(np.median([await timed(2) for _ in range(3)])), 32
    while (long := await timed(pixels)) < brief + max(TELLING, brief) and pixels < MOST_PIXELS:
        pixels *= 8
    pixel_time = max(long - brief, long / 100) / (pixels - 2)
    return Pace(max(0.0, brief - 2 * pixel_time), pixel_time)
