"""Gate voltages on QCoDeS parameters: units, dividers, and moves in safe steps."""

import logging
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from hal.backend import Misconfigured
from hal.guard import NotArrived, default_tolerance
from hal.racks.blocking import in_thread, pause
from hal.racks.parameters import reads_a_cache, share_a_source
from hal.racks.settings import DcLine
from hal.racks.station import Instruments
from hal.ramps import settling_time, steps
from hal.scan import Rays, Scan
from orthogate.arrays import Complexes, Floats
from orthogate.device import Device
from orthogate.files.units import in_volts

log = logging.getLogger(__name__)

# Seconds that a DAC which slews may take to read back what it was set to, and between two looks.
ARRIVAL, LOOK = 2.0, 0.01


class DcGates(ABC):
    """The part of a backend that sets and reads voltages. A subclass adds `take`."""

    def __init__(
        self, device: Device, lines: Mapping[str, DcLine], instruments: Instruments
    ) -> None:
        self.device, self._instruments = device, instruments
        self._parameters: list[Any] = []
        scales = []
        for name in device.names:
            line, key = lines[name], f"backend.gates.{name}"
            parameter = instruments.parameter(line.parameter, key, settable=True)
            for other, taken in zip(device.names, self._parameters, strict=False):
                if share_a_source(taken, parameter):
                    raise Misconfigured(f"{key}: {line.parameter} already sets {other}.")
            self._parameters.append(parameter)
            scales.append(_per_volt(line, getattr(parameter, "unit", ""), key) * line.divider)
        self._scales = np.array(scales)
        for k, (name, gate) in enumerate(device.gates.items()):
            if refusal := self._refusal(k, *gate.limits):
                raise Misconfigured(
                    f"device.gates.{name}.limits are {list(gate.limits)} V, and "
                    f"{lines[name].parameter} does not take all of that: {refusal}. Narrow the "
                    "limits, or correct the divider or the Station's own limits."
                )
        by_name = dict(zip(device.names, self._parameters, strict=True))
        instruments.protect(by_name)
        self.cautions: list[str] = []  # `check` repeats them
        if cached := [name for name, parameter in by_name.items() if reads_a_cache(parameter)]:
            self.cautions.append(
                f"The parameters of {', '.join(cached)} read back a cache, not the instrument. So "
                "no reading proves that a ramp arrived, or shows where a gate is after a crash. "
                "Name the DAC's own parameters, if they can be read."
            )
            log.warning(self.cautions[-1])
        self._at: Floats | None = None  # where the gates are, unless a driver has failed
        self._noise = default_tolerance(device)
        self.tolerance = self._noise
        self.settles = True  # `check` turns this off, to measure the lag of the lines
        self._moved = 0.0  # volts, since the lines last settled
        self._unanswered: dict[Any, Any] = {}  # for each instrument, the parameter set last
        self._acted_at = 0.0

    @abstractmethod
    def take(self, scan: Scan | Rays, stop: threading.Event) -> Complexes:
        """Blocks. If it is cut short the gates stay put: the guard reads them, and ramps back."""

    async def scan(
        self, start: Floats, fast: Floats, slow: Floats, shape: tuple[int, int]
    ) -> Complexes:
        return await in_thread(lambda stop: self.take(Scan(start, fast, slow, shape), stop))

    async def rays(self, starts: Floats, steps: Floats, columns: int) -> Complexes:
        return await in_thread(lambda stop: self.take(Rays(starts, steps, columns), stop))

    async def get_voltages(self) -> Floats:
        return await in_thread(lambda _: self._read())

    async def set_voltages(self, volts: Floats) -> None:
        await in_thread(lambda _: self._write(volts, self._at))

    async def close(self) -> None:
        await in_thread(lambda _: self.disconnect())

    def follow_guard(self, tolerance: float | None = None, settles: bool = True) -> None:
        self.tolerance, self.settles = tolerance or self.tolerance, settles

    def disconnect(self) -> None:
        self._instruments.close()

    def position(self) -> Floats:
        if self._at is None:
            self._read()
        assert self._at is not None
        return self._at

    def walk(self, target: Floats, stop: threading.Event) -> None:
        """Within a scan too, a DC line keeps to `max_step` and `ramp_rate`."""
        origin, rate = self.position(), self.device.ramp_rate
        near = np.abs(target - origin).max() < self.device.max_step / 2
        for volts in (target,) if near else steps(origin, target, self.device.max_step):
            pause(stop, float(np.abs(volts - origin).max()) / rate if rate else 0.0)
            self._write(volts, origin)
            origin = volts

    def move(self, target: Floats, stop: threading.Event) -> None:
        """Walk there and confirm it, unless the gates are there already."""
        if (target != self.position()).any():
            self.walk(target, stop)
            self.confirm(stop)

    def confirm(self, stop: threading.Event) -> None:
        """Raise unless every gate reads what it was last set to."""
        wanted, due = self.position(), time.monotonic() + ARRIVAL
        while np.abs((found := self._read()) - wanted).max() > self.tolerance:
            if time.monotonic() > due:
                raise NotArrived(self.device, wanted, found, self.tolerance)
            pause(stop, LOOK)
        self._at = wanted

    def wait_for_lines(self, stop: threading.Event, at_least: float = 0.0) -> None:
        """Wait until the DC lines have followed all moves so far."""
        seconds = max(at_least, settling_time(self.device, self._moved))
        if self._moved and seconds and self.settles:
            # A write may still be on its way. The answer to a question shows that it has arrived.
            if self._unanswered:
                for parameter in self._unanswered.values():
                    parameter.get()
                self._answered()
            pause(stop, self._acted_at + seconds - time.perf_counter())
        self._moved = 0.0

    def _refusal(self, k: int, *volts: float) -> str | None:
        """What the validators of gate k's parameter have against these voltages, if anything."""
        try:
            for one in volts:
                self._parameters[k].validate(_tidy(one * self._scales[k]))
        except (TypeError, ValueError) as error:
            return str(error.args[0] if error.args else error)
        return None

    def _answered(self) -> None:
        if self._unanswered:
            self._unanswered, self._acted_at = {}, time.perf_counter()

    def _read(self) -> Floats:
        volts = np.array([float(parameter.get()) for parameter in self._parameters]) / self._scales
        self._answered()
        # What was set is better known than a noisy or rounded reading of it.
        if self._at is None or not np.abs(volts - self._at).max() <= self._noise:
            inside = np.clip(volts, self.device.lowest, self.device.highest)
            self._at = inside if np.abs(volts - inside).max() <= self._noise else volts.copy()
        return volts

    def _write(self, volts: Floats, before: Floats | None) -> None:
        self._at = None
        self._moved += (
            self.device.max_step if before is None else float(np.abs(volts - before).max())
        )
        values = (volts * self._scales).tolist()
        for k in range(len(values)) if before is None else (volts != before).nonzero()[0].tolist():
            # 0.55 V is 550.0000000000001 mV, which an instrument with a limit of 550 refuses.
            self._parameters[k].set(values[k] if self._scales[k] == 1 else _tidy(values[k]))
            self._unanswered[self._parameters[k].root_instrument] = self._parameters[k]
        self._at = volts


def _tidy(value: float) -> float:
    return float(f"{value:.15g}")


def _per_volt(line: DcLine, own_unit: str, key: str) -> float:
    """A unit is never assumed: volts sent as millivolts, or the reverse, are off a thousandfold."""
    own = in_volts(own_unit or "")
    given = in_volts(line.unit) if line.unit else own
    if given is None:
        raise Misconfigured(
            f"{key}.unit is missing, and {line.parameter} has the unit {own_unit!r}. "
            "Say which of V, mV and uV it takes."
        )
    if own not in (None, given):
        raise Misconfigured(
            f"{key}.unit is {line.unit}, but {line.parameter} says that it takes {own_unit}. "
            "Correct the one that is wrong."
        )
    return _tidy(1 / given)
