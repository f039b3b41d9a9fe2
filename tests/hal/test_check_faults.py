"""`check` fails a rack whose fault raises no error, and one that it cannot judge."""

import pytest
from checked import checked, verdict
from lagging import Lagging, own_clock

from agent.cli.checking import describe
from hal.emulator.layouts import changed, grid, sensed_grid, with_barriers
from hal.scan import Rays
from policies.jobs import plan
from policies.playing import play
from policies.settings import Tuning

DEVICE = with_barriers(grid(2, 1))


@pytest.mark.parametrize(
    ("fault", "culprit"),
    [
        ({"late": 3}, "late"),
        ({"fast_gain": {"B1": 0}}, "B1"),
        ({"fast_gain": {"P2": 0.7}}, "P2"),
        ({"fast_gain": {"P2": 1.3}}, "P2"),
    ],
)
@pytest.mark.parametrize("device", [DEVICE, sensed_grid(1, 2)], ids=["resonator", "sensors"])
async def test_a_quiet_fault_is_named(device, fault, culprit):
    assert verdict(await checked(device, **fault), culprit) == "named"


@pytest.mark.parametrize("meant", [0.7, 1.3])
async def test_a_gain_is_judged_against_the_one_that_is_meant(meant):
    gates = DEVICE.gates | {"P2": DEVICE.gates["P2"].model_copy(update={"fast_gain": meant})}
    device = changed(DEVICE, gates=gates)
    found = await checked(device, fast_gain={"P2": meant})
    assert found["status"] == "ok"
    assert found["gains"]["P2"]["value"] == pytest.approx(meant, abs=0.02)
    assert verdict(await checked(device), "P2") == "named"


async def test_a_gate_that_moves_no_line_does_not_pass():
    found = await checked(grid(1, 7, "source"))
    assert found["status"] == "failed" and "the gain of P7" in found["undecided"]
    assert "could not tell" in "\n".join(describe(found))


def test_tune_does_not_take_dc_lines_that_lag_for_a_wrong_gain():
    chip = Lagging(grid(2, 2), lag=0.016, call_time=0.002)

    def take(scan):
        return chip.rays(*vars(Rays.of(scan)).values())

    with own_clock():
        job = plan("tune", grid(2, 2), Tuning(pictures=False))
        matrix = play(job, take, lambda step: None, chip.set_voltages).matrix
    assert abs(matrix.g - chip.chip.truth).max() < 0.01
