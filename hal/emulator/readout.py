"""What a resonator makes of the dots: IQ phase, offset, background and noise."""

import numpy as np
from numba import njit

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
        self._pink = rng.normal(size=(shape[0], len(PINK_PIXELS)))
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
        if settings.pink:
            samples = -(-scan.pixels // PINK_HOLD)
            kicks = self._rng.standard_normal((len(dots), samples, len(PINK_PIXELS)))
            _add_flicker(
                dots.reshape(len(dots), -1), kicks, self._pink, settings.pink / settings.snr
            )
        data[..., 0] += dots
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


@njit(cache=True, nogil=True, fastmath=True)
def _add_flicker(signal: np.ndarray, kicks: Floats, state: Floats, size: float) -> None:
    """Add 1/f noise to signal[resonator, pixel], from kicks[resonator, sample, fluctuator]."""
    keep = np.exp(-PINK_HOLD / np.array(PINK_PIXELS))
    fresh = np.sqrt(1 - keep**2)
    for r in range(len(signal)):
        for sample in range(kicks.shape[1]):
            total = 0.0
            for i in range(len(keep)):
                state[r, i] = keep[i] * state[r, i] + fresh[i] * kicks[r, sample, i]
                total += state[r, i]
            for pixel in range(sample * PINK_HOLD, min((sample + 1) * PINK_HOLD, signal.shape[1])):
                signal[r, pixel] += total * size / np.sqrt(len(keep))
