"""Gate voltages on QCoDeS parameters: units, dividers, and moves in safe steps."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np

from hal.backend import Misconfigured
from hal.guard import default_tolerance
from hal.racks.blocking import in_thread, pause
from hal.racks.settings import DcLine
from hal.racks.station import Instruments
from hal.ramps import steps
from orthogate.arrays import Floats
from orthogate.device import Device

PER_VOLT = {"V": 1.0, "mV": 1e3, "uV": 1e6, "µV": 1e6, "μV": 1e6}


class DcGates:
    """The part of a backend that sets and reads voltages. A subclass adds `scan`."""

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
                if taken is parameter:
                    raise Misconfigured(f"{key}: {line.parameter} already sets {other}.")
            self._parameters.append(parameter)
            scales.append(_per_volt(line, getattr(parameter, "unit", ""), key) * line.divider)
        self._scales = np.array(scales)
        self._at: Floats | None = None  # where the gates are, unless a driver has failed
        self._noise = default_tolerance(device)

    async def get_voltages(self) -> Floats:
        return await in_thread(lambda _: self._read())

    async def set_voltages(self, volts: Floats) -> None:
        await in_thread(lambda _: self._write(volts, None))

    async def close(self) -> None:
        await in_thread(lambda _: self._instruments.close())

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

    def _read(self) -> Floats:
        volts = np.array([float(parameter.get()) for parameter in self._parameters]) / self._scales
        # What was set is better known than a noisy or rounded reading of it.
        if self._at is None or not np.abs(volts - self._at).max() <= self._noise:
            inside = np.clip(volts, self.device.lowest, self.device.highest)
            self._at = inside if np.abs(volts - inside).max() <= self._noise else volts.copy()
        return volts

    def _write(self, volts: Floats, before: Floats | None) -> None:
        self._at = None
        values = (volts * self._scales).tolist()
        for k in range(len(values)) if before is None else (volts != before).nonzero()[0].tolist():
            # 0.55 V is 550.0000000000001 mV, which an instrument with a limit of 550 refuses.
            self._parameters[k].set(values[k] if self._scales[k] == 1 else _tidy(values[k]))
        self._at = volts


def _tidy(value: float) -> float:
    return float(f"{value:.15g}")


def _per_volt(line: DcLine, own_unit: str, key: str) -> float:
    """A unit is never assumed: volts sent as millivolts, or the reverse, are off a thousandfold."""
    own = PER_VOLT.get(own_unit)
    if line.unit is None:
        if own is None:
            raise Misconfigured(
                f"{key}.unit is missing, and {line.parameter} has the unit {own_unit!r}. "
                "Say which of V, mV and uV it takes."
            )
        return own
    if own not in (None, PER_VOLT[line.unit]):
        raise Misconfigured(
            f"{key}.unit is {line.unit}, but {line.parameter} says that it takes {own_unit}. "
            "Correct the one that is wrong."
        )
    return PER_VOLT[line.unit]
