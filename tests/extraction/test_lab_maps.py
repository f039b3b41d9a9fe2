"""Maps that labs measure: curved lines, mains pick-up, merging dots, small kicks, one cell."""

from contextlib import nullcontext, suppress
from dataclasses import replace

import lab_maps
import numpy as np
import pytest
from second_simulator import honeycomb, spoilt

from hal.samples import Ranges, Sample, sample
from orthogate import Fit, Refused, extract, extract_one_dot
from orthogate.alternate_rows import straightened
from orthogate.extraction.checking.mending import two_dots
from orthogate.extraction.cleaning.hum import without_hum
from orthogate.extraction.pipeline import first_slopes
from orthogate.extraction.result import Segment

OFF = ([0, 1], [1, 0])


def fits_of(maps, read=extract):
    """Each map that is not refused, with its fit."""
    found = []
    for made in maps:
        with suppress(Refused):
            found.append((made, read(made.x, made.y, made.signal)))
    return found


def says(fit, word):
    return any(word in note for note in fit.notes)


def check(found, least, worst):
    errors = np.array([np.abs(fit.g - made.g)[OFF] for made, fit in found])
    assert len(found) >= least
    assert errors.max() < worst
    assert np.mean(errors < 2 * np.array([fit.sigma[OFF] for _, fit in found])) >= 0.85


def turned(made):
    return Sample(made.y, made.x, made.signal.T, made.g[::-1, ::-1])


@pytest.mark.parametrize("bend", [1.0, 0.3])
def test_curved_lines_get_a_note_and_an_error_bar_that_covers_their_slopes(bend):
    maps = dict(lab_maps.curved(seed, bend) for seed in range(12))
    found = fits_of(maps, extract_one_dot)
    assert len(found) >= 10
    assert np.mean([says(fit, "curve") for _, fit in found]) > 0.9
    for made, fit in found:
        assert np.mean(np.abs(maps[made] - fit.g[0, 1]) < 2 * fit.sigma[0, 1] + 0.01) > 0.9


def test_straight_and_staggered_lines_are_not_called_curved():
    maps = [lab_maps.curved(seed, 0)[0] for seed in range(8)] + [honeycomb(s) for s in range(4)]
    assert [says(fit, "curve") for _, fit in fits_of(maps, extract_one_dot)] == [False] * 12


def test_lines_that_bend_once_are_not_two_dots():
    x = y = np.linspace(0, 1, 100)
    for slope in (0.2, 0.4):
        level = 3.5 * (x + slope * y[:, None] + 1.3 * np.maximum(y[:, None] - 0.5, 0))
        noise = np.random.default_rng(0).normal(0, 0.05, level.shape)
        with pytest.raises(Refused):
            extract(x, y, np.cosh((level % 1 - 0.5) / 0.05) ** -2.0 + noise)


def test_lines_that_bend_gently_are_not_two_dots():
    assert not fits_of(lab_maps.curved(seed)[0] for seed in range(0, 32, 2))


def test_a_charge_jump_in_lagging_rows_is_no_second_dot():
    maps = [honeycomb(s, "steps", shape=(80, 80), snr=30, second=0, jump=0.15) for s in range(10)]
    assert not fits_of(replace(made, signal=lab_maps.lagging(made.signal, 5)) for made in maps)


@pytest.mark.parametrize("sigma", [0.01, 0.001])
@pytest.mark.parametrize("count", [2, 8])
def test_a_few_of_a_waves_stripes_are_not_a_dots_lines(count, sigma):
    """Lines that go with the wave may be real only if they are many enough to make it."""
    x, y = np.linspace(0, 1, 200), np.linspace(0, 1, 60)
    values = np.sin(20 * np.pi * (x + 0.1 * y[:, None]))
    values += np.random.default_rng(0).normal(0, 0.05, values.shape)
    stripes = [Segment(0, (at, 0), (at - 0.1, 1)) for at in 0.125 + 0.1 * np.arange(count)]
    fit = Fit(np.eye(2), sigma * (1 - np.eye(2)), (*stripes, Segment(1, (0, 0.5), (1, 0.3))))

    def read(given):
        if given.std() < 0.1:
            raise Refused("no_lines")
        return fit

    with pytest.raises(Refused) if count == 2 else nullcontext():
        assert two_dots(read, (x, y), values) is fit


def test_pick_up_is_found_beside_a_weak_slow_wave():
    x, rng = np.linspace(0, 1, 500), np.random.default_rng(0)
    rest = 0.3 * np.sin(2 * np.pi * (3 * x + rng.random((50, 1)))) + rng.normal(0, 0.005, (50, 500))
    quiet = without_hum(rest + 0.2 * np.sin(2 * np.pi * (40 * x + rng.random((50, 1)))))
    assert np.abs(quiet - rest).max() < 0.02


def test_mains_pick_up_is_not_taken_for_one_dots_lines():
    found = fits_of(map(lab_maps.one_dot_under_hum, range(12)), extract_one_dot)
    assert len(found) == 12
    assert max(abs(fit.g[0, 1] - made.g[0, 1]) for made, fit in found) < 0.03
    assert sum(says(fit, "taken out") for _, fit in found) >= 8


def test_an_even_wave_alone_is_read_with_a_warning():
    x, y = np.linspace(0, 1, 200), np.linspace(0, 1, 60)
    noise = np.random.default_rng(0).normal(0, 0.1, (60, 200))
    fit = extract_one_dot(x, y, np.sin(75 * (x + 0.2 * y[:, None])) + noise)
    assert abs(fit.g[0, 1] - 0.2) < 0.01
    assert says(fit, "Check that they are no mains")


def test_a_honeycomb_is_read_under_mains_pick_up_along_either_axis():
    maps = [lab_maps.honeycomb_under_hum(seed) for seed in range(10)]
    maps[0].signal[5, 10:20] = np.nan
    found = fits_of(maps[:5] + [turned(made) for made in maps[5:]])
    check(found, 10, 0.03)
    assert sum(says(fit, "mains") for _, fit in found) >= 4


def test_merging_dots_are_read_where_they_couple_least():
    maps = [lab_maps.merging(seed) for seed in range(4)]
    # With holes, the dots merge toward lower voltages.
    maps += [replace(made, signal=made.signal[::-1, ::-1]) for made in maps[:2]]
    found = fits_of(maps)
    check(found, 6, 0.04)
    assert all(says(fit, "merge") for _, fit in found)
    assert not fits_of([lab_maps.merging(0, strongest=0.02)])[0][1].notes


def test_one_dot_in_a_few_long_rows_is_called_one_family():
    x, y = np.linspace(0, 1, 900), np.linspace(0, 0.45, 25)
    noise = np.random.default_rng(0).normal(0, 0.05, (25, 900))
    maps = [lab_maps.coarse_rows(seed) for seed in range(4)]
    for slope in (0.25, 0.35, 0.45):
        away = 5 * (x + slope * y[:, None]) % 1 - 0.5
        maps.append(Sample(x, y, np.cosh(away / 0.07) ** -2.0 + noise, np.eye(2)))
    for made in maps:
        with pytest.raises(Refused, match="one family"):
            extract(made.x, made.y, made.signal)


@pytest.mark.parametrize("kind", [lab_maps.small_kicks, lab_maps.fading])
def test_small_kicks_and_fading_lines_are_read_though_the_rows_lag(kind):
    found = fits_of(map(kind, range(12)))
    check(found, 12, 0.03)
    assert any(says(fit, "lags") for _, fit in found)


@pytest.mark.parametrize("seed", [109, 169])
def test_two_clear_families_without_clear_anticrossings_give_slopes_and_a_note(seed):
    """The ensemble misses the fainter family of these maps, and their corners do not show."""
    made = lab_maps.roughened(lab_maps.small_kicks(seed), seed)
    fit = extract(made.x, made.y, straightened(made.signal, []))
    assert says(fit, "anticrossings are not")
    np.testing.assert_allclose(fit.g, made.g, atol=0.03)


def test_one_sawtoothed_line_is_read_only_if_the_other_dot_shows():
    check(fits_of(map(lab_maps.sawtooth, range(3))), 3, 0.05)
    assert not fits_of(lab_maps.sawtooth(seed, second=0) for seed in range(2))


def test_families_of_unlike_widths_are_two_dots_if_they_meet_at_corners(monkeypatch):
    monkeypatch.setattr("orthogate.extraction.pairing.selection.UNLIKE", 1.0)  # every pair is
    check(fits_of([honeycomb(0), honeycomb(1, "steps")]), 2, 0.01)
    assert not fits_of([honeycomb(0, mutual=0.0)])


def test_error_bars_hold_for_lines_that_nearly_follow_the_stripes():
    maps = [honeycomb(seed, "steps", cells=3, virtual=0.08, snr=50) for seed in range(8)]
    maps = [spoilt(made, "stripes", seed) for seed, made in enumerate(maps)]
    check(fits_of(maps[:4] + [turned(made) for made in maps[4:]]), 7, 0.02)


def test_small_maps_whose_thin_lines_lie_at_two_phases():
    options = {"shape": (105, 105), "cells": 5, "width": 0.016, "snr": 4}
    check(fits_of(honeycomb(seed, "two_phases", **options) for seed in range(8)), 7, 0.03)


def test_a_faint_family_is_read_with_a_note_if_its_segments_end_at_corners(monkeypatch):
    for name, value in (("FAINT", np.inf), ("LEADING", np.inf), ("SUPPORTED", 0), ("THIN", 0)):
        monkeypatch.setattr(f"orthogate.extraction.checking.weighing.{name}", value)
    [(_, fit)] = fits_of([honeycomb(0), honeycomb(0, mutual=0.0)])
    assert says(fit, "faint")
    np.testing.assert_allclose(fit.g, honeycomb(0).g, atol=0.01)


def test_small_maps_with_many_thin_lines():
    ranges = Ranges(pixels=(70, 130), cells=(3, 6), snr=(3, 10), kt=(0.003, 0.012))
    check(fits_of(sample("coarse", seed, ranges) for seed in range(40)), 37, 0.06)


def test_the_one_cell_of_a_held_sensor_is_read_from_its_faces():
    check(fits_of((lab_maps.one_cell(seed, 4) for seed in range(20)), first_slopes), 20, 0.06)
    assert not fits_of((lab_maps.one_cell(seed, 4, second=0) for seed in range(8)), first_slopes)


def test_noise_in_the_other_quadrature_does_not_hide_a_cell():
    maps, noise = [lab_maps.one_cell(seed, 5) for seed in range(6)], np.random.default_rng(0).normal
    maps = [replace(made, signal=made.signal + 1j * noise(size=(64, 64))) for made in maps]
    check(fits_of(maps, first_slopes), 6, 0.06)


def test_the_command_prints_the_notes_of_a_fit(command, saved):
    [result] = command("extract", saved("a.npz", lab_maps.merging(0)), "--json").objects
    assert result["status"] == "ok"
    assert any("merge" in note for note in result["notes"])
