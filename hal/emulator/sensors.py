"""Charge sensors: dots beside the array with broad Coulomb peaks. The array does not feel them."""

import numpy as np

from hal.emulator.capacitances import spread_out
from hal.emulator.settings import EmulatorSettings
from hal.scan import Rays
from orthogate.arrays import Floats
from orthogate.device import Device

PEAKS = 64  # that have a height of their own, before the heights repeat


class Sensors:
    """A sensor's potential is counted in its own spacings, and it peaks at each whole number."""

    def __init__(
        self,
        device: Device,
        settings: EmulatorSettings,
        unit: float,
        faint: Floats,
        rng: np.random.Generator,
    ) -> None:
        self.gates, self.width = device.sensor_gates, settings.sensor_width
        count, dots = len(self.gates), device.dots
        self.spacing = unit * spread_out(settings.sizes, count or 1, rng)[:count]
        self.spacing *= rng.uniform(0.9, 1.3, count)
        self.offset = rng.random(count)
        self._alive = np.array([device.names[s] not in settings.dead for s in self.gates])
        self.nearest = [_outermost(device, one.sees) for one in device.sensors.values()]
        span = np.linalg.norm(device.sites[:, None] - device.sites, axis=2)
        pitch = span[np.ix_(dots, dots)][~np.eye(len(dots), dtype=bool)].min(initial=np.inf)
        nearness = settings.sensor_falloff ** -(span[self.nearest] / pitch)
        self.kicks = (
            settings.sensor_kick * self.width * nearness * faint
        )  # [sensor, the dot's gate]
        # A gate pulls on the sensor through its own dot, and directly.
        self.rows = self.kicks * self.spacing[:, None] / unit
        self.rows += rng.uniform(0.03, 0.15, nearness.shape) * nearness**0.7
        self.rows[:, self.gates] = rng.uniform(0.0, 0.004, (count, count))
        self.rows[range(count), self.gates] = 1.0
        shapes = np.random.default_rng([settings.seed, 3])
        self._skew = settings.sensor_skew * shapes.choice([-1.0, 1.0], (count, 1, 1))
        self._heights = settings.sensor_heights ** -shapes.random((count, PEAKS))
        self._plain = not settings.sensor_skew and settings.sensor_heights == 1

    def signal(self, rays: Rays, sign: float, pushed: Floats) -> Floats:
        """[sensor, ray, column], with peaks of height 1. `pushed` is all but the gates' part."""
        return self.comb(self.potential(rays, sign, pushed))

    def potential(self, rays: Rays, sign: float, pushed: Floats) -> Floats:
        lever = sign * self.rows / self.spacing[:, None]
        potential = (lever @ rays.starts.T + self.offset[:, None])[..., None] + pushed
        potential += (lever @ rays.steps.T)[..., None] * np.arange(rays.columns)
        return potential

    def comb(self, potential: Floats) -> Floats:
        """Lorentzians, summed. Skew and height change each peak, and not the valleys' floor."""
        half, alive = np.sin(np.pi * self.width / 2) ** 2, self._alive[:, None, None]
        if self._plain:
            return alive * half / (half + np.sin(np.pi * potential) ** 2)
        peak = np.rint(potential)
        off = potential - peak
        off /= 1 + self._skew * (np.sign(off) - 2 * off)
        height = self._heights[np.arange(len(peak))[:, None, None], peak.astype(np.int64) % PEAKS]
        floor = half / (half + 1)
        return alive * (floor + height * (half / (half + np.sin(np.pi * off) ** 2) - floor))


def _outermost(device: Device, names: list[str]) -> int:
    """A sensor lies outside the array, on the side of the dots that it sees."""
    seen, sites = device.indices(names), device.sites
    middle = sites[device.dots].mean(axis=0)
    centre = sites[seen].mean(axis=0)
    outward = (centre - middle) / (np.linalg.norm(centre - middle) or 1.0)
    if not outward.any():
        return seen[0]
    outside = centre + outward * np.ptp(sites, axis=0).max()
    return seen[int(np.linalg.norm(sites[seen] - outside, axis=1).argmin())]
