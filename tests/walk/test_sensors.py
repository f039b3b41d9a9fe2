"""Chips with charge sensors and barriers, and chips with a single box on a side."""

import numpy as np
import pytest
from bench import bench, with_gates

from hal.emulator.layouts import changed, grid, sensed_grid, with_sensors
from policies.jobs import plan
from policies.settings import Tuning
from policies.stages.outer import glimpse
from policies.steps import Unmeasurable

CHAIN = sensed_grid(1, 4)
BARRIERS = CHAIN.indices(CHAIN.barriers)


@pytest.fixture(scope="module")
def chain():
    array = bench(CHAIN)
    return array, array.run()


def test_one_run_gives_every_layer(chain):
    array, outcome = chain
    matrix, origin = outcome.matrix, np.array(outcome.matrix.origin)
    array.check(matrix)
    assert np.abs(matrix.g - array.truth).max() < 0.015
    assert (origin[BARRIERS] == "fixed").all()
    np.testing.assert_array_equal(matrix.g[BARRIERS], np.eye(9)[BARRIERS])
    assert (origin[np.ix_([*CHAIN.dots, *CHAIN.sensor_gates], BARRIERS)] == "measured").all()
    np.testing.assert_allclose(matrix.spacing, array.spacing, rtol=0.05)


def test_barriers_move_little(chain):
    array, _ = chain
    reached = np.array([end for scan in array.scans for end in scan.bounds()])
    assert np.abs(reached - CHAIN.operating)[:, BARRIERS].max() <= 0.25 * CHAIN.addition_voltage


def test_a_barrier_keeps_to_a_swing_of_its_own():
    array = bench(with_gates(sensed_grid(1, 2), "B1", max_swing=0.002))
    array.check(array.run().matrix)
    reached = np.array([end[2] for scan in array.scans for end in scan.bounds()])
    assert np.abs(reached - 0.11).max() <= 0.002


def test_track_finds_a_changed_barrier(chain):
    array = bench(CHAIN)
    array.rack.change("P2", "B2", 0.05, about=array.point)
    after = array.run("track", memory=chain[1].memory)
    array.check(after.matrix)
    assert "Re-measured P2," in after.message


def test_track_finds_a_change_of_the_entry_that_holding_hides():
    array = bench(grid(1, 4))
    before = array.run()
    array.rack.change("P2", "P1", 0.05, about=array.point)
    after = array.run("track", memory=before.memory)
    array.check(after.matrix)
    assert "P2" in after.message


@pytest.mark.parametrize("seed", [0, 1])
def test_a_current_of_either_sign_through_three_methods(seed):
    array = bench(sensed_grid(1, 2), {"rays": False}, sensor_readout="current", seed=seed)
    array.check(array.run().matrix)


@pytest.mark.parametrize(
    "device",
    [
        grid(1, 6),
        grid(1, 2, "source"),
        changed(grid(2, 3), reservoirs={"source": ["P1"], "drain": ["P6"]}),
        with_sensors(grid(1, 4, "source"), {"right": ["P3", "P4"]}, resonators=True),
    ],
    ids=["chain", "two dots", "one box", "box and sensor"],
)
def test_one_box_on_a_side_is_enough(device):
    array = bench(device)
    array.check(array.run().matrix)


COLD = {"temperature": 0.1, "lever_arm": 0.1}


def test_g_is_that_of_the_working_points_cell():
    array = bench(sensed_grid(1, 2), **COLD, filling=0.02, tunnel_coupling=50e-6, electrons=2)
    matrix = array.run().matrix
    array.check(matrix)
    assert np.abs(array.rack.truth_at(array.point + 0.05) - array.truth).max() > 0.02
    np.testing.assert_allclose(matrix.spacing, array.spacing, rtol=0.1)


def test_dots_that_are_too_strongly_coupled_are_named_and_get_wide_error_bars():
    array = bench(grid(1, 2), **COLD, tunnel_coupling=150e-6)
    outcome = array.run()
    assert "P1 and P2 are too strongly coupled" in outcome.message
    assert (np.abs(outcome.matrix.g - array.truth) <= 3 * outcome.matrix.sigma).all()


def test_a_dot_that_looks_empty_is_remarked_on():
    outcome = bench(grid(1, 2), electrons={"P1": 0, "P2": 2}).run()
    assert "P1 shows a line on one side only, so it may be empty" in outcome.message


def test_a_sensor_without_a_peak_is_named_and_the_other_is_kept():
    array = bench(sensed_grid(1, 2), dead=["S2"])
    with pytest.raises(Unmeasurable, match=r"sensor right \(S2\).*Coulomb peaks") as failure:
        array.run()
    left = failure.value.partial.gates.index("S1")
    np.testing.assert_allclose(failure.value.partial.g[left], array.truth[left], atol=0.01)


@pytest.mark.parametrize(
    ("device", "message"),
    [
        (with_sensors(grid(1, 3), {"left": ["P1", "P2"]}), "P3 cannot.*no sensor sees it"),
        (with_gates(CHAIN, "S2", limits=(0.1, 0.12)), "sensor right cannot be held.*S2"),
    ],
)
def test_what_the_config_rules_out_fails_before_any_gate_moves(device, message):
    with pytest.raises(Unmeasurable, match=message):
        next(plan("tune", device, Tuning()))


def test_a_stray_dot_that_kicks_the_sensor_harder_is_not_taken_for_the_dot():
    array = bench(sensed_grid(1, 4), lab=True, seed=104)  # its stray lies under P3 and P4
    run = array.fresh_run()
    assert not array.play(glimpse(run, array.device.sensor_gates))
    array.play(glimpse(run, array.device.dots, tries=3))
    assert run.faces[2, 0][0].row[3] == pytest.approx(array.truth[2, 3], abs=0.15)
