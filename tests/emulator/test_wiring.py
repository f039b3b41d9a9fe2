"""Each fault of the rack gives the data that a sound rack gives for other voltages."""

import numpy as np
import pytest

from hal.emulator import Emulator, EmulatorSettings
from hal.emulator.layouts import grid
from hal.scan import Rays

DEVICE = grid(2, 2)
OFFSETS, STEPS = np.random.default_rng(0).uniform(-1, 1, (2, 30, 4)) * [[[0.02]], [[4e-4]]]
AT = DEVICE.operating


def taken(offsets=OFFSETS, steps=STEPS, volts=AT, **settings):
    rack = Emulator(DEVICE, EmulatorSettings(**settings))
    rack.volts = volts
    return rack.render(Rays(volts + offsets, steps, 50))


def same(one, other):
    assert not np.allclose(one, taken(), atol=0.1)
    np.testing.assert_allclose(one, other, atol=1e-3)


@pytest.mark.parametrize("gain", [0.0, -1.0, 1.3])
def test_a_fast_line_has_its_gain(gain):
    gains = np.array([1, gain, 1, 1])
    same(taken(fast_gain={"P2": gain}), taken(OFFSETS * gains, STEPS * gains))


def test_swapped_cables_and_channels():
    order = [2, 1, 0, 3]
    same(taken(swapped_cables=("P1", "P3")), taken(OFFSETS[:, order], STEPS[:, order]))
    same(taken(swapped_channels=("source", "drain")), taken()[::-1])


def test_a_gate_with_an_open_dc_line_follows_only_its_fast_line():
    same(taken(volts=AT + 0.01, open_dc=["P1"]), taken(volts=AT + np.array([0, 0.01, 0.01, 0.01])))


def test_a_late_readout_runs_on_into_the_next_ray():
    late, sound = taken(late=3).reshape(2, -1), taken().reshape(2, -1)
    np.testing.assert_array_equal(late[:, 3:], sound[:, :-3])


def test_a_share_of_calls_return_the_previous_buffer():
    rays = Rays(AT[None], STEPS[:1], 5)
    sound, stale = (Emulator(DEVICE, EmulatorSettings(stale=share)) for share in (0, 0.15))
    right, given = (np.array([rack.render(rays) for _ in range(300)]) for rack in (sound, stale))
    old = (given[1:] == right[:-1]).all(axis=(1, 2, 3))
    assert old.mean() == pytest.approx(0.15, abs=0.05) and (given[1:] == right[1:])[~old].all()


def test_a_bias_tee_lets_an_offset_droop():
    held = np.tile([0.03, 0, 0, 0], (30, 1))
    left = np.exp(-np.arange(31) * 50 * 333e-9 / 2e-4)[:, None] * held[0]
    same(taken(held, 0 * held, bias_tee=2e-4), taken(left[:-1], np.diff(left, axis=0) / 50))
