"""A rack whose DC lines lag behind what they are set to, and whose fast lines may be miswired."""

import time
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

from hal.emulator import Emulator, EmulatorSettings
from hal.scan import Rays, Scan


class Lagging:
    """The DC lines hold the set voltages, and fast lines play the rest. Time is the computer's."""

    def __init__(self, device, lag=0.0, wiring=None, call_time=0.0, **settings):
        self.chip = Emulator(device, EmulatorSettings(**settings))
        self.lag, self.call_time = lag or 1e-12, call_time
        self.wiring = np.eye(len(device.gates)) if wiring is None else np.array(wiring)
        self.volts, self.behind, self.since = device.operating, 0 * device.operating, 0.0
        self.farthest = 0 * device.operating  # that each fast line has gone

    def get_voltages(self):
        return self.volts.copy()

    def set_voltages(self, volts):
        now = time.perf_counter()
        self.behind = self.behind * np.exp((self.since - now) / self.lag) + self.volts - volts
        self.volts, self.since, self.chip.volts = volts, now, volts

    def scan(self, *scan):
        return self._take(Rays.of(Scan(*scan)))

    def rays(self, *rays):
        return self._take(Rays(*rays))

    def _take(self, rays):
        time.sleep(self.call_time)
        began, each = time.perf_counter(), rays.columns * self.chip.settings.pixel_time
        ages = began - self.since + each * np.arange(len(rays.starts) + 1)[:, None]
        behind = self.behind * np.exp(-ages / self.lag)
        fast = Rays(
            (rays.starts - self.volts) @ self.wiring.T, rays.steps @ self.wiring.T, rays.columns
        )
        self.farthest = np.maximum(self.farthest, np.abs(fast.bounds()).max(axis=0))
        steps = fast.steps + np.diff(behind, axis=0) / rays.columns
        data = self.chip.render(Rays(self.volts + behind[:-1] + fast.starts, steps, rays.columns))
        time.sleep(max(0.0, began + each * len(rays.starts) - time.perf_counter()))
        return data


@contextmanager
def own_clock():
    """Time passes only when `check` or this rack waits, so no result depends on the load."""
    now = SimpleNamespace(seconds=0.0)

    def sleep(wait):
        now.seconds += wait

    async def asleep(wait):
        sleep(wait)

    clock = SimpleNamespace(perf_counter=lambda: now.seconds, sleep=sleep)
    with ExitStack() as patches:
        for module in (__name__, "hal.calibration.lag", "hal.calibration.pace"):
            patches.enter_context(patch(f"{module}.time", clock))
        for module in ("lag", "markers", "gains", "rack"):
            waiting = SimpleNamespace(sleep=asleep)
            patches.enter_context(patch(f"hal.calibration.{module}.asyncio", waiting))
        yield
