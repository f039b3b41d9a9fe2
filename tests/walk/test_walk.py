"""Whole runs of the policies on emulated chips. The figures over many seeds are a benchmark."""

import re

import numpy as np
import pytest
from bench import bench, with_gates

from hal.emulator.layouts import changed, grid
from hal.scan import Rays, Scan
from orthogate.capacitance import Capacitances
from policies.jobs import plan
from policies.planning.preview import preview
from policies.planning.sizes import MAP_PIXELS
from policies.settings import Tuning
from policies.stages.outer import outer
from policies.stages.pictures import KICKED
from policies.stages.sensed import sensed
from policies.steps import Checkpoint, Fitted, Move, Progress, Unmeasurable, Update


@pytest.fixture(scope="module")
def tuned():
    array = bench(grid(2, 6))
    return array, array.run()


def test_the_papers_device():
    paper = bench(grid(2, 2), capacitances="paper")
    assert np.abs(paper.run().matrix.g - paper.rack.truth).max() <= 0.005


def test_a_2x6_goes_through_every_stage_within_its_plan(tuned):
    array, outcome = tuned
    array.check(outcome.matrix)
    stages = list(dict.fromkeys(step.stage for step in array.all(Progress)))
    assert stages == ["outer", "sensed", "extended", "verify"]
    assert outcome.matrix.origin[0][11] == "inferred" and outcome.matrix.origin[0][0] == "fixed"
    assert 0 < outcome.matrix.residual < 0.02
    planned = preview(array.rack.device, array.tuning)
    volts = np.array([end for scan in array.scans for end in scan.bounds()])
    assert (volts >= planned.lowest).all() and (volts <= planned.highest).all()
    assert array.maps <= 26 and array.maps == pytest.approx(planned.pixels / MAP_PIXELS, rel=0.35)
    assert len(array.scans) <= 100 and len(array.scans) == pytest.approx(planned.calls, rel=0.35)
    np.testing.assert_allclose(outcome.matrix.spacing, array.spacing, rtol=0.03)


def test_every_pair_is_pictured_and_its_cells_are_square(tuned):
    pictures = [step for step in tuned[0].all(Fitted) if step.kind == "picture"]
    assert len({step.axes for step in pictures}) == 26
    assert {step.stage for step in pictures} == {"outer", "sensed", "extended"}
    slopes = [abs(slope) for step in pictures for slope in step.figures.values()]
    assert len(slopes) >= 20 and np.median(slopes) < 0.02


def test_pictures_can_be_turned_off():
    array = bench(grid(2, 2), {"pictures": False})
    array.check(array.run().matrix)
    assert not any(step.kind == "picture" for step in array.all(Fitted))


def test_a_picture_that_contradicts_a_row_reopens_it():
    array = bench(grid(2, 2))

    def age(step):
        if isinstance(step, Update) and len(array.all(Update)) == 1:  # the rows are in
            array.rack.change("P1", "P2", 0.15, about=array.point)

    matrix = array.run(watch=age).matrix
    first = next(step for step in array.all(Fitted) if step.kind == "picture")
    assert first.figures["g12"] == pytest.approx(0.15, abs=KICKED)
    assert matrix.g[0, 1] == pytest.approx(array.truth[0, 1], abs=0.01)


def test_a_rack_with_three_methods_gets_scans_alone_and_about_as_many_as_planned():
    array = bench(grid(2, 4), {"rays": False})
    array.check(array.run().matrix)
    assert all(isinstance(scan, Scan) for scan in array.scans)
    assert len(array.scans) == pytest.approx(preview(array.device, array.tuning).calls, rel=0.35)


def test_scans_stay_within_a_small_swing_of_the_set_voltages():
    array = bench(changed(grid(2, 3), max_swing=0.02))
    array.check(array.run().matrix)
    at = array.rack.device.operating
    for step in array.steps:
        at = step.volts if isinstance(step, Move) else at
        if isinstance(step, Rays):
            assert np.abs(np.array(step.bounds()) - at).max() <= 0.02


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
        (grid(2, 3), {"lever_arms": 3, "sizes": 1.3}),
        (grid(2, 3), {"latching": 3, "charge_noise": 0.1}),
        (grid(2, 4), {"stray": ["P1", "P6"]}),
    ],
    ids=[
        "weak",
        "drift",
        "jumps",
        "holes",
        "one-sided",
        "3x3",
        "direct",
        "uneven",
        "latching",
        "strays",
    ],
)
def test_other_devices(device, chip):
    array = bench(device, {"pictures": False}, **chip)
    array.check(array.run().matrix)


def test_the_lab_chip_is_right_within_its_error_bars():
    array = bench(grid(2, 4), {"pictures": False}, lab=True)
    matrix = array.run().matrix
    array.check(matrix, neighbours=0.02)
    assert (np.abs(matrix.g - array.truth) <= np.maximum(4 * matrix.sigma, 0.012)).all()


@pytest.mark.parametrize("holes", [False, True])
def test_a_weakly_kicked_sensors_gate_is_measured_from_its_next_peak(holes):
    """All mutual capacitances are small here, and the gates' own pull is most of the crosstalk."""
    device = grid(2, 3, holes=holes)
    beside = np.abs(device.sites[:, None] - device.sites).sum(axis=2) == 1
    near = np.where(beside, 1.0, 0.25 * (device.distance == 1))
    chip = Capacitances.from_mutual(0.02 * near, np.eye(6) + 0.2 * near)
    array = bench(device, capacitances={"dots": chip.dots.tolist(), "gates": chip.gates.tolist()})
    array.check(array.run().matrix)
    assert any("both ends" in step.title for step in array.all(Fitted))


def test_a_stray_dots_line_is_not_taken_for_a_new_boxs():
    array = bench(grid(2, 4, "source"), {"pictures": False})
    run = array.fresh_run()
    array.play(outer(run, 0, "outer", run.levels[0].direct))
    array.play(sensed(run, 0, "sensed", run.levels[0].sensed))
    array.rack.change("P3", "P4", 0.45, about=array.point)  # as a stray under both gates leans
    with pytest.raises(Unmeasurable, match=r"P3 cannot be measured.*stray dot"):
        array.play(outer(run, 1, "extended", run.levels[1].direct))


@pytest.mark.parametrize(
    ("chip", "dot"),
    [
        ({"stray": ["P1", "P4", "P8"], "seed": 101}, "P1"),  # the stray shows as sharply as the dot
        ({"lever_arms": 3, "seed": 139}, "P4"),  # its line's far end lies past a long valley
        ({"lever_arms": 3, "seed": 145}, "P4"),  # distant dots' kicks tilt all that its sensors see
        ({"kick": 0.3, "seed": 158258}, "P7"),  # the search for its second face passes a line
        ({"seed": 274530}, "P2"),  # its faces lie where two far dots trade an electron
        ({"kick": 0.3, "seed": 118}, "P4"),  # its sensors barely show the edges behind it
    ],
)
def test_chips_that_invite_a_wrong_row(chip, dot):
    array = bench(grid(2, 6), **chip)
    matrix = array.run().matrix
    assert np.abs(matrix.g - array.truth)[matrix.gates.index(dot)].max() < 0.025


def test_a_slow_rack_gets_a_small_plan():
    array = bench(grid(2, 3), {"pixel_time": 1e-3}, snr=20)
    array.check(array.run().matrix)
    assert array.rack.pixels < 100_000


def test_the_pid_follows_drift_and_jumps():
    array, jumped = bench(grid(2, 3), drift=0.2), []

    def jump(step):
        if isinstance(step, Fitted) and "held" in step.title and not jumped:
            jumped.append(array.rack.shift(dict.fromkeys(["P1", "P2", "P5", "P6"], 0.03)))

    array.check(array.run(watch=jump).matrix)
    holds = [step for step in array.all(Fitted) if step.kind == "hold"]
    assert max(abs(step.figures.get("trim", 0)) for step in holds) > 5e-4


def test_a_sensor_that_cannot_be_held_is_not_called_a_dead_dot():
    array = bench(grid(2, 3))

    def unsettle(step):
        if isinstance(step, Checkpoint):
            array.rack.settings = array.rack.settings.model_copy(update={"jumps": 60.0})

    with pytest.raises(Unmeasurable, match=r"too fast to be held|too unstable") as failure:
        array.run(watch=unsettle)
    assert "dead" not in str(failure.value)


@pytest.mark.parametrize(("dead", "kept"), [("P1", 3), ("P3", 4)])
def test_a_dead_dot_is_named_and_finished_rows_are_kept(dead, kept):
    array = bench(grid(2, 3), dead=[dead])
    with pytest.raises(Unmeasurable, match=f"^{dead} cannot be measured.*dead") as failure:
        array.run()
    partial = failure.value.partial
    rows = [k for k, row in enumerate(partial.origin) if "measured" in row]
    assert len(rows) >= kept and partial.gates.index(dead) not in rows
    assert np.abs(partial.g - array.truth)[rows].max(initial=0) < 0.03


@pytest.mark.parametrize(
    ("device", "tuning", "message"),
    [
        (with_gates(grid(2, 6), limits=(0, 0.3)), {}, "P5.*stop short of its extend_at"),
        (with_gates(grid(2, 6), extend_at=None), {}, "P5.*Give those gates an extend_at"),
        (with_gates(grid(2, 2), limits=(0.1, 0.12)), {}, "P1.*less than the addition_voltage"),
        (grid(2, 2), {"carry_to": {"P7": 0.0}}, "carry_to.P7 is not one"),
        (grid(2, 2), {"carry_to": {"P1": -2.0}}, "P1 would have to be measured"),
    ],
)
def test_what_the_config_rules_out_fails_before_any_gate_moves(device, tuning, message):
    with pytest.raises(Unmeasurable, match=message):
        next(plan("tune", device, Tuning(**tuning)))


def test_too_little_signal_is_refused_with_the_factor_that_is_missing():
    array = bench(grid(2, 2), {"maps_per_dot": 2}, snr=1.2)
    with pytest.raises(Unmeasurable, match="too little signal") as failure:
        array.run()
    factor = int(re.search(r"(\d+) times longer", str(failure.value))[1])
    array = bench(grid(2, 2), {"maps_per_dot": 2}, snr=1.2 * factor**0.5)
    array.check(array.run().matrix)


def test_noise_alone_ends_within_the_budget():
    array = bench(grid(2, 2), {"maps_per_dot": 2}, snr=0.01)
    with pytest.raises(Unmeasurable, match="cannot be measured"):
        array.run()
    assert array.maps < 2 * 4 + 4


def test_resume_keeps_the_finished_stages(tuned):
    whole, _ = tuned
    array = bench(grid(2, 6))
    array.check(array.run(memory=whole.all(Checkpoint)[1].memory, resume=True).matrix)
    assert {step.stage for step in array.all(Fitted)} == {"extended", "verify"}


def test_verify_and_track_leave_a_sound_matrix_as_it_is(tuned):
    _, before = tuned
    array = bench(grid(2, 6))
    array.check(array.run("verify", memory=before.memory).matrix)
    after = array.run("track", memory=before.memory)
    assert after.message.startswith("No row has moved")
    np.testing.assert_array_equal(after.matrix.g, before.matrix.g)


@pytest.mark.parametrize(("dot", "gate"), [("P1", "P2"), ("P4", "P6"), ("P7", "P8")])
def test_track_restores_a_changed_row_for_half_the_pixels(tuned, dot, gate):
    whole, before = tuned
    array = bench(grid(2, 6))
    array.rack.change(dot, gate, 0.04, about=array.point)
    after = array.run("track", memory=before.memory)
    array.check(after.matrix)
    assert dot in after.message and array.maps <= whole.maps / 2


def test_named_dots_are_measured_again(tuned):
    whole, before = tuned
    array = bench(grid(2, 6))
    array.rack.change("P5", "P6", 0.05, about=array.point)
    after = array.run(memory=before.memory, dots=["P5"])
    array.check(after.matrix)
    np.testing.assert_array_equal(after.matrix.g[11], before.matrix.g[11])
    assert array.maps < whole.maps / 4


def test_a_memory_of_another_device_or_format_is_refused(tuned):
    memory = tuned[1].memory
    with pytest.raises(Unmeasurable, match="another layout"):
        bench(grid(2, 5)).run("verify", memory=memory)
    with pytest.raises(Unmeasurable, match="Upgrade"):
        bench(grid(2, 6)).run("verify", memory=memory | {"version": 99})


def test_a_wrong_guess_does_not_reach_the_result():
    array = bench(grid(2, 3))
    array.check(array.run(guess=array.truth.T * 0.7 + 0.3 * np.eye(6)).matrix)


def test_g_is_carried_to_voltages_that_are_never_visited():
    device, few = with_gates(grid(2, 2), operating=0.22), 0.04
    array = bench(device, {"carry_to": dict.fromkeys(device.names, few)}, bend=0.8)
    outcome = array.run()
    there = array.truth * np.where(np.eye(4), 1, 1 + 0.8 * (few - 0.22))
    assert np.abs(array.truth - there).max() > 0.04
    assert np.abs(outcome.matrix.g - there).max() < 0.015
    assert outcome.matrix.to_message()["carried_to"] == [few] * 4
    assert min(scan.bounds()[0].min() for scan in array.scans) > 0.1
    assert max(step.volts.max() for step in array.all(Move)) < 0.45
    again = array.run("track", memory=outcome.memory)
    assert np.abs(again.matrix.g - there).max() < 0.015
