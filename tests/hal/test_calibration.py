"""What `check` measures, against racks whose faults are known."""

from unittest.mock import AsyncMock

import numpy as np
import pytest
from lagging import Lagging, own_clock

from agent.running.connecting import Borrowed
from hal.calibration import gains
from hal.calibration.lag import lag_along_a_sweep
from hal.calibration.rack import calibrate
from hal.emulator import Emulator
from hal.emulator.layouts import grid, sensed_grid
from hal.guard import Guard
from hal.probing import probe
from hal.scan import Rays, Scan


async def guarded(device, rack):
    guard = Guard(device, Borrowed(rack))
    await guard.ramp(device.operating)
    return guard


async def calibrated(device, **faults):
    rack = Lagging(device, **faults)
    guard = await guarded(device, rack)
    with own_clock():
        found = await calibrate(guard, device.operating, 333e-9, only_dc=False)
    np.testing.assert_array_equal(rack.volts, device.operating)
    return found, rack


async def test_a_gain_error_of_5_percent_is_measured_to_1_percent_on_every_gate():
    true = [1.05, 1, 0.95, 1, 1, 1.05]
    found, _ = await calibrated(grid(2, 3), wiring=np.diag(true))
    assert [gain.value for gain in found.gains.values()] == pytest.approx(true, abs=0.01)
    assert found.lag == 0 and found.trustworthy


async def test_a_fast_line_that_is_ten_times_too_strong_never_leaves_the_swing():
    found, rack = await calibrated(device := grid(2, 2), wiring=np.diag([10, 1, 1, 10]))
    assert found.gains["P1"].off_by(1) and found.gains["P4"].off_by(1) and not found.trustworthy
    assert rack.farthest.max() < device.max_swing / 2


async def test_two_swapped_cables_show():
    found, _ = await calibrated(grid(2, 3), wiring=np.eye(6)[[0, 1, 3, 2, 4, 5]], seed=5)
    assert [name for name, gain in found.gains.items() if gain.off_by(0.1)] == ["P3", "P4"]


async def test_a_wrong_line_of_an_inner_dot_is_found_through_a_sensor():
    found, _ = await calibrated(sensed_grid(1, 4), fast_gain={"P2": 1.3}, call_time=0.001)
    assert [name for name, gain in found.gains.items() if gain.off_by(0.1)] == ["P2"]


async def test_a_wrong_line_that_is_too_faint_to_confirm_is_doubted(monkeypatch):
    tries = AsyncMock(side_effect=[gains.Gain(2.0, 0.1), gains.Gain(), gains.Gain(1.0, 0.05)])
    monkeypatch.setattr(gains, "_try", tries)
    gain = await gains.measure_gain(None, None, 0, None)
    assert gain.doubted and not gain.decided


async def test_a_sensors_slow_noise_is_not_taken_for_a_lag_of_seconds():
    found, _ = await calibrated(sensed_grid(1, 6), call_time=0.001, seed=12)
    assert found.lag == 0 and found.trustworthy


@pytest.mark.parametrize("seconds", [0.016, 0.1])
async def test_the_lag_after_a_step_is_measured_to_30_percent(seconds):
    found, _ = await calibrated(grid(2, 1), lag=seconds, wiring=np.diag([1, 1.05]), call_time=0.02)
    assert found.lag == pytest.approx(seconds, rel=0.3)
    assert found.gains["P2"].value == pytest.approx(1.05, abs=0.01)
    assert vars(found.pace) == pytest.approx({"call_time": 0.02, "pixel_time": 333e-9}, rel=0.01)


@pytest.mark.parametrize("seconds", [0.0, 0.016, 0.1])
async def test_the_lag_of_a_rack_that_steps_its_dc_lines_is_measured_to_30_percent(seconds):
    class Stepping(Emulator):
        def scan(self, *vectors):
            rays, at, seen = Rays.of(Scan(*vectors)), self.volts, []
            kept = np.exp(-0.01 / seconds) if seconds else 0.0  # 10 ms from one pixel to the next
            for start, step in zip(rays.starts, rays.steps, strict=True):
                for pixel in start + np.arange(rays.columns)[:, None] * step:
                    seen.append(at := pixel + (at - pixel) * kept)
            return self.render(Rays(np.array(seen), 0 * np.array(seen), 1)).reshape(-1, *rays.shape)

    device = grid(2, 2)
    sweep = probe(device, device.operating, [0], 0.01)
    found = await lag_along_a_sweep(await guarded(device, Stepping(device)), sweep, 0, 0.01)
    assert found == pytest.approx(seconds, rel=0.3)
