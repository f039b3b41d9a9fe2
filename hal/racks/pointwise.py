"""Any rack that QCoDeS can drive: set the gates, read the signals, one pixel at a time."""

import re
import threading
from typing import Any

import numpy as np
from qcodes.parameters import MultiParameter

from hal.racks.blocking import pause
from hal.racks.dc_gates import DcGates
from hal.racks.settings import QcodesSettings
from hal.racks.station import Instruments
from hal.ramps import settling_time
from hal.scan import Rays, Scan
from orthogate.arrays import Complexes
from orthogate.device import Device

ANGLES = {"rad": 1.0, "deg": np.pi / 180, "°": np.pi / 180}  # a phase's unit, in radians


class PointwiseRack(DcGates):
    def __init__(self, device: Device, settings: QcodesSettings, instruments: Instruments) -> None:
        super().__init__(device, settings.gates, instruments)
        self._settle = settings.settle
        self._signals = [
            [
                instruments.parameter(path, f"backend.resonators.{name}")
                for path in settings.resonators[name].parameters
            ]
            for name in device.channels
        ]

    def waiting_time(self, scan: Scan | Rays) -> float:
        rays, device = Rays.of(scan), self.device
        step, jump = float(np.abs(rays.steps).max()), 2 * float(device.swings.max())
        ramps = (step * rays.columns + jump) / (device.ramp_rate or np.inf)
        each = self._settle + settling_time(device, step)
        return rays.pixels * each + (len(rays.starts) + 1) * (ramps + settling_time(device, jump))

    def take(self, scan: Scan | Rays, stop: threading.Event) -> Complexes:
        rays, home = Rays.of(scan), self.position()
        columns = np.arange(rays.columns)[:, None]
        data = np.empty((len(self._signals), *rays.shape), dtype=np.complex128)
        for row, (start, step) in enumerate(zip(rays.starts, rays.steps, strict=True)):
            for column, volts in enumerate(start + columns * step):
                self.walk(volts, stop)
                if column in (0, rays.columns - 1):  # a DAC that clamps does so at a ray's end
                    self.confirm(stop)
                self.wait_for_lines(stop)
                pause(stop, self._settle)
                data[:, row, column] = [_reading(*signal) for signal in self._signals]
        self.walk(home, stop)
        return data


def _reading(first: Any, quadrature: Any = None) -> complex:
    if isinstance(first, MultiParameter):
        return _iq(first)
    return _number(first) + (1j * _number(quadrature) if quadrature is not None else 0)


def _iq(parameter: MultiParameter) -> complex:
    """Two numbers are I and Q, in that order unless their names or units say otherwise."""
    values = parameter.get()
    numbers = [_scalar(value, parameter) for value in values]
    if len(numbers) == 1:
        return numbers[0]
    endings = [
        re.split(r"[^a-z]+", name.lower().strip("0123456789"))[-1] for name in parameter.names
    ]
    for i, q in ("iq", "xy"):
        if endings.count(i) == endings.count(q) == 1:
            return numbers[endings.index(i)] + 1j * numbers[endings.index(q)]
    if len(numbers) != 2:
        raise ValueError(f"{parameter.full_name} gives {', '.join(parameter.names)}, not I and Q")
    if radians := ANGLES.get(parameter.units[1].lower()):
        size = 10 ** (numbers[0] / 20) if parameter.units[0].startswith("dB") else numbers[0]
        return size * np.exp(1j * radians * numbers[1])
    return numbers[0] + 1j * numbers[1]


def _number(parameter: Any) -> complex:
    return _scalar(parameter.get(), parameter)


def _scalar(value: Any, parameter: Any) -> complex:
    try:
        return complex(value if isinstance(value, float) else np.asarray(value).item())
    except (TypeError, ValueError):
        raise ValueError(f"{parameter.full_name} gave {value!r:.60}, not one number") from None
