"""The one way to a backend: limits, max_step, max_swing and ramp_rate hold for all that passes."""

import asyncio
import logging
import threading
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from hal.backend import Backend, has_rays
from hal.calls import BackendFault, Calls
from hal.ramps import (
    Unsafe,
    as_voltages,
    fitted_rays,
    fitted_scan,
    outside_limits,
    scan_window,
    settling_time,
    steps,
)
from hal.scan import Rays, Scan
from hal.signals import as_signal
from hal.units import reads_a_thousandth
from orthogate.arrays import Complexes, Floats
from orthogate.device import Device

log = logging.getLogger(__name__)
T = TypeVar("T")
Sweep = TypeVar("Sweep", bound=Scan | Rays)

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
# Seconds for which a gate may come no nearer to what was set, before it counts as stuck. A DAC
# that slews, or whose reading lags, is waited for as long as it keeps coming.
STANDSTILL = 0.2
MOST_NAMED = 4  # gates in one message


class GuardSettings(BaseModel):
    """The optional `guard` section of a config."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    timeout: float = Field(10.0, gt=0, le=1e6)  # seconds for a call; a scan gets its time on top
    retries: int = Field(2, ge=0, le=10)
    tolerance: float | None = Field(None, gt=0)  # volts between what is set and what is read back


class Interrupted(Exception):
    """The guard was told to stop."""


class NotArrived(BackendFault):
    """A gate does not read back what it was set to."""

    def __init__(self, device: Device, wanted: Floats, found: Floats, tolerance: float) -> None:
        self.gates = np.abs(found - wanted) > tolerance
        readings = ", and ".join(
            f"{device.names[k]} reads {found[k]:.6g} V after it was set to {wanted[k]:.6g} V"
            for k in np.flatnonzero(self.gates)[:MOST_NAMED]
        )
        super().__init__(
            f"gates did not all arrive: {readings}. Check the DAC's range, its units and the gate "
            "order; if its readings are only coarse, raise guard.tolerance"
        )


def default_tolerance(device: Device) -> float:
    """Under half a step, so that a gate that ignores one step is noticed before the next."""
    return min(TOLERANCE * device.addition_voltage, device.max_step / 2)


class Guard:
    """Create it on the loop that runs the backend. Nothing moves until `ramp` or `park`."""

    def __init__(
        self,
        device: Device,
        backend: Backend,
        settings: GuardSettings | None = None,
        pixel_time: float = 0.0,
    ) -> None:
        self.device = self._configured = device  # its `operating` is the working point
        self.settings = settings = settings or GuardSettings()
        self.calls = Calls(backend)
        self.tolerance = settings.tolerance or default_tolerance(device)
        self.volts: Floats | None = None  # the set voltages, while they are certain
        self.read_back: Floats | None = None  # the reading that confirmed the last ramp
        self._pixel_time = pixel_time
        self._fastest: float | None = None  # the least seconds a pixel that any scan has taken
        self._window = device.lowest, device.highest  # until the first ramp narrows it
        self._settles = True
        self._tell_rack(tolerance=self.tolerance)
        self._settled_at = 0.0  # when the DC lines will have followed the last ramp
        self._stop = threading.Event()
        self._turn = asyncio.Lock()
        self._loop = asyncio.get_running_loop()

    @property
    def has_rays(self) -> bool:
        return has_rays(self.calls.backend)

    def rest_at(self, point: Floats) -> None:
        """Make this the working point, to which `park` goes. Nothing moves."""
        try:
            self.device = self._configured.at(point)
        except ValueError as error:
            raise Unsafe(str(error)) from None

    async def read(self) -> Floats:
        """The voltages, as the backend reports them."""
        return await self._patiently(self._read, stoppable=False)

    async def ramp(self, target: Floats) -> None:
        """Go from the voltages read back to `target` in a straight line, confirming each step."""
        target = as_voltages(self.device, target, "a ramp's target")
        if problem := outside_limits(self.device, target):
            raise Unsafe(f"a ramp was refused: {problem}")
        await self._patiently(lambda: self._ramp(target))

    async def park(self, to: Floats | None = None, *, from_outside: bool = False) -> None:
        """Ramp to the working point, or else as near `to` as the limits allow, and confirm it.

        This cannot be interrupted, and ends an interruption. A gate that does not follow is left
        where it is, and named once the others are back. Only `from_outside` walks back a gate
        that reads outside its limits.
        """

        async def attempt() -> None:
            device = self.device
            target = device.operating if to is None else as_voltages(device, to, "a ramp's target")
            target = np.clip(target, device.lowest, device.highest)
            left: list[NotArrived] = []
            while True:
                try:
                    await self._ramp(target, from_outside, stoppable=False)
                    break
                except NotArrived as fault:
                    left.append(fault)
                    if len(left) > len(target):
                        raise
                    origin = self._origin(await self._read(), None, from_outside)
                    target = np.where(fault.gates, origin, target)
            if left:
                self.volts = None
                raise left[0]

        try:
            await self._patiently(attempt, stoppable=False)
        finally:
            self._stop.clear()

    async def scan(self, scan: Sweep) -> tuple[Sweep, Complexes]:
        """Fit a scan or rays within limits and swing, and return it as taken, with its data."""
        held: Floats | None = None

        async def attempt() -> tuple[Sweep, Complexes]:
            nonlocal held
            if (held := self.volts if held is None else held) is None:
                raise Unsafe("the set voltages are not known; ramp before the first scan")
            if self.volts is None:  # a scan that failed may have left the gates anywhere
                await self._ramp(held)
            fit: Callable[..., Sweep] = fitted_rays if isinstance(scan, Rays) else fitted_scan  # type: ignore[assignment]
            taken = fit(self.device, scan, self._window)
            while self._settles and (left := self._settled_at - time.perf_counter()) > 0:
                await asyncio.sleep(min(left, RAMP_TICK))
                self._heed(True)
            return taken, await self._take(taken)

        return await self._patiently(attempt)

    @contextmanager
    def without_settling(self) -> Iterator[None]:
        """Scans do not wait for the DC lines meanwhile, which is how their lag is measured."""
        self._settles = False
        self._tell_rack(settles=False)
        try:
            yield
        finally:
            self._settles = True
            self._tell_rack(settles=True)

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

    def astray(self, volts: Floats, point: Floats | None = None) -> str | None:
        """Name the gate that is farthest from the working point, unless all are there."""
        point = self.device.operating if point is None else point
        away = np.abs(volts - point)
        if away.max() <= self.tolerance:
            return None
        k = int(away.argmax())
        return f"{self.device.names[k]} reads {volts[k]:.6g} V, not its operating {point[k]:.6g} V"

    def stuck(self) -> str | None:
        """From any thread: describe a call that is long overdue and cannot be cancelled."""
        if current := self.calls.current:
            method, since, allowed = current
            waited = time.monotonic() - since
            if waited > allowed * max(self.settings.retries + 1, 2):
                return f"{method} timed out: it has hung for {waited:.0f} s and cannot be cancelled"
        return None

    def _tell_rack(self, **settings: Any) -> None:
        """A shipped rack moves the DC lines within a scan too, and keeps the same rules there."""
        if follow := getattr(self.calls.backend, "follow_guard", None):
            follow(**settings)

    def _hurry(self) -> None:
        if self._stop.is_set():
            self.calls.cut_short(SCAN_GRACE)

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
                except NotArrived:
                    raise  # its write has been repeated already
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
        if problem := reads_a_thousandth(device, found, target):
            raise Unsafe(problem)
        origin = self._origin(found, held, from_outside)
        moved = float(np.abs(target - origin).max())
        at = origin
        done = not moved and (origin is held or (found == target).all())
        while not done:
            # The gates are at `found` or at `at`, and the next step is safe from either.
            largest = device.max_step - min(float(np.abs(found - at).max()), device.max_step / 2)
            if device.ramp_rate:
                largest = min(largest, device.ramp_rate * RAMP_TICK)
            volts = next(steps(at, target, largest))
            if device.ramp_rate:
                await _wait(float(np.abs(volts - at).max()) / device.ramp_rate)
            self._heed(stoppable)
            found, at = await self._step(volts), volts
            # The reading shows that the instrument has acted, so its filters count from here.
            self._settled_at = time.perf_counter() + settling_time(device, moved)
            done = np.array_equal(at, target)
        # A scan keeps to its swing from what was set, and also from what was read.
        (low, high), (read_low, read_high) = scan_window(device, target), scan_window(device, found)
        self.read_back = found
        self.volts, self._window = target, (np.maximum(low, read_low), np.minimum(high, read_high))

    async def _step(self, volts: Floats) -> Floats:
        """Set the gates, and return the reading that confirms it. A lost write is repeated."""
        for _ in range(self.settings.retries + 1):
            await self._write(volts)
            found = await self._arrival(volts)
            away = np.abs(found - volts)
            if away.max() <= self.tolerance:
                return found
            if away.max() > self.device.max_step:  # to repeat the write could be a jump
                break
        else:
            # Take the write back, so that the next ramp is safe whichever of the two is true.
            inside = np.clip(found, self.device.lowest, self.device.highest)
            if np.abs(inside - found).max() <= self.tolerance:
                await self._write(np.where(away > self.tolerance, inside, volts))
        raise NotArrived(self.device, volts, found, self.tolerance)

    async def _write(self, volts: Floats) -> None:
        await self.calls.make("set_voltages", volts.copy(), seconds=self.settings.timeout)

    async def _arrival(self, volts: Floats) -> Floats:
        """The reading once the gates are at `volts`, or have stopped coming nearer."""
        nearest, began = np.inf, time.perf_counter()
        since = began
        while True:
            found, now = await self._read(), time.perf_counter()
            away = float(np.abs(found - volts).max())
            if away < nearest - self.tolerance / 10:
                nearest, since = away, now
            stuck = now - since > STANDSTILL + self.device.filter_time
            if away <= self.tolerance or stuck or now - began > self.settings.timeout:
                return found
            await asyncio.sleep(RAMP_TICK)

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

    async def _take(self, scan: Scan | Rays) -> Complexes:
        if isinstance(scan, Scan):
            call: Any = "scan", scan.start.copy(), scan.fast.copy(), scan.slow.copy(), scan.shape
        elif self.has_rays:
            call = "rays", scan.starts.copy(), scan.steps.copy(), scan.columns
        else:
            raise Unsafe("the backend has no method `rays`; set tuning.rays to false")
        held, self.volts = self.volts, None
        expected = scan.pixels * max(self._pixel_time, self._fastest or 0.0)
        if waiting_time := getattr(self.calls.backend, "waiting_time", None):
            expected += waiting_time(scan)  # a shipped rack's own ramps and settling
        began = time.perf_counter()
        answer = await self.calls.make(
            *call, seconds=self.settings.timeout + SCAN_ALLOWANCE * expected
        )
        pace = (time.perf_counter() - began) / scan.pixels
        data = as_signal(answer, (len(self.device.channels), *scan.shape), call[0])
        self.volts, self._fastest = held, min(pace, self._fastest or pace)
        return data


async def _wait(seconds: float) -> None:
    """Sleep for no less than this, also where the loop's timers are coarse."""
    due = time.perf_counter() + seconds
    while (left := due - time.perf_counter()) > 0:  # noqa: ASYNC110
        await asyncio.sleep(left)
