"""A plug-in backend whose charge states come from QArray. It imports nothing from Orthogate.

QArray gives the ground state of each pixel. A dot beside a reservoir then shows 1/cosh² of what
its cheaper transition costs, so another dot's edge is perfectly sharp, unlike the emulator's.
"""

import contextlib
import io

import numpy as np
from qarray import DotArray
from simulated_rack import SimulatedRack

UNIT = 0.025  # volts for one electron
EXTEND_AT = 0.45
KT = 0.007


class QArrayRack(SimulatedRack):
    """A 2×N array with a reservoir at each end. Gates are ordered column by column."""

    def __init__(self, columns=6, seed=0, weak=False, drift=0.0, snr=8.0):
        self.rng = rng = np.random.default_rng([seed, 77])
        self.columns, self.snr, size = columns, snr, 2 * columns
        row, column = np.arange(size) % 2, np.arange(size) // 2
        down, along = np.abs(row[:, None] - row), np.abs(column[:, None] - column)
        beside, corner = down + along == 1, (down == 1) & (along == 1)
        while True:
            mutual = np.triu(
                beside * rng.uniform(0.25, 0.6, beside.shape)
                + corner * rng.uniform(0.03, 0.1, beside.shape)
            )
            mutual = (mutual + mutual.T) * np.where(weak & (along == 1), 0.03, 1.0)
            self.gates = np.diag(rng.uniform(0.9, 1.1, size))
            self.gates += (beside | corner) * rng.uniform(0.02, 0.1, beside.shape)
            self.dots = np.diag(mutual.sum(axis=1) + self.gates.sum(axis=1)) - mutual
            lever = np.linalg.solve(self.dots, self.gates)
            self.truth = lever / np.diag(lever)[:, None]
            if self.truth[beside].max() <= 0.45:
                break
        self.spacing = UNIT * np.diag(np.linalg.inv(self.dots)) / np.diag(lever)
        self.volts = np.full(size, 0.11)
        self.charge = rng.uniform(0, 1, size)
        # Line widths for each 300×300 map, as offset charge for each pixel.
        self.drift = self.dots @ rng.choice([-1, 1], size) * drift * 3.53 * KT / 90_000
        self.phase = np.exp(2j * np.pi * rng.random(2))
        self.pixels = 0
        self.models = {}

    def take(self, starts, steps, columns):
        shape = len(starts), columns
        r, c = np.indices(shape).reshape(2, -1, 1)
        raised = (starts[0] >= EXTEND_AT).reshape(-1, 2).all(axis=1)
        first, last = np.flatnonzero(~raised)[[0, -1]]
        kept = slice(2 * first, 2 * last + 2)
        if (first, last) not in self.models:
            with contextlib.redirect_stdout(io.StringIO()):
                self.models[first, last] = DotArray(
                    cdd=self.dots[kept, kept],
                    cgd=np.eye(2 * (last - first + 1)),
                    algorithm="thresholded",
                    threshold=0.6,
                    charge_carrier="electron",
                )
        model = self.models[first, last]
        clock = self.pixels + r * shape[1] + c
        induced = (starts[r[:, 0]] + c * steps[r[:, 0]]) @ self.gates.T / UNIT + self.charge
        induced = np.ascontiguousarray((induced + clock * self.drift)[:, kept])
        held = ground_states(model, induced, shape[1])
        inverse = np.asarray(model.cdd_inv)
        potential = (induced - held) @ inverse
        cost = np.diag(inverse) / 2 - np.where(held > 0, np.abs(potential), potential)
        lines = 1 / np.cosh(np.minimum(cost / (2 * KT), 50)) ** 2
        signal = np.array([lines[:, :2].sum(axis=1), lines[:, -2:].sum(axis=1)])
        noise = self.rng.normal(0, 1 / self.snr, (2, *signal.shape))
        self.pixels += len(r)
        return ((signal + noise[0] + 1j * noise[1] + 3) * self.phase[:, None]).reshape(2, *shape)


def ground_states(model, induced, columns):
    """A charge state is convex, so along a row QArray need be asked only where it changes."""
    held = np.empty_like(induced)

    def ask(pixels):
        held[pixels] = model.ground_state_open(np.ascontiguousarray(induced[pixels]))

    left = np.arange(0, len(induced), columns)
    right = left + columns - 1
    ask(np.concatenate([left, right]))
    asked = np.zeros(len(induced), dtype=bool)
    asked[left] = asked[right] = True
    while (changes := (right > left + 1) & (held[left] != held[right]).any(axis=1)).any():
        left, right = left[changes], right[changes]
        middle = (left + right) // 2
        ask(middle)
        asked[middle] = True
        left, right = np.concatenate([left, middle]), np.concatenate([middle, right])
    return held[np.maximum.accumulate(np.where(asked, np.arange(len(asked)), 0))]


def connect(**options):
    return QArrayRack(**options)
