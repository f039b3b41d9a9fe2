"""`couple` on emulated chips. The figures over many seeds are a benchmark."""

import copy

import numpy as np
import pytest
from bench import bench, with_gates

from hal.emulator.layouts import changed, grid, roomy, sensed_grid
from policies.jobs import plan
from policies.settings import Tuning
from policies.steps import Progress, Unmeasurable

COLD, PLAIN = {"temperature": 0.1, "lever_arm": 0.1, "electrons": 1}, {"pictures": False}


def chain(dots):
    return changed(roomy(sensed_grid(1, dots)), electron_temperature=0.1)


@pytest.fixture(scope="module")
def coupled():
    chip = bench(chain(3), PLAIN, **COLD, tunnel_coupling={"B1": 20e-6, "B2": 45e-6})
    return chip, chip.run("couple").matrix


def true_couplings(chip):
    return list(chip.rack.couplings_at(chip.point).values())


def test_lever_arms_couplings_and_the_barriers_rows(coupled):
    chip, matrix = coupled
    assert matrix.lever_arm[:3] == pytest.approx(chip.rack.lever_arms_at(chip.point)[:3], rel=0.1)
    for one, true in zip(matrix.couplings, true_couplings(chip), strict=True):
        assert abs(one.t - true) < min(0.15 * true, 3 * one.sigma)
    barriers = chip.device.indices(chip.device.barriers)
    assert np.abs(matrix.g - chip.rack.barrier_rows)[barriers].max() < 0.1
    assert np.abs(matrix.g - np.eye(len(matrix.g)))[barriers].max() > 0.05


def test_a_later_verify_keeps_them(coupled):
    chip, before = copy.deepcopy(coupled[0]), coupled[1]
    after, barriers = chip.run("verify").matrix, chip.device.indices(chip.device.barriers)
    np.testing.assert_array_equal(after.g[barriers], before.g[barriers])
    assert after.couplings == before.couplings


def test_couplings_are_set_in_the_same_charge_state(coupled):
    chip = copy.deepcopy(coupled[0])
    chip.run("couple", to=30e-6)
    assert true_couplings(chip) == pytest.approx([30e-6, 30e-6], rel=0.15)
    assert chip.electrons == [1, 1, 1] and chip.centred
    fractions = [step.fraction for step in chip.all(Progress)]
    assert fractions == sorted(fractions)


@pytest.mark.parametrize(
    ("device", "to", "message"),
    [
        (chain(2), 2e-6, "temperature hides.*nearest that is in reach is 1.1e-05"),
        (with_gates(chain(2), "B1", limits=(0.49, 0.51)), 70e-6, r"nearest.*B1=[23]\S*e-05"),
    ],
)
def test_a_target_out_of_reach_is_refused_with_the_nearest(device, to, message):
    with pytest.raises(Unmeasurable, match=message):
        bench(device, PLAIN, **COLD, tunnel_coupling=25e-6).run("couple", to=to)


def test_a_coupling_that_the_temperature_hides_gets_a_bound():
    [one] = bench(chain(2), PLAIN, **COLD, tunnel_coupling=2e-6).run("couple").matrix.couplings
    assert one.t is None and 2e-6 < one.bound < 15e-6


def test_a_resonator_shows_the_short_face_as_a_peak():
    device = changed(grid(1, 2), electron_temperature=0.1)
    chip = bench(device, PLAIN, **COLD, tunnel_coupling=30e-6, interdot=0.5)
    assert chip.run("couple").matrix.couplings[0].t == pytest.approx(30e-6, rel=0.15)


def test_the_tails_of_a_resonators_lines_are_no_coupling():
    chip = bench(changed(grid(2, 2), electron_temperature=0.1), PLAIN, snr=30)
    with pytest.raises(Unmeasurable, match="No coupling can be measured"):
        chip.run("couple")


@pytest.mark.parametrize(
    ("device", "to", "message"),
    [
        (sensed_grid(1, 2), None, "needs an energy scale"),
        (chain(2), {"P1": 3e-5}, "P1 is no barrier"),
        (chain(2), -1.0, "must be above 0"),
    ],
)
def test_what_the_config_rules_out_fails_before_any_gate_moves(device, to, message):
    with pytest.raises(Unmeasurable, match=message):
        next(plan("couple", device, Tuning(), to=to))
