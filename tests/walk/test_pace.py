"""What keeps the instrument busy, counted in scans and pixels. Its time is a benchmark."""

import json
import sys

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher

from hal.emulator import Emulator, EmulatorSettings
from hal.emulator.layouts import grid
from policies import walk
from policies.lanes import Lane, Shot
from policies.playing import play
from policies.settings import Tuning
from policies.sizes import MAP_PIXELS
from policies.steps import Collect, Fitted, Queue
from policies.survey import Survey
from policies.wander import LONGEST, Wander
from policies.warming import warm_up


def test_a_long_scan_is_queued_while_each_brief_one_is_analysed():
    device = grid(2, 2)
    rig = Survey(device, Tuning(), device.operating).rig
    across, up = 0.001 * np.eye(4)[:2]

    def work():
        for _ in range(10):
            yield Shot(rig.base, across, up, (40, 200))
            yield Shot(rig.base, across, 0 * up, (1, 100))

    queue, behind = [], []

    def watch(step):
        if isinstance(step, Queue):
            queue.append(step.scan.pixels)
        elif isinstance(step, Collect):
            queue.pop(0)
            behind.append(sum(queue))

    lanes = [Lane(dot, 0, work()) for dot in range(4)]
    play(rig.run(lanes), lambda scan: np.zeros((2, *scan.shape), complex), watch)
    assert len(behind) == 80 and min(behind[:-4]) >= 8000


@pytest.mark.parametrize(("drift", "least", "most"), [(0.0, 0.1, 0.5), (0.4, 0.8, 1.5)])
def test_a_sensor_is_trimmed_as_often_as_its_drift_needs(drift, least, most):
    device, steps = grid(2, 4), []
    chip = Emulator(device, EmulatorSettings(drift=drift))
    play(walk.tune(device, Tuning()), chip.render, steps.append)
    titles = [step.title for step in steps if isinstance(step, Fitted)]
    trims, strips = (sum(word in title for title in titles) for word in ("trim", "held"))
    assert least <= trims / strips <= most


def test_a_chip_that_turns_restless_is_trimmed_again():
    wander, rng, between = Wander(), np.random.default_rng(0), MAP_PIXELS // 2
    assert not wander.negligible(1)
    for _ in range(200):
        wander.note(rng.normal(0, 0.04), 0.05, MAP_PIXELS)
    assert wander.negligible(between) and not wander.negligible(LONGEST)
    for _ in range(2):
        wander.note(0.4, 0.05, MAP_PIXELS)
    assert not wander.negligible(between)


def test_a_run_compiles_nothing_after_the_warm_up():
    def compiled():
        return {
            (name, key): len(kernel.signatures)
            for name, module in list(sys.modules.items())
            if name.startswith(("policies.", "orthogate."))
            for key, kernel in vars(module).items()
            if isinstance(kernel, Dispatcher)
        }

    warm_up()
    before, device = compiled(), grid(2, 3)
    chip = Emulator(device, EmulatorSettings(kick=0.3))
    memory = play(walk.tune(device, Tuning()), chip.render).memory
    play(walk.verify(device, Tuning(), json.loads(json.dumps(memory))), chip.render)
    assert compiled() == before
