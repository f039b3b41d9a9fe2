"""Any rack that QCoDeS can drive: set the gates, read the signals, one pixel at a time."""

import threading
from typing import Any

import numpy as np

from hal.racks.blocking import in_thread, pause
from hal.racks.dc_gates import DcGates
from hal.racks.settings import QcodesSettings
from hal.racks.station import Instruments
from hal.scan import Scan
from orthogate.arrays import Complexes, Floats
from orthogate.device import Device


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

    async def scan(
        self, start: Floats, fast: Floats, slow: Floats, shape: tuple[int, int]
    ) -> Complexes:
        return await in_thread(lambda stop: self._take(Scan(start, fast, slow, shape), stop))

    def waiting_time(self, scan: Scan) -> float:
        rows, rate = scan.shape[0], self.device.ramp_rate
        travel = 2 * scan.pixels * np.abs(scan.fast).max() + rows * np.abs(scan.slow).max()
        ramps = float(travel + 2 * self.device.max_swing) / rate if rate else 0.0
        return scan.pixels * self._settle + ramps

    def _take(self, scan: Scan, stop: threading.Event) -> Complexes:
        """If this is cut short the gates stay put: the guard reads them, and ramps them back."""
        home, columns = self.position(), np.arange(scan.shape[1])[:, None]
        data = np.empty((len(self._signals), *scan.shape), dtype=np.complex128)
        for row in range(scan.shape[0]):
            for column, volts in enumerate(scan.start + row * scan.slow + columns * scan.fast):
                self.walk(volts, stop)
                pause(stop, self._settle)
                data[:, row, column] = [_reading(*signal) for signal in self._signals]
        self.walk(home, stop)
        return data


def _reading(first: Any, quadrature: Any = None) -> complex:
    return _number(first) + (1j * _number(quadrature) if quadrature is not None else 0)


def _number(parameter: Any) -> complex:
    value = parameter.get()
    try:
        return complex(value if isinstance(value, float) else np.asarray(value).item())
    except (TypeError, ValueError):
        raise ValueError(f"{parameter.full_name} gave {value!r:.60}, not one number") from None
