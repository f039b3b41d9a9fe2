"""The paper's front end, and the compiled code under it."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from hal.samples import sample
from orthogate.extraction.filters import blur
from orthogate.extraction.hough import THETAS, hough, peak_angles, theta_histogram
from orthogate.extraction.points import flattened, line_points, threshold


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


@pytest.mark.parametrize("profile", [lambda d: -(np.cosh(d) ** -2.0), np.tanh])
def test_the_threshold_keeps_a_line_and_drops_the_background(profile):
    x, y = np.meshgrid(np.arange(120), np.arange(120))
    distance = x + 0.3 * y - 80
    noise = np.random.default_rng(0).normal(0, 0.1, x.shape)
    flat = flattened((profile(distance) + np.tanh((y - 60) / 50) + noise).astype(np.float32))
    kept, away = flat > threshold(flat), np.abs(distance[2:-2, 2:-2])
    assert kept[away < 0.5].mean() > 0.9
    assert kept[away > 6].mean() < 0.03


def test_the_histogram_peaks_at_both_dots_angles():
    made = sample("dispersive", 0)
    planes = np.array([made.signal.real, made.signal.imag], dtype=np.float32)
    histogram = theta_histogram(*line_points(planes))
    assert histogram.shape == (500,)
    assert histogram.max() == 1
    normals = made.g * (made.x[1] - made.x[0], made.y[1] - made.y[0])
    true = np.arctan2(normals[:, 1], normals[:, 0])
    np.testing.assert_allclose(sorted(peak_angles(histogram)[:2]), true, atol=np.radians(1.5))
