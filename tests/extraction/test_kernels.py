"""The paper's front end, and the compiled code under it."""

import sys
from contextlib import suppress

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher
from scipy.ndimage import gaussian_filter

from hal.samples import KINDS, sample
from orthogate.extraction import Refused, extract, warm_up
from orthogate.extraction.directions.crests import flattened, line_points, threshold
from orthogate.extraction.directions.hough import THETAS, hough, peak_angles, theta_histogram
from orthogate.extraction.kernels.filters import MIRRORED, blur, padded
from orthogate.extraction.kernels.ranks import network, quantile, sort_columns, weighted_median


@pytest.mark.parametrize("count", [1, 7, 1001])
def test_hough_counts_what_numpy_counts(count):
    x, y = np.random.default_rng(count).uniform(-70, 70, (2, count)).astype(np.float32)
    cos, sin = np.cos(THETAS).astype(np.float32), np.sin(THETAS).astype(np.float32)
    votes = hough(x, y, cos, sin, 101)
    bins = np.floor(np.outer(cos, x) + np.outer(sin, y) + 101.5).astype(int)
    expected = np.array([np.bincount(row, minlength=203) for row in bins])
    assert (votes.sum(axis=1) == count).all()
    assert np.abs(votes - expected).sum() <= 1e-3 * expected.sum()  # rounding at the bins' edges


def test_blur_is_a_gaussian_filter():
    image = np.random.default_rng(0).normal(size=(37, 53)).astype(np.float32)
    expected = gaussian_filter(image, 1.5, mode="nearest", radius=5)
    np.testing.assert_allclose(blur(image, 1.5), expected, atol=1e-5)


def test_padding_mirrors_as_numpy_does():
    image = np.random.default_rng(0).normal(size=(9, 14)).astype(np.float32)
    assert (padded(image, 8, MIRRORED) == np.pad(image, 8, "reflect").ravel()).all()


@pytest.mark.parametrize("count", [1, 2, 3, 16, 21, 50, 66])
def test_ranks_agree_with_sorting_even_among_ties(count):
    rng = np.random.default_rng(count)
    table = rng.integers(-9, 9, (count, 70)).astype(np.float32)
    ordered = np.sort(table, axis=0)
    for column, share in zip(table.T, np.linspace(0, 1, 70), strict=True):
        assert quantile(column, share) == np.quantile(column, share, method="lower")
        weights, order = rng.integers(1, 5, count).astype(float), column.argsort()
        rank = weights[order].cumsum().searchsorted(share * weights.sum())
        assert weighted_median(column.astype(float), weights, share) == column[order[rank]]
    sort_columns(table, network(count))
    assert (table == ordered).all()


@pytest.mark.parametrize("profile", [lambda d: -(np.cosh(d) ** -2.0), np.tanh])
def test_the_threshold_keeps_a_line_and_drops_the_background(profile):
    x, y = np.meshgrid(np.arange(120), np.arange(120))
    distance = x + 0.3 * y - 80
    noise = np.random.default_rng(0).normal(0, 0.1, x.shape)
    flat = flattened((profile(distance) + np.tanh((y - 60) / 50) + noise).astype(np.float32))
    kept, away = flat > threshold(flat), np.abs(distance[2:-2, 2:-2])
    assert kept[away < 0.5].mean() > 0.9
    assert kept[away > 6].mean() < 0.03


def test_no_map_needs_a_kernel_that_warming_up_left_out():
    def compiled():
        modules = [m for name, m in sys.modules.items() if name.startswith("orthogate.extraction")]
        kernels = {k for m in modules for k in vars(m).values() if isinstance(k, Dispatcher)}
        return {kernel: len(kernel.signatures) for kernel in kernels}

    warm_up()
    before = compiled()
    for kind in KINDS:
        made = sample(kind, 0, stray=["P1"])
        for signal in (made.signal, made.signal.real.astype(np.float32)[::-1]):
            with suppress(Refused):
                extract(made.x, made.y, signal)
    assert compiled() == before


def test_the_histogram_peaks_at_both_dots_angles():
    made = sample("dispersive", 0)
    planes = np.array([made.signal.real, made.signal.imag], dtype=np.float32)
    histogram = theta_histogram(*line_points(planes))
    assert histogram.shape == (500,)
    assert histogram.max() == 1
    normals = made.g * (made.x[1] - made.x[0], made.y[1] - made.y[0])
    true = np.arctan2(normals[:, 1], normals[:, 0])
    np.testing.assert_allclose(sorted(peak_angles(histogram)[:2]), true, atol=np.radians(1.5))
