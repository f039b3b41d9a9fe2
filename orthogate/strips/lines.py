"""Compiled: filter a single line scan, and fit a ridge in it."""

import numpy as np
from numba import njit

from orthogate.arrays import Complexes, Floats
from orthogate.strips.shapes import REACH, SHARPNESS

TERMS = 5  # of a ridge's fit: height, shift, stretch, and the ground's slope and level


@njit(cache=True, nogil=True)
def filter_tops(trace: Complexes, factor: int, taps: Floats, floor: float, signed: bool) -> Floats:
    """(position, I, Q, size) of each maximum above `floor`, once `factor` pixels are binned.

    The size is the filter's answer in I if `signed`, and else its magnitude.
    """
    coarse = np.zeros(len(trace) // factor, np.complex128)
    for i in range(len(coarse)):
        for k in range(factor):
            coarse[i] += trace[i * factor + k]
    span = max(0, len(coarse) - len(taps) + 1)
    answer, size = np.empty(span, np.complex128), np.empty(span)
    for i in range(span):
        real = imag = 0.0
        for t in range(len(taps)):
            real += taps[t] * coarse[i + t].real
            imag += taps[t] * coarse[i + t].imag
        answer[i] = complex(real / factor, imag / factor)
        size[i] = (real if signed else np.sqrt(real * real + imag * imag)) / factor
    tops, count = np.empty((span // 2, 4)), 0
    for i in range(1, span - 1):
        left, top, right = size[i - 1], size[i], size[i + 1]
        if top > floor and top > left and top >= right:
            place = i + len(taps) // 2 + (left - right) / (2 * ((left - top) + (right - top)))
            tops[count, 0], tops[count, 3] = (place + 0.5) * factor - 0.5, top
            tops[count, 1], tops[count, 2] = answer[i].real, answer[i].imag
            count += 1
    return tops[:count]


@njit(cache=True, nogil=True)
def fit_ridge(trace: Complexes, position: float, width: float) -> tuple[float, float, complex]:
    """Position, width and height, by Gauss-Newton from a guess. The height is 0 if that fails."""
    reach = 1.25 * REACH * width + 2
    first, end = max(0, round(position - reach)), min(len(trace), round(position + reach) + 1)
    height = 0j
    for _ in range(4):
        normal, pull = 1e-9 * np.eye(TERMS), np.zeros(TERMS, np.complex128)
        for pixel in range(first, end):
            x = (pixel - position) / width
            rising = np.tanh(SHARPNESS * x)
            flank = 2 * SHARPNESS * (1 - rising**2) * rising
            terms = (1 - rising**2, flank, flank * x, x, 1.0)
            for i in range(TERMS):
                pull[i] += terms[i] * trace[pixel]
                for j in range(TERMS):
                    normal[i, j] += terms[i] * terms[j]
        inverse = np.linalg.inv(normal)
        height = shift = stretch = 0j
        for j in range(TERMS):
            height += inverse[0, j] * pull[j]
            shift += inverse[1, j] * pull[j]
            stretch += inverse[2, j] * pull[j]
        if height == 0:
            break
        position += width * min(0.5, max(-0.5, (shift / height).real))
        width = max(1.0, width * np.exp(min(0.5, max(-0.5, (stretch / height).real))))
    return position, width, height
