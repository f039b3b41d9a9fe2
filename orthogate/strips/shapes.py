"""The two shapes of a transition along a row, and the filters matched to them.

A dot that a resonator sees gives a ridge, 1/cosh². A dot seen through a held sensor gives a
falling step. Both have the same thermal `width`, which is the ridge's at half its height.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import sqrt
from typing import Literal

import numpy as np
from numba import njit

from orthogate.arrays import Complexes, Floats
from orthogate.strips.counting import down, nearest

Shape = Literal["ridge", "step"]

SHARPNESS = 1.7627  # 1/cosh²(SHARPNESS·x) is at one half where x = ±½
REACH = 2.0  # widths that a filter spans to each side; a ridge is at 0.3 % there
FILTER_PIXELS = 5.0  # pixels are binned until a width is 1 to 2 times this: finer gains nothing
MAD_TO_SIGMA = 1.4826
NOISE_SAMPLES = 4096  # which give the noise to 2 %


@dataclass(frozen=True, eq=False)
class Filter:
    taps: Floats  # blind to a constant; answers 1 to a shape of height 1
    gain: float  # noise in the answer, for a noise of 1 in each pixel
    jitter: float  # pixels of noise in the position, for a noise as large as the height


def profile(shape: Shape, x: Floats) -> Floats:
    """The shape, of height 1, at x widths from its middle."""
    rising = np.tanh(SHARPNESS * x)
    return 1 - rising**2 if shape == "ridge" else -rising / 2


def matched(shape: Shape, width: float, reach: float = REACH) -> Filter:
    """The filter for a shape `width` pixels wide."""
    return _matched(shape, nearest(width * 4) / 4, max(2, nearest(width * reach)))


@lru_cache(maxsize=512)
def _matched(shape: Shape, width: float, half: int) -> Filter:
    x = np.arange(-half, half + 1.0)
    ideal = profile(shape, x / width)
    taper = np.minimum(1.0, 2.5 * (1 - np.abs(x) / (half + 1)))
    taps = taper * (ideal - ideal @ taper / taper.sum())
    taps /= taps @ ideal
    slope = np.gradient(np.pad(taps, 1))
    firmness = abs(slope[1:-1] @ np.gradient(ideal))
    return Filter(taps, float(np.linalg.norm(taps)), float(np.linalg.norm(slope) / firmness))


def binning(width: float) -> int:
    """How many pixels may be averaged into one, for a shape of this width."""
    return max(1, down(width / FILTER_PIXELS))


def binned(data: Floats, width: float) -> tuple[Floats, int]:
    """Average pixels along the last axis, as far as a shape of this width allows."""
    factor = binning(width)
    if factor == 1:
        return data, 1
    usable = data.shape[-1] // factor * factor
    groups = data[..., :usable].reshape(*data.shape[:-1], -1, factor)
    return groups @ np.full(factor, 1 / factor), factor


def white_noise(data: np.ndarray) -> float:
    """The noise of one real pixel, from differences along the last axis. Never quite zero."""
    real = data.real[: NOISE_SAMPLES // (data.shape[1] - 1) + 1] if data.ndim > 1 else data.real
    steps = np.abs(real[..., 1:] - real[..., :-1]).ravel()[:NOISE_SAMPLES]
    middle = len(steps) // 2
    steps.partition(middle)
    typical = float(steps[middle]) * MAD_TO_SIGMA / sqrt(2)
    return max(typical, 1e-3 * float(steps[steps.argmax()]), 1e-300)


@njit(cache=True, nogil=True, fastmath=True)
def projected(data: Complexes, axis: complex, repeats: int) -> Floats:
    """The part of the data along a unit `axis` of the IQ plane, each `repeats` rows averaged."""
    image = np.zeros((len(data) // repeats, data.shape[1]))
    i, q = axis.real / repeats, axis.imag / repeats
    for row in range(len(image) * repeats):
        source, target = data[row], image[row // repeats]
        for c in range(len(source)):
            target[c] += source[c].real * i + source[c].imag * q
    return image
