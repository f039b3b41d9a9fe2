"""The two shapes of a transition along a row, and the filters matched to them.

A dot that a resonator sees gives a ridge, 1/cosh². A dot seen through a held sensor gives a
falling step. Both have the same thermal `width`, which is the ridge's at half its height.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from orthogate.arrays import Floats

Shape = Literal["ridge", "step"]

SHARPNESS = 1.7627  # 1/cosh²(SHARPNESS·x) is at one half where x = ±½
REACH = 2.0  # widths that a filter spans to each side; a ridge is at 0.3 % there
FILTER_PIXELS = 5.0  # pixels are binned until a width is 1 to 2 times this: finer gains nothing
MAD_TO_SIGMA = 1.4826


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
    return _matched(shape, round(width * 4) / 4, max(2, round(width * reach)))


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


def binned(data: np.ndarray, width: float) -> tuple[np.ndarray, int]:
    """Average pixels along the last axis, as far as a shape of this width allows."""
    factor = max(1, int(width / FILTER_PIXELS))
    if factor == 1:
        return data, 1
    usable = data.shape[-1] // factor * factor
    groups = data[..., :usable].reshape(*data.shape[:-1], -1, factor)
    return groups @ np.full(factor, 1 / factor), factor


def white_noise(data: np.ndarray) -> float:
    """The noise of one real pixel, from differences along the last axis. Never quite zero."""
    steps = np.abs(np.diff(data.real)).ravel()[:4096]
    middle = len(steps) // 2
    typical = float(np.partition(steps, middle)[middle]) * MAD_TO_SIGMA / np.sqrt(2)
    return max(typical, 1e-3 * float(steps.max()), 1e-300)
