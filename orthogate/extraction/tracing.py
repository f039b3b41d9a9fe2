"""Grow straight segments from seeds.

A table of segments has one row for each, with the columns named below.
"""

import numpy as np
from numba import njit

from orthogate.arrays import Floats
from orthogate.extraction.filters import Image
from orthogate.extraction.views import MARGIN, PHASES

FIRST, LAST, CENTRE, SLOPE, HEIGHT, CURVATURE = range(6)  # the line is u = CENTRE + SLOPE·t
LEAN = 0.08  # how far a segment's slope is expected to lie from its family's
SIGNIFICANT = 4.6  # a segment's signal to noise; noise alone offers one such in a few tries
CROSSING = 0.15  # a slope this far from the one that it is held to belongs to a line that crosses
ROUNDS = 7  # each may triple a segment's length


@njit(cache=True, nogil=True, fastmath=True)
def read(
    image: Image, table: Image, first: int, last: int, centre: float, slope: float, out: Floats
) -> None:
    """Fill out[filter, t] with the three filters' values on the line, and 0 off the map."""
    taps, columns = table.shape[2], image.shape[1] - 2 * MARGIN
    for t in range(first, last + 1):
        u = centre + slope * t
        height = tilt = curvature = np.float32(0)
        if 0 <= u <= columns - 1:
            place = int(u * PHASES + 0.5)
            row, phase = image[t, MARGIN + place // PHASES - taps // 2 :], place % PHASES
            for k in range(taps):
                height += row[k] * table[phase, 0, k]
                tilt += row[k] * table[phase, 1, k]
                curvature += row[k] * table[phase, 2, k]
            tilt += np.float32(place / PHASES - u) * curvature
        out[0, t], out[1, t], out[2, t] = height, tilt, curvature


@njit(cache=True, nogil=True, fastmath=True)
def mean(values: Floats, first: int, last: int) -> float:
    total = 0.0
    for t in range(first, last + 1):
        total += values[t]
    return total / (last - first + 1)


@njit(cache=True, nogil=True, fastmath=True)
def _end(height: Floats, start: int, stop: int, way: int, level: float, patience: float) -> int:
    """The row up to which the line is most clearly above `level`."""
    total, best, end = 0.0, 0.0, start
    for t in range(start + way, stop + way, way):
        total += min(height[t] - level, patience)
        if total > best:
            best, end = total, t
        elif total < best - patience:
            break
    return end


@njit(cache=True, nogil=True, fastmath=True)
def grow(
    image: Image, table: Image, seeds: Floats, lean: float, scale: float, rows: int, noise: float
) -> Floats:
    """The table of segments. Each takes in the seeds along it, so that none is found twice."""
    size, columns = image.shape[0], image.shape[1] - 2 * MARGIN
    taken = np.zeros((size, columns), np.bool_)
    found, count = np.empty((len(seeds), 6)), 0
    values = np.zeros((3, size))
    for seed in range(len(seeds)):
        start = int(seeds[seed, 0])
        if taken[start, int(seeds[seed, 1])]:
            continue
        slope, centre = lean, seeds[seed, 1] - lean * seeds[seed, 0]
        first, last = max(0, start - rows // 2), min(size - 1, start + rows // 2)
        height = curvature = askew = 0.0
        for attempt in range(ROUNDS):
            length = last - first + 1
            low, high = max(0, first - length), min(size - 1, last + length)
            if attempt == 0:
                low, high = first, last
            read(image, table, low, high, centre, slope, values)
            height, curvature = mean(values[0], first, last), mean(values[2], first, last)
            if height <= 0 or curvature <= 0:
                break
            settled = False
            if attempt:
                for t in range(low, high + 1):
                    u = int(centre + slope * t + 0.5)
                    if u < 0 or u >= columns or taken[t, u]:
                        values[0, t] = -1e6
                patience = 1.5 * height + 3 * noise * noise / height
                ends = (
                    _end(values[0], start, low, -1, 0.55 * height, patience),
                    _end(values[0], start, high, 1, 0.55 * height, patience),
                )
                settled = abs(ends[0] - first) + abs(ends[1] - last) <= 1 and attempt > 1
                first, last = ends
                if last - first < 3:
                    break
                height, curvature = mean(values[0], first, last), mean(values[2], first, last)
                if height <= 0 or curvature <= 0:
                    break
            # Move the line onto the crest, holding a short segment to the family's slope.
            middle, moment, spread = (first + last) / 2, 0.0, 0.0
            for t in range(first, last + 1):
                moment += (t - middle) * values[1, t] / curvature
                spread += (t - middle) ** 2
            hold = scale**2 * ((2 * noise / height) ** 2 + 0.3) / LEAN**2
            turn = (moment + hold * (lean - slope)) / (spread + hold)
            shift = min(max(mean(values[1], first, last) / curvature, -scale), scale)
            askew = abs(moment / spread - turn) - 4 * scale * noise / height / spread**0.5
            slope, centre = slope + turn, centre + shift - turn * middle
            if settled:
                break
        length = last - first + 1
        if length < max(5, rows) or curvature <= 0 or height * length**0.5 < SIGNIFICANT * noise:
            continue
        if askew > CROSSING:
            continue
        row = found[count]
        row[FIRST], row[LAST], row[CENTRE], row[SLOPE] = first, last, centre, slope
        row[HEIGHT], row[CURVATURE] = height, curvature
        count += 1
        for t in range(first, last + 1):
            u = centre + slope * t
            for v in range(max(0, int(u - 1.5 * scale + 0.5)), int(u + 1.5 * scale + 1.5)):
                if v < columns:
                    taken[t, v] = True
    return found[:count]
