"""`fill` and `centre` on emulated chips. The figures over many seeds are a benchmark."""

import copy

import pytest
from bench import bench, with_gates

from hal.emulator.layouts import changed, grid, roomy, sensed_grid
from policies.jobs import plan
from policies.settings import Tuning
from policies.steps import Progress, Trace, Unmeasurable

PAIR, PLAIN = roomy(sensed_grid(1, 2)), {"pictures": False}


@pytest.fixture(scope="module")
def first_fill():
    chip = bench(PAIR, PLAIN, electrons=(3, 6))
    return chip, chip.run("fill", electrons=1)


@pytest.fixture
def filled(first_fill):
    return copy.deepcopy(first_fill[0])


def test_full_dots_are_counted_down_and_g_is_measured_where_they_end(first_fill):
    chip, outcome = first_fill
    assert chip.electrons == outcome.matrix.electrons[:2] == [1, 1] and chip.centred
    chip.check(outcome.matrix)
    stairs = [trace for trace in chip.all(Trace) if trace.kind == "staircase"]
    assert [(one.gates, one.marks[0][1]) for one in stairs] == [(["P1"], "1"), (["P2"], "1")]


def test_progress_never_goes_back(first_fill):
    fractions = [step.fraction for step in first_fill[0].all(Progress)]
    assert fractions == sorted(fractions) and fractions[0] == 0 and 0.8 < fractions[-1] <= 1


@pytest.mark.parametrize(
    ("device", "start", "asked", "wanted"),
    [
        (PAIR, (-2, -1), 1, [1, 1]),
        (roomy(sensed_grid(1, 2), holes=True), {"P1": -1, "P2": 4}, {"P1": 2, "P2": 0}, [2, 0]),
        (PAIR, 3, {"P2": 1}, [3, 1]),
        (roomy(grid(1, 2)), 3, 1, [1, 1]),
    ],
    ids=["empty", "holes", "one dot", "resonators"],
)
def test_other_starts(device, start, asked, wanted):
    chip = bench(device, PLAIN, electrons=start)
    assert chip.run("fill", electrons=asked).matrix.electrons[:2] == chip.electrons == wanted
    assert chip.centred


def test_a_first_electron_that_tunnels_too_slowly_is_not_missed():
    chip = bench(PAIR, PLAIN, electrons=3, tunnel_rate=3e6, slow_first=1e4, call_time=0.03)
    with pytest.raises(Unmeasurable, match=r"tunnels too slowly.*Open B1"):
        chip.run("fill", electrons=1)


def test_a_stray_dots_steps_are_not_counted():
    chip = bench(PAIR, PLAIN, electrons=4, strays=1)
    assert chip.run("fill", electrons=1).matrix.electrons[:2] == chip.electrons == [1, 1]


def test_limits_that_end_before_a_dot_is_shown_to_be_empty_are_named():
    chip = bench(with_gates(PAIR, "P1", limits=(0.41, 0.7)), PLAIN, electrons=4)
    with pytest.raises(Unmeasurable, match=r"P1 cannot be counted.*limits"):
        chip.run("fill", electrons=1)


@pytest.mark.parametrize(
    ("device", "asked", "message"),
    [
        (grid(2, 3), 1, "P3, P4 cannot be counted"),
        (PAIR, {"P9": 1}, "no dot 'P9'"),
        (PAIR, -1, "0 to 50 electrons"),
    ],
)
def test_what_cannot_be_counted_is_refused_before_anything_moves(device, asked, message):
    with pytest.raises(Unmeasurable, match=message):
        next(plan("fill", device, Tuning(), electrons=asked))


def test_centre_undoes_a_drift_and_says_by_how_much(filled):
    filled.rack.shift({"P1": 0.35, "P2": -0.3, "S1": 0.3, "S2": -0.2})
    assert not filled.centred
    matrix = filled.run("centre").matrix
    assert filled.centred and filled.electrons == matrix.electrons[:2] == [1, 1]
    assert (matrix.shift / filled.spacing)[:2] == pytest.approx([-0.35, 0.3], abs=0.1)


def test_a_sensor_that_has_not_moved_keeps_its_flank(filled):
    for _ in range(4):
        assert abs(filled.run("centre").matrix.shift[-2:]).max() < 0.001


@pytest.mark.parametrize("jump", [1.0, -1.0, 1.6])
def test_a_jump_of_a_whole_spacing_is_put_right(filled, jump):
    filled.rack.shift({"P2": jump})
    outcome = filled.run("centre")
    assert filled.electrons == outcome.matrix.electrons[:2] == [1, 1]
    assert "was put back" in outcome.message


def test_verify_gives_up_the_count_after_a_jump(filled):
    filled.rack.shift({"P2": 1.0})
    outcome = filled.run("verify")
    assert outcome.matrix.electrons[:2] == [None, None] and "centre or fill" in outcome.message


def test_track_keeps_a_drifting_chip_in_its_state(filled):
    for _ in range(5):
        filled.rack.shift({"P1": 0.25, "P2": -0.25, "S1": 0.2})
        filled.run("track", centre=True)
        assert filled.electrons == [1, 1] and filled.centred


def test_the_wrong_kind_of_carrier_is_among_the_causes_of_a_dot_that_never_empties():
    chip = bench(with_gates(PAIR, limits=(0.35, 0.65)), PLAIN, electrons=2)
    chip.device = changed(chip.device, carriers="holes")
    with pytest.raises(Unmeasurable, match=r"holds holes, as was assumed.*device\.carriers"):
        chip.run("fill", electrons=1)


def test_a_stray_dots_step_does_not_stand_in_for_an_electron():
    """This stray's step lies where that of P3's first electron would, and is twice as high."""
    chip = bench(roomy(sensed_grid(1, 4)), PLAIN, electrons=(3, 6), strays=1, seed=958579)
    chip.run("fill", electrons=1)
    assert chip.electrons == [1, 1, 1, 1]
