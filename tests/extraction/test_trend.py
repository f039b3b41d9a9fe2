"""Slopes across voltage."""

import numpy as np
import pytest

from hal.samples import Ranges, bent, sample
from orthogate import Refused
from orthogate.trend import carry, grouped_gradient
from orthogate.windows import extract_windows, layout

WIDE = Ranges(cells=(7.0, 7.5), pixels=(500, 500))


@pytest.mark.parametrize("seed", range(3))
def test_windows_recover_two_degrees_in_a_quarter_volt(seed):
    made, true = bent(seed, 2 / 0.25, WIDE)
    trend = extract_windows(made.x[::-1], made.y, made.signal[:, ::-1], 9)
    gradient, sigma = trend.gradient()
    np.testing.assert_allclose([gradient[1, 0, 1], gradient[0, 1, 0]], true, rtol=0.2)
    assert abs(gradient[0, 0, 1]) < 3 * sigma[0, 0, 1]
    g, sigma = trend.at(made.x.mean() - 0.2, made.y.mean() - 0.2)
    expected = made.g - 0.2 * np.array([[0, true[0]], [true[1], 0]])
    assert (np.abs(g - expected) <= 3 * sigma).all()
    assert sigma.max() < 0.3 * 0.2 * true.min()  # the correction is worth making


def test_the_trend_in_a_faint_map_is_within_its_error_bar_and_a_fifth():
    ranges = Ranges(cells=(10, 10), pixels=(700, 700), snr=(4, 7), charge_sensor=1)
    for seed in (1005, 1006, 1010):
        made, true = bent(seed, 2 / 0.25, ranges)
        trend = extract_windows(made.x, made.y, made.signal, 9)
        gradient, sigma = (each[[1, 0], [0, 1], [1, 0]] for each in trend.gradient())
        assert (np.abs(gradient - true) < np.minimum(3 * sigma, 0.2 * true)).all()


@pytest.mark.parametrize("shared", [0, 0.01])
def test_the_gradients_error_bar_covers_an_error_that_a_whole_window_shares(shared):
    rng, pulls = np.random.default_rng(0), []
    for _ in range(300):
        places = rng.uniform(0, 3, (90, 2))
        windows = places.astype(int) @ [1, 3]
        values = places @ [0.1, -0.2] + rng.normal(0, 0.003, 90) + rng.normal(0, shared, 9)[windows]
        gradient, covariance = grouped_gradient(places, values, np.full(90, 0.002), windows)
        pulls.append(np.abs(gradient - [0.1, -0.2]) / np.diag(covariance) ** 0.5)
    assert 0.9 < np.less(pulls, 2).mean() < 0.99


def test_windows_without_lines_show_no_trend():
    made = sample("noise", 0)
    with pytest.raises(Refused, match="0 of 4") as caught:
        extract_windows(made.x, made.y, made.signal, 4).at(0, 0)
    assert caught.value.reason == "no_trend"


def test_windows_form_a_grid():
    assert [layout(count) for count in (4, 6, 81)] == [(2, 2), (2, 3), (9, 9)]
    for count in (-4, 1, 3, 7, 10_000):
        with pytest.raises(ValueError, match="such as 4"):
            layout(count)


def test_carry_follows_a_line_and_leaves_fixed_entries_alone():
    volts = np.array([0.3, 0.4, 0.5])
    rows = np.column_stack([np.ones(3), 0.2 + 0.1 * volts])
    g, sigma = carry(volts, rows, [[0, 0.001]] * 3, to=0.1)
    np.testing.assert_allclose(g, [1, 0.21])
    np.testing.assert_allclose(sigma, [0, 0.001 * np.sqrt(1 / 3 + 0.3**2 / 0.02)])


def test_carrys_error_bar_covers_scatter_that_the_samples_do_not_own_up_to():
    rng, pulls = np.random.default_rng(0), []
    for _ in range(600):
        volts = rng.uniform(0.3, 0.5, (12, 2))
        values = 0.3 + volts @ [0.1, -0.2] + rng.normal(0, 0.005, 12)
        g, sigma = carry(volts, values, np.full(12, 0.001), to=(0, 0))
        pulls.append(abs(g - 0.3) / sigma)
    assert 0.87 < np.less(pulls, 2).mean() < 0.99


def test_carry_does_not_guess_in_a_direction_that_was_not_sampled():
    with pytest.raises(ValueError, match="do not spread"):
        carry([[0.1, 0.3], [0.2, 0.3]], [0.2, 0.21], [0.001] * 2, to=(0.1, 0.1))
