"""The emulator: a chip, its changes with time, and the backend methods."""

import asyncio
import time
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hal.emulator.charges import sweep
from hal.emulator.chips import capacitances_of, with_strays
from hal.emulator.readout import Readout
from hal.emulator.settings import WIDTH_IN_KT, EmulatorSettings
from hal.scan import Scan
from orthogate.arrays import Complexes, Floats, Ints, Mask
from orthogate.capacitance import Capacitances
from orthogate.device import Device

MAP_PIXELS = 300 * 300  # drift and jumps are given for the time that these take
JUMP_FALLOFF = 0.3  # what a dot one site farther feels of a charge jump


class _Regime(NamedTuple):
    """The chip with some dots merged. Energies are in kT."""

    kept: Ints
    inverse: Floats  # C⁻¹
    lever: Floats  # of each gate on each dot's potential
    bent: Floats  # the same, for the square of a gate's distance from its operating voltage
    touches: Mask  # [resonator, dot]


class Emulator:
    """A backend with a constant-interaction chip behind it.

    The chip's clock counts pixels, so a seed and a list of scans fix every number.
    """

    def __init__(self, device: Device, settings: EmulatorSettings | None = None) -> None:
        self.device = device
        self.settings = settings = settings or EmulatorSettings()
        self.volts = device.operating
        self.pixels = 0  # taken so far
        chip_rng, self._rng = np.random.default_rng(settings.seed).spawn(2)
        chip = capacitances_of(device, settings, chip_rng)
        self._readout = Readout(device, settings, chip_rng)
        strays = self._indices("stray", settings.stray)
        self.chip = with_strays(chip, strays, chip_rng)
        self._site = np.array([*range(len(device.gates)), *strays])  # the gate nearest each dot
        size = len(self._site)
        self._dead = np.isin(np.arange(size), self._indices("dead", settings.dead))
        self._unit = settings.volts_per_electron or device.addition_voltage
        self._sign = -1.0 if np.median(device.operating) < 0 else 1.0  # holes count downward
        self._height = chip_rng.uniform(0.85, 1.15, size)
        self._height[len(device.gates) :] *= 0.5
        self._trapped = chip_rng.uniform(0, 1, size)  # offset charge
        self._extend_at = np.array([gate.extend_at or 0.0 for gate in device.gates.values()])
        self._outward = np.array([gate.outward for gate in device.gates.values()])
        self._merged: dict[bytes, frozenset[int]] = {}
        self._regimes: dict[frozenset[int], _Regime] = {}
        self._offset = np.zeros(size)  # of each potential, in kT
        self._drift = chip_rng.choice([-1.0, 1.0], size) * settings.drift * WIDTH_IN_KT / MAP_PIXELS

    @property
    def truth(self) -> Floats:
        """G at the operating point. For scoring only: no policy may look at it."""
        lever = self.chip.lever[: len(self.device.gates)]
        return lever / np.diag(lever)[:, None]

    def change(self, dot: str, gate: str, by: float) -> None:
        """Shift one off-diagonal entry of the true G, as a chip that has aged would."""
        k, j = self._indices("change", [dot, gate])
        lever = self.chip.lever
        lever[k, j] += by * lever[k, k]
        self.chip = Capacitances(self.chip.dots, self.chip.dots @ lever)
        self._regimes = {}

    async def get_voltages(self) -> Floats:
        return self.volts.copy()

    async def set_voltages(self, volts: Floats) -> None:
        self.volts = np.array(volts, dtype=np.float64)

    async def scan(
        self, start: Floats, fast: Floats, slow: Floats, shape: tuple[int, int]
    ) -> Complexes:
        return await asyncio.to_thread(self._take, Scan(start, fast, slow, shape))

    def _take(self, scan: Scan) -> Complexes:
        due = time.perf_counter() + scan.pixels * self.settings.pixel_time
        data = self.render(scan)
        if self.settings.paced:
            time.sleep(max(0.0, due - time.perf_counter()))
        return data

    def render(self, scan: Scan) -> Complexes:
        """Take a scan at once. Which dots are merged is decided at the middle of each row."""
        rows, columns = scan.shape
        dots = np.zeros((len(self.device.reservoirs), rows, columns))
        jumps = self._rng.integers(
            0, rows, self._rng.poisson(self.settings.jumps * scan.pixels / MAP_PIXELS)
        )
        low, high = scan.bounds()
        cuts = {0, rows, *jumps.tolist()}
        if self._merged_at(low) != self._merged_at(high):
            cuts = set(range(rows + 1))
        for first, end in pairwise(sorted(cuts)):
            for _ in range(np.count_nonzero(jumps == first)):
                self._jump()
            dots[:, first:end] = self._rows(scan, first, end)
        self._offset += self._drift * scan.pixels
        self.pixels += scan.pixels
        expected = np.maximum(self._induced(self.device.operating), 0)[: len(self.volts)]
        return self._readout.signal(dots, scan, self._readout.nearness @ expected)

    def _induced(self, volts: Floats) -> Floats:
        return self.chip.gates @ volts * self._sign / self._unit + self._trapped

    def _regime(self, merged: frozenset[int]) -> _Regime:
        if merged not in self._regimes:
            kept = np.array([k for k in range(len(self._site)) if k not in merged], dtype=np.int64)
            chip = self.chip.without(merged)
            inverse = np.linalg.inv(chip.dots) / self.settings.kt
            lever = inverse @ chip.gates * self._sign / self._unit
            bent = lever * (kept[:, None] != np.arange(len(self.volts))) * self.settings.bend / 2
            touches = np.array([np.isin(self._site[kept], t) for t in self.device.touching(merged)])
            self._regimes[merged] = _Regime(kept, inverse, lever, bent, touches)
        return self._regimes[merged]

    def _merged_at(self, volts: Floats) -> frozenset[int]:
        raised = ((volts - self._extend_at) * self._outward >= 0).tobytes()
        if raised not in self._merged:
            self._merged[raised] = self.device.merged_at(volts)
        return self._merged[raised]

    def _rows(self, scan: Scan, first: int, end: int) -> Floats:
        settings, columns = self.settings, scan.shape[1]
        merged = self._merged_at(scan.at(first, (columns - 1) / 2))
        kept, inverse, lever, bent, touches = self._regime(merged)
        out = np.zeros((len(self.device.reservoirs), end - first, columns))
        if not len(kept):
            return out
        away, fast, slow = scan.start - self.device.operating, scan.fast, scan.slow
        drift = self._drift[kept]
        rest = inverse @ self._trapped[kept] + self._offset[kept]
        drive = np.array(
            [
                lever @ scan.start + bent @ away**2 + rest,
                lever @ fast + bent @ (2 * away * fast) + drift,
                lever @ slow + bent @ (2 * away * slow) + drift * columns,
                bent @ fast**2,
                bent @ (2 * fast * slow),
                bent @ slow**2,
            ]
        )
        seen, counted = touches * self._height[kept], np.zeros(touches.shape)
        if settings.readout == "charge_sensor":
            seen, counted = counted, self._readout.nearness[:, self._site[kept]]
        latches = (touches.sum(axis=0) == 0) & (settings.latching > 0)
        tunnels = np.ones((1, 1), dtype=bool)
        if latches.any():
            tunnels = self._rng.random((end - first, columns)) < 1 / (1 + settings.latching)
        seen, counted = np.ascontiguousarray(seen), np.ascontiguousarray(counted)
        sweep(drive, inverse, self._dead[kept], seen, counted, latches, tunnels, first, out)
        return out

    def _jump(self) -> None:
        near = self._rng.integers(len(self.volts))
        size = self._rng.choice([-1.0, 1.0]) * self.settings.jump_size * WIDTH_IN_KT
        self._offset += size * JUMP_FALLOFF ** self.device.distance[near, self._site]

    def _indices(self, key: str, names: list[str]) -> list[int]:
        for name in names:
            if name not in self.device.gates:
                raise ValueError(f"{key} names {name!r}, which is not one of the device's gates")
        return [self.device.names.index(name) for name in names]
