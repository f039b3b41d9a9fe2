"""The points that lie on lines, by the front end of Oakes et al., arXiv:2012.03685."""

from functools import lru_cache

import numpy as np

from orthogate.arrays import Floats
from orthogate.extraction.kernels.compiling import kernel
from orthogate.extraction.kernels.filters import (
    ALONG,
    MIRRORED,
    Image,
    correlate,
    cropped,
    halve,
    padded,
    separable,
)
from orthogate.extraction.kernels.ranks import quantile

LARGEST = 200  # pixels a side; a larger map is halved, which costs the angles nothing
MOST = 2500  # points; the strongest are kept
LEVELS = np.linspace(-5.0, 7.0, 61)  # edges of the histogram's bins, in units of about the noise
LOWEST_CUT = 2.2  # in those units; lines that crowd the map would pull the cut into the noise
HIGHEST_CUT = 0.25  # of the tallest lines, so that the other dot's are kept too
FAINTEST = 0.04  # of the tallest lines: stands in for the noise of a map that has next to none
_SECH = 1 / np.cosh(np.arange(-3, 4) / 1.1) ** 2
_SMOOTHING = (_SECH / _SECH.sum()).astype(np.float32)


def line_points(planes: Image) -> tuple[Image, tuple[int, ...]]:
    """points[(x, y), point] on the crests of the lines in any plane, and their image's shape."""
    found = []
    for plane in planes:
        small = halve(plane) if max(plane.shape) > LARGEST and min(plane.shape) >= 80 else plane
        flat = flattened(small)
        found.append(_crests(flat, threshold(flat)))
    points = np.concatenate(found, axis=1)
    if points.shape[1] > MOST:
        points = points[:, np.argpartition(-points[2], MOST)[:MOST]]
    return np.ascontiguousarray(points[:2]), flat.shape


def flattened(plane: Image) -> Image:
    """Lines as positive ridges on a flat ground. Steps are differentiated first."""
    taps = _wavelet(max(plane.shape))
    level, rise = _level_and_rise(separable(plane, _SMOOTHING))
    ridges, steps = _across(level, taps), _across(rise, taps)
    # The lines are the tail of the histogram, and the right image is the one with only one tail.
    skews = [_skew(ridges), _skew(steps)]
    which = int(abs(skews[1]) > abs(skews[0]))
    return (ridges, steps)[which] * np.float32(np.copysign(1, skews[which]))


def threshold(flat: Image) -> float:
    """The cut below which the square root of the histogram is most like a Gaussian."""
    middle = quantile(flat, 0.45)
    tall = quantile(flat, 0.99) - middle
    # The upper flank, just above the middle, is free of the dips that flattening digs by the lines.
    noise = min(middle - quantile(flat, 0.13), 2 * (quantile(flat, 0.65) - middle), tall / 5)
    noise = max(noise, FAINTEST * tall, 1e-12)
    step = LEVELS[1] - LEVELS[0]
    counts = _counted(flat.reshape(-1), middle + LEVELS[0] * noise, step * noise)
    highest = max(HIGHEST_CUT * tall / noise, LOWEST_CUT + step)
    return middle + noise * _most_gaussian(counts, highest)


@kernel
def _most_gaussian(counts: Floats, highest: float) -> float:
    """The best of LEVELS to cut at, from LOWEST_CUT to `highest`."""
    total = first = second = information = 0.0
    least, best, step = np.inf, LOWEST_CUT, LEVELS[1] - LEVELS[0]
    for k in range(1, len(LEVELS)):
        root, level = np.sqrt(counts[k]) + 1e-9, LEVELS[k]
        total, first, second = total + root, first + root * level, second + root * level * level
        information += root * np.log(root)
        variance = abs(second / total - (first / total) * (first / total)) + step * step / 12
        # The Kullback-Leibler divergence from the fitted Gaussian, up to a constant.
        divergence = 0.5 * np.log(variance) - np.log(total) + information / total
        if LOWEST_CUT <= level <= highest and divergence < least:
            least, best = divergence, level
    return best


@kernel
def _counted(values: Image, lowest: float, step: float) -> Floats:
    """Every third value, in a bin below LEVELS, those between them, and one above."""
    counts = np.zeros(len(LEVELS) + 1)
    for i in range(0, len(values), 3):
        place = (values[i] - np.float32(lowest)) / step + 1
        counts[int(min(place, len(LEVELS))) if place > 0 else 0] += 1
    return counts


@kernel
def _level_and_rise(image: Image) -> tuple[Image, Image]:
    """The image and its derivative along the diagonal, without two pixels at each edge."""
    shape = image.shape[0] - 4, image.shape[1] - 4
    level, rise = np.empty(shape, np.float32), np.empty(shape, np.float32)
    for r in range(shape[0]):
        below, here, above = image[r + 1, 2:], image[r + 2, 1:], image[r + 3, 2:]
        for c in range(shape[1]):
            level[r, c] = here[c + 1]
        for c in range(shape[1]):
            rise[r, c] = above[c] - below[c] + here[c + 2] - here[c]
    return level, rise


@lru_cache(maxsize=256)
def _wavelet(size: int) -> Image:
    """The mean of ten Mexican hats, 5 pixels to a tenth of the map from trough to trough."""
    deviations = np.geomspace(5, max(size / 10, 5), 10)[:, None] / 4
    reach = int(4 * deviations.max())
    square = (np.arange(-reach, reach + 1) / deviations) ** 2
    taps = ((1 - square) * np.exp(-square / 2) / deviations).mean(axis=0)
    return (taps - taps.mean()).astype(np.float32)


@kernel(fastmath=True)
def _across(image: Image, taps: Image) -> Image:
    """The sum of the image filtered along each axis, mirrored at its edges."""
    (rows, columns), reach = image.shape, len(taps) // 2
    source, width = padded(image, reach, MIRRORED), columns + 2 * reach
    out = np.zeros(rows * width - 2 * reach, np.float32)
    correlate(out, source[reach * width :], taps, ALONG)
    correlate(out, source[reach:], taps, width)
    return cropped(out, rows, columns, width)


@kernel(fastmath=True)
def _skew(image: Image) -> float:
    values = image.reshape(-1)
    first = second = third = 0.0
    for i in range(len(values)):
        value = float(values[i])
        first, second, third = first + value, second + value**2, third + value**3
    first, second, third = first / len(values), second / len(values), third / len(values)
    variance = max(second - first**2, 1e-30)
    return (third - 3 * first * variance - first**3) / variance**1.5


@kernel(fastmath=True)
def _crests(flat: Image, cut: float) -> Image:
    """[(x, y, height), point] above the cut, placed on the crest to a fraction of a pixel."""
    out, count = np.empty((3, flat.size), np.float32), 0
    for r in range(2, flat.shape[0] - 2):
        for c in range(2, flat.shape[1] - 2):
            here = flat[r, c]
            if here <= cut:
                continue
            left, right, below, above = (
                flat[r, c - 1],
                flat[r, c + 1],
                flat[r - 1, c],
                flat[r + 1, c],
            )
            steep = left + right < below + above
            before, after = (left, right) if steep else (below, above)
            if here > before and here >= after:
                shift = 0.5 * (after - before) / ((here - before) + (here - after))
                out[0, count], out[1, count] = (
                    (c + shift, r + 0.0) if steep else (c + 0.0, r + shift)
                )
                out[2, count] = here
                count += 1
    return out[:, :count]
