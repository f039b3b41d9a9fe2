"""Slow noise draws streaks along the rows. They can be measured once the lines are known."""

from functools import lru_cache

import numpy as np

from orthogate.arrays import Mask
from orthogate.extraction.kernels.filters import Image

KNOTS = 50  # pixels between the places at which a streak's height is measured
FEW = 6.0  # free pixels near such a place, below which the whole row's mean counts for more
GROUND = 8  # rows over which the background is taken to be straight


def streaks(image: Image, lines: Mask) -> Image:
    """What the pixels off the `lines` share along the scan, in image[along it, across it]."""
    free = (~lines).astype(np.float32)
    along, across = _hats(image.shape[0], KNOTS), _hats(image.shape[1], GROUND)
    # The background must go first, or the gaps that the lines leave would turn it into streaks.
    patches = _hats(image.shape[0], 2 * GROUND)
    ground = (patches.T @ (image * free) @ across) / (patches.T @ free @ across + np.float32(1e-3))
    total, count = along.T @ ((image - patches @ ground @ across.T) * free), along.T @ free
    whole = total.sum(axis=0) / (count.sum(axis=0) + np.float32(FEW))
    return along @ ((total + FEW * whole) / (count + FEW)).astype(np.float32)


@lru_cache(maxsize=64)
def _hats(size: int, apart: int) -> Image:
    """[pixel, knot]: the weights of linear interpolation between knots about so far apart."""
    spans = max(1, round(size / apart))
    away = np.linspace(0, spans, size)[:, None] - np.arange(spans + 1)
    return np.maximum(1 - np.abs(away), 0).astype(np.float32)
