"""Electrons, tunnel couplings and tunnel rates, against the scoring methods and exact sums."""

from itertools import product

import numpy as np
import pytest

from hal.emulator import Emulator, EmulatorSettings
from hal.emulator.layouts import grid, roomy, sensed_grid
from hal.scan import Rays

QUIET = {"snr": 1e6, "pink": 0, "background": 0}
CHAIN = roomy(sensed_grid(1, 4))
KT = 8.617333e-6  # eV at 100 mK


def emulator(device=CHAIN, **settings):
    return Emulator(device, EmulatorSettings(**QUIET | settings))


def response(rack, start, end, points=400):
    """The chip's own signal along a line, without the readout's phase and offset."""
    rays = Rays(start[None], (end - start)[None] / (points - 1), points)
    return rack._response(rays, frozenset(), rack.settings.pixel_time)[:, 0].real


def virtual(rack, at=None):
    """Each row moves one dot or sensor by one spacing."""
    at = rack.volts if at is None else at
    return np.linalg.inv(rack.truth_at(at)).T * np.nan_to_num(rack.spacing_at(at))[:, None]


@pytest.mark.parametrize("holes", [False, True])
def test_the_dots_start_with_the_electrons_asked_for(holes):
    asked = {"P1": 2, "P2": 0, "P3": -2, "P4": 6}
    rack = emulator(roomy(CHAIN, holes=holes), lab=True, electrons=asked, place=0.4)
    assert rack.electrons_at(rack.volts)[:4].tolist() == [2, 0, 0, 6]
    assert rack.place_at(rack.volts)[:4] == pytest.approx([0.4, 0.4, -1.6, 0.4], rel=0.03)
    onward = rack.volts + (-1 if holes else 1) * 2.9 * virtual(rack)[2]
    assert rack.electrons_at(onward)[2] == 1
    drawn = emulator(electrons=(3, 6), seed=3)
    assert {3, 4, 5, 6} >= set(drawn.electrons_at(drawn.volts)[:4]) != {3}


def test_a_shift_moves_one_dot_by_spacings_and_a_sensor_off_its_flank():
    rack = emulator(electrons=2, place=0.5, sensor_skew=0.4, sensor_heights=2)
    rack.shift({"P2": 0.2})
    assert rack.place_at(rack.volts)[:4] == pytest.approx([0.5, 0.7, 0.5, 0.5])
    rack.shift({"P2": 0.8})
    assert rack.electrons_at(rack.volts)[:4].tolist() == [2, 3, 2, 2]
    signals, flanks = [], []
    for _ in range(200):
        rack.shift({"S1": 0.005})
        signals.append(response(rack, rack.volts, rack.volts, 2)[0, 0])
        flanks.append(rack.flank_at(rack.volts)[0])
    slope = np.gradient(signals)
    assert flanks[np.abs(slope).argmax()] > 0.97 and flanks[np.abs(slope).argmin()] < 0.05
    assert not 0.6 < slope.max() / -slope.min() < 1 / 0.6


def test_the_faces_in_the_data_are_those_of_the_scoring_methods():
    rack = emulator(electrons=2, place=0.5, filling=0.01, barrier_bend=0.5, kt=0.001, shells=0.1)
    home = rack.volts + 0.04 * np.linalg.inv(rack.truth)[:, 4]
    at = home + virtual(rack, home)[1]
    at += np.nan_to_num(0.5 - rack.place_at(at)) @ virtual(rack, at)
    along, place = virtual(rack, at), rack.place_at(at)[1]

    def faces(offset):
        signal = response(rack, at + offset - 0.6 * along[1], at + offset + 0.6 * along[1], 2401)
        x, steps = np.linspace(-0.6, 0.6, 2400), np.abs(np.diff(signal[0])) ** 2
        return np.array([np.average(x[side], weights=steps[side]) for side in (x < -0.3, x > 0.3)])

    assert faces(0) == pytest.approx([-place, 1 - place], abs=0.003)
    tilts = (faces(0.1 * along[0]) - faces(-0.1 * along[0])) / 0.2
    assert abs(tilts.mean()) < 0.002 and 0.004 < abs(np.diff(tilts)[0]) < 0.013
    assert 0.01 < np.abs(rack.truth_at(home) - rack.truth).max() < 0.06
    np.testing.assert_allclose(rack.truth_at(rack.volts), rack.truth, atol=1e-12)


def exact(rack, points, t):
    """Mean charges and the free energy of a chain, from the whole Hamiltonian's eigenstates."""
    _, dots, lever, _, rest = rack._chip.regime(frozenset())
    states = np.array(list(product(range(4), repeat=len(lever))))
    moved = states[:, None] - states
    hops = (np.abs(moved).sum(axis=2) == 2) & (moved[..., 1:] * moved[..., :-1] == -1).any(axis=2)
    charges = []
    for volts in points:
        energy = (states @ dots.inverse * states).sum(axis=1) / 2 - states @ (lever @ volts + rest)
        levels, vectors = np.linalg.eigh(np.diag(energy) - t / KT * hops)
        weights = np.exp(levels[0] - levels)
        charges.append(vectors**2 @ weights @ states / weights.sum())
    return np.array(charges)


@pytest.mark.parametrize("t", [2e-6, 20e-6, 50e-6])
@pytest.mark.parametrize("path", [(-1, 1, 0), (0.2, 0.75, 0), (1, 0.3, 0)])
def test_coupled_dots_match_exact_diagonalisation(t, path):
    device = roomy(sensed_grid(1, 3))
    rack = emulator(device, electrons=1, place=0.5, temperature=0.1, tunnel_coupling=t)
    points = rack.volts + np.linspace(0, 0.75, 150)[:, None] * (path @ virtual(rack)[:3])
    sensors, charges = rack._chip.sensors, exact(rack, points, t)
    pushed = -(sensors.kicks[:, :3] @ charges.T)[..., None]
    wanted = sensors.signal(Rays(points, 0 * points, 1), 1.0, pushed)[..., 0]
    assert np.abs(charges[-1] - charges[0]).max() > 0.9
    assert np.abs(response(rack, points[0], points[-1], 150) - wanted).max() < 0.006


def test_a_resonator_shows_the_short_face_as_wide_as_the_coupling_makes_it():
    rack = emulator(
        grid(2, 1), electrons=1, place=0.5, temperature=0.1, tunnel_coupling=40e-6, interdot=1
    )
    end = rack.volts + 0.7 * (virtual(rack)[1] - virtual(rack)[0])
    peak = response(rack, rack.volts, end, 300)[0]
    slope = np.gradient(exact(rack, np.linspace(rack.volts, end, 300), 40e-6)[:, 1])
    assert np.abs(peak / peak.max() - slope / slope.max()).max() < 0.02


def test_a_line_is_as_wide_as_the_temperature_and_the_lever_arm_make_it():
    rack = emulator(grid(1, 2), electrons=1, place=0.5, temperature=0.2, lever_arm=0.06)
    arms = rack.lever_arms_at(rack.volts)
    line = response(rack, rack.volts, rack.volts + 0.7 * virtual(rack)[0], 4000)[0]
    width = np.mean(line > line.max() / 2) * 0.7 * rack.spacing[0]
    assert arms.mean() == pytest.approx(0.06)
    assert width * arms[0] == pytest.approx(3.5255 * 2 * KT, rel=0.01)


def test_charge_noise_in_ev_moves_a_line_by_that_energy():
    rack = emulator(grid(1, 2), electrons=1, place=0.5, charge_noise_ev=3e-6, call_time=100.0)
    ray = Rays(rack.volts[None], virtual(rack)[:1] * 0.7 / 4000, 4000)
    lines = np.array([rack.render(ray)[0, 0] for _ in range(100)])
    moved = np.abs(lines - lines[:, :1]).argmax(axis=1).std() * 0.7 / 4000 * rack.spacing[0]
    assert moved * rack.lever_arms_at(rack.volts)[0] == pytest.approx(3e-6, rel=0.25)


@pytest.mark.parametrize("holes", [False, True])
def test_a_virtual_barrier_sets_its_own_coupling_alone(holes):
    asked = {"B1": 2e-5, "P3-P2": 3e-5}
    rack = emulator(roomy(CHAIN, holes=holes), lever_arm=0.1, tunnel_coupling=asked)
    assert rack.couplings_at(rack.volts) == pytest.approx({("P1", "P2"): 2e-5, ("P2", "P3"): 3e-5})
    assert -0.3 <= rack.barrier_rows[5, 4] <= -0.1 and (rack.e_folds[5] < 0) == holes
    opened = rack.volts + rack.e_folds[5] * np.linalg.inv(rack.barrier_rows)[:, 5]
    assert list(rack.couplings_at(opened).values()) == pytest.approx([2e-5, 3e-5 * np.e])


def test_slow_electrons_lag_by_their_rate_and_stay_from_call_to_call():
    def lag(electrons, closed=0.0):
        rack = emulator(electrons=electrons, place=0.5, tunnel_rate=1e5, kt=0.001)
        at = rack.volts - closed * np.linalg.inv(rack.truth)[:, 4]
        onward, waits = at + 0.6 * virtual(rack)[0], []
        for _ in range(150):
            rack._held = rack._cell(at).held
            signal = response(rack, onward, onward, 600)[0]
            waits.append(np.count_nonzero(np.abs(signal - signal[-1]) > 1e-3))
        return np.mean(waits) + 0.5

    assert lag(0) == pytest.approx(30, rel=0.25) and lag(1) == pytest.approx(7.5, rel=0.25)
    assert lag(1, closed=0.03) > 3 * 7.5

    rack = emulator(electrons=3, place=0.5, tunnel_rate=1e7, slow_first=1e12, call_time=0.03)
    rack.volts = rack.volts - 6 * virtual(rack)[:4].sum(axis=0)
    for _ in range(2):
        rack.render(Rays(rack.volts[None], 0 * rack.volts[None], 10))
    assert not rack.electrons_at(rack.volts).any() and rack.latched[:4].tolist() == [1, 1, 1, 1]


def test_a_faint_dot_kicks_the_sensors_less():
    plain, faint = (emulator(faint=some)._chip.sensors.kicks for some in ({}, {"P2": 0.2}))
    assert (faint / plain)[0, :4] == pytest.approx([1, 0.2, 1, 1])


def test_a_change_can_turn_the_lines_about_a_point():
    rack = emulator(electrons=2, place=0.4)
    before = rack.truth_at(rack.volts)
    rack.change("P1", "P2", 0.05, about=rack.volts)
    assert (rack.truth_at(rack.volts) - before)[0, 1] == pytest.approx(0.05)
    assert rack.place_at(rack.volts)[:4] == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"electrons": {"B1": 1}}, "electrons names 'B1', which has no dot"),
        ({"electrons": (3, 1)}, "lowest, highest"),
        ({"place": 0.5}, "place needs electrons"),
        ({"tunnel_coupling": {"P1-P3": 1e-5}}, "not one of B1, B2, B3"),
        ({"tunnel_rate": {"S1": 1e5}}, "not one of P1, P2"),
        ({"lever_arm": 100}, "in kelvin and in eV/V"),
        ({"swapped_channels": ("left", "up")}, "not one of left, right"),
    ],
)
def test_wrong_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        emulator(**settings)
