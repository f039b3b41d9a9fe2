"""Plug-in backends on QDarts' example devices. They import nothing from Orthogate.

    python benchmarks/qdarts_rack.py    # compare with QDarts' own answer, pixel by pixel

`chip(name)` gives a config's `device` section and the backend. For the daemon, use the factory
`qdarts_rack:connect` with the same arguments as `options`. The capacitances, in aF, are those of
QDarts' notebooks: `figures_scipost` for the four dots, whose left half is the double dot, and
`api_tutorial` for the triangle. `barrier` is the double dot with the triangle's barrier and sensor.
"""

import time
from functools import cache
from typing import NamedTuple

import numpy as np
from cell_truth import CellTruth
from qdarts.capacitance_model import CapacitanceModel
from qdarts.simulator import CapacitiveDeviceSimulator
from qdarts.tunneling_simulator import (
    ApproximateTunnelingSimulator,
    NoisySensorDot,
    TunnelBarrierModel,
)
from qdarts_states import States
from simulated_rack import SimulatedRack

TEMPERATURE = 0.1
BETA = 1.602e-19 / (1.380649e-23 * TEMPERATURE)  # with QDarts' own constants
SENSOR_ELECTRONS = 5
E_FOLD = 0.03  # volts on the barrier that multiply t by e
BATCH = 100_000  # pixels


class Example(NamedTuple):
    """The dots come before the sensors. The gates are plungers, barriers and then sensors'."""

    mutual: dict
    gates: list
    couplings: dict  # eV
    electrons: tuple
    layout: list
    sees: list
    barriers: dict
    peak_width: float = 15.0  # QDarts' peak_width_multiplier


def _triangle():
    same, other, ring = np.eye(3), 1 - np.eye(3), np.roll(np.eye(3), 1, axis=1)
    mutual = {(0, 1): 10, (1, 2): 10, (0, 2): 10}
    mutual |= {(k, 3 + s): 4 if k == s else 1 for k in range(3) for s in range(3)}
    on_dots = [11 * same + 1.5 * other, 0.5 - 0.4 * ring, 0 * same]
    gates = np.block([on_dots, [1.5 * same + 0.5 * other, 0 * same, 11 * same]])
    dots = ["P1", "P2", "P3"]
    return Example(
        mutual,
        gates.tolist(),
        dict.fromkeys([(0, 1), (1, 2), (0, 2)], 30e-6),
        (1, 1, 1),
        [["P1", None], ["P2", "P3"]],
        [dots[k:] + dots[:k] for k in range(3)],
        {"B1": ["P1", "P2"], "B2": ["P2", "P3"], "B3": ["P3", "P1"]},
        20.0,
    )


def _four():
    gates = 11 * np.eye(6)
    gates[[0, 1, 2, 3], [1, 0, 3, 2]] = 1.5, 1.2, 1.3, 1.4
    return Example(
        {(0, 1): 10, (2, 3): 7, (1, 2): 6, (0, 4): 1.6, (1, 4): 1.4, (2, 5): 1.4, (3, 5): 2},
        gates.tolist(),
        {(0, 1): 50e-6, (2, 3): 60e-6},
        (3, 2, 3, 2),
        [["P1", "P2", "P3", "P4"]],
        [["P1", "P2"], ["P3", "P4"]],
        {},
    )


DOUBLE = Example(
    {(0, 1): 10, (0, 2): 1.6, (1, 2): 1.4},
    [[11, 1.5, 0], [1.2, 11, 0], [0, 0, 11]],
    {(0, 1): 50e-6},
    (3, 2),
    [["P1", "P2"]],
    [["P1", "P2"]],
    {},
)
EXAMPLES = {
    "double": DOUBLE,
    "four": _four(),
    "triangle": _triangle(),
    "barrier": DOUBLE._replace(
        mutual={(0, 1): 10, (0, 2): 4, (1, 2): 1},
        gates=[[11, 1.5, 1.2, 0], [1.2, 11, 1.2, 0], [1.5, 0.5, 0.5, 11]],
        electrons=(2, 1),
        barriers={"B1": ["P1", "P2"]},
    ),
}


@cache
def _states(name):
    example = EXAMPLES[name]
    size, gates = np.shape(example.gates)
    mutual = 10.0 * np.eye(size)
    mutual[tuple(zip(*example.mutual, strict=True))] = list(example.mutual.values())
    model = CapacitanceModel(np.array(example.gates), mutual + mutual.T, -np.ones(gates), ks=4)
    return States(model, len(example.electrons), list(example.couplings), BETA)


class QDartsRack(SimulatedRack, CellTruth):
    def __init__(self, name="double", seed=0, t=None, electrons=None, snr=8.0):
        """`t` is QDarts' coupling of each pair at the start, in eV. `electrons` is one count, or
        one for each dot; −n is n spacings short. The seed picks the place in that cell."""
        self.example = example = EXAMPLES[name]
        self.rng, self.snr, self.states = np.random.default_rng([seed, 79]), snr, _states(name)
        dots, sensors, gates = len(example.electrons), len(example.sees), len(example.gates[0])
        self.dot_gates, self.sensor_gates = [*range(dots)], [*range(gates - sensors, gates)]
        self.volts, self.pixels, self.calls = np.zeros(gates), 0, 0
        counts = np.broadcast_to(example.electrons if electrons is None else electrons, dots)
        self.volts = self.start = self._settle(
            [*counts, *[SENSOR_ELECTRONS] * sensors],
            self.rng.uniform(0.3, 0.7, dots),
            self.rng.uniform(0.05, 0.95, sensors),
        )
        self.t = np.array([t or stock for stock in example.couplings.values()])
        self.levers = np.zeros((len(self.t), gates))  # of ln t
        if name == "barrier":
            self.levers[0, dots] = 1 / E_FOLD
        self.device = self.described(name, example.layout, example.sees, example.barriers)
        self.truth, self.spacing = self.truth_at(self.volts), self.spacing_at(self.volts)

    def take(self, starts, steps, columns):
        self.pixels, self.calls = self.pixels + len(starts) * columns, self.calls + 1
        parts, rays = [], BATCH // columns + 1
        for first in range(0, len(starts), rays):
            some = slice(first, first + rays)
            points = starts[some, None] + steps[some, None] * np.arange(columns)[:, None]
            parts.append(self.quiet(points.reshape(-1, len(self.volts))))
        signal = np.hstack(parts).reshape(-1, len(starts), columns)
        return signal + self.rng.normal(0, 1 / self.snr, signal.shape) + 0j

    def quiet(self, points):
        return self.states.signal(points, BETA * self._t(points), self.example.peak_width / 0.631)

    def faces(self, volts, held=None):
        held = self.states.ground(np.asarray(volts)) if held is None else held
        one, model = np.eye(len(held), dtype=int), self.states.model
        lowest = held - one * (held > 0)
        found = [model.compute_transition_equations(lowest + n * one, held) for n in range(3)]
        normals, offsets = (np.diff(part, axis=0) for part in zip(*found, strict=True))
        return held, normals, -(normals @ volts + offsets)

    def couplings_at(self, volts):
        """Half the gap on this cell's short faces. QDarts adds √2 where a pair's sum is even."""
        held, pairs = self.states.ground(np.asarray(volts)), self.example.couplings
        return {
            (f"P{a + 1}", f"P{b + 1}"): float(t * (1 if (held[a] + held[b]) % 2 else 2**0.5))
            for (a, b), t in zip(pairs, self._t(volts), strict=True)
        }

    def lever_arms_at(self, volts):
        held, normals, _ = self.faces(volts)
        own = normals[:, self.dot_gates, self.dot_gates]
        return self._by_gate(
            np.where(held[: own.shape[1]], own.mean(axis=0), own[0]), self.dot_gates
        )

    def own_answer(self, points):
        """As `quiet`, from QDarts' own simulator.

        Its states are the ground state's neighbours, so its signal jumps where that state changes.
        For a double dot it is given the next ones too; for more dots that would take too long.
        """
        size, dots = self.states.model.num_dots, len(self.dot_gates)
        offsets, levers = np.full((size, size), -50.0), np.zeros((size, size, len(self.volts)))
        for (a, b), t, lever in zip(self.example.couplings, self.t, self.levers, strict=True):
            offsets[a, b] = offsets[b, a] = np.log(t) - lever @ self.start
            levers[a, b] = levers[b, a] = lever
        sensor = NoisySensorDot(list(range(dots, size)))
        sensor.config_peak(1.0, self.example.peak_width)
        cells = CapacitiveDeviceSimulator(self.states.model)
        cells.set_maximum_polytope_slack(1e-3 if dots == 2 else 1e-4)
        cells.get_maximum_polytope_slack = lambda: 5e-3  # lifts its cut on the Hamiltonian
        own = ApproximateTunnelingSimulator(
            cells, TunnelBarrierModel(offsets, levers), TEMPERATURE, sensor
        )
        own.num_additional_neighbours[:dots], own.num_additional_neighbours[dots:] = dots == 2, 2
        systems = (own.compute_local_system(at, self.states.ground(at), False) for at in points)
        height = 4 * 0.631 / (self.example.peak_width * np.sqrt(2 * np.pi))
        return np.transpose([system.sample_sensor_equilibrium() for system in systems]) / height

    def _t(self, points):
        return self.t * np.exp((points - self.start) @ self.levers.T)


def connect(**options):
    return QDartsRack(**options)


def chip(name, **options):
    rack = QDartsRack(name, **options)
    return rack.device, rack


def compare(name, t):
    """Two lines from the start, with the sensors on a flank: across a face and a short face."""
    rack = QDartsRack(name, t=t)
    counts = [*rack.example.electrons, *[SENSOR_ELECTRONS] * len(rack.sensor_gates)]
    at = rack._settle(counts, [0.5] * len(rack.dot_gates), [0.9] * len(rack.sensor_gates))
    along = np.linalg.inv(rack.truth_at(at)).T * rack.spacing_at(at)[:, None]
    share = np.linspace(0, 1, 150 if len(rack.dot_gates) == 2 else 40)[:, None]
    points = at + np.vstack([share * 0.6 * along[0], share * 0.5 * (along[0] - along[1])])
    ours, theirs = rack.quiet(points), rack.own_answer(points)
    began = time.process_time()
    rack.quiet(np.repeat(points, 500, axis=0))
    took = (time.process_time() - began) / (500 * len(points))
    print(
        f"{name:9} t {rack.t[0] * 1e6:3.0f} µeV: the signal spans {np.ptp(theirs[0]):.3f} peaks "
        f"and differs by {np.abs(ours - theirs).max():.4f}; {took * 1e6:.1f} µs a pixel"
    )


if __name__ == "__main__":
    for coupling in (1e-6, 50e-6, 100e-6):
        compare("double", coupling)
    for other in ("barrier", "four", "triangle"):
        compare(other, None)
