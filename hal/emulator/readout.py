"""What the readout makes of the dots: IQ phase, offset, background, ring-up and noise."""

import numpy as np

from hal.emulator.flicker import Flicker
from hal.emulator.settings import EmulatorSettings
from hal.scan import Rays
from orthogate.arrays import Complexes, Floats
from orthogate.device import Device

PINK_PIXELS = (30.0, 300.0, 3e3, 3e4, 3e5)  # correlation times of the amplifier's 1/f noise
PINK_HOLD = 16  # pixels for which one sample of it lasts
SENSOR_STEP = 0.06  # half widths of its Coulomb peak by which an electron moves a charge sensor
SENSOR_SLOPE = 0.65  # the steepest slope of a Lorentzian, in heights for each half width
RING_TAPS = 8  # time constants after which the resonator has forgotten a pixel


class Readout:
    def __init__(self, device: Device, settings: EmulatorSettings, rng: np.random.Generator):
        self._settings, self._rng = settings, rng
        shape = (len(device.channels), len(device.gates))
        self._resonators = len(device.reservoirs)
        self._unit = device.addition_voltage
        self._operating = device.operating
        self._phase = np.exp(2j * np.pi * rng.random(shape[0]))
        self._offset = rng.normal(0, 3, shape[0]) + 1j * rng.normal(0, 3, shape[0])
        self._ground_phase = np.exp(1j * rng.normal(0, 0.5, shape[0]))
        self._pinch = rng.uniform(0.05, 0.3, shape)
        self._pinch_at = rng.normal(0, 0.5, shape[0])
        self._pink = Flicker(shape[0], PINK_PIXELS, rng)
        # A channel feels a gate less the farther it is from its reservoir or its sensor.
        ends = [*device.touching(), *([gate] for gate in device.sensor_gates)]
        away = np.array([device.distance[dots].min(axis=0) for dots in ends])
        self.nearness = rng.uniform(0.6, 1.4, shape) * 0.4**away
        self._pinch *= 0.4**away
        self._sensor_gates = self.nearness * rng.uniform(0.3, 1.5, shape)
        self._flank = rng.choice([-0.6, 0.6], shape[0])
        self._current = np.arange(shape[0]) >= self._resonators
        self._current &= settings.sensor_readout == "current"
        self._phase[self._current] = np.sign(self._phase[self._current].real)

    def signal(self, dots: Complexes, rays: Rays, charge_at_operating: Floats) -> Complexes:
        """Turn the chip's response to some rays into noisy I + iQ."""
        settings = self._settings
        if settings.readout == "charge_sensor":
            charge = dots.real - charge_at_operating[:, None, None]
            detuning = SENSOR_STEP * (self._plane(self._sensor_gates, rays) - charge)
            peak = 1 / (1 + (detuning + self._flank[:, None, None]) ** 2)
            dots[: self._resonators] = peak[: self._resonators] / (SENSOR_STEP * SENSOR_SLOPE)
        if settings.ring_up:
            dots = _rung_up(dots, settings.ring_up)
        data = self._rng.standard_normal((*dots.shape, 2), dtype=np.float32)
        data *= np.float32(1 / settings.snr)
        if settings.pink:
            pink = self._pink.samples(-(-rays.pixels // PINK_HOLD), PINK_HOLD).T
            pink = np.repeat(pink * (settings.pink / settings.snr), PINK_HOLD, axis=1)
            data[..., 0] += pink[:, : rays.pixels].reshape(dots.shape)
        signal = data.view(np.complex64)[..., 0]
        signal += dots
        if settings.background:
            opening = self._plane(self._pinch, rays) + self._pinch_at[:, None, None]
            height = (settings.background / 2 * self._ground_phase).astype(np.complex64)
            signal += height[:, None, None] * np.tanh(opening.astype(np.float32))
        signal *= self._phase[:, None, None].astype(np.complex64)
        signal += self._offset[:, None, None].astype(np.complex64)
        signal[self._current] = signal[self._current].real
        return signal

    def _plane(self, weights: Floats, rays: Rays) -> Floats:
        """weights·(V − operating) for every channel and pixel, in addition voltages."""
        start, step = (
            (weights @ volts.T / self._unit)[..., None]
            for volts in (rays.starts - self._operating, rays.steps)
        )
        return start + step * np.arange(rays.columns)


def _rung_up(signal: Complexes, pixels: float) -> Complexes:
    """Each pixel keeps some of those before it, across the ends of rays too."""
    weights = np.exp(-np.arange(1 + int(RING_TAPS * pixels)) / pixels)
    weights /= weights.sum()
    flat = np.pad(signal.reshape(len(signal), -1), ((0, 0), (len(weights) - 1, 0)), mode="edge")
    rung = [np.convolve(channel, weights, mode="valid") for channel in flat]
    return np.reshape(rung, signal.shape)
