"""From rays to planes, from planes to rows, and from rows to the rest of G."""

from dataclasses import replace

import numpy as np
import pytest

from hal.emulator import Emulator, EmulatorSettings
from hal.emulator.layouts import grid
from orthogate.capacitance import PAPER, residual_crosstalk
from orthogate.estimation.arms import follow
from orthogate.estimation.clouds import Kicks, fit_cloud
from orthogate.estimation.estimate import Estimate
from orthogate.estimation.inference import Geometry, infer
from orthogate.estimation.rows import Plane, consensus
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
    row = consensus([(lines, np.eye(4)[1])], np.eye(4)[1], 1 - np.eye(4)[1]).row
    assert row.value[2] == pytest.approx(0.1308, abs=1e-4)


def plane_of(row, dot, rng=None, level=0, sigma=0.002):
    """Every other gate stepped by itself."""
    gates = [j for j in range(len(row)) if j != dot]
    slopes = row[gates] + (rng.normal(0, sigma, len(gates)) if rng else 0)
    directions = np.eye(len(row))[gates] - np.outer(slopes, np.eye(len(row))[dot])
    return Plane(directions / sigma, np.eye(len(row))[dot], tuple(gates), level)


def test_a_row_counts_once_two_states_agree_and_a_stray_is_outvoted():
    rng, true = np.random.default_rng(0), PAPER.g[0]
    estimate = Estimate(grid(2, 2), [()], dict.fromkeys(range(4), 0))
    estimate.add(0, plane_of(true, 0, rng))
    assert not estimate.verdict(0, 0).confirmed
    estimate.add(0, tilted := plane_of(true - [0, 0, 0.03, 0.01], 0, rng))
    assert not estimate.verdict(0, 0).confirmed
    estimate.finish(0)
    assert estimate.sigma[0, 2] > 0.012  # unresolved, so the error bar covers both
    estimate.add(0, plane_of(true, 0, rng))
    verdict = estimate.verdict(0, 0)
    assert verdict.confirmed and verdict.set_aside == [tilted]
    assert np.abs(verdict.discord).argmax() == 2
    np.testing.assert_allclose(verdict.row.value, true, atol=0.004)


def test_what_merging_hid_comes_back_from_a_shallower_plane():
    device = grid(1, 3, "source")
    chip = Emulator(device, EmulatorSettings(crosstalk=0.5)).chip
    behind = chip.without([0]).lever[1]
    estimate = Estimate(device, [(), (0,)], {0: 0, 1: 0, 2: 1})
    estimate.add(0, plane_of(chip.g[0], 0, sigma=1e-4))
    estimate.add(2, plane_of(behind / behind[2], 2, level=1, sigma=1e-4))
    sighting = np.array([[1, 0, -chip.g[2, 0]]]) / 1e-4
    estimate.add(2, Plane(sighting, np.eye(3)[2], (0,), 0))
    assert np.abs(behind / behind[2] - chip.g[2]).max() > 0.05
    np.testing.assert_allclose(estimate.verdict(2, 0).row.value, chip.g[2], atol=5e-4)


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


OWN, STRAY = np.array([1, 0.35, 0.27, 0.19]), np.array([1, 0.43, 0.22, 0.31])


def test_a_faint_majority_does_not_outvote_the_dots_own_lines():
    rng, estimate = np.random.default_rng(0), Estimate(grid(2, 2), [[]], {0: 0})
    for _ in range(3):
        estimate.add(0, replace(plane_of(STRAY, 0, rng), sharpness=0.55))
    estimate.finish(0)
    estimate.settle()  # the model has now learned the wrong row
    for _ in range(2):
        estimate.add(0, replace(plane_of(OWN, 0, rng), sharpness=0.9))
    verdict = estimate.verdict(0, 0)
    assert verdict.confirmed and verdict.row.value == pytest.approx(OWN, abs=0.005)


def test_two_planes_against_one_of_another_dot_are_not_enough():
    rng, estimate = np.random.default_rng(0), Estimate(grid(2, 2), [[]], {0: 0})
    for row in (STRAY, STRAY, OWN):
        estimate.add(0, plane_of(row, 0, rng))
    assert not estimate.verdict(0, 0).confirmed
    for _ in range(4):
        estimate.add(0, plane_of(OWN, 0, rng))
    verdict = estimate.verdict(0, 0)
    assert verdict.confirmed and verdict.row.value == pytest.approx(OWN, abs=0.005)


def test_planes_that_all_scatter_widen_the_error_bar():
    rng, estimate = np.random.default_rng(0), Estimate(grid(2, 2), [[]], {0: 0})
    for _ in range(10):
        estimate.add(0, plane_of(OWN + rng.normal(0, 0.006, 4), 0, rng))
    estimate.finish(0)
    assert (estimate.sigma[0, 1:] > 2 * 0.002 / 10**0.5).all()  # twice what they claim
    assert (np.abs(estimate.g[0] - OWN) <= 3 * estimate.sigma[0]).all()
