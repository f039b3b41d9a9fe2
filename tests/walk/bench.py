"""Jobs on a simulated chip, with all that they did. The benchmarks use this too."""

import json
from dataclasses import dataclass, field

import numpy as np

from hal.emulator import Emulator, EmulatorSettings
from hal.emulator.layouts import changed
from hal.scan import Rays, Scan
from orthogate.capacitance import residual_crosstalk
from orthogate.device import Device
from policies.jobs import plan
from policies.planning.sizes import MAP_PIXELS
from policies.playing import play
from policies.run import Run
from policies.settings import Tuning
from policies.steps import Update


@dataclass
class Bench:
    """Like the daemon, it keeps the working point and the memory of the last job that succeeded."""

    device: Device
    rack: object
    tuning: Tuning
    memory: dict | None = None
    steps: list = field(default_factory=list)

    def run(self, action="tune", watch=lambda step: None, **keys):
        self.steps.clear()
        memory = json.loads(json.dumps(keys.pop("memory", self.memory), allow_nan=False))
        try:
            outcome = self.play(
                plan(action, self.device, self.tuning, memory=memory, **keys), watch
            )
            self.device, self.memory = self.device.at(outcome.matrix.operating), outcome.memory
        finally:
            self.rack.volts = self.point
        self.check_updates(outcome.matrix)
        return outcome

    def play(self, job, watch=lambda step: None):
        def note(step):
            self.steps.append(step)
            watch(step)

        self.rack.volts = self.point
        return play(job, self.take, note, lambda volts: setattr(self.rack, "volts", volts))

    def take(self, scan):
        if isinstance(self.rack, Emulator):
            return self.rack.render(scan)
        return self.rack.take(*vars(Rays.of(scan)).values())

    def fresh_run(self):
        return Run(self.device, self.tuning)

    def all(self, kind):
        return [step for step in self.steps if isinstance(step, kind)]

    @property
    def point(self):
        return self.device.operating

    @property
    def truth(self):
        known = hasattr(self.rack, "truth_at")
        return self.rack.truth_at(self.point) if known else self.rack.truth

    @property
    def spacing(self):
        known = hasattr(self.rack, "spacing_at")
        return self.rack.spacing_at(self.point) if known else self.rack.spacing

    @property
    def electrons(self):
        return self.rack.electrons_at(self.point)[self.device.dots].tolist()

    @property
    def centred(self):
        """Each dot is in the middle half of its cell, and each sensor at 70 % of its best slope."""
        place = self.rack.place_at(self.point)[self.device.dots]
        amid = (np.abs(place - 0.5) <= 0.25).all()
        return bool(amid and (self.rack.flank_at(self.point) >= 0.7).all())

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
        dots, truth = self.device.dots, self.truth
        error, measured = np.abs(matrix.g - truth), np.array(matrix.origin) == "measured"
        near = (self.device.distance == 1)[dots]
        assert measured[dots][near].all()
        assert error[dots][near].max() <= neighbours
        assert residual_crosstalk(truth, matrix.g) <= residual
        assert np.mean(error[measured] <= 2 * matrix.sigma[measured]) >= 0.75


def bench(device, tuning=None, **chip):
    return Bench(device, Emulator(device, EmulatorSettings(**chip)), Tuning(**tuning or {}))


def with_gates(device, *names, **changes):
    """The device with these changes to the named gates, or to all."""
    gates = device.gates | {
        name: device.gates[name].model_copy(update=changes) for name in names or device.gates
    }
    return changed(device, gates=gates)
