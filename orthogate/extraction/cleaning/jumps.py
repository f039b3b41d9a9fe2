"""A sensor that jumps to another working point changes each later row by a smooth curve."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from orthogate.arrays import Floats
from orthogate.extraction.kernels.filters import Image

ABNORMAL = 5.0  # standard deviations of a block's rise to the next row
ABRUPT = 3.0  # times the rise before and after it; a dot's line is more than one row wide
SMOOTH = 0.22  # of the curve's range; a dot's line along the rows ends at once, and gives 0.5
PARTS = 14  # a feature narrower than one part in so many of a row is a line that crosses it


def without_jumps(plane: Image, rises: Floats, noise: float) -> Image | None:
    """The plane without such jumps, or None if it has none. `rises` are [row, block of columns]."""
    mean = np.full(rises.shape[1], 1 / rises.shape[1])
    uneven = np.abs(rises - (rises @ mean)[:, None]) @ mean
    usual = np.sort(uneven)[len(uneven) // 2]
    beside = np.maximum(uneven[:-2], uneven[2:])
    found = uneven[1:-1] > np.maximum(ABRUPT * beside, ABNORMAL * 0.8 * max(noise, usual))
    out = None
    for row in np.flatnonzero(found) + 1:
        width = plane.shape[1] // PARTS | 1
        rise = median_filter(plane[row + 1] - plane[row], width, mode="nearest")
        curve = gaussian_filter1d(rise, width / 2, mode="nearest")
        if np.abs(rise - curve).max() < SMOOTH * np.ptp(curve):
            out = plane.copy() if out is None else out
            out[row + 1 :] -= curve
    return out
