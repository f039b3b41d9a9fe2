"""Compiled: follow a transition from row to row, and cut it wherever another dot kicks it."""

import numpy as np
from numba import njit

from orthogate.arrays import Floats

# A cut must lower χ² by this much. The first frees slope and offset. The second frees the offset
# alone, and is more eager: a needless cut costs precision, but a missed kick biases the slope.
BEND_PENALTY = 20.0
KICK_PENALTY = 10.0
SHORTEST = 5  # points in a piece that is fitted
FADED = 0.2  # a line whose height is off by this fraction is mixing with another charge state
# Columns of the table of pieces.
FIRST, LAST, ROW, COLUMN, SLOPE, LEVER, SCATTER, COUNT, HEIGHT = range(9)


@njit(cache=True, nogil=True, fastmath=True)
def _points(image: Floats, taps: Floats, floor: float, width: float) -> Floats:
    """(row, column, height) of each maximum of the filtered rows."""
    span = image.shape[1] - len(taps) + 1
    apart = int(width) + 1
    points = np.empty((image.shape[0] * (span // apart + 1), 3))
    answer = np.empty(span)
    count = 0
    for r in range(image.shape[0]):
        answer[:] = 0.0
        for t in range(len(taps)):
            for c in range(span):
                answer[c] += taps[t] * image[r, c + t]
        for c in range(1, span - 1):
            top = answer[c]
            highest = top > floor
            for other in range(max(0, c - apart), min(span, c + apart + 1) if highest else 0):
                if answer[other] > top or (answer[other] == top and other < c):
                    highest = False
            if highest:
                left, right = answer[c - 1], answer[c + 1]
                points[count, 0] = r
                points[count, 1] = (
                    c + len(taps) // 2 + (left - right) / (2 * (left + right) - 4 * top)
                )
                points[count, 2] = top
                count += 1
    return points[:count]


@njit(cache=True, nogil=True)
def _link(points: Floats, steepest: float, slack: float) -> np.ndarray:
    """For each point the next one of its line, or -1. A line may skip one row."""
    following = np.full(len(points), -1)
    for i in range(len(points)):
        best, nearest = -1, 1e9
        for j in range(i - 1, -1, -1):
            rows = points[i, 0] - points[j, 0]
            if rows > 2:
                break
            apart = abs(points[i, 1] - points[j, 1])
            if rows and following[j] < 0 and apart < min(nearest, steepest * rows + slack):
                best, nearest = j, apart
        if best >= 0:
            following[best] = i
    return following


@njit(cache=True, nogil=True)
def _moments(sums: Floats, first: int, end: int) -> tuple[float, float, float]:
    """Central second moments (row·row, row·column, column·column) of a run of points."""
    n = end - first
    r, c = sums[end, 0] - sums[first, 0], sums[end, 1] - sums[first, 1]
    return (
        sums[end, 2] - sums[first, 2] - r * r / n + 1e-12,
        sums[end, 3] - sums[first, 3] - r * c / n,
        sums[end, 4] - sums[first, 4] - c * c / n,
    )


@njit(cache=True, nogil=True)
def _middle(values: Floats) -> float:
    """The median, for short arrays."""
    for value in values:
        below = above = 0
        for other in values:
            below += other < value
            above += other > value
        if 2 * max(below, above) <= len(values):
            return value
    return 0.0


@njit(cache=True, nogil=True)
def _cuts(sums: Floats, variance: float) -> np.ndarray:
    """Mark where pieces start: the best partition into straight lines, then small kicks."""
    n = len(sums) - 1
    cost, start = np.zeros(n + 1), np.zeros(n + 1, np.int64)
    for end in range(1, n + 1):
        cost[end] = 1e300
        for first in range(end):
            rr, rc, cc = _moments(sums, first, end)
            total = cost[first] + (cc - rc * rc / rr) / variance + BEND_PENALTY
            if total < cost[end]:
                cost[end], start[end] = total, first
    cut = np.zeros(n + 1, np.bool_)
    cut[n] = True
    end = n
    while end > 0:
        first = start[end]
        cut[first] = True
        rr, rc, cc = _moments(sums, first, end)
        best, gain = first, KICK_PENALTY * variance
        for at in range(first + 2, end - 1):
            a, b = _moments(sums, first, at), _moments(sums, at, end)
            left = a[2] + b[2] - (a[1] + b[1]) ** 2 / (a[0] + b[0])
            if cc - rc * rc / rr - left > gain:
                best, gain = at, cc - rc * rc / rr - left
        cut[best] = True
        end = first
    return cut


@njit(cache=True, nogil=True)
def _piece(
    line: Floats, sums: Floats, first: int, end: int, rows: int, margin: int, unit: float,
    variance: float, out: Floats,
) -> bool:  # fmt: skip
    """Fit one run of points, less its faded ends and `margin` more. False if too little is left."""
    height = _middle(line[first:end, 2])
    allowed = FADED * height + 2 * unit
    while abs(line[first, 2] - height) > allowed:
        first += 1
    while abs(line[end - 1, 2] - height) > allowed:
        end -= 1
    out[FIRST], out[LAST] = line[first, 0], line[end - 1, 0]
    first += margin if out[FIRST] > 0 else 0
    end -= margin if out[LAST] < rows - 1 else 0
    n = end - first
    if n < SHORTEST:
        return False
    rr, rc, cc = _moments(sums, first, end)
    out[ROW] = (sums[end, 0] - sums[first, 0]) / n
    out[COLUMN] = (sums[end, 1] - sums[first, 1]) / n
    out[SLOPE], out[LEVER], out[COUNT], out[HEIGHT] = rc / rr, rr, n, height
    out[SCATTER] = max(variance, (cc - rc * rc / rr) / (n - 2))
    return True


@njit(cache=True, nogil=True)
def straight_pieces(
    image: Floats, taps: Floats, width: float, floor: float, unit: float, jitter: float,
    steepest: float, margin: int,
) -> Floats:  # fmt: skip
    """A table of the straight pieces of every line that runs up the image.

    floor: the least height that counts. unit: the noise of a height. jitter: the noise of a
    position, times the height. steepest: columns a row. margin: rows to leave out beside a cut.
    """
    points = _points(image, taps, floor, width)
    following = _link(points, steepest, 0.5 * width)
    used = np.zeros(len(points), np.bool_)
    table = np.empty((len(points) // SHORTEST + 1, HEIGHT + 1))
    line, sums = np.empty((len(image), 3)), np.zeros((len(image) + 1, 5))
    bends = np.empty(len(image))
    count = 0
    for head in range(len(points)):
        n, i = 0, head
        while i >= 0 and not used[i]:
            used[i] = True
            r, c = points[i, 0], points[i, 1]
            line[n, 0], line[n, 1], line[n, 2] = r, c, points[i, 2]
            for term, value in enumerate((r, c, r * r, r * c, c * c)):
                sums[n + 1, term] = sums[n, term] + value
            n, i = n + 1, following[i]
        if n < SHORTEST:
            continue
        # Latching and charge noise scatter a line more than the readout's noise does.
        for i in range(n - 2):
            bends[i] = abs(line[i, 1] - 2 * line[i + 1, 1] + line[i + 2, 1])
        seen = _middle(bends[: n - 2]) / (0.6745 * np.sqrt(6.0))
        expected = max(jitter / _middle(line[:n, 2]), 0.02)
        variance = (seen if seen > 1.5 * expected else expected) ** 2
        cut = _cuts(sums[: n + 1], variance)
        first = 0
        for end in range(1, n + 1):
            if cut[end]:
                count += _piece(
                    line, sums, first, end, len(image), margin, unit, variance, table[count]
                )
                first = end
    return table[:count]
