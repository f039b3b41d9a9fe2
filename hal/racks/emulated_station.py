"""A QCoDeS Station with the emulator behind it, for trying out a notebook with no chip."""

from functools import partial
from typing import Any

import numpy as np
from qcodes.instrument import Instrument
from qcodes.station import Station
from qcodes.validators import Numbers

from hal.emulator import Emulator, EmulatorSettings
from hal.scan import Rays
from orthogate.device import Device


class EmulatedFridge(Instrument):
    """A parameter in volts for each gate, and a complex one for each channel, by their names."""

    def __init__(self, name: str, device: Device, settings: EmulatorSettings) -> None:
        super().__init__(name)
        self.chip = Emulator(device, settings)
        self._unread: dict[str, complex] = {}
        for k, (gate, rules) in enumerate(device.gates.items()):
            self.add_parameter(
                gate,
                unit="V",
                vals=Numbers(*rules.limits),
                get_cmd=partial(self._get, k),
                set_cmd=partial(self._set, k),
            )
        for channel in device.channels:
            self.add_parameter(channel, get_cmd=partial(self._read, channel))

    def get_idn(self) -> dict[str, str | None]:
        return {"vendor": "Orthogate", "model": "emulator", "serial": None, "firmware": None}

    def _get(self, k: int) -> float:
        return float(self.chip.volts[k])

    def _set(self, k: int, volts: float) -> None:
        self.chip.volts[k], self._unread = volts, {}

    def _read(self, channel: str) -> complex:
        if channel not in self._unread:  # one pixel serves each channel once
            at = self.chip.volts[None].copy()
            pixel = self.chip.render(Rays(at, np.zeros_like(at), 1))[:, 0, 0]
            self._unread = dict(zip(self.chip.device.channels, pixel.tolist(), strict=True))
        return self._unread.pop(channel)


def emulated_station(device: dict[str, Any], **settings: Any) -> Station:
    """A Station with one instrument, `fridge`, for a config's `device` and the emulator's keys."""
    fridge = EmulatedFridge("fridge", Device(**device), EmulatorSettings(**settings))
    return Station(fridge, default=False)
