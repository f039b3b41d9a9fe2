"""Grow straight segments from seeds.

A table of segments has one row for each, with the columns named below.
"""

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.extraction.kernels.compiling import inner_kernel, kernel
from orthogate.extraction.kernels.filters import Image
from orthogate.extraction.tracing.views import MARGIN, PHASES

# The line is u = CENTRE + SLOPE·t, and SIGN is −1 if it is a dip in its view. OWN counts its rows
# that no other family has claimed, and FREE is its slope when it is not held to its family's.
FIRST, LAST, CENTRE, SLOPE, SIGN, HEIGHT, CURVATURE, OWN, FREE = range(9)
ON_LINE = 0.55  # of a segment's height: where it falls below this, it has ended
LEAN = 0.08  # how far a segment's slope is expected to lie from its family's
SIGNIFICANT = 4.6  # a segment's signal to noise; noise alone offers one such in a few tries
CROSSING = 0.15  # a slope this far from the one that it is held to belongs to a line that crosses
LOBES = 5.0  # filter scales within which a line of the other sign is only this one's side lobe
ROUNDS = 7  # each may triple a segment's length


@inner_kernel(fastmath=True)
def read(
    image: Image,
    table: Image,
    first: int,
    last: int,
    centre: float,
    slope: float,
    sign: float,
    out: Floats,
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
        out[0, t], out[1, t], out[2, t] = sign * height, sign * tilt, sign * curvature


@inner_kernel(fastmath=True)
def mean(values: Floats, first: int, last: int) -> float:
    total = 0.0
    for t in range(first, last + 1):
        total += values[t]
    return total / (last - first + 1)


@inner_kernel(fastmath=True)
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


@inner_kernel(fastmath=True)
def _own(values: Floats, first: int, last: int) -> tuple[float, float, float]:
    """The number of rows that no other family claims, and their mean height and curvature."""
    count = height = curvature = 0.0
    for t in range(first, last + 1):
        count += values[3, t]
        height += values[3, t] * values[0, t]
        curvature += values[3, t] * values[2, t]
    return count, height / max(count, 1.0), curvature / max(count, 1.0)


@kernel(fastmath=True)
def grow(
    image: Image,
    table: Image,
    claimed: Mask,
    seeds: Floats,
    lean: float,
    scale: float,
    rows: int,
    noise: float,
) -> Floats:
    """The table of segments. Each takes in the seeds along it, so that none is found twice.

    Where a segment runs over `claimed` pixels they say nothing of it, so that a faint line is not
    drawn onto a strong one beside it.
    """
    size, columns = image.shape[0], image.shape[1] - 2 * MARGIN
    closed = np.zeros((2, size, columns), np.bool_)  # to ridges, and to dips
    found, count = np.empty((len(seeds), 9)), 0
    values = np.zeros((4, size))  # the three filters, and 1 where the row is the segment's own
    for seed in range(len(seeds)):
        start, dip = int(seeds[seed, 0]), int(seeds[seed, 2] < 0)
        taken, shadow = closed[dip], closed[1 - dip]
        if taken[start, int(seeds[seed, 1])]:
            continue
        slope, centre, sign = lean, seeds[seed, 1] - lean * seeds[seed, 0], seeds[seed, 2]
        first, last = max(0, start - rows // 2), min(size - 1, start + rows // 2)
        own = height = curvature = askew = free = 0.0
        for attempt in range(ROUNDS):
            length = last - first + 1
            low, high = max(0, first - length), min(size - 1, last + length)
            if attempt == 0:
                low, high = first, last
            read(image, table, low, high, centre, slope, sign, values)
            for t in range(low, high + 1):
                u = min(max(int(centre + slope * t + 0.5), 0), columns - 1)
                values[3, t] = not claimed[t, u]
            own, height, curvature = _own(values, first, last)
            if own < 3 or height <= 0 or curvature <= 0:
                break
            settled = False
            if attempt:
                for t in range(low, high + 1):
                    u = int(centre + slope * t + 0.5)
                    if u < 0 or u >= columns or taken[t, u]:
                        values[0, t] = -1e6
                    elif not values[3, t]:
                        values[0, t] = min(values[0, t], 1.01 * ON_LINE * height)
                patience = 1.5 * height + 3 * noise * noise / height
                ends = (
                    _end(values[0], start, low, -1, ON_LINE * height, patience),
                    _end(values[0], start, high, 1, ON_LINE * height, patience),
                )
                settled = abs(ends[0] - first) + abs(ends[1] - last) <= 1 and attempt > 1
                first, last = ends
                own, height, curvature = _own(values, first, last)
                if own < 3 or height <= 0 or curvature <= 0:
                    break
            # Move the line onto the crest, holding a short segment to the family's slope.
            middle = shift = moment = spread = 0.0
            for t in range(first, last + 1):
                middle += values[3, t] * t / own
            for t in range(first, last + 1):
                shift += values[3, t] * values[1, t] / (curvature * own)
                moment += values[3, t] * (t - middle) * values[1, t] / curvature
                spread += values[3, t] * (t - middle) ** 2
            hold = scale**2 * ((2 * noise / height) ** 2 + 0.3) / LEAN**2
            turn = (moment + hold * (lean - slope)) / (spread + hold)
            free = slope + moment / spread
            askew = abs(moment / spread - turn) - 4 * scale * noise / height / spread**0.5
            slope, centre = slope + turn, centre + min(max(shift, -scale), scale) - turn * middle
            if settled:
                break
        if own < 3 or last - first + 1 < max(5, rows) or curvature <= 0 or askew > CROSSING:
            continue
        if height * own**0.5 < SIGNIFICANT * noise:
            continue
        row = found[count]
        row[FIRST], row[LAST], row[CENTRE], row[SLOPE] = first, last, centre, slope
        row[SIGN], row[HEIGHT], row[CURVATURE] = sign, height, curvature
        row[OWN], row[FREE] = own, free
        count += 1
        for t in range(first, last + 1):
            u = centre + slope * t
            for v in range(max(0, int(u - 1.5 * scale + 0.5)), int(u + 1.5 * scale + 1.5)):
                if v < columns:
                    taken[t, v] = True
            for v in range(
                max(0, int(u - LOBES * scale)), min(columns, int(u + LOBES * scale + 2))
            ):
                shadow[t, v] = True
    return found[:count]


@kernel(fastmath=True)
def profile(image: Image, table: Image, segments: Floats, offsets: Floats) -> Floats:
    """[segment, offset]: the height filter's mean along the segment, moved sideways by that."""
    out, values = np.zeros((len(segments), len(offsets))), np.zeros((3, len(image)))
    for k in range(len(segments)):
        first, last, slope = int(segments[k, FIRST]), int(segments[k, LAST]), segments[k, SLOPE]
        for i in range(len(offsets)):
            centre, count = segments[k, CENTRE] + offsets[i], 0
            read(image, table, first, last, centre, slope, segments[k, SIGN], values)
            for t in range(first, last + 1):
                out[k, i] += values[0, t]
                count += values[0, t] != 0
            out[k, i] /= max(count, 1)
    return out
