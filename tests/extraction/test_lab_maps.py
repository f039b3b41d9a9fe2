"""Maps that labs measure: curved lines, mains pick-up, merging dots, small kicks, one cell."""

from contextlib import suppress
from dataclasses import replace

import lab_maps
import numpy as np
import pytest
from second_simulator import honeycomb

from hal.samples import Ranges, Sample, sample
from orthogate import Refused, extract, extract_one_dot
from orthogate.alternate_rows import straightened
from orthogate.extraction.pipeline import first_slopes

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


def test_small_maps_with_many_thin_lines():
    ranges = Ranges(pixels=(70, 130), cells=(3, 6), snr=(3, 10), kt=(0.003, 0.012))
    check(fits_of(sample("coarse", seed, ranges) for seed in range(40)), 37, 0.06)


def test_the_one_cell_of_a_held_sensor_is_read_from_its_faces():
    check(fits_of((lab_maps.one_cell(seed, 4) for seed in range(20)), first_slopes), 20, 0.06)
    assert not fits_of((lab_maps.one_cell(seed, 4, second=0) for seed in range(8)), first_slopes)


def test_the_command_prints_the_notes_of_a_fit(command, saved):
    [result] = command("extract", saved("a.npz", lab_maps.merging(0)), "--json").objects
    assert result["status"] == "ok"
    assert any("merge" in note for note in result["notes"])
