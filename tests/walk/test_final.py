"""The test that ends a run must be able to fail, for the chip's faults and for the rack's."""

import numpy as np
import pytest
from bench import bench, with_gates

from hal.emulator.layouts import grid, sensed_grid
from policies.steps import Progress, Unmeasurable

PLAIN = {"pictures": False}


def in_the_test(act, times=1):
    """A watcher that acts as the final test begins."""
    begun = []

    def watch(step):
        if isinstance(step, Progress) and step.stage == "verify" and len(begun) < times:
            begun.append(act())

    return watch


@pytest.mark.parametrize(
    ("device", "dot", "gate", "by"),
    [
        (grid(2, 2), "P1", "P4", 0.03),
        (grid(2, 3), "P3", "P1", -0.05),
        (grid(2, 3), "P4", "P3", 0.05),
        (sensed_grid(1, 2), "P1", "B1", 0.05),
        (sensed_grid(1, 2), "P2", "P1", -0.03),
    ],
)
def test_an_entry_that_changes_as_the_test_begins_is_corrected(device, dot, gate, by):
    chip = bench(device, PLAIN)
    change = in_the_test(lambda: chip.rack.change(dot, gate, by, about=chip.point))
    matrix = chip.run(watch=change).matrix
    chip.check(matrix)
    assert matrix.tested[tuple(device.indices([dot, gate]))]


def test_a_row_that_fails_twice_fails_the_run():
    chip, ways = bench(grid(2, 2), PLAIN), iter([1, -1] * 9)

    def age(step):
        if getattr(step, "stage", None) == "verify" and not hasattr(step, "frame"):
            chip.rack.change("P1", "P2", 0.05 * next(ways), about=chip.point)

    with pytest.raises(Unmeasurable, match=r"P1.*failed the final test twice: P2 still moves"):
        chip.run(watch=age)


@pytest.mark.parametrize("level", [0.1, 30.0])
def test_noise_alone_never_passes(level):
    chip, rng = bench(grid(2, 2), PLAIN), np.random.default_rng(0)

    def go_deaf():
        chip.rack.render = lambda scan: level * rng.normal(size=(2, *scan.shape, 2)) @ [1, 1j]

    with pytest.raises(Unmeasurable):
        chip.run(watch=in_the_test(go_deaf))


def test_the_residual_is_what_the_test_saw():
    chip = bench(grid(2, 2), PLAIN | {"target_sigma": 0.004})
    outcome = chip.run()
    seen = [step.figures["crosstalk"] for step in chip.steps if getattr(step, "kind", "") == "test"]
    assert outcome.matrix.residual == pytest.approx(max(seen))


@pytest.mark.parametrize(
    ("fault", "remark"), [({"late": 3}, "3.0 pixels late"), ({"stale": 0.15}, "stale buffer")]
)
def test_a_fault_of_the_rack_that_can_be_measured_is_corrected(fault, remark):
    chip = bench(grid(2, 3), PLAIN, **fault)
    outcome = chip.run()
    chip.check(outcome.matrix)
    assert remark in outcome.message


@pytest.mark.parametrize(
    ("device", "fault", "cause"),
    [
        (grid(2, 2), {"fast_gain": {"P2": 0.7}}, r"P2's fast line has 0\.[67]\d times"),
        (grid(2, 2), {"fast_gain": {"P2": 1.3}}, r"P2's fast line has 1\.[23]\d times"),
        (sensed_grid(1, 2), {"fast_gain": {"B1": 0.0}}, "B1's fast line does nothing"),
        (grid(2, 2), {"open_dc": ["P4"]}, "P4's DC line does nothing"),
        (grid(2, 2), {"swapped_cables": ("P1", "P2")}, "swapped"),
        (grid(2, 2), {"swapped_channels": ("source", "drain")}, "swapped channels"),
        (grid(2, 2), {"fast_gain": {"P1": -1.0}}, "inverted"),
        (grid(2, 2), {"stale": 1.0}, "stale"),
    ],
)
def test_any_other_is_refused_with_its_cause(device, fault, cause):
    with pytest.raises(Unmeasurable, match=cause):
        bench(device, PLAIN, **fault).run()


def test_a_gain_that_the_config_declares_is_no_fault():
    chip = bench(with_gates(grid(2, 2), "P2", fast_gain=0.7), PLAIN, fast_gain={"P2": 0.7})
    fast = chip.truth * [1, 0.7, 1, 1]
    np.testing.assert_allclose(chip.run().matrix.g, fast / fast.diagonal()[:, None], atol=0.015)
