"""Compiled float32 filters, written so that their inner loops vectorise."""

from functools import cache

import numpy as np
from numba import njit
from numpy.typing import NDArray

Image = NDArray[np.float32]


def gaussian(offsets: np.ndarray, width: float) -> np.ndarray:
    """A Gaussian at these offsets, with a sum of 1 along the last axis."""
    bell = np.exp(-0.5 * (offsets / width) ** 2)
    return bell / bell.sum(axis=-1, keepdims=True)


@cache
def _bell(width: float) -> Image:
    reach = int(np.ceil(2.8 * width))
    return gaussian(np.arange(-reach, reach + 1), width).astype(np.float32)


def blur(image: Image, width: float) -> Image:
    return separable(image, _bell(width))


def quantile(values: np.ndarray, share: float, most: int = 1500) -> float:
    """A quantile of an even sample of about `most` of the values."""
    flat = values.reshape(-1)
    # 6k + 1 shares no factor with most row lengths, so the sample does not keep to a few columns.
    sample = flat[:: len(flat) // (6 * most) * 6 + 1].copy()
    rank = int(share * (len(sample) - 1))
    sample.partition(rank)
    return float(sample[rank])


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def add_scaled(out: Image, row: Image, weight: float | np.float32) -> None:
    for c in range(len(out)):
        out[c] += weight * row[c]


@njit(cache=True, nogil=True, fastmath=True)
def separable(image: Image, kernel: Image) -> Image:
    """Filter along both axes with one kernel of odd length. Edge pixels are repeated."""
    rows, columns = image.shape
    reach = len(kernel) // 2
    out = np.zeros((rows, columns), np.float32)
    line = np.empty(columns + 2 * reach, np.float32)
    inner = line[reach : reach + columns]
    for r in range(rows):
        for c in range(columns):
            inner[c] = 0
        for k in range(len(kernel)):
            add_scaled(inner, image[min(max(r + k - reach, 0), rows - 1)], kernel[k])
        for k in range(reach):
            line[k], line[reach + columns + k] = inner[0], inner[columns - 1]
        for k in range(len(kernel)):
            add_scaled(out[r], line[k:], kernel[k])
    return out


@njit(cache=True, nogil=True, fastmath=True)
def halve(image: Image) -> Image:
    """The mean of each 2×2 block."""
    out = np.empty((image.shape[0] // 2, image.shape[1] // 2), np.float32)
    for r in range(out.shape[0]):
        upper, lower = image[2 * r], image[2 * r + 1]
        for c in range(out.shape[1]):
            total = upper[2 * c] + upper[2 * c + 1] + lower[2 * c] + lower[2 * c + 1]
            out[r, c] = np.float32(0.25) * total
    return out
