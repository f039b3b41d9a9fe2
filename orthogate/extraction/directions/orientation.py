"""Directions in which the map may hold a family of lines.

An angle is that of a line's normal in pixels, from the x axis: ρ = column·cos θ + row·sin θ.
It lies between −π/4 and 3π/4, so dot 1 is near 0, dot 2 near π/2, and interdot lines at the ends.
"""

from functools import reduce

import numpy as np

from orthogate.arrays import Floats
from orthogate.extraction.kernels.compiling import kernel
from orthogate.extraction.kernels.filters import Image, blur, halve

BINS = 180
LOWEST = -np.pi / 4
BACKWARD = np.radians(25)  # how far a dot's lines may lean the wrong way, in virtual gates
DISTINCT = np.radians(14)  # the least angle between two dots' lines
SMALLEST_LEVEL = 24  # pixels a side, below which the map is not halved again
LARGEST_LEVEL = 256  # above which the map is halved first, as the full one would tell no more
ABOVE_NOISE = 4.0  # times the lower quartile of curvature², below which a pixel has no vote
FAINTEST = 0.003  # of the strongest lines' curvature², below which a pixel has no vote either
WEAKEST_PEAK = 0.04  # of the tallest
MOST = 5
_SPREAD = np.exp(-0.5 * (np.arange(-8, 9) / 2.5) ** 2)


def wrapped(angle: float) -> float:
    return float((angle - LOWEST) % np.pi + LOWEST)


def apart(a: float, b: float) -> float:
    """The angle between two lines."""
    return float(abs((a - b + np.pi / 2) % np.pi - np.pi / 2))


def likely_angles(planes: Image) -> list[float]:
    """Peaks in the histogram of local orientation, tallest first.

    Curvature is blind to a sloping background and sees ridges and steps alike. Being local, it
    follows the segments of a honeycomb and not the chain through them.
    """
    votes, level = np.zeros(BINS), list(planes)
    if min(planes.shape[1:]) > LARGEST_LEVEL:
        level = [halve(plane) for plane in level]
    while True:
        tensor = reduce(np.add, [_curvature(blur(plane, 1.1)) for plane in level])
        energy, cos, sin = (blur(part, 0.9) for part in tensor)
        ordered = np.sort(energy.reshape(-1)[:: 7 if energy.size > 3000 else 1])
        quiet, busy, strong = (float(ordered[int(s * len(ordered))]) for s in (0.25, 0.8, 0.99))
        # In a crowded map even the quietest pixels hold lines.
        floor = min(max(ABOVE_NOISE * quiet, FAINTEST * strong), busy)
        _vote(energy, cos, sin, floor + 1e-20, votes)
        if min(level[0].shape) < 2 * SMALLEST_LEVEL:
            break
        level = [halve(plane) for plane in level]
        votes /= 2  # a line has half as many pixels at the next level
    smooth = np.convolve(np.concatenate([votes[-8:], votes, votes[:8]]), _SPREAD, "valid")
    ring = np.concatenate([smooth[-1:], smooth, smooth[:1]])
    peaks = np.flatnonzero((smooth > ring[:-2]) & (smooth >= ring[2:]))
    peaks = peaks[smooth[peaks] > WEAKEST_PEAK * smooth.max()]
    return [LOWEST + (k + 0.5) * np.pi / BINS for k in peaks[np.argsort(-smooth[peaks])][:MOST]]


@kernel(fastmath=True)
def _curvature(image: Image) -> Image:
    """The squared Hessian as its trace and its cos 2θ and sin 2θ parts, in 2×2 blocks."""
    rows, columns = (image.shape[0] - 4) // 2, (image.shape[1] - 4) // 2
    out = np.zeros((3, rows, columns), np.float32)
    line = np.empty((3, 2 * columns), np.float32)
    two, half = np.float32(2), np.float32(0.5)
    for r in range(2 * rows):
        below, here, above = image[r + 1, 1:], image[r + 2, 1:], image[r + 3, 1:]
        for c in range(2 * columns):
            xx = here[c] + here[c + 2] - two * here[c + 1]
            yy = below[c + 1] + above[c + 1] - two * here[c + 1]
            twice_xy = half * (above[c + 2] + below[c] - above[c] - below[c + 2])
            line[0, c] = xx * xx + yy * yy + half * twice_xy * twice_xy
            line[1, c] = (xx - yy) * (xx + yy)
            line[2, c] = twice_xy * (xx + yy)
        for part in range(3):
            target, source = out[part, r // 2], line[part]
            for c in range(columns):
                target[c] += source[2 * c] + source[2 * c + 1]
    return out


@kernel(fastmath=True)
def _vote(energy: Image, cos: Image, sin: Image, floor: float, votes: Floats) -> None:
    """Each strong pixel votes by how much like one straight line its surroundings are."""
    for r in range(energy.shape[0]):
        for c in range(energy.shape[1]):
            strength = float(energy[r, c])
            if strength > floor:
                straight = (float(cos[r, c]) ** 2 + float(sin[r, c]) ** 2) / strength**2
                if straight > 0.4:
                    turn = (0.5 * np.arctan2(sin[r, c], cos[r, c]) - LOWEST) / np.pi + 1
                    votes[int(turn * BINS) % BINS] += straight**4 * (1 - floor / strength)
