"""Compiled float32 filters, written so that their inner loops vectorise."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from orthogate.extraction.kernels.compiling import inner_kernel, kernel

Image = NDArray[np.float32]
# These are numpy's scalars because numba compiles a kernel once more for each plain constant.
ALONG = np.int64(1)  # the stride along a row
REPEATED, MIRRORED = np.False_, np.True_  # what lies beyond an image's edge
CHUNK = 2048  # pixels that stay in the fastest cache while a filter's taps pass over them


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


@inner_kernel(fastmath=True, inline="always")
def add_scaled(out: Image, row: Image, weight: float | np.float32) -> None:
    for c in range(len(out)):
        out[c] += weight * row[c]


@inner_kernel(fastmath=True)
def correlate(out: Image, source: Image, taps: Image, stride: int | np.int64) -> None:
    """Add Σ taps[k]·source[i + k·stride] to out[i].

    Whole images are passed flat, as long loops vectorise best, and four taps share each store.
    """
    whole = len(taps) // 4 * 4
    for start in range(0, len(out), CHUNK):
        part = out[start : start + CHUNK]
        for k in range(0, whole, 4):
            a = source[start + k * stride :]
            b, c, d = a[stride:], a[2 * stride :], a[3 * stride :]
            p, q, r, s = taps[k], taps[k + 1], taps[k + 2], taps[k + 3]
            for i in range(len(part)):
                part[i] += p * a[i] + q * b[i] + r * c[i] + s * d[i]
        for k in range(whole, len(taps)):
            add_scaled(part, source[start + k * stride :], taps[k])


@inner_kernel
def _inside(index: int, size: int, mirror: np.bool_) -> int:
    return max(size - 1 - abs(size - 1 - abs(index)) if mirror else min(index, size - 1), 0)


@kernel
def padded(image: Image, reach: int, mirror: np.bool_) -> Image:
    """The image, flat, with `reach` pixels around it: its edge repeated, or its mirror image."""
    rows, columns = image.shape
    width = columns + 2 * reach
    out = np.empty((rows + 2 * reach) * width, np.float32)
    for r in range(rows + 2 * reach):
        row, line = image[_inside(r - reach, rows, mirror)], out[r * width :]
        inner = line[reach:]
        for c in range(columns):
            inner[c] = row[c]
        for k in range(reach):
            line[k] = row[_inside(k - reach, columns, mirror)]
            inner[columns + k] = row[_inside(columns + k, columns, mirror)]
    return out


@inner_kernel
def cropped(flat: Image, rows: int, columns: int, width: int) -> Image:
    """The first columns of a flat image whose rows begin `width` apart."""
    out = np.empty((rows, columns), np.float32)
    for r in range(rows):
        row = flat[r * width :]
        for c in range(columns):
            out[r, c] = row[c]
    return out


@kernel
def separable(image: Image, taps: Image) -> Image:
    """Filter along both axes with one kernel of odd length. Edge pixels are repeated."""
    (rows, columns), reach = image.shape, len(taps) // 2
    source, width = padded(image, reach, REPEATED), columns + 2 * reach
    halfway = np.zeros(rows * width, np.float32)
    correlate(halfway, source, taps, width)
    out = source[: rows * width - 2 * reach]
    out[:] = 0
    correlate(out, halfway, taps, ALONG)
    return cropped(out, rows, columns, width)


@kernel(fastmath=True)
def halve(image: Image) -> Image:
    """The mean of each 2×2 block."""
    out = np.empty((image.shape[0] // 2, image.shape[1] // 2), np.float32)
    for r in range(out.shape[0]):
        upper, lower = image[2 * r], image[2 * r + 1]
        for c in range(out.shape[1]):
            total = upper[2 * c] + upper[2 * c + 1] + lower[2 * c] + lower[2 * c + 1]
            out[r, c] = np.float32(0.25) * total
    return out
