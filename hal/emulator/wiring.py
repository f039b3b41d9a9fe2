"""The lines between the rack and the chip, and the faults in them that raise no error."""

import numpy as np

from hal.emulator.settings import EmulatorSettings
from hal.scan import Rays
from orthogate.arrays import Complexes, Floats
from orthogate.device import Device


class Wiring:
    def __init__(self, device: Device, settings: EmulatorSettings, gain: Floats) -> None:
        self._settings, self._operating, names = settings, device.operating, device.names
        self._gain = gain.copy()
        faulty = _found("fast_gain", list(settings.fast_gain), names)
        self._gain[faulty] *= list(settings.fast_gain.values())
        self._open = _found("open_dc", settings.open_dc, names)
        self._cables = _found("swapped_cables", list(settings.swapped_cables or ()), names)
        swapped = list(settings.swapped_channels or ())
        self._channels = _found("swapped_channels", swapped, device.channels)
        self._rng = np.random.default_rng([settings.seed, 4])
        self._buffer: Complexes | None = None

    def dc(self, volts: Floats) -> Floats:
        """What the gates carry when these voltages are set."""
        carried = volts.copy()
        carried[self._open] = self._operating[self._open]
        return carried

    def played(self, rays: Rays, volts: Floats) -> tuple[Floats, Floats]:
        """The starts and the steps that reach the chip, while `volts` are set."""
        asked = rays.starts - volts
        offsets, steps = asked, rays.steps
        if self._cables:
            order = np.arange(len(volts))
            order[self._cables] = self._cables[::-1]
            offsets, steps = offsets[:, order], steps[:, order]
        if self._settings.bias_tee:
            offsets, steps = self._drooped(offsets, steps, rays.columns, self._settings.bias_tee)
        # A sound line adds exactly nothing to what was asked for.
        error = (self._gain - 1) * offsets + (offsets - asked) + (self.dc(volts) - volts)
        return rays.starts + error, steps * self._gain

    def returned(self, data: Complexes) -> Complexes:
        """What the rack hands back for the signals [channel, ray, column]."""
        settings = self._settings
        if settings.late:
            flat = data.reshape(len(data), -1)
            late = np.pad(flat, ((0, 0), (min(settings.late, flat.shape[1]), 0)), mode="edge")
            data = late[:, : flat.shape[1]].reshape(data.shape)
        if self._channels:
            data[self._channels] = data[self._channels[::-1]]
        if settings.stale:
            previous, self._buffer = self._buffer, data.copy()
            if previous is not None and self._rng.random() < settings.stale:
                data = np.array([np.resize(channel, data.shape[1:]) for channel in previous])
        return data

    def _drooped(
        self, offsets: Floats, steps: Floats, columns: int, tau: float
    ) -> tuple[Floats, Floats]:
        """The capacitor charges toward each ray's mean. It is empty when a call begins."""
        share = -np.expm1(-columns * self._settings.pixel_time / tau)
        charged = np.zeros((len(offsets) + 1, offsets.shape[1]))
        for ray, mean in enumerate(offsets + steps * (columns - 1) / 2):
            charged[ray + 1] = charged[ray] + share * (mean - charged[ray])
        return offsets - charged[:-1], steps - np.diff(charged, axis=0) / columns


def _found(key: str, names: list[str], known: list[str]) -> list[int]:
    for name in names:
        if name not in known:
            raise ValueError(f"{key} names {name!r}, which is not one of {', '.join(known)}")
    return [known.index(name) for name in names]
