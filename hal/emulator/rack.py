"""The emulator: a chip, its changes with time, and the backend methods."""

import asyncio
import time
from itertools import pairwise

import numpy as np

from hal.emulator.charges import sweep
from hal.emulator.chip import Chip
from hal.emulator.flicker import Flicker
from hal.emulator.settings import WIDTH_IN_KT, EmulatorSettings
from hal.scan import Rays, Scan
from orthogate.arrays import Complexes, Floats
from orthogate.capacitance import Capacitances
from orthogate.device import Device

MAP_PIXELS = 300 * 300  # drift and jumps are given for the time that these take
JUMP_FALLOFF = 0.3  # what a dot one site farther feels of a charge jump
NOISE_TIMES = (1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0)  # seconds; of the charge noise's fluctuators
NOISE_HOLD = 1e-5  # seconds for which one sample of it lasts
BATCH = 100_000  # pixels that are worked out at once, which bounds the memory


class Emulator:
    """A backend with a constant-interaction chip behind it.

    The chip's clock counts pixels and calls, so a seed and a list of scans fix every number.
    """

    def __init__(self, device: Device, settings: EmulatorSettings | None = None) -> None:
        self.device = device
        self.settings = settings = settings or EmulatorSettings()
        self.volts = device.operating
        self.pixels = self.calls = 0  # so far
        chip_rng, self._rng = np.random.default_rng(settings.seed).spawn(2)
        self._chip = Chip(device, settings, chip_rng)
        self._extend_at = np.array([gate.extend_at or 0.0 for gate in device.gates.values()])
        self._outward = np.array([gate.outward for gate in device.gates.values()])
        self._merged: dict[bytes, frozenset[int]] = {}
        # What changes with time is in line widths, for each dot and then each sensor.
        self._places = np.array([*self._chip.site, *device.sensor_gates])
        self._offset = np.zeros(len(self._places))
        self._drift = chip_rng.choice([-1.0, 1.0], len(self._places)) * settings.drift / MAP_PIXELS
        self._noise = Flicker(len(self._places), NOISE_TIMES, self._rng.spawn(1)[0])
        self._expected = self._chip.charge_at_operating()

    @property
    def chip(self) -> Capacitances:
        """Like `truth` and `spacing`, this is for scoring only: no policy may look at it."""
        return self._chip.capacitances

    @property
    def truth(self) -> Floats:
        """G at the operating point."""
        return self._chip.g

    @property
    def spacing(self) -> Floats:
        return self._chip.spacing

    def change(self, dot: str, gate: str, by: float) -> None:
        """Shift one off-diagonal entry of the true G, as a chip that has aged would."""
        self._chip.change(dot, gate, by)

    async def get_voltages(self) -> Floats:
        return self.volts.copy()

    async def set_voltages(self, volts: Floats) -> None:
        self.volts = np.array(volts, dtype=np.float64)

    async def scan(
        self, start: Floats, fast: Floats, slow: Floats, shape: tuple[int, int]
    ) -> Complexes:
        return await asyncio.to_thread(self._take, Scan(start, fast, slow, shape))

    async def rays(self, starts: Floats, steps: Floats, columns: int) -> Complexes:
        return await asyncio.to_thread(self._take, Rays(starts, steps, columns))

    def _take(self, scan: Scan | Rays) -> Complexes:
        due = time.perf_counter() + self.settings.call_time + scan.pixels * self.settings.pixel_time
        data = self.render(scan)
        if self.settings.paced:
            time.sleep(max(0.0, due - time.perf_counter()))
        return data

    def render(self, scan: Scan | Rays) -> Complexes:
        """Take a scan at once. Which dots are merged is decided at the middle of each ray."""
        settings, rays = self.settings, Rays.of(scan)
        (count, columns), gain = rays.shape, self._chip.gain
        starts, steps = rays.starts + (gain - 1) * (rays.starts - self.volts), rays.steps * gain
        self.calls += 1
        if settings.call_time:
            self._noise.samples(1, settings.call_time)
            self._offset += self._drift * settings.call_time / settings.pixel_time
        jumps = self._rng.integers(
            0, count, self._rng.poisson(settings.jumps * rays.pixels / MAP_PIXELS)
        )
        raised = (starts + steps * (columns - 1) / 2 - self._extend_at) * self._outward >= 0
        changes = 1 + np.flatnonzero((raised[1:] != raised[:-1]).any(axis=1))
        cuts = {count, *jumps.tolist(), *changes.tolist(), *range(0, count, BATCH // columns + 1)}
        data = np.empty((len(self.device.channels), count, columns), dtype=np.complex64)
        for first, end in pairwise(sorted(cuts)):
            for _ in range(np.count_nonzero(jumps == first)):
                self._jump()
            if (key := raised[first].tobytes()) not in self._merged:
                self._merged[key] = self.device.merged_at(
                    starts[first] + steps[first] * (columns - 1) / 2
                )
            some = Rays(starts[first:end], steps[first:end], columns)
            response = self._response(some, self._merged[key])
            data[:, first:end] = self._chip.readout.signal(response, some, self._expected)
            self._offset += self._drift * some.pixels
        self.pixels += rays.pixels
        return data

    def _response(self, rays: Rays, merged: frozenset[int]) -> Complexes:
        chip, settings, (count, columns) = self._chip, self.settings, rays.shape
        kept, dots, lever, bent, rest = chip.regime(merged)
        out = np.zeros((len(self.device.channels), count, columns), dtype=np.complex128)
        hold, noise = rays.pixels, np.zeros((1, len(self._places)))
        if settings.charge_noise:
            hold = max(1, round(NOISE_HOLD / settings.pixel_time))
            samples = -(-rays.pixels // hold)
            noise = settings.charge_noise * self._noise.samples(samples, hold * settings.pixel_time)
        offsets = self._offset + self._drift * columns * np.arange(count)[:, None]
        if len(kept):
            away = rays.starts - self.device.operating
            drive = np.empty((count, 3, len(kept)))
            drive[:, 0] = rays.starts @ lever.T + rest + WIDTH_IN_KT * offsets[:, kept]
            drive[:, 1] = rays.steps @ lever.T + WIDTH_IN_KT * self._drift[kept]
            drive[:, 2] = 0.0
            if settings.bend:
                drive += np.stack([away**2, 2 * away * rays.steps, rays.steps**2], axis=1) @ bent.T
            tunnels = np.ones((1, 1), dtype=bool)
            if dots.slow.any():
                tunnels = self._rng.random(rays.shape) < 1 / (1 + settings.latching)
            felt = np.ascontiguousarray(WIDTH_IN_KT * noise[:, kept])
            sweep(dots, drive, felt, hold, tunnels, out)
        if sensors := len(chip.sensors.gates):
            wander = np.repeat(noise[:, -sensors:].T, hold, axis=1)[:, : rays.pixels]
            wander = wander.reshape(sensors, count, columns) + offsets[:, -sensors:].T[..., None]
            pushed = chip.sensors.width * wander - out[-sensors:].real
            out[-sensors:] = chip.sensors.signal(rays, chip.sign, pushed)
        return out

    def _jump(self) -> None:
        near = self._rng.integers(len(self.volts))
        size = self._rng.choice([-1.0, 1.0]) * self.settings.jump_size
        self._offset += size * JUMP_FALLOFF ** self.device.distance[near, self._places]
