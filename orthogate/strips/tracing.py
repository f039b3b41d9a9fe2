"""The slope of the transition that runs up the middle of a strip."""

from dataclasses import dataclass
from itertools import pairwise
from math import sqrt

import numpy as np

from orthogate.arrays import Floats
from orthogate.strips.pieces import straight_pieces
from orthogate.strips.shapes import Shape, binned, matched, white_noise

DETECTED = 3.5  # standard deviations in one row; a piece needs several such rows in line
FAINTEST = 0.3  # of the expected height
STAY = 2.0  # how much the piece through the expected point is preferred
AGREES = 3.0  # standard deviations within which another piece's slope is pooled


@dataclass(frozen=True)
class Expected:
    """What the strip should show, in its own pixels."""

    shape: Shape
    width: float  # columns
    reach: float  # of the filter, in widths
    height: float
    row: float  # a point on the line
    column: float
    slopes: tuple[float, float]  # columns a row; a line outside this range is not the dot's
    period: float  # rows between two transitions of the stepped dot
    rounding: float  # rows that one of them takes
    kick: tuple[float, float]  # columns by which it shifts the line: size and spread
    centred: bool = False  # the strip is known to lie between two of them


@dataclass(frozen=True)
class Trace:
    slope: float  # columns a row
    sigma: float
    row: float  # the middle of the main piece: as far as can be from any kick
    column: float
    height: float
    length: float  # of the main piece, in rows
    open_ended: bool  # it runs out of the strip
    jump: float | None  # columns by which the line is kicked, going up, if two pieces meet
    segments: list[tuple[float, float, float, float]]  # column, row, column, row


@dataclass(frozen=True)
class _Piece:
    first: float
    last: float
    row: float
    column: float
    slope: float
    variance: float  # of the slope
    count: float
    height: float

    def at(self, row: float) -> float:
        return self.column + self.slope * (row - self.row)


def trace(image: Floats, expected: Expected) -> Trace | None:
    """Pool the straight pieces of the expected line. None if it does not show."""
    coarse, factor = binned(image, expected.width)
    width = max(expected.width / factor, 1.0)
    kernel = matched(expected.shape, width, expected.reach)
    if coarse.shape[1] < len(kernel.taps) + 2:
        return None
    noise = white_noise(image[len(image) // 2 :]) / sqrt(factor)
    (low, high), (size, spread) = expected.slopes, expected.kick
    table = straight_pieces(
        np.ascontiguousarray(coarse, dtype=np.float64),
        kernel.taps,
        width,
        max(DETECTED * noise * kernel.gain, FAINTEST * expected.height),
        noise * kernel.gain,
        noise * kernel.jitter,
        max(-low, high) / factor,
        (expected.period, max(expected.rounding, 1.0), size / factor, spread / factor),
        expected.centred,
    )
    pieces = [
        _Piece(a, b, r, (c + 0.5) * factor - 0.5, s * factor, v * factor**2, n, height)
        for a, b, r, c, s, v, n, height in table.tolist()
        if low <= s * factor <= high
    ]
    if not pieces:
        return None

    def merit(piece: _Piece) -> float:
        off = abs(piece.at(expected.row) - expected.column) / expected.width
        through = piece.first <= expected.row <= piece.last and off < 1.5
        bright = min(1.0, piece.height / expected.height)
        return piece.count * bright * (STAY if through else 1.0) / (1 + (off / 12) ** 2)

    main = max(pieces, key=merit)
    pooled = [
        piece
        for piece in pieces
        if piece.height > 0.6 * main.height
        and (piece is main or piece.count >= len(image) / 5)
        and (piece.slope - main.slope) ** 2 <= AGREES**2 * (piece.variance + main.variance)
    ]
    weight = sum(1 / piece.variance for piece in pooled)
    middle = (main.first + main.last) / 2
    jumps = [
        above.at(above.first) - below.at(above.first)
        for below, above in pairwise(sorted(pooled, key=lambda piece: piece.first))
        if main in (below, above) and above.first - below.last < expected.period / 3
    ]
    return Trace(
        slope=sum(piece.slope / piece.variance for piece in pooled) / weight,
        sigma=1 / sqrt(weight),
        row=middle,
        column=main.at(middle),
        height=main.height,
        length=main.last - main.first,
        open_ended=main.first < 1 or main.last > len(image) - 2,
        jump=max(jumps, key=abs, default=None),
        segments=[(p.at(p.first), p.first, p.at(p.last), p.last) for p in pooled],
    )
