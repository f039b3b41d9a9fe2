"""From rays to planes, from planes to rows, and from rows to the rest of G."""

import numpy as np
import pytest

from hal.emulator import Emulator, EmulatorSettings
from hal.emulator.layouts import grid
from orthogate.capacitance import PAPER, residual_crosstalk
from orthogate.estimation.acceptance import fit_slopes
from orthogate.estimation.arms import follow
from orthogate.estimation.bends import Arm, Corner, fit_bend
from orthogate.estimation.clouds import Kicks, fit_cloud
from orthogate.estimation.estimate import Estimate
from orthogate.estimation.inference import Geometry, infer
from orthogate.estimation.levers import BOLTZMANN, lever_arms
from orthogate.estimation.rows import Plane, fit_row
from orthogate.estimation.staircases import Steps, fit_staircase, followed, shifts_of
from orthogate.estimation.transitions import (
    Signature,
    crossings,
    features,
    levelled,
    nearest,
    profile,
    stacked,
)

VOLTS = np.linspace(-1, 1, 401)


def noisy(signal, noise, rng):
    return signal + 3 + noise * (rng.normal(size=signal.shape) + 1j * rng.normal(size=signal.shape))


@pytest.mark.parametrize("shape", ["ridge", "step"])
def test_a_transition_of_unknown_width_and_phase_is_found(shape):
    ray = noisy(2j * profile(shape, (VOLTS - 0.3) / 0.05), 0.1, np.random.default_rng(0))
    [found] = features(ray[None], VOLTS, 1, shape, widest=0.2)
    assert found.position == pytest.approx(0.3, abs=0.01)
    assert found.signature.width == pytest.approx(0.05, rel=0.2)
    assert found.signature.height == pytest.approx(2j, abs=0.2)
    assert found.signature.noise == pytest.approx(0.1, rel=0.2)


def test_noise_alone_shows_nothing():
    rays = noisy(np.zeros((50, 401)), 1.0, np.random.default_rng(0))
    assert not features(rays, VOLTS, 1, "ridge", 0.2) and not features(rays, VOLTS, 1, "step", 0.2)


@pytest.mark.parametrize("shape", ["ridge", "step"])
def test_rays_scatter_as_much_as_their_signature_says(shape):
    rng, signature = np.random.default_rng(0), Signature(shape, 0.02, 1 + 0j, 0.15)
    true = rng.uniform(-0.02, 0.02, 2000)
    rays = noisy(profile(shape, (VOLTS[180:221] - true[:, None]) / 0.02), 0.15, rng)
    error = nearest(crossings(rays, VOLTS[180:221], signature))[0] - true
    assert np.nanstd(error) == pytest.approx(signature.jitter(4), rel=0.2)


@pytest.mark.parametrize("kick", [0.3, 0.02])
def test_an_arm_ends_where_another_dot_kicks_the_line(kick):
    places, signature = np.linspace(-1, 1, 15), Signature("ridge", 0.04, 1 + 0j, 0.1)
    line = 0.2 * places + kick * ((places > 0.35) * 1.0 - (places < -0.8))
    rays = noisy(profile("ridge", (VOLTS - line[:, None]) / 0.04), 0.1, np.random.default_rng(0))
    arms = follow(crossings(rays[None], VOLTS, signature), 0.0, np.array([0.5]), 0.024, 0.0012)
    assert (arms.low[0], arms.high[0]) == pytest.approx((-0.8, 0.35), abs=0.08)
    assert arms.rise[0] == pytest.approx(0.2, abs=0.005)


def cloud_pulls(kick, lost=0.0, drift=0.0):
    pulls, slopes = [], np.array([0.03, -0.02, 0.0, 0.01])
    for seed in range(60):
        rng = np.random.default_rng(seed)
        offsets = 0.2 * np.cos(np.pi * rng.random((12, 16, 4)))
        at = offsets @ slopes + kick * (offsets[..., 1] > rng.uniform(-0.15, 0.15))
        at += rng.normal(0, 0.004, at.shape) + drift * rng.normal(size=(12, 1))
        at[rng.random(at.shape) < lost] = np.nan
        at[rng.random(at.shape) < lost] = 0.2
        kicks = Kicks(np.eye(4), np.full(4, 0.3), np.full(4, 0.02), 0.01, tilt=np.zeros(4))
        fit = fit_cloud(offsets, at, kicks, 0.004, ordered=False)
        pulls.append([(fit.slopes - slopes)[1], *fit.weights @ (fit.slopes - slopes)])
    return np.array(pulls)


@pytest.mark.parametrize("flaws", [{}, {"lost": 0.08}, {"drift": 0.01}])
@pytest.mark.parametrize("kick", [0.0, 0.006, 0.03])
def test_a_clouds_error_bars_match_its_scatter(kick, flaws):
    pulls = cloud_pulls(kick, **flaws)
    assert 0.6 < np.sqrt(np.mean(pulls[:, 1:] ** 2)) < 1.4
    assert abs(pulls[:, 0].mean()) < 0.006  # a plain fit is off by three times the kick


def test_a_held_sensors_slope_gives_the_true_entry():
    """Dot 2 against gate 3 with dot 1 held: the paper's closed form gives 0.062 here."""
    g, rise = PAPER.g, -9.4215
    lines = np.array([[1, -g[1, 0], 0, 0], [-(g[0, 1] + rise * g[0, 2]), 1, rise, 0]]) / 1e-5
    row = fit_row([(lines, np.eye(4)[1])], np.eye(4)[1], 1 - np.eye(4)[1])
    assert row.value[2] == pytest.approx(0.1308, abs=1e-4)


def plane_of(row, dot, rng=None, level=0, sigma=0.002, side=0):
    """Every other gate stepped by itself."""
    gates = [j for j in range(len(row)) if j != dot]
    slopes = row[gates] + (rng.normal(0, sigma, len(gates)) if rng else 0)
    directions = np.eye(len(row))[gates] - np.outer(slopes, np.eye(len(row))[dot])
    return Plane(directions / sigma, np.eye(len(row))[dot], tuple(gates), level, side)


@pytest.mark.parametrize(("apart", "least", "most"), [(0.0, 0.001, 0.002), (0.03, 0.012, 0.02)])
def test_a_row_is_the_middle_of_its_faces_with_an_error_bar_that_reaches_both(apart, least, most):
    true, tilt = PAPER.g[0], np.array([0, 0, apart / 2, 0])
    estimate = Estimate(grid(2, 2), [()], dict.fromkeys(range(4), 0))
    estimate.replace(0, 0, [plane_of(true + side * tilt, 0, side=side) for side in (1, -1)])
    estimate.finish([0])
    np.testing.assert_allclose(estimate.g[0], true, atol=0.001)
    assert least < estimate.sigma[0, 2] < most


def test_what_merging_hid_comes_back_from_a_shallower_plane():
    device = grid(1, 3, "source")
    chip = Emulator(device, EmulatorSettings(crosstalk=0.5)).chip
    behind = chip.without([0]).lever[1]
    estimate = Estimate(device, [(), (0,)], {0: 0, 1: 0, 2: 1})
    estimate.replace(0, 0, [plane_of(chip.g[0], 0, sigma=1e-4)])
    estimate.replace(2, 1, [plane_of(behind / behind[2], 2, level=1, sigma=1e-4)])
    sighting = np.array([[1, 0, -chip.g[2, 0]]]) / 1e-4
    estimate.replace(2, 0, [Plane(sighting, np.eye(3)[2], (0,), 0)])
    assert np.abs(behind / behind[2] - chip.g[2]).max() > 0.05
    np.testing.assert_allclose(estimate.row(2, 0).value, chip.g[2], atol=5e-4)


@pytest.mark.parametrize("flaws", [{}, {"sizes": 2, "lever_arms": 2}])
def test_far_entries_follow_from_near_ones(flaws):
    device = grid(2, 6)
    truth, known = Emulator(device, EmulatorSettings(**flaws)).truth, device.distance <= 2
    inferred = infer(Geometry(device), truth * known, known).g
    assert residual_crosstalk(truth, inferred) < 0.006 < residual_crosstalk(truth, truth * known)


def test_a_sawtooth_is_levelled_so_that_its_steps_show():
    steps = sum(profile("step", (VOLTS - at) / 0.03) for at in (-0.7, -0.1, 0.5))
    ray = noisy(steps - 3 * VOLTS, 0.02, np.random.default_rng(0)).real[None]
    found = features(levelled(ray, VOLTS, 0.12) + 0j, VOLTS, 1, "step", 0.12)
    assert sorted(one.position for one in found) == pytest.approx([-0.7, -0.1, 0.5], abs=0.01)
    assert [one.signature.height.real for one in found] == pytest.approx([1, 1, 1], abs=0.1)


def test_many_rays_give_a_signature_that_one_cannot():
    rng, volts = np.random.default_rng(0), VOLTS[160:241]
    at = rng.uniform(-0.03, 0.03, 300)
    rays = noisy(0.6j * profile("ridge", (volts - at[:, None]) / 0.03), 0.5, rng)
    signature = stacked(rays, volts, at, Signature("ridge", 0.04, 1j, 0.5))
    assert (signature.width, signature.height) == pytest.approx((0.03, 0.6j), rel=0.15)


@pytest.mark.parametrize("root", [0.0, 0.03])
def test_a_bend_is_told_from_a_slope(root):
    def bent(x):
        return root**2 * (1 / (0.4 + x) - 1 / (0.4 - x))

    rng, along, cloud = np.random.default_rng(0), np.linspace(-0.38, 0.38, 87), VOLTS / 5
    slope = np.polyfit(cloud, bent(cloud), 1)[0]
    left = bent(along) - slope * along + rng.normal(0, 3e-4, len(along))
    bend = fit_bend(
        Arm(along, left, 3e-4, 0.08), cloud, 0.001, 0.35, Corner(0.005, (0.005,), (0.0,))
    )
    assert abs(bend.slope - slope) <= bend.sigma < 0.004
    assert bend.coupling == pytest.approx(root, abs=0.006)


@pytest.mark.parametrize("edge", [0.15, 0.03])
def test_whole_and_half_steps_tell_a_kick_from_a_slope(edge):
    rng, shares = np.random.default_rng(0), np.array([0.5, 1.0])
    steps = 0.2 * rng.choice([-1.0, 1.0], (24, 2))

    def crossed(way):
        offsets = way * steps[:, None] * shares[:, None]
        return (
            0.03 * offsets[..., 0] + 0.05 * (offsets[..., 1] > edge) + rng.normal(0, 5e-4, (24, 2))
        )

    slopes = fit_slopes(steps, shares, crossed(1), crossed(-1), 5e-4, ordered=False)
    assert slopes.kicked.tolist() == [False, True]
    assert slopes.value == pytest.approx([0.03, 0], abs=0.004)


@pytest.mark.parametrize("places", [[], [-0.6, -0.1, 0.4]])
def test_a_staircase_on_a_slope_gives_its_steps_and_no_others(places):
    x = VOLTS[::4]
    y = (
        0.3 * x
        + (x[:, None] > places).sum(axis=1)
        + np.random.default_rng(0).normal(0, 0.1, len(x))
    )
    assert fit_staircase(x, y, 0.1, 1.0, 0.3, 0.1).places == pytest.approx(places, abs=0.02)


def widths_of(*arms):
    return {k: (0.1 * BOLTZMANN / arm, 1e-7) for k, arm in enumerate(arms)}


def test_a_line_that_is_too_wide_gets_its_lever_arm_from_the_kicks():
    levers = lever_arms(["P1", "P2"], widths_of(0.1, 0.08), [(0, 1, 0.5)], 0.1, {})
    assert levers.broadened == [1] and levers.arms == pytest.approx([0.1, 0.2])


def test_one_lever_arm_gives_the_temperature_and_is_checked_against_one():
    known = ["P1", "P2"], widths_of(0.1, 0.2), [(0, 1, 0.5)]
    assert lever_arms(*known, None, {1: 0.2}).kt == pytest.approx(0.1 * BOLTZMANN)
    with pytest.raises(ValueError, match=r"P2.*0\.2 K, but electron_temperature is 0\.1 K"):
        lever_arms(*known, 0.1, {1: 0.4})


def test_a_peak_is_followed_through_noise_that_shows_no_peak_of_its_own():
    rng, volts = np.random.default_rng(0), np.linspace(-1, 1, 64)
    top = 0.1 * (np.arange(80) > 40)
    peaks = sum(profile("ridge", (volts - top[:, None] - k) / 0.16) for k in (-0.92, 0, 0.92))
    data = peaks + rng.normal(0, 0.15, peaks.shape) + 0j
    moved = followed(crossings(data, volts, Signature("ridge", 0.16, 1, 0.15), 0.35), 0.5)
    assert np.isfinite(moved).all() and np.median(moved[41:] - moved[:39]) == pytest.approx(
        0.1, 0.2
    )


def test_a_steps_lag_is_told_from_slow_noise():
    x = np.linspace(0, 3, 97)
    fit = 1.0 * (x > 1.01) + (x > 2.01)
    late = 1.0 * (x > 1.31) + (x > 2.01) + 0.25 * np.sin(2 * x)
    shifts = shifts_of(Steps(np.array([1.01, 2.01]), np.ones(2), fit, 0.1), x, late, 1.0)
    assert shifts == pytest.approx([0.3, 0.0], abs=0.04)
