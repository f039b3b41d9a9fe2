"""Compiled: follow a transition from row to row, and cut it wherever another dot kicks it."""

import numpy as np
from numba import njit

from orthogate.arrays import Floats

BEND_PENALTY = 20.0  # a cut must lower χ² by this much; noise does that in 1 line of 200
SHORTEST = 5  # points in a piece that is fitted
# The chance that a piece hides no kick: if both its ends are cuts, if one is, and at the least.
CLEAN_BETWEEN_CUTS, CLEAN_BESIDE_CUT, CLEAN_AT_LEAST = 0.93, 0.6, 0.02
# A hidden kick ends the piece if its probability exceeds this, times the chance that there is none.
FOUND = 0.8
FADED = 0.2  # a line whose height is off by this fraction is mixing with another charge state
# Columns of the table of pieces.
FIRST, LAST, ROW, COLUMN, SLOPE, VARIANCE, COUNT, HEIGHT = range(8)
# The stepped dot's kicks: rows between two, rows that one takes, and its size ± spread in columns.
Kicks = tuple[float, float, float, float]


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
    """Mark where pieces end, in the best partition into straight lines."""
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
    while n > 0:
        cut[n], n = True, start[n]
    return cut


@njit(cache=True, nogil=True)
def _fit_at(sums: Floats, first: int, end: int, row: float) -> tuple[float, float]:
    """The column at `row`, and the slope, of the line through a run of points."""
    rr, rc, _ = _moments(sums, first, end)
    r, c = sums[end, 0] - sums[first, 0], sums[end, 1] - sums[first, 1]
    return (c + rc / rr * (row * (end - first) - r)) / (end - first), rc / rr


@njit(cache=True, nogil=True)
def _mend(line: Floats, sums: Floats, cut: np.ndarray, kick: float) -> None:
    """Remove each cut that falls between two faint kicks instead of at one.

    Two tilted pieces fit such a staircase well, and meet in a jump against the kicks' direction.
    """
    places = np.flatnonzero(cut)
    first = 0
    for i in range(len(places) - 1):
        at, end = places[i], places[i + 1]
        shorter = min(at - first, end - at)
        if shorter >= SHORTEST:
            below, lean_below = _fit_at(sums, first, at, line[at, 0] - 0.5)
            above, lean_above = _fit_at(sums, at, end, line[at, 0] - 0.5)
            bend = abs(lean_above - lean_below) * shorter
            if -1.5 < (above - below) / kick < 0.3 and bend < 3 * abs(kick):
                cut[at] = False
                continue
        first = at


@njit(cache=True, nogil=True, fastmath=True)
def _allow_for_kicks(
    line: Floats, variance: float, clean: float, kicks: Kicks, out: Floats
) -> None:
    """Average the slope over where a kick too small to cut at may lie, and over its size.

    Left out, such kicks tilt the fit to the slope of the chain through them. `clean` is the
    probability that there is none.
    """
    period, rounding, size, spread = kicks
    rows = line[:, 0] - out[ROW]
    left = line[:, 1] - out[COLUMN] - out[SLOPE] * rows
    lever = (rows * rows).sum()
    first, places = line[0, 0], int(min(line[-1, 0] - line[0, 0], period))
    weight, tilt, doubt = np.empty(places + 1), np.zeros(places + 1), np.zeros(places + 1)
    weight[places] = np.log(clean)
    for place in range(places):
        total = square = moment = seen = 0.0
        for i in range(len(line)):
            past = line[i, 0] - first - place - 0.5
            stair = min(1.0, max(0.0, 0.5 + past / rounding))
            stair += min(1.0, max(0.0, 0.5 + (past - period) / rounding))
            total, square = total + stair, square + stair * stair
            moment, seen = moment + stair * rows[i], seen + stair * left[i]
        told = max(square - total * total / len(line) - moment * moment / lever, 0.0) / variance
        firmness, pull = told + 1 / spread**2, seen / variance + size / spread**2
        evidence = pull * pull / firmness - (size / spread) ** 2 - np.log(firmness * spread**2)
        weight[place] = np.log((1 - clean) / places) + evidence / 2
        tilt[place] = -pull / firmness * moment / lever
        doubt[place] = (moment / lever) ** 2 / firmness
    weight = np.exp(weight - weight.max())
    weight /= weight.sum()
    mean = (weight * tilt).sum()
    out[SLOPE] += mean
    out[VARIANCE] += (weight * (doubt + (tilt - mean) ** 2)).sum()
    best = np.argmax(weight[:places])
    if weight[max(0, best - 2) : min(places, best + 3)].sum() > FOUND * clean:
        kick = first + best + 0.5
        if kick - out[FIRST] > out[LAST] - kick:
            out[LAST] = kick
        else:
            out[FIRST], out[LAST] = kick, min(out[LAST], kick + period)


@njit(cache=True, nogil=True)
def _piece(
    line: Floats, sums: Floats, first: int, end: int, rows: int, unit: float, variance: float,
    kicks: Kicks, centred: bool, width: float, out: Floats,
) -> bool:  # fmt: skip
    """Fit one run of points, less its faded and rounded ends. False if too little is left."""
    height = _middle(line[first:end, 2])
    allowed = FADED * height + 2 * unit
    while abs(line[first, 2] - height) > allowed:
        first += 1
    while abs(line[end - 1, 2] - height) > allowed:
        end -= 1
    out[FIRST], out[LAST] = line[first, 0], line[end - 1, 0]
    cut_below, cut_above = out[FIRST] > 1, out[LAST] < rows - 2
    margin = int(0.8 * kicks[1] + 0.5)
    # A centred strip ends just beyond two kicks, which may be too faint to have been cut at.
    uncut = margin + 1 if centred and abs(kicks[2]) < width else 0
    first, end = first + (margin if cut_below else uncut), end - (margin if cut_above else uncut)
    n = end - first
    if n < SHORTEST:
        return False
    rr, rc, cc = _moments(sums, first, end)
    variance = max(variance, (cc - rc * rc / rr) / (n - 2))
    out[ROW] = (sums[end, 0] - sums[first, 0]) / n
    out[COLUMN] = (sums[end, 1] - sums[first, 1]) / n
    out[SLOPE], out[VARIANCE], out[COUNT], out[HEIGHT] = rc / rr, variance / rr, n, height
    clean = max(CLEAN_AT_LEAST, 1 - n / kicks[0])
    if centred or (cut_below and cut_above):
        clean = CLEAN_BETWEEN_CUTS
    elif (cut_below or cut_above) and n < kicks[0]:
        clean = CLEAN_BESIDE_CUT
    if kicks[3] > 0:
        _allow_for_kicks(line[first:end], variance, clean, kicks, out)
    return True


@njit(cache=True, nogil=True)
def straight_pieces(
    image: Floats, taps: Floats, width: float, floor: float, unit: float, jitter: float,
    steepest: float, kicks: Kicks, centred: bool,
) -> Floats:  # fmt: skip
    """A table of the straight pieces of every line that runs up the image.

    floor: the least height that counts. unit: the noise of a height. jitter: the noise of a
    position, times the height. steepest: columns a row. centred: the image is known to
    lie within one charge state.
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
        if 0 < abs(kicks[2]) < width:
            _mend(line, sums, cut, kicks[2])
        first = 0
        for end in range(1, n + 1):
            if cut[end]:
                count += _piece(
                    line,
                    sums,
                    first,
                    end,
                    len(image),
                    unit,
                    variance,
                    kicks,
                    centred,
                    width,
                    table[count],
                )
                first = end
    return table[:count]
