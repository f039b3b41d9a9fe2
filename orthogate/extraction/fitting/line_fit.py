"""Cut segments where other lines come near or where they jump, and fit what is left.

A table of pieces has the first five columns of a table of segments, and then those named below.
"""

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.extraction.kernels.compiling import inner_kernel, kernel
from orthogate.extraction.kernels.filters import Image
from orthogate.extraction.tracing.segments import CENTRE, FIRST, LAST, SIGN, SLOPE, mean, read
from orthogate.extraction.tracing.views import MARGIN

# The crest's curvature, the variance of one row's tilt about the fit, the correlation of that
# between neighbouring rows, and the segment that the piece was cut from. Then what the slope gains
# when only the piece's core is fitted, and the variance of that gain over the slope's own.
GAIN, SCATTER, MEMORY, PARENT, CORE, CORE_VARIANCE = range(5, 11)
RIND = 0.25  # of a piece, at each end that is not the map's edge: what its core leaves out
SHORTEST = 5  # rows
JUMP = 22.0  # χ² that a jump must explain; noise reaches it in about 1 piece in 1,000
OUTLIER = 2.5  # mean absolute residuals, at which a row's pull stops growing


@inner_kernel(fastmath=True)
def _crowd(segment: Floats, others: Floats, reach: float, crowded: Mask) -> None:
    """Mark the rows in which a filter of this reach touches any of others[(t, u, t, u, radius)]."""
    first, last = int(segment[FIRST]), int(segment[LAST])
    centre, slope = segment[CENTRE], segment[SLOPE]
    for k in range(len(others)):
        t0, t1, radius = others[k, 0], others[k, 2], others[k, 4]
        # Across the segment, measured from it.
        u0, u1 = others[k, 1] - centre - slope * t0, others[k, 3] - centre - slope * t1
        near = reach + radius
        if min(u0, u1) > near or max(u0, u1) < -near:
            continue
        steps = int(max(abs(t1 - t0), abs(u1 - u0))) + 1
        for i in range(steps + 1):
            t, u = t0 + (t1 - t0) * i / steps, abs(u0 + (u1 - u0) * i / steps)
            if u < near:
                half = np.sqrt(radius**2 - max(0.0, u - reach) ** 2)
                for row in range(max(first, int(t - half + 1)), min(last, int(t + half)) + 1):
                    crowded[row] = True


@inner_kernel(fastmath=True)
def _fit(image: Image, table: Image, scale: float, piece: Floats, values: Floats) -> bool:
    """Move the piece onto the crest. The residuals are left in values[1]."""
    first, last = int(piece[FIRST]), int(piece[LAST])
    length, middle = last - first + 1, (first + last) / 2
    spread = length * (length**2 - 1) / 12
    tilt, gain, level, moment = values[1], 0.0, 0.0, 0.0
    for _ in range(6):
        read(image, table, first, last, piece[CENTRE], piece[SLOPE], piece[SIGN], values)
        gain = mean(values[2], first, last)
        if gain <= 0:
            return False
        limit = 0.0
        for t in range(first, last + 1):
            limit += OUTLIER * abs(tilt[t]) / length
        level = moment = 0.0
        for t in range(first, last + 1):
            pull = min(max(tilt[t], -limit), limit)
            level += pull / length
            moment += pull * (t - middle) / spread
        shift = min(max(level / gain, -scale), scale)
        turn = min(max(moment / gain, -2 * scale / length), 2 * scale / length)
        piece[SLOPE] += turn
        piece[CENTRE] += shift - turn * middle
        if abs(shift) + abs(turn) * length < 0.01:
            break
    for t in (first, last):
        if not -1 < piece[CENTRE] + piece[SLOPE] * t < image.shape[1] - 2 * MARGIN:
            return False
    square = product = 0.0
    for t in range(first, last + 1):
        tilt[t] -= level + moment * (t - middle)
        square += tilt[t] ** 2
        product += tilt[t] * tilt[t - 1] if t > first else 0.0
    piece[GAIN], piece[SCATTER] = gain, square / (length - 2)
    piece[MEMORY] = product / (square + 1e-30) + 2 / length
    return True


@inner_kernel(fastmath=True)
def _core(piece: Floats, residuals: Floats, rows: int, columns: int, margin: float) -> None:
    """Tunnelling bends a line toward its triple points, so see if its core has another slope."""
    first, last = int(piece[FIRST]), int(piece[LAST])
    length = last - first + 1
    low, high = first, last
    if first > 0 and margin < piece[CENTRE] + piece[SLOPE] * first < columns - 1 - margin:
        low += int(RIND * length)
    if last < rows - 1 and margin < piece[CENTRE] + piece[SLOPE] * last < columns - 1 - margin:
        high -= int(RIND * length)
    kept, moment = high - low + 1, 0.0
    for t in range(low, high + 1):
        moment += residuals[t] * (t - (low + high) / 2)
    piece[CORE] = moment / piece[GAIN] / (kept * (kept**2 - 1) / 12)
    piece[CORE_VARIANCE] = length * (length**2 - 1) / (kept * (kept**2 - 1)) - 1


@inner_kernel(fastmath=True)
def _jump(piece: Floats, residuals: Floats, floor: float) -> int:
    """The first row after a sideways jump of the line, or −1."""
    first, last = int(piece[FIRST]), int(piece[LAST])
    length, middle = last - first + 1, (first + last) / 2
    spread = length * (length**2 - 1) / 12
    total = moment = best = rough = 0.0
    row = -1
    for t in range(first, last):
        total, moment, count = total + residuals[t], moment + t - middle, t - first + 1
        rough += (residuals[t + 1] - residuals[t]) ** 2 / (2 * length - 2)
        # What is left of a step at this row once a straight line has been fitted to it.
        norm = count * (1 - count / length) - moment**2 / spread
        if total**2 / norm > best and abs(total / norm) > floor * piece[GAIN]:
            best, row = total**2 / norm, t + 1
    rest = (piece[SCATTER] * (length - 2) - best) / (length - 3)
    # Charge noise makes a line meander, and that fits a step far more often than white noise does.
    return row if best > JUMP * rest * max(1.0, 2 * rest / (rough + 1e-30) - 1) else -1


@kernel(fastmath=True)
def cut(
    image: Image,
    table: Image,
    measured: Mask,
    turned: bool,
    segments: Floats,
    others: Floats,
    scale: float,
    trim: int,
    smallest_jump: float,
) -> Floats:
    """The table of pieces. `trim` rows are left out at each end, where a line bends."""
    size, columns = image.shape[0], image.shape[1] - 2 * MARGIN
    rows = 0
    for k in range(len(segments)):
        rows += int(segments[k, LAST] - segments[k, FIRST]) + 1
    pieces, count = np.zeros((rows + 1, 11)), 0
    crowded, values = np.zeros(size + 1, np.bool_), np.zeros((3, size))
    for k in range(len(segments)):
        segment = segments[k]
        first, last = int(segment[FIRST]), int(segment[LAST])
        for t in range(first, last + 1):
            u = segment[CENTRE] + segment[SLOPE] * t
            crowded[t] = not 2 * scale <= u <= columns - 1 - 2 * scale
        _crowd(segment, others, 1.5 * scale, crowded)
        first, last = first + (trim if first else 0), last - (trim if last < size - 1 else 0)
        start, known = first, 0
        for t in range(first, last + 2):
            if t <= last and not crowded[t]:
                v = int(segment[CENTRE] + segment[SLOPE] * t + 0.5)
                known += measured[(v, t) if turned else (t, v)]
                continue
            if known >= max(SHORTEST, 0.5 * (t - start)):
                piece = pieces[count]
                piece[FIRST], piece[LAST], piece[PARENT] = start, t - 1, k
                piece[CENTRE], piece[SLOPE] = segment[CENTRE], segment[SLOPE]
                piece[SIGN] = segment[SIGN]
                count += 1
            start, known = t + 1, 0
    k = 0
    while k < count:
        piece = pieces[k]
        piece[GAIN], row = 0.0, -1
        if piece[LAST] - piece[FIRST] + 1 >= SHORTEST and _fit(image, table, scale, piece, values):
            row = _jump(piece, values[1], smallest_jump)
            _core(piece, values[1], size, columns, 2 * scale + 2)
        if row < 0:
            k += 1
            continue
        for column in range(11):
            pieces[count, column] = piece[column]
        pieces[count, FIRST], piece[LAST] = row + 1, row - 2
        count += 1
    return pieces[:count]
