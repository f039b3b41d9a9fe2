"""The Hough transform, ρ = x·cos θ + y·sin θ, and its reduction to a histogram of θ."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from orthogate.arrays import Floats
from orthogate.extraction.kernels.compiling import kernel
from orthogate.extraction.kernels.filters import Image

# The paper's 0 to π/2, and π/8 more on each side for maps taken in virtual gates.
THETAS = np.linspace(-np.pi / 8, 5 * np.pi / 8, 500)
TILES = 4  # along each axis
BINS_PER_PIXEL = 2.5  # of ρ; points lie on their crests to about a fifth of a pixel
FAN = 128  # angles whose votes fit the fastest cache together
_EDGED = np.pad(np.arange(len(THETAS)), 2, mode="edge")
_COS, _SIN = np.cos(THETAS).astype(np.float32), np.sin(THETAS).astype(np.float32)


@kernel(fastmath=True)
def hough(x: Image, y: Image, cos: Image, sin: Image, reach: int) -> NDArray[np.uint32]:
    """Votes[θ, reach + ρ] of points that all lie within `reach` of the origin.

    For each angle, one vectorised pass finds every point's bin and a second one counts. That takes
    points from four distant parts of the list in turn, as neighbours would wait for the same bin.
    """
    votes = np.zeros((len(cos), 2 * reach + 1), np.uint32)  # 16 bits take twice as long on Zen
    bins = np.empty(len(x), np.uint32)
    offset, quarter, one = np.float32(reach + 0.5), len(x) // 4, np.uint32(1)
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


def transform(points: Image) -> NDArray[np.uint32]:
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


@kernel(fastmath=True)
def _triples(points: Image, wide: float, tall: float, cos: Image, sin: Image) -> Floats:
    """Each point votes for a fan of angles at once: a tile has too few points to vectorise over."""
    reach, fans = int(np.hypot(wide, tall) / 2) + 2, -(-len(cos) // FAN)
    triples, total = np.zeros(len(cos)), np.empty(FAN, np.float32)
    votes, bins = np.empty((2 * reach + 1) * FAN, np.uint16), np.empty(FAN, np.uint32)
    x, y = np.empty(points.shape[1], np.float32), np.empty(points.shape[1], np.float32)
    offset = np.float32(reach + 0.5)
    for tile in range(TILES * TILES):
        middle_x, middle_y = (tile % TILES + 0.5) * wide, (tile // TILES + 0.5) * tall
        count = 0
        for i in range(points.shape[1]):
            x[count], y[count] = points[0, i] - middle_x, points[1, i] - middle_y
            count += (abs(x[count]) < wide / 2) & (abs(y[count]) < tall / 2)
        for fan in range(fans):
            first = min(fan * FAN, len(cos) - FAN)  # the last fan overlaps the one before
            c, s = cos[first:], sin[first:]
            votes[:], total[:] = 0, 0
            for i in range(count):
                for k in range(FAN):
                    bins[k] = np.int32(x[i] * c[k] + y[i] * s[k] + offset) * FAN + k
                for k in range(FAN):
                    votes[bins[k]] += np.uint16(1)
            for rho in range(2 * reach):
                here, after = votes[rho * FAN :], votes[(rho + 1) * FAN :]
                for k in range(FAN):
                    # With the next bin, the sum is indifferent to where the bins' edges fall.
                    both = np.float32(here[k]) + np.float32(after[k])
                    total[k] += both * both * both
            for k in range(fan * FAN - first, FAN):
                triples[first + k] += total[k]
    return triples
