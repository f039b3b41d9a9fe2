"""How a dot's capacitances change with its electrons, and with the barriers beside it."""

import numpy as np

from hal.emulator.settings import EmulatorSettings
from orthogate.arrays import Floats
from orthogate.device import Device

FULL_ENTRY = 0.25  # an entry of G changes by the whole amount from this size on; a small one less


class Growth:
    """Both are terms of the energy, so a slope that follows one gate has its mirror in another."""

    def __init__(
        self, device: Device, settings: EmulatorSettings, lever: Floats, rng: np.random.Generator
    ) -> None:
        """lever[dot, gate] is in kT for a volt. The strays, which come last, do not change."""
        dots, count = device.dots, len(device.dots)
        own = lever[range(count), dots][:, None]
        room = np.zeros(lever.shape)
        room[:count] = own * np.minimum(np.abs(lever[:count] / own) / FULL_ENTRY, 1)
        room[range(count), dots] = 0.0

        def drawn(*shape: int) -> Floats:
            return rng.choice([-1.0, 1.0], shape) * rng.uniform(0.6, 1.0, shape)

        # [dot, gate]: what each further electron adds to `lever`
        self.by_filling = settings.filling * room * drawn(*lever.shape)
        self._barriers = device.indices(device.barriers)
        self._forms = np.zeros((len(lever), len(self._barriers), lever.shape[1]))
        for b, names in enumerate(device.barriers.values()):
            for k in map(dots.index, device.indices(names)):
                self._forms[k, b] = settings.barrier_bend * room[k] * drawn(lever.shape[1])
        self._forms[..., self._barriers] /= 2  # two barriers share their product's two terms

    def by_barriers(self, away: Floats, steps: Floats) -> Floats:
        """[ray, 3, dot]: what the barriers add to the potentials, for 1, c and c² in column c."""
        start, step = (np.tensordot(volts, self._forms, (1, 2)) for volts in (away, steps))
        at, by = away[:, None, self._barriers], steps[:, None, self._barriers]
        return np.stack([start * at, start * by + step * at, step * by], axis=1).sum(axis=3)
