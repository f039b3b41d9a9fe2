"""What a resonator makes of the dots: IQ phase, offset, background and noise."""

import numpy as np
from scipy.signal import lfilter

from hal.emulator.settings import EmulatorSettings
from hal.scan import Scan
from orthogate.arrays import Complexes, Floats
from orthogate.device import Device

# 1/f noise is a sum of fluctuators of equal power, one for each decade of correlation time.
PINK_PIXELS = (30.0, 300.0, 3e3, 3e4, 3e5)
PINK_HOLD = 16  # pixels for which one sample of it lasts
SENSOR_STEP = 0.06  # half widths of its Coulomb peak by which an electron moves a charge sensor
SENSOR_SLOPE = 0.65  # the steepest slope of a Lorentzian, in heights for each half width


class Readout:
    def __init__(self, device: Device, settings: EmulatorSettings, rng: np.random.Generator):
        self._settings, self._rng = settings, rng
        shape = (len(device.reservoirs), len(device.gates))
        self._unit = device.addition_voltage
        self._operating = device.operating
        self._phase = np.exp(2j * np.pi * rng.random(shape[0]))
        self._offset = rng.normal(0, 3, shape[0]) + 1j * rng.normal(0, 3, shape[0])
        self._ground_phase = np.exp(1j * rng.normal(0, 0.5, shape[0]))
        self._pinch = rng.uniform(0.05, 0.3, shape)
        self._pinch_at = rng.normal(0, 0.5, shape[0])
        self._pink = rng.normal(size=(len(PINK_PIXELS), shape[0]))
        # A charge sensor lies beside its reservoir, and feels a dot less the farther it is.
        away = np.array([device.distance[dots].min(axis=0) for dots in device.touching()])
        self.nearness = rng.uniform(0.6, 1.4, shape) * 0.4**away
        self._pinch *= 0.4**away
        self._sensor_gates = self.nearness * rng.uniform(0.3, 1.5, shape)
        self._flank = rng.choice([-0.6, 0.6], shape[0])

    def signal(self, dots: Floats, scan: Scan, charge_at_operating: Floats) -> Complexes:
        """Turn the kernel's output for a scan into noisy I + iQ."""
        settings = self._settings
        if settings.readout == "charge_sensor":
            charge = dots - charge_at_operating[:, None, None]
            detuning = SENSOR_STEP * (self._plane(self._sensor_gates, scan) - charge)
            peak = 1 / (1 + (detuning + self._flank[:, None, None]) ** 2)
            dots = peak / (SENSOR_STEP * SENSOR_SLOPE)
        data = self._rng.standard_normal((*dots.shape, 2), dtype=np.float32)
        data *= np.float32(1 / settings.snr)
        data[..., 0] += dots
        if settings.pink:
            data[..., 0] += self._flicker(scan) * (settings.pink / settings.snr)
        signal = data.view(np.complex64)[..., 0]
        if settings.background:
            opening = self._plane(self._pinch, scan) + self._pinch_at[:, None, None]
            height = (settings.background / 2 * self._ground_phase).astype(np.complex64)
            signal += height[:, None, None] * np.tanh(opening.astype(np.float32))
        return signal * self._phase[:, None, None] + self._offset[:, None, None]

    def _plane(self, weights: Floats, scan: Scan) -> Floats:
        """weights·(V − operating) for every resonator and pixel, in addition voltages."""
        start, fast, slow = (
            (weights @ v / self._unit)[:, None, None]
            for v in (scan.start - self._operating, scan.fast, scan.slow)
        )
        return start + slow * np.arange(scan.shape[0])[:, None] + fast * np.arange(scan.shape[1])

    def _flicker(self, scan: Scan) -> Floats:
        samples = -(-scan.pixels // PINK_HOLD)
        kicks = self._rng.standard_normal((*self._pink.shape, samples))
        total = np.zeros(kicks.shape[1:])
        for i, pixels in enumerate(PINK_PIXELS):
            keep = np.exp(-PINK_HOLD / pixels)
            wander, _ = lfilter(
                [np.sqrt(1 - keep**2)], [1, -keep], kicks[i], zi=keep * self._pink[i, :, None]
            )
            self._pink[i] = wander[:, -1]
            total += wander
        held = np.repeat(total / np.sqrt(len(PINK_PIXELS)), PINK_HOLD, axis=1)
        return held[:, : scan.pixels].reshape(-1, *scan.shape)
