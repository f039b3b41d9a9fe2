"""Whole runs of the policies on emulated chips. The figures over many seeds are a benchmark."""

import json
from dataclasses import dataclass, field

import numpy as np
import pytest

from hal.emulator import Emulator, EmulatorSettings
from hal.emulator.layouts import device_of, grid
from orthogate.capacitance import Capacitances, residual_crosstalk
from orthogate.device import Device
from policies import walk
from policies.memory import recall
from policies.outer import pair_lanes
from policies.playing import play
from policies.route import preview
from policies.settings import Tuning
from policies.sizes import MAP_PIXELS
from policies.steps import Checkpoint, Fitted, Move, Queue, Unmeasurable, Update
from policies.survey import Survey


@dataclass
class Bench:
    rack: Emulator
    tuning: Tuning
    steps: list = field(default_factory=list)

    def run(self, policy=walk.tune, **keys):
        self.steps.clear()
        plan = policy(self.rack.device, self.tuning, **json.loads(json.dumps(keys)))
        outcome = play(plan, self.rack.render, self.steps.append)
        self.check_updates(outcome.matrix)
        return outcome

    def all(self, kind):
        return [step for step in self.steps if isinstance(step, kind)]

    @property
    def maps(self):
        return sum(step.scan.pixels for step in self.all(Queue)) / MAP_PIXELS

    def check_updates(self, matrix):
        g = np.eye(len(matrix.g))
        for entry in (entry for update in self.all(Update) for entry in update.entries):
            g[matrix.gates.index(entry.dot), matrix.gates.index(entry.gate)] = entry.value
        np.testing.assert_array_equal(g, matrix.g)

    def check(self, matrix, neighbours=0.01, residual=0.02):
        error = np.abs(matrix.g - self.rack.truth)
        near, measured = self.rack.device.distance == 1, np.array(matrix.origin) == "measured"
        assert measured[near].all()
        assert error[near].max() <= neighbours
        assert residual_crosstalk(self.rack.truth, matrix.g) <= residual
        assert np.mean(error[measured] <= 2 * matrix.sigma[measured]) >= 0.8


def bench(device, tuning=None, **chip):
    return Bench(Emulator(device, EmulatorSettings(**chip)), Tuning(**tuning or {}))


def with_gates(device, **changes):
    gates = {name: gate.model_copy(update=changes) for name, gate in device.gates.items()}
    return Device(**{**dict(device), "gates": gates})


@pytest.fixture(scope="module")
def tuned():
    array = bench(grid(2, 6))
    return array, array.run()


def test_the_papers_device():
    paper = bench(grid(2, 2), capacitances="paper")
    assert np.abs(paper.run().matrix.g - paper.rack.truth).max() <= 0.005


def test_the_first_slopes_of_a_pair_are_published_with_honest_error_bars():
    pulls = []
    for seed in range(12):
        chip = Emulator(grid(2, 4), EmulatorSettings(seed=seed))
        survey, steps = Survey(chip.device, Tuning(), chip.device.operating), []
        play(survey.rig.run(pair_lanes(survey, [0, 6])), chip.render, steps.append)
        for entry in (e for step in steps if isinstance(step, Update) for e in step.entries):
            true = chip.truth[tuple(map(chip.device.names.index, (entry.dot, entry.gate)))]
            pulls.append(abs(entry.value - true) / entry.sigma)
    assert len(pulls) >= 44 and np.mean(np.less(pulls, 2)) >= 0.9 and np.median(pulls) > 0.1


def test_a_2x6_goes_through_every_stage_within_its_plan(tuned):
    array, outcome = tuned
    array.check(outcome.matrix)
    stages = list(dict.fromkeys(update.stage for update in array.all(Update)))
    assert stages == ["outer", "sensed", "extended", "verify"]
    assert outcome.matrix.origin[0][11] == "inferred" and outcome.matrix.origin[0][0] == "fixed"
    assert 0 < outcome.matrix.residual < 0.02
    plan = preview(array.rack.device, array.tuning)
    volts = np.array([end for step in array.all(Queue) for end in step.scan.bounds()])
    assert (volts >= plan.lowest).all() and (volts <= plan.highest).all()
    assert array.maps <= 78 and array.maps == pytest.approx(plan.pixels / MAP_PIXELS, rel=0.35)


@pytest.mark.parametrize(
    ("device", "chip"),
    [
        (grid(2, 4), {"kick": 0.3}),
        (grid(2, 4), {"drift": 0.2}),
        (grid(2, 4), {"jumps": 0.2, "reach": 0.2}),
        (grid(2, 3, holes=True), {"volts_per_electron": 0.0375}),
        (grid(2, 3, "source"), {"volts_per_electron": 0.0167}),
        (grid(3, 3), {}),
        (grid(2, 4, "long"), {}),
    ],
    ids=["weak", "drift", "jumps", "holes", "one-sided", "3x3", "direct"],
)
def test_other_devices(device, chip):
    array = bench(device, **chip)
    array.check(array.run().matrix)


@pytest.mark.parametrize("holes", [False, True])
def test_a_weakly_kicked_sensors_gate_is_measured_from_its_next_peak(holes):
    """All mutual capacitances are small here, and the gates' own pull is most of the crosstalk."""
    device = grid(2, 3, holes=holes)
    beside = np.abs(device.sites[:, None] - device.sites).sum(axis=2) == 1
    near = np.where(beside, 1.0, 0.25 * (device.distance == 1))
    chip = Capacitances.from_mutual(0.02 * near, np.eye(6) + 0.2 * near)
    array = bench(device, capacitances={"dots": chip.dots.tolist(), "gates": chip.gates.tolist()})
    array.check(array.run().matrix)
    kicks = [step.figures["kick"] for step in array.all(Fitted) if "two peaks" in step.title]
    true = np.linalg.inv(chip.dots)[0, 2] / chip.lever[0, 0] * device.addition_voltage
    assert np.median(kicks) == pytest.approx(true, rel=0.15)


def test_a_stray_dots_step_is_not_taken_for_the_dots():
    array = bench(grid(2, 6), stray=["P1", "P8"], seed=100)
    array.check(array.run().matrix, 0.015)


def test_far_blocks_share_scans():
    array = bench(grid(2, 8, "long"), crosstalk=0.3)
    array.check(array.run().matrix, 0.005, 0.01)
    frames = [step.frame for step in array.all(Fitted) if step.kind == "strip"]
    assert len(set(frames)) < len(frames)


def test_a_slow_rack_gets_a_small_plan():
    array = bench(grid(2, 3), {"pixel_time": 1e-3}, snr=20)
    array.check(array.run().matrix)
    assert array.maps < 6


def test_the_pid_follows_drift_and_finds_a_lost_peak():
    array = bench(grid(2, 3), drift=0.4, jumps=1.0, jump_size=4)
    array.run()
    holds = [step for step in array.all(Fitted) if step.kind == "hold"]
    assert any(step.refusal for step in holds)
    assert max(abs(step.figures.get("trim", 0)) for step in holds) > 5e-4


@pytest.mark.parametrize(("dead", "kept"), [("P1", 3), ("P3", 4)])
def test_a_dead_dot_is_named_and_finished_rows_are_kept(dead, kept):
    array = bench(grid(2, 3), dead=[dead])
    with pytest.raises(Unmeasurable, match=f"^{dead} cannot be measured.*dead") as failure:
        array.run()
    partial = failure.value.partial
    rows = [k for k, row in enumerate(partial.origin) if "measured" in row]
    assert len(rows) >= kept and partial.gates.index(dead) not in rows
    assert np.abs(partial.g - array.rack.truth)[rows].max(initial=0) < 0.03


@pytest.mark.parametrize(
    ("device", "tuning", "message"),
    [
        (device_of([["A", "B", "C"]], {"l": ["A"], "r": ["C"]}), {}, "B.*only one sensor"),
        (with_gates(grid(2, 6), limits=(0, 0.3)), {}, "P5.*stop short of its extend_at"),
        (with_gates(grid(2, 6), extend_at=None), {}, "P5.*Give those gates an extend_at"),
        (with_gates(grid(2, 2), limits=(0.1, 0.12)), {}, "P1.*less than the addition_voltage"),
        (grid(2, 2), {"carry_to": {"P7": 0.0}}, "carry_to names 'P7'"),
        (grid(2, 2), {"carry_to": {"P1": -2.0}}, "P1 would have to be measured"),
    ],
)
def test_what_the_config_rules_out_fails_before_any_gate_moves(device, tuning, message):
    with pytest.raises(Unmeasurable, match=message):
        next(walk.tune(device, Tuning(**tuning)))


def test_noise_alone_ends_within_the_budget():
    array = bench(grid(2, 2), {"maps_per_dot": 2}, snr=0.01)
    with pytest.raises(Unmeasurable, match="cannot be measured"):
        array.run()
    assert array.maps < 2 * 4 + 4


def test_resume_keeps_the_finished_stages(tuned):
    whole, _ = tuned
    array = bench(grid(2, 6))
    array.check(array.run(memory=whole.all(Checkpoint)[1].memory).matrix)
    assert {step.stage for step in array.all(Fitted)} == {"extended", "verify"}


def test_verify_and_track_leave_a_sound_matrix_as_it_is(tuned):
    _, before = tuned
    array = bench(grid(2, 6))
    array.check(array.run(walk.verify, memory=before.memory).matrix)
    after = array.run(walk.track, memory=before.memory)
    assert after.message.startswith("No row has moved")
    np.testing.assert_array_equal(after.matrix.g, before.matrix.g)


@pytest.mark.parametrize(("dot", "gate"), [("P1", "P2"), ("P4", "P6"), ("P7", "P8")])
def test_track_restores_a_changed_row_for_a_third_of_the_pixels(tuned, dot, gate):
    whole, before = tuned
    array = bench(grid(2, 6))
    array.rack.change(dot, gate, 0.04)
    after = array.run(walk.track, memory=before.memory)
    array.check(after.matrix)
    assert dot in after.message and array.maps <= whole.maps / 3


def test_named_dots_are_measured_again(tuned):
    whole, before = tuned
    array = bench(grid(2, 6))
    array.rack.change("P5", "P6", 0.05)
    after = array.run(memory=before.memory, dots=["P5"])
    array.check(after.matrix)
    np.testing.assert_array_equal(after.matrix.g[11], before.matrix.g[11])
    assert array.maps < whole.maps / 4


def test_a_memory_brings_back_the_measured_kicks():
    array = bench(grid(2, 3), kick=0.3)
    memory = json.loads(json.dumps(array.run().memory, allow_nan=False))
    survey = Survey(array.rack.device, array.tuning, array.rack.device.operating)
    recall(survey, memory)
    inverse = np.linalg.inv(array.rack.chip.dots)
    assert survey.ledger.kick(0, 2, 0)[0] == pytest.approx(inverse[0, 2] / inverse[0, 0], rel=0.4)


def test_a_memory_of_another_device_or_format_is_refused(tuned):
    memory = tuned[1].memory
    with pytest.raises(Unmeasurable, match="another layout"):
        bench(grid(2, 5)).run(walk.verify, memory=memory)
    with pytest.raises(Unmeasurable, match="Upgrade"):
        bench(grid(2, 6)).run(walk.verify, memory=memory | {"version": 99})


def test_a_wrong_guess_does_not_reach_the_result():
    array = bench(grid(2, 3))
    plan = walk.tune(
        array.rack.device, array.tuning, guess=array.rack.truth.T * 0.7 + 0.3 * np.eye(6)
    )
    array.check(play(plan, array.rack.render).matrix)


def test_g_is_carried_to_voltages_that_are_never_visited():
    device, few = with_gates(grid(2, 2), operating=0.22), 0.04
    array = bench(device, {"carry_to": dict.fromkeys(device.names, few)}, bend=0.8)
    outcome = array.run()
    there = array.rack.truth * np.where(np.eye(4), 1, 1 + 0.8 * (few - 0.22))
    assert np.abs(array.rack.truth - there).max() > 0.04
    assert np.abs(outcome.matrix.g - there).max() < 0.015
    assert outcome.matrix.to_message()["carried_to"] == [few] * 4
    assert min(step.scan.bounds()[0].min() for step in array.all(Queue)) > 0.1
    assert max(step.volts.max() for step in array.all(Move)) < 0.45
    again = array.run(walk.track, memory=outcome.memory)
    assert np.abs(again.matrix.g - there).max() < 0.015
