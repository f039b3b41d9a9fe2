"""Maps that show both dots give their slopes, with error bars that cover the truth."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit
from second_simulator import FAULTS, faint_second_dot, honeycomb, spoilt

from hal.samples import KINDS, Ranges, Sample, sample
from orthogate import Refused, extract, extract_one_dot
from orthogate.extraction.pipeline import first_slopes

OFF = ([0, 1], [1, 0])


def fit_of(made):
    return extract(made.x, made.y, made.signal)


def error_of(made):
    return np.abs(fit_of(made).g - made.g).max()


@pytest.mark.parametrize(
    ("kind", "median", "high", "refusals"),
    [
        ("dispersive", 0.002, 0.01, 2),
        ("charge_sensor", 0.003, 0.025, 2),
        ("faint", 0.006, 0.04, 6),
        ("coarse", 0.006, 0.06, 2),
        ("virtual", 0.003, 0.025, 2),
        ("anticrossing", 0.006, 0.04, 2),
    ],
)
def test_emulated_maps_are_accurate_and_their_error_bars_honest(kind, median, high, refusals):
    errors, sigmas = [], []
    for seed in range(40):
        made = sample(kind, seed)
        try:
            fit = fit_of(made)
        except Refused:
            refusals -= 1
            continue
        errors.append(np.abs(fit.g - made.g)[OFF])
        sigmas.append(fit.sigma[OFF])
    assert refusals >= 0
    assert (np.quantile(np.max(errors, axis=1), [0.5, 0.95]) <= (median, high)).all()
    pulls = np.divide(errors, sigmas)
    assert (pulls <= 2).mean() >= 0.9
    assert np.median(pulls) > 0.3  # 0.67 for a bar that is neither too short nor too long


@pytest.mark.parametrize("readout", ["ridges", "two_phases", "steps", "peak", "transport"])
@pytest.mark.parametrize("snr", [10, 1e6])
def test_every_kind_of_signal_from_another_simulator(readout, snr):
    assert max(error_of(honeycomb(seed, readout, snr=snr)) for seed in range(4)) < 0.03


@pytest.mark.parametrize("readout", ["ridges", "steps"])
@pytest.mark.parametrize("fault", FAULTS)
def test_faults_of_real_scans(fault, readout):
    for seed in range(3):
        assert error_of(spoilt(honeycomb(seed, readout), fault, seed)) < 0.02


@pytest.mark.parametrize("fault", ["stripes", "alternating_rows", "fly_back", "sensor_jump"])
def test_faults_of_a_scan_whose_fast_axis_is_y(fault):
    for seed in range(3):
        made = spoilt(honeycomb(seed, "steps"), fault, seed)
        assert error_of(Sample(made.y, made.x, made.signal.T, made.g[::-1, ::-1])) < 0.02


@pytest.mark.parametrize("readout", ["ridges", "steps"])
@pytest.mark.parametrize(
    "options",
    [
        {"cells": 0.8, "centred": True},
        {"virtual": 0.0},
        {"virtual": 0.1},
        {"jump": 0.1},
        {"interdot": 2.0},
        {"second": 0.25, "snr": 20},
        {"second": -0.8},
        {"mutual": 0.0},
        {"shape": (40, 40), "cells": 1.6},
        {"shape": (50, 2000), "cells": 2},
        {"shape": (2000, 50), "cells": 2},
    ],
    ids=str,
)
def test_unusual_honeycombs(options, readout):
    assert max(error_of(honeycomb(seed, readout, **options)) for seed in range(2)) < 0.03


def test_a_stray_line_that_nearly_shares_a_dots_direction_is_left_out():
    for seed in range(4):
        made = honeycomb(seed, mutual=0.25, cells=4, shape=(200, 200))
        away = (made.g[1, 0] + 0.1) * made.x + made.y[:, None] - 0.2
        sign = np.sign(np.mean(np.diff(made.signal, 2) ** 3)) * -1
        assert error_of(replace(made, signal=made.signal + sign / np.cosh(away / 0.02) ** 2)) < 0.01


@pytest.mark.parametrize("second", [0.1, 0.0])
def test_a_second_dot_that_is_faint_or_shows_only_as_corners(second):
    errors, sigmas = [], []
    for seed in range(30):
        made = faint_second_dot(seed, second)
        with suppress(Refused):
            fit = fit_of(made)
            assert second or fit.hidden is not None
            errors.append(np.abs(fit.g - made.g)[OFF])
            sigmas.append(fit.sigma[OFF])
    assert (np.max(errors, axis=1) < 0.04).sum() >= 27
    assert np.less(errors, 2 * np.array(sigmas)).mean() >= 0.9


@pytest.mark.parametrize("readout", ["ridges", "steps"])
def test_a_sensors_jumps_are_not_pooled_with_a_shallow_family(readout):
    for seed in range(4):
        made = honeycomb(seed, readout, mutual=0.08, snr=20)
        flank = (np.arange(160)[:, None] > 50) * 0.6 - (np.arange(160)[:, None] > 110)
        assert error_of(replace(made, signal=made.signal + np.sin(2 * made.x + flank))) < 0.01


@pytest.mark.parametrize("slope", [-0.2, 0.0, 0.05, 0.75])
@pytest.mark.parametrize("kind", ["ridges", "steps", "sensor"])
def test_the_one_slope_of_a_dot_or_sensor_against_a_gate(kind, slope):
    rng = np.random.default_rng(0)
    x, y = np.linspace(0, 2.2, 150), np.linspace(0, 1.5, 90)
    level = x + slope * y[:, None] + 0.3
    signal = {
        "ridges": np.cosh((level % 1 - 0.5) / 0.03) ** -2.0,
        "steps": np.tanh((level % 1 - 0.5) / 0.03) / 2 - level % 1,
        "sensor": 1 / (1 + ((level % 1 - 0.5) / 0.1) ** 2),
    }[kind]
    fit = extract_one_dot(x, y, signal + rng.normal(0, 0.1, signal.shape))
    assert abs(fit.g[0, 1] - slope) < 4 * fit.sigma[0, 1] < 0.04
    assert fit.g[1].tolist() == [0, 1]


@pytest.mark.parametrize("slope", [0.0, 0.15, -0.15])
def test_first_slopes_reads_the_one_cell_that_a_held_sensor_shows(slope):
    axis = np.linspace(-0.75, 0.75, 64)
    first, second = axis + slope * axis[:, None], axis[:, None] - slope / 2 * axis
    cell = expit((0.45 - np.abs(first)) / 0.015) * expit((0.45 - np.abs(second)) / 0.015)
    noise = np.random.default_rng(0).normal(0, 0.1, cell.shape)
    fit = first_slopes(axis, axis, cell + noise)
    np.testing.assert_allclose(fit.g, [[1, slope], [-slope / 2, 1]], atol=0.02)
    for signal in (noise, expit(first / 0.015) + noise):
        with pytest.raises(Refused):
            first_slopes(axis, axis, signal)


def test_noise_gives_no_single_slope():
    for seed in range(6):
        made = sample("noise", seed)
        with pytest.raises(Refused):
            extract_one_dot(made.x, made.y, made.signal)


def cluttered(seed):
    ranges = Ranges(pixels=(100, 250), snr=(1.5, 10.0), charge_sensor=0.5)
    stray = (["P1"], ["P2"], ["P1", "P2"])[seed % 3]
    return sample("cluttered", seed, ranges, stray=stray, jumps=2, pink=0.7)


@pytest.mark.parametrize("seed", [200, 545, 815, 926, 995, 1106, 1388])
def test_a_stray_dots_clearer_lines_are_not_taken_for_the_dots(seed):
    assert error_of(cluttered(seed)) < 0.02


@pytest.mark.parametrize("seed", [47, 790, 1072, 1186])
def test_streaks_do_not_draw_a_faint_family_toward_the_rows(seed):
    assert error_of(cluttered(seed)) < 0.02


@pytest.mark.parametrize("seed", [153, 398, 886, 914, 1090])
def test_rival_readings_of_a_map_widen_the_error_bar_or_are_refused(seed):
    made = cluttered(seed)
    try:
        fit = fit_of(made)
    except Refused as refusal:
        assert refusal.reason in ("ambiguous", "unresolved")
    else:
        assert (np.abs(fit.g - made.g) <= 3 * fit.sigma).all()


@pytest.mark.parametrize("squeeze", [1, 4])
def test_a_segments_sigma_covers_its_own_slope(squeeze):
    pulls = []
    for seed in range(6):
        made = sample("charge_sensor", seed)
        fit = extract(made.x[::squeeze] * 3, made.y, made.signal[:, ::squeeze])
        for one in fit.segments:
            run = np.subtract(one.end, one.start) / (3, 1)
            error = -run[one.dot] / run[1 - one.dot] - made.g[one.dot, 1 - one.dot]
            pulls.append(abs(error) * (3, 1 / 3)[one.dot] / one.sigma)
    assert 0.5 < np.less(pulls, 1).mean() < 0.85


def test_the_largest_map():
    assert error_of(sample("dispersive", 0, replace(KINDS["faint"], pixels=(2000, 2000)))) < 0.005


def test_lines_sharper_than_a_pixel_are_not_read_as_the_treads_of_their_staircase():
    for seed in range(4):
        made = honeycomb(seed, "steps", width=1e-4, snr=1e9, mutual=0.03)
        assert error_of(made) < 0.02


def test_phase_offset_and_scale_of_the_signal_do_not_matter():
    made = sample("dispersive", 1)
    g = fit_of(made).g
    for phase, size in ((1.0, 1e-12), (2.5, 1e9)):
        signal = (made.signal.astype(complex) + 5000) * size * np.exp(1j * phase)
        np.testing.assert_allclose(extract(made.x, made.y, signal).g, g, atol=3e-4)


def test_g_and_sigma_are_in_the_units_of_the_axes():
    made = honeycomb(0)
    volts, mixed = fit_of(made), extract(1000 * made.x - 7, made.y, made.signal)
    units = np.array([[1, 1000], [0.001, 1]])
    np.testing.assert_allclose(mixed.g, volts.g * units, rtol=1e-6)
    np.testing.assert_allclose(mixed.sigma, volts.sigma * units, rtol=1e-4)


@pytest.mark.parametrize("readout", ["ridges", "steps"])
def test_segments_lie_along_their_own_dots_lines(readout):
    made = honeycomb(2, readout)
    fit = fit_of(made)
    assert fit.steps == (readout == "steps")
    assert {segment.dot for segment in fit.segments} == {0, 1}
    for segment in fit.segments:
        assert abs(made.g[segment.dot] @ np.subtract(segment.end, segment.start)) < 0.02


def test_threads_get_the_same_answer_and_the_map_is_left_alone():
    made = spoilt(honeycomb(0), "stripes", 0)
    before = made.signal.copy()
    with ThreadPoolExecutor(4) as pool:
        fits = list(pool.map(fit_of, [made] * 8))
    assert all(np.array_equal(fit.g, fits[0].g) for fit in fits)
    np.testing.assert_array_equal(made.signal, before)
