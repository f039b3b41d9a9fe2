"""One measurement at a time, on a simulated chip that a tune has already seen."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
from bench import bench

from hal.emulator.layouts import grid, roomy, sensed_grid
from policies.memory import recall
from policies.stages.centring import roaming

COLD = {"temperature": 0.1, "lever_arm": 0.1, "electrons": 2, "place": 0.5}
CHIPS = {
    "direct": (grid(2, 2), COLD),
    "weak": (grid(2, 2), {"kick": 0.3}),
    "coupled": (grid(1, 2), {**COLD, "tunnel_coupling": 60e-6}),
    "merging": (grid(1, 2), {**COLD, "tunnel_coupling": 150e-6}),
    "boxed": (grid(1, 2, "source"), {}),
    "two boxes": (grid(2, 2, "source"), {}),
    "sensed": (roomy(sensed_grid(1, 2)), {**COLD, "tunnel_coupling": 30e-6, "snr": 15}),
}


@cache
def _memory(name):
    device, chip = CHIPS[name]
    return json.dumps(bench(device, {"pictures": False}, **chip).run().memory)


class Probe:
    """`flaws` are settings that the chip or its rack have gained since that tune."""

    def __init__(self, name, tuning=None, **flaws):
        device, chip = CHIPS[name]
        self.chip = bench(device, tuning, **chip | flaws)
        self.rack, self.point, self.run = self.chip.rack, self.chip.point, self.chip.fresh_run()
        recall(self.run, json.loads(_memory(name)))
        self.axes = roaming(self.run)

    def __call__(self, work):
        return self.chip.play(self.run.serve(self.axes, work))

    def face(self, dot, side=1):
        return next(face for face in self.run.faces[dot, 0] if face.side == side)

    def forgotten(self, face, error=0.0):
        """The face as a search would leave it, with its row off by `error`."""
        new = face.found(self.axes, face.dot, face.side, face.point, face.signature, face.channel)
        return replace(new, hold=face.hold, row=face.row + error, doubt=np.full(len(new.row), 0.05))

    def apart(self, dot, one, other):
        """In spacings of a dot's virtual gate."""
        return self.axes.rows[dot] @ (one - other) / self.axes.spacing[dot]

    def step(self, gate, spacings):
        return spacings * self.axes.spacing[gate] * self.axes.virtual[gate]
