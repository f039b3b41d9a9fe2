"""The Hough transform, ρ = x·cos θ + y·sin θ, and its reduction to a histogram of θ."""

import numpy as np
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from orthogate.arrays import Floats
from orthogate.extraction.filters import Image

# The paper's 0 to π/2, and π/8 more on each side for maps taken in virtual gates.
THETAS = np.linspace(-np.pi / 8, 5 * np.pi / 8, 500)
TILES = 4  # along each axis
BINS_PER_PIXEL = 2.5  # of ρ; points lie on their crests to about a fifth of a pixel
_EDGED = np.pad(np.arange(len(THETAS)), 2, mode="edge")
_COS, _SIN = np.cos(THETAS).astype(np.float32), np.sin(THETAS).astype(np.float32)


@njit(cache=True, nogil=True, fastmath=True)
def hough(x: Image, y: Image, cos: Image, sin: Image, reach: int) -> NDArray[np.uint16]:
    """Votes[θ, reach + ρ] of points that all lie within `reach` of the origin.

    For each angle, one vectorised pass finds every point's bin and a second one counts. That takes
    points from four distant parts of the list in turn, as neighbours would wait for the same bin.
    """
    votes = np.zeros((len(cos), 2 * reach + 1), np.uint16)
    bins = np.empty(len(x), np.uint32)
    offset, quarter, one = np.float32(reach + 0.5), len(x) // 4, np.uint16(1)
    second, third, fourth = bins[quarter:], bins[2 * quarter :], bins[3 * quarter :]
    for angle in range(len(cos)):
        row, c, s = votes[angle], cos[angle], sin[angle]
        for i in range(len(x)):
            bins[i] = np.int32(x[i] * c + y[i] * s + offset)
        for i in range(quarter):
            row[bins[i]] += one
            row[second[i]] += one
            row[third[i]] += one
            row[fourth[i]] += one
        for i in range(quarter, len(fourth)):
            row[fourth[i]] += one
    return votes


def transform(points: Image) -> NDArray[np.uint16]:
    """Votes[θ, ρ] of points[(x, y), point] at THETAS, with ρ measured from their middle."""
    x, y = points - (points.min(axis=1) + points.max(axis=1))[:, None] / 2
    return hough(x, y, _COS, _SIN, int(np.hypot(x, y).max()) + 2)


def theta_histogram(points: Image, shape: tuple[int, ...]) -> Image:
    """How many triples of nearby points line up at each of THETAS, scaled to run from 0 to 1.

    They are taken within tiles of about a cell, as distant ones line up along the chain through a
    honeycomb's segments and not along the segments.
    """
    tall, wide = (size * BINS_PER_PIXEL / TILES for size in shape)
    triples = _triples(points * np.float32(BINS_PER_PIXEL), wide, tall, _COS, _SIN)
    smooth = np.convolve(triples[_EDGED], [1.0, 2.0, 3.0, 2.0, 1.0], "valid")
    smooth -= smooth.min()
    return (smooth / max(smooth.max(), 1.0)).astype(np.float32)


def peak_angles(histogram: Image) -> list[float]:
    """The angles of the histogram's four tallest peaks, tallest first."""
    around = sliding_window_view(np.pad(histogram, 20), 41)  # 5° either side
    tops = np.flatnonzero(histogram == around.max(axis=1))
    return THETAS[tops[np.argsort(-histogram[tops])[:4]]].tolist()


@njit(cache=True, nogil=True, fastmath=True)
def _triples(points: Image, wide: float, tall: float, cos: Image, sin: Image) -> Floats:
    """Each point votes for all angles at once: a tile has too few points to vectorise over."""
    angles, reach = len(cos), int(np.hypot(wide, tall) / 2) + 2
    triples, total = np.zeros(angles), np.empty(angles, np.float32)
    votes, bins = np.empty((2 * reach + 1) * angles, np.uint16), np.empty(angles, np.uint32)
    offset = np.float32(reach + 0.5)
    for tile in range(TILES * TILES):
        middle_x, middle_y = (tile % TILES + 0.5) * wide, (tile // TILES + 0.5) * tall
        votes[:], total[:] = 0, 0
        for i in range(points.shape[1]):
            x, y = np.float32(points[0, i] - middle_x), np.float32(points[1, i] - middle_y)
            if abs(x) < wide / 2 and abs(y) < tall / 2:
                for angle in range(angles):
                    rho = np.int32(x * cos[angle] + y * sin[angle] + offset)
                    bins[angle] = rho * angles + angle
                for angle in range(angles):
                    votes[bins[angle]] += np.uint16(1)
        for row in range(2 * reach):
            here, after = votes[row * angles :], votes[(row + 1) * angles :]
            for angle in range(angles):
                # Counting the next bin too makes the sum indifferent to where the bins' edges fall.
                both = np.float32(here[angle]) + np.float32(after[angle])
                total[angle] += both * both * both
        for angle in range(angles):
            triples[angle] += total[angle]
    return triples
