"""The truth about the charge state that holds some voltages. It is for scoring only."""

import numpy as np

from hal.emulator.charges import GROWING, STRONGEST
from hal.emulator.chip import Chip
from hal.emulator.settings import WIDTH_IN_KT
from hal.scan import Rays
from orthogate.arrays import Floats, Ints


class Cell:
    """Its faces are those of the charging energy alone, without the bend of a tunnel coupling.

    An empty dot's row is that of its one face, and its spacing reaches to its second electron.
    """

    def __init__(self, chip: Chip, volts: Floats, offsets: Floats, gain: Floats) -> None:
        """`offsets` are in line widths, for each dot and then each sensor."""
        self._chip, self._volts, self._gain = chip, volts, gain
        self._dots, size = chip.device.dots, len(chip.site)
        count, shifts, self._pushed = len(self._dots), WIDTH_IN_KT * offsets[:size], offsets[size:]
        self.held = chip.electrons(volts, shifts)  # with the strays'
        dots = chip.regime(frozenset()).dots
        each_gate = Rays(np.tile(volts, (len(volts), 1)), np.eye(len(volts)), 1)
        drive = chip.drive(each_gate, frozenset(), shifts, 0 * shifts)
        potential = (drive[0, 0] - dots.inverse @ self.held)[:count]
        held, charging = self.held[:count], np.diag(dots.inverse)[:count]

        # The electron after the n-th comes in on a face. Here n is [lower or upper face, dot].
        n = np.maximum(held - 1, 0) + np.array([[0], [1]])
        beyond = np.clip(n - chip.usual[:count], -GROWING, GROWING)
        growth = chip.growth.by_filling[:count]
        shells = dots.shells[np.arange(count), np.minimum(n, dots.shells.shape[1] - 1)]
        extra = shells - beyond * (growth @ (volts - chip.operating))
        costs = (n - held + 0.5) * charging + extra - potential
        normals = (drive[:, 1, :count].T + beyond[..., None] * growth) * gain
        rows = np.where(held[:, None] > 0, normals.mean(axis=0), normals[0])

        g = np.eye(len(volts))
        g[self._dots], g[chip.sensors.gates] = rows, chip.sensors.rows * gain
        self._own = np.abs(np.diag(g)[self._dots])
        self.g = g / np.diag(g)[:, None]
        virtual = np.linalg.inv(self.g).T[self._dots]
        self._faces = costs / np.abs((normals * virtual).sum(axis=2))  # volts from here

    @property
    def electrons(self) -> Ints:
        return np.nan_to_num(self._by_gate(self.held[: len(self._dots)])).astype(np.int64)

    @property
    def spacing(self) -> Floats:
        spacing, sensors = self._by_gate(self._faces[1] - self._faces[0]), self._chip.sensors
        spacing[sensors.gates] = sensors.spacing / self._gain[sensors.gates]
        return spacing

    @property
    def place(self) -> Floats:
        """An empty dot's is 1 less the spacings to its first electron, and may be negative."""
        lower, upper = self._faces
        return self._by_gate(-lower / (upper - lower) + (self.held[: len(lower)] == 0))

    @property
    def lever_arms(self) -> Floats:
        return self._by_gate(self._own * self._chip.settings.thermal_energy)

    @property
    def couplings(self) -> dict[tuple[str, str], float]:
        chip = self._chip
        along = np.array([[self._volts - chip.operating, 0 * self._volts]])
        charging = np.diag(chip.regime(frozenset()).dots.inverse).min()
        most = STRONGEST * charging * chip.settings.thermal_energy
        t = np.minimum(chip.tunnelling.hops(along, 1)[0, 0], most)
        return dict(zip(chip.tunnelling.names, t.tolist(), strict=True))

    @property
    def flank(self) -> Floats:
        chip, sensors = self._chip, self._chip.sensors
        pushed = sensors.width * self._pushed - sensors.kicks[:, chip.site] @ self.held
        point = Rays(self._volts[None], 0 * self._volts[None], 1)
        here = sensors.potential(point, chip.sign, pushed[:, None, None])
        where = np.concatenate([here, np.rint(here) + np.linspace(-0.499, 0.499, 2000)], axis=2)
        slopes = np.abs(sensors.comb(where + 1e-6) - sensors.comb(where - 1e-6))[:, 0]
        return slopes[:, 0] / np.maximum(slopes.max(axis=1), 1e-300)

    def _by_gate(self, values: Floats | Ints) -> Floats:
        spread = np.full(len(self._volts), np.nan)
        spread[self._dots] = values
        return spread
