"""A policy on an emulated chip, with all that it did."""

import json
from dataclasses import dataclass, field

import numpy as np

from hal.emulator import Emulator, EmulatorSettings
from hal.emulator.layouts import changed
from hal.scan import Rays, Scan
from orthogate.capacitance import residual_crosstalk
from policies import walk
from policies.planning.sizes import MAP_PIXELS
from policies.playing import play
from policies.settings import Tuning
from policies.steps import Update


@dataclass
class Bench:
    rack: Emulator
    tuning: Tuning
    steps: list = field(default_factory=list)

    def run(self, policy=walk.tune, watch=lambda step: None, **keys):
        def note(step):
            self.steps.append(step)
            watch(step)

        self.steps.clear()
        rack = self.rack
        rack.volts = rack.device.operating
        plan = policy(rack.device, self.tuning, **json.loads(json.dumps(keys, allow_nan=False)))
        outcome = play(plan, rack.render, note, lambda volts: setattr(rack, "volts", volts))
        self.check_updates(outcome.matrix)
        return outcome

    def all(self, kind):
        return [step for step in self.steps if isinstance(step, kind)]

    @property
    def scans(self):
        return self.all(Scan | Rays)

    @property
    def maps(self):
        return sum(scan.pixels for scan in self.scans) / MAP_PIXELS

    def check_updates(self, matrix):
        g = np.eye(len(matrix.g))
        for entry in (entry for update in self.all(Update) for entry in update.entries):
            g[matrix.gates.index(entry.dot), matrix.gates.index(entry.gate)] = entry.value
        np.testing.assert_array_equal(g, matrix.g)

    def check(self, matrix, neighbours=0.01, residual=0.02):
        device, error = self.rack.device, np.abs(matrix.g - self.rack.truth)
        near, measured = device.distance == 1, np.array(matrix.origin) == "measured"
        assert measured[device.dots][near[device.dots]].all()
        assert error[near].max() <= neighbours
        assert residual_crosstalk(self.rack.truth, matrix.g) <= residual
        assert np.mean(error[measured] <= 2 * matrix.sigma[measured]) >= 0.8


def bench(device, tuning=None, **chip):
    return Bench(Emulator(device, EmulatorSettings(**chip)), Tuning(**tuning or {}))


def with_gates(device, *names, **changes):
    """The device with these changes to the named gates, or to all."""
    gates = device.gates | {
        name: device.gates[name].model_copy(update=changes) for name in names or device.gates
    }
    return changed(device, gates=gates)
