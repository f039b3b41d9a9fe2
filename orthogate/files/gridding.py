"""From points in any order to a map: rows, columns, and NaN where nothing was measured."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from orthogate.arrays import Floats, Ints

ROUNDING = 1e-9  # of the span: setpoints this close are the same one
CLEAR_GAP = 2.0  # read-back voltages form clusters if the gaps between them are this much wider
SPARSEST = 0.3  # a grid with fewer of its cells measured is taken to be no grid
SNAKE_SIGNIFICANCE = 8.0  # standard deviations


@dataclass(frozen=True, eq=False)
class Levels:
    """The setpoints of one axis, and the one at which each point was taken."""

    values: Floats
    index: Ints


def levels_of(points: Floats) -> list[Levels]:
    """The setpoints as written and, if they scatter in clusters, as they were meant."""
    distinct, index = np.unique(points, return_inverse=True)
    if len(distinct) < 2:
        return []
    gaps = np.diff(distinct)
    least = [ROUNDING * (distinct[-1] - distinct[0])]
    widest = np.sort(gaps[gaps > least[0]])[::-1][: len(points) // 4]
    if len(widest) > 1 and (drops := widest[:-1] / widest[1:]).max() > CLEAR_GAP:
        # The last clear drop may lie within the scatter, and the first between uneven steps.
        clear = np.flatnonzero(drops > CLEAR_GAP)
        least += [widest[at + 1] for at in clear[np.argsort(-drops[clear])][:3]]
    found = []
    for gap in least:
        level = np.concatenate([[0], np.cumsum(gaps > gap)])
        ends = np.flatnonzero(gaps > gap)
        widths = distinct[[*ends, -1]] - distinct[[0, *(ends + 1)]]
        if level[-1] < len(points) / 2 and widths.max() < CLEAR_GAP * gaps[ends].min():
            found.append(Levels(np.bincount(level, distinct) / np.bincount(level), level[index]))
    return found


def best_grid(across: list[Levels], up: list[Levels]) -> tuple[float, Levels, Levels] | None:
    """The levels that come nearest to one point in each cell, and how near: 1 is exactly."""
    grids = []
    for x, y in product(across, up):
        cells, points = len(x.values) * len(y.values), len(x.index)
        if cells * SPARSEST <= points:
            filled = np.count_nonzero(np.bincount(y.index * len(x.values) + x.index))
            if filled >= SPARSEST * cells:
                grids.append((filled / max(cells, points), x, y))
    return max(grids, key=lambda grid: grid[0], default=None)


def gridded(
    x: Levels, y: Levels, signal: np.ndarray, notes: list[str]
) -> tuple[Floats, Floats, np.ndarray]:
    """Each axis keeps the direction in which it was first swept."""
    shape, cell = (len(y.values), len(x.values)), y.index * len(x.values) + x.index
    known = np.isfinite(signal)
    cell, signal = cell[known], signal[known]
    counts = np.bincount(cell, minlength=shape[0] * shape[1])
    total = np.zeros(len(counts), signal.dtype)
    np.add.at(total, cell, signal)
    image = np.divide(total, counts, out=np.full_like(total, np.nan), where=counts > 0)
    if counts.max() > 1:
        notes.append(f"Points that were taken up to {counts.max()} times are averaged.")
    columns, rows = (slice(None, None, _direction(axis)) for axis in (x, y))
    return x.values[columns], y.values[rows], image.reshape(shape)[rows, columns]


def _direction(axis: Levels) -> int:
    return 1 if axis.index.argmin() < axis.index.argmax() else -1


def unsnaked(image: np.ndarray, notes: list[str]) -> np.ndarray:
    """Turn every second row round, if the picture shows that it was stored as it was swept.

    The part of a row that is odd about its middle then changes sign from each row to the next,
    while the even part goes on. Mains pickup can do the first, but not both.
    """
    if min(image.shape) < 8:
        return image
    wide = image.shape[1] // 150 + 1
    half = image.shape[1] // 2 // wide
    left, right = (
        side[:, : half * wide].reshape(len(image), half, wide).mean(axis=2)
        for side in (image, image[:, ::-1])
    )
    with np.errstate(all="ignore"):
        (odd, odd_after), (even, _) = _persistence(left - right), _persistence(left + right)
    significant = odd < -SNAKE_SIGNIFICANCE / np.sqrt(left.size)
    if not (significant and odd_after > -odd / 4 and 1 / 3 < even / -odd < 3):
        return image
    notes.append("Every second row is stored backwards (snake order), and was turned round.")
    image = image.copy()
    image[1::2] = image[1::2, ::-1].copy()
    return image


def _persistence(rows: np.ndarray) -> tuple[float, float]:
    """How the detail of each row correlates with that of the next, and of the one after it."""
    detail = np.nan_to_num(np.diff(rows, axis=1), nan=0.0, posinf=0.0, neginf=0.0)
    detail -= detail.mean(axis=1, keepdims=True)
    for start in (0, 1):  # a background that depends on the direction of the sweep says nothing
        detail[start::2] -= detail[start::2].mean(axis=0)
    power = np.vdot(detail, detail).real or 1.0
    near, far = (float(np.vdot(detail[:-by], detail[by:]).real / power) for by in (1, 2))
    return near, far
