"""The emulator: a chip, its changes with time, and the backend methods."""

import asyncio
import time
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from hal.emulator.cell import Cell
from hal.emulator.charges import sweep
from hal.emulator.chip import Chip
from hal.emulator.flicker import Flicker
from hal.emulator.settings import LEVER_ARM, WIDTH_IN_KT, EmulatorSettings
from hal.emulator.wiring import Wiring
from hal.scan import Rays, Scan
from orthogate.arrays import Complexes, Floats, Ints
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
        self._wiring = Wiring(device, settings, self._chip.gain)
        dots, sensors = self._chip.regime(frozenset()).dots, self._chip.sensors
        self._spacings = np.r_[  # in line widths
            np.diag(dots.inverse) / WIDTH_IN_KT, np.full(len(sensors.gates), 1 / sensors.width)
        ]
        widths = np.r_[  # in eV
            np.full(len(dots.inverse), WIDTH_IN_KT * settings.thermal_energy),
            sensors.width * sensors.spacing * (settings.lever_arm or LEVER_ARM),
        ]
        self._noisy = np.hypot(settings.charge_noise, settings.charge_noise_ev / widths)
        # Only dots with tunnel rates remember their electrons from one ray to the next.
        self._held = None if settings.tunnel_rate is None else self._cell(self.volts).held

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

    @property
    def barrier_rows(self) -> Floats:
        """The identity, with the true row of each barrier that sets a tunnel coupling."""
        return self._chip.tunnelling.rows

    @property
    def e_folds(self) -> Floats:
        """The volts of each virtual barrier that multiply its t by e. NaN for other gates."""
        return self._chip.tunnelling.e_folds

    @property
    def latched(self) -> Ints:
        """As `electrons_at`, but what the dots hold now, however slowly they tunnel."""
        if self._held is None:
            return self.electrons_at(self.volts)
        counts, dots = np.zeros(len(self.volts), dtype=np.int64), self.device.dots
        counts[dots] = self._held[: len(dots)]
        return counts

    def truth_at(self, volts: Floats, *, dc: bool = False) -> Floats:
        """G of the cell that holds these voltages, as the fast lines or the DC lines see it."""
        return self._cell(volts, dc).g

    def spacing_at(self, volts: Floats, *, dc: bool = False) -> Floats:
        """Volts of each virtual gate between the faces of that cell. NaN for a barrier."""
        return self._cell(volts, dc).spacing

    def electrons_at(self, volts: Floats) -> Ints:
        """For each gate, its dot's electrons or holes once they have settled. 0 without a dot."""
        return self._cell(volts).electrons

    def place_at(self, volts: Floats) -> Floats:
        """From 0, where a dot loses an electron, to 1, where it gains one. NaN without a dot."""
        return self._cell(volts).place

    def flank_at(self, volts: Floats) -> Floats:
        """For each sensor, its slope over the steepest on the same peak."""
        return self._cell(volts).flank

    def lever_arms_at(self, volts: Floats, *, dc: bool = False) -> Floats:
        """eV for a volt of each dot's virtual gate. NaN without a dot."""
        return self._cell(volts, dc).lever_arms

    def couplings_at(self, volts: Floats) -> dict[tuple[str, str], float]:
        """Each coupled pair's t, in eV."""
        return self._cell(volts).couplings

    def change(self, dot: str, gate: str, by: float, about: Floats | None = None) -> None:
        """Shift one off-diagonal entry of the true G, as a chip that has aged would.

        The dot's lines turn about the voltages `about`, or else about 0 V.
        """
        self._chip.change(dot, gate, by, about)

    def shift(self, spacings: Mapping[str, float]) -> None:
        """Move the potentials of these gates' dots or sensors, toward more electrons or holes."""
        gates = self._chip.indices("shift", list(spacings))
        for k, (name, by) in zip(gates, spacings.items(), strict=True):
            if k not in self._places:
                raise ValueError(f"shift names {name!r}, which has neither a dot nor a sensor")
            place = self._places.tolist().index(k)
            self._offset[place] += by * self._spacings[place]

    def _cell(self, volts: Floats, dc: bool = False) -> Cell:
        at = self._wiring.dc(np.asarray(volts, dtype=np.float64))
        return Cell(self._chip, at, self._offset, np.ones(len(at)) if dc else self._chip.gain)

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
        (count, columns), (starts, steps) = rays.shape, self._wiring.played(rays, self.volts)
        self.calls += 1
        if settings.call_time:
            self._noise.samples(1, settings.call_time)
            self._offset += self._drift * settings.call_time / settings.pixel_time
            if self._held is not None:  # slow electrons go on tunnelling at the set voltages
                at = self._wiring.dc(self.volts)
                waiting = Rays(at[None], 0 * at[None], 1)
                self._response(waiting, self._merged_at(at), settings.call_time)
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
            merged = self._merged_at(starts[first] + steps[first] * (columns - 1) / 2)
            some = Rays(starts[first:end], steps[first:end], columns)
            response = self._response(some, merged, settings.pixel_time)
            data[:, first:end] = self._chip.readout.signal(response, some, self._expected)
            self._offset += self._drift * some.pixels
        self.pixels += rays.pixels
        return self._wiring.returned(data)

    def _merged_at(self, volts: Floats) -> frozenset[int]:
        key = ((volts - self._extend_at) * self._outward >= 0).tobytes()
        if key not in self._merged:
            self._merged[key] = self.device.merged_at(volts)
        return self._merged[key]

    def _response(self, rays: Rays, merged: frozenset[int], pixel_time: float) -> Complexes:
        chip, settings, (count, columns) = self._chip, self.settings, rays.shape
        kept, dots, *_ = chip.regime(merged)
        out = np.zeros((len(self.device.channels), count, columns), dtype=np.complex128)
        hold, noise = rays.pixels, np.zeros((1, len(self._places)))
        if self._noisy.any():
            hold = max(1, round(NOISE_HOLD / settings.pixel_time))
            samples = -(-rays.pixels // hold)
            noise = self._noisy * self._noise.samples(samples, hold * settings.pixel_time)
        offsets = self._offset + self._drift * columns * np.arange(count)[:, None]
        if len(kept):
            drive = chip.drive(rays, merged, WIDTH_IN_KT * offsets, WIDTH_IN_KT * self._drift)
            effects = chip.effects(rays, kept)
            tunnels = np.ones((1, 1), dtype=bool)
            if dots.slow.any():
                tunnels = self._rng.random(rays.shape) < 1 / (1 + settings.latching)
            felt = np.ascontiguousarray(WIDTH_IN_KT * noise[:, kept])
            if self._held is None:
                sweep(dots, drive, felt, hold, tunnels, out, effects)
            else:
                middles = rays.starts + rays.steps * (columns - 1) / 2 - chip.operating
                rates = chip.tunnelling.rates(middles, len(chip.site))[:, kept] * pixel_time
                effects = effects._replace(
                    rates=np.ascontiguousarray(rates),
                    faster=chip.tunnelling.faster,
                    seed=int(self._rng.integers(2**62)),
                )
                before = self._held[kept]
                self._held[kept] = sweep(dots, drive, felt, hold, tunnels, out, effects, before)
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
