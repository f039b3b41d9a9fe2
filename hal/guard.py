"""The one way to a backend: limits, max_step, max_swing and ramp_rate hold for all that passes."""

import asyncio
import logging
import threading
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from hal.backend import Backend
from hal.calls import BackendFault, Calls
from hal.ramps import Unsafe, as_voltages, fitted, outside_limits, scan_window, steps
from hal.scan import Scan
from hal.signals import as_signal
from orthogate.arrays import Complexes, Floats
from orthogate.device import Device

log = logging.getLogger(__name__)
T = TypeVar("T")

# A scan may take this many times its expected time, on top of `timeout`: racks add overhead.
SCAN_ALLOWANCE = 3
# Seconds that an interrupted scan gets to end by itself, which is gentler than cancelling it.
SCAN_GRACE = 0.5
# A ramp with a rate takes a step at least this often, in seconds, so that it can be interrupted.
RAMP_TICK = 0.025
# Seconds before a retry: time for a bus to clear, and short beside a person's patience.
RETRY_PAUSE = 0.05
# The default tolerance, in addition voltages. For 25 mV it covers a 16-bit DAC of ±10 V.
TOLERANCE = 0.01


class GuardSettings(BaseModel):
    """The optional `guard` section of a config."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    timeout: float = Field(10.0, gt=0)  # seconds for one call; a scan gets its own time on top
    retries: int = Field(2, ge=0, le=10)
    tolerance: float | None = Field(None, gt=0)  # volts between what is set and what is read back


class Interrupted(Exception):
    """The guard was told to stop."""


@dataclass(frozen=True, eq=False)
class Cleared:
    """A scan that `Guard.clear` has fitted ahead of its turn. It holds for that window only."""

    asked: Scan
    scan: Scan
    window: tuple[Floats, Floats]


class Guard:
    """Create it on the loop that runs the backend. Nothing moves until `ramp` or `park`."""

    def __init__(
        self,
        device: Device,
        backend: Backend,
        settings: GuardSettings | None = None,
        pixel_time: float = 0.0,
    ) -> None:
        self.device = device
        self.settings = settings = settings or GuardSettings()
        self.calls = Calls(backend)
        self.tolerance = settings.tolerance or TOLERANCE * device.addition_voltage
        self.volts: Floats | None = None  # the set voltages, while they are certain
        self._pixel_time = pixel_time
        self._fastest: float | None = None  # the least seconds a pixel that any scan has taken
        self._window = scan_window(device, device.operating)
        self._stop = threading.Event()
        self._turn = asyncio.Lock()
        self._loop = asyncio.get_running_loop()

    async def read(self) -> Floats:
        """The voltages, as the backend reports them."""
        return await self._patiently(self._read, stoppable=False)

    async def ramp(self, target: Floats) -> None:
        """Go from the voltages read back to `target`, along a straight line."""
        target = as_voltages(self.device, target, "a ramp's target")
        if problem := outside_limits(self.device, target):
            raise Unsafe(f"a ramp was refused: {problem}")
        await self._patiently(lambda: self._ramp(target))

    async def park(self, *, from_outside: bool = False) -> None:
        """Ramp to `operating` and confirm it. This cannot be interrupted, and ends an interruption.

        Only `from_outside` walks back a gate that reads outside its limits.
        """

        async def attempt() -> None:
            await self._ramp(self.device.operating, from_outside, stoppable=False)
            if problem := self.astray(await self._read()):
                raise BackendFault(
                    f"after the ramp, {problem}; if readings are only coarse, raise guard.tolerance"
                )

        try:
            await self._patiently(attempt, stoppable=False)
        finally:
            self._stop.clear()

    def clear(self, scan: Scan) -> Cleared:
        """From any thread: do the arithmetic of `scan` now, while the backend is still busy."""
        window = self._window
        return Cleared(scan, fitted(self.device, scan, window), window)

    async def scan(self, scan: Scan | Cleared) -> tuple[Scan, Complexes]:
        """Fit the scan within limits and swing, and take it. Returns it as taken, with its data."""
        held: Floats | None = None

        async def attempt() -> tuple[Scan, Complexes]:
            nonlocal held
            if (held := self.volts if held is None else held) is None:
                raise Unsafe("the set voltages are not known; ramp before the first scan")
            if self.volts is None:  # a scan that failed may have left the gates anywhere
                await self._ramp(held)
            cleared = scan if isinstance(scan, Cleared) else self.clear(scan)
            if cleared.window is not self._window:
                cleared = self.clear(cleared.asked)
            return await self._scan(cleared.scan)

        return await self._patiently(attempt)

    async def close(self) -> None:
        if hasattr(self.calls.backend, "close"):
            async with self._turn:
                await self.calls.make("close", seconds=self.settings.timeout)

    def interrupt(self) -> None:
        """From any thread: stop ramping and scanning, until `park` or `proceed`."""
        self._stop.set()
        self._loop.call_soon_threadsafe(self._hurry)

    def proceed(self) -> None:
        self._stop.clear()

    def astray(self, volts: Floats) -> str | None:
        """Name the gate that is farthest from `operating`, unless all are there."""
        away = np.abs(volts - self.device.operating)
        if away.max() <= self.tolerance:
            return None
        k = int(away.argmax())
        wanted = self.device.operating[k]
        return f"{self.device.names[k]} reads {volts[k]:.6g} V, not its operating {wanted:.6g} V"

    def stuck(self) -> str | None:
        """From any thread: describe a call that is long overdue and cannot be cancelled."""
        if current := self.calls.current:
            method, since, allowed = current
            waited = time.monotonic() - since
            if waited > allowed * max(self.settings.retries + 1, 2):
                return f"{method} timed out: it has hung for {waited:.0f} s and cannot be cancelled"
        return None

    def _hurry(self) -> None:
        if self._stop.is_set():
            self.calls.cut_short("scan", SCAN_GRACE)

    def _heed(self, stoppable: bool) -> None:
        if stoppable and self._stop.is_set():
            raise Interrupted

    async def _patiently(self, attempt: Callable[[], Awaitable[T]], stoppable: bool = True) -> T:
        async with self._turn:
            tries = 0
            while True:
                self._heed(stoppable)
                try:
                    return await attempt()
                except BackendFault as fault:
                    self._heed(stoppable)
                    tries += 1
                    if tries > self.settings.retries:
                        raise BackendFault(f"{fault} (attempt {tries} of {tries})") from fault
                    log.warning("The backend's %s. Trying again.", fault)
                    await asyncio.sleep(RETRY_PAUSE)

    async def _read(self) -> Floats:
        answer = await self.calls.make("get_voltages", seconds=self.settings.timeout)
        try:
            return as_voltages(self.device, answer, "get_voltages gave an answer that")
        except Unsafe as nonsense:
            raise BackendFault(str(nonsense)) from None

    async def _ramp(
        self, target: Floats, from_outside: bool = False, stoppable: bool = True
    ) -> None:
        device, held = self.device, self.volts
        self.volts = None
        found = await self._read()
        origin = self._origin(found, held, from_outside)
        # The gates are at `found` or at `origin`; the first step is safe from either.
        largest = device.max_step - float(np.abs(found - origin).max())
        if device.ramp_rate:
            largest = min(largest, device.ramp_rate * RAMP_TICK)
        settled = np.array_equal(origin, target) and (origin is held or (found == target).all())
        for volts in () if settled else steps(origin, target, largest):
            if device.ramp_rate:
                await _wait(float(np.abs(volts - found).max()) / device.ramp_rate)
            self._heed(stoppable)
            await self.calls.make("set_voltages", volts.copy(), seconds=self.settings.timeout)
            found = volts
        self.volts, self._window = target, scan_window(device, target)

    def _origin(self, found: Floats, held: Floats | None, from_outside: bool) -> Floats:
        """Where a ramp starts: the reading, less the noise or rounding of the instrument."""
        device = self.device
        noise = min(self.tolerance, device.max_step / 2)
        if held is not None and np.abs(found - held).max() <= noise:
            return held
        inside = np.clip(found, device.lowest, device.highest)
        excess = np.abs(found - inside)
        if excess.max() <= device.max_step / 2:
            return inside
        # Stepping from a reading in the wrong unit would send that reading to the chip as volts.
        plausible = (excess <= device.highest - device.lowest).all()
        if from_outside and plausible:
            return found
        advice = "send park to walk it back" if plausible else "move it back by hand"
        raise Unsafe(
            f"{outside_limits(device, found)}. Check that the backend reports volts, in the order "
            f"of `gates`. If the reading is true, {advice}"
        )

    async def _scan(self, scan: Scan) -> tuple[Scan, Complexes]:
        held, self.volts = self.volts, None
        expected = scan.pixels * max(self._pixel_time, self._fastest or 0.0)
        if waiting_time := getattr(self.calls.backend, "waiting_time", None):
            expected += waiting_time(scan)  # a shipped rack's own ramps and settling
        vectors = scan.start.copy(), scan.fast.copy(), scan.slow.copy()
        began = time.perf_counter()
        answer = await self.calls.make(
            "scan", *vectors, scan.shape, seconds=self.settings.timeout + SCAN_ALLOWANCE * expected
        )
        pace = (time.perf_counter() - began) / scan.pixels
        data = as_signal(answer, (len(self.device.reservoirs), *scan.shape))
        self.volts, self._fastest = held, min(pace, self._fastest or pace)
        return scan, data


async def _wait(seconds: float) -> None:
    """Sleep for no less than this, also where the loop's timers are coarse."""
    due = time.perf_counter() + seconds
    while (left := due - time.perf_counter()) > 0:  # noqa: ASYNC110
        await asyncio.sleep(left)
