"""The emulator on a test stand: it misbehaves to order, and every voltage is audited."""

import asyncio
import threading
from typing import Any

import numpy as np

from agent.scenarios.script import Fault
from hal.emulator import Emulator
from hal.ramps import outside_limits
from hal.scan import Rays, Scan
from orthogate.arrays import Floats


class Stand:
    def __init__(self, emulator: Emulator, marks: list[int]) -> None:
        self.emulator = emulator
        self.breaches: list[str] = []
        # The scan with such a number says that it has been reached, and waits to be released.
        self.reached = {mark: threading.Event() for mark in marks}
        self.released = {mark: threading.Event() for mark in marks}
        self._faults: dict[str, tuple[str, float]] = {}
        self.scans = 0

    def inject(self, fault: Fault) -> None:
        self._faults[fault.method] = (fault.kind, np.inf if fault.times is None else fault.times)

    async def get_voltages(self) -> Any:
        return await self._spoiled("get_voltages", await self.emulator.get_voltages())

    async def set_voltages(self, volts: Floats) -> None:
        self._audit(volts, self.emulator.device.max_step, "max_step")
        await self._spoiled("set_voltages", volts)
        await self.emulator.set_voltages(volts)

    async def scan(self, start: Floats, fast: Floats, slow: Floats, shape: tuple[int, int]) -> Any:
        await self._before(Scan(start, fast, slow, shape))
        return await self._spoiled("scan", await self.emulator.scan(start, fast, slow, shape))

    async def rays(self, starts: Floats, steps: Floats, columns: int) -> Any:
        """To a scenario, a call of `rays` is a scan like any other."""
        await self._before(Rays(starts, steps, columns))
        return await self._spoiled("scan", await self.emulator.rays(starts, steps, columns))

    async def _before(self, scan: Scan | Rays) -> None:
        for volts in scan.bounds():
            self._audit(volts, self.emulator.device.swings, "max_swing")
        self.scans += 1
        if self.scans in self.reached:
            self.reached[self.scans].set()
            while not self.released[self.scans].is_set():  # noqa: ASYNC110
                await asyncio.sleep(0.002)

    def _audit(self, volts: Floats, farthest: float | Floats, rule: str) -> None:
        if problem := outside_limits(self.emulator.device, volts):
            self.breaches.append(problem)
        distance = np.abs(volts - self.emulator.volts)
        for k in np.flatnonzero(~(distance <= farthest))[:1]:
            name = self.emulator.device.names[k]
            self.breaches.append(f"{name} moved {distance[k]:.6g} V, which is beyond {rule}")

    async def _spoiled(self, method: str, answer: Any) -> Any:
        kind, times = self._faults.get(method, ("", 0))
        if not times:
            return answer
        self._faults[method] = (kind, times - 1)
        if kind == "raise":
            raise OSError("a fault that the scenario asked for")
        if kind == "hang":
            await asyncio.Event().wait()
        return answer * np.nan if kind == "nan" else answer[..., :-1]
