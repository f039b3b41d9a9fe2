"""From points in any order to a map: rows, columns, and NaN where nothing was measured."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from orthogate.alternate_rows import straightened
from orthogate.arrays import Floats, Ints
from orthogate.files.channels import FEW, combined, contrast, with_lines

ROUNDING = 1e-9  # of the span: setpoints this close are the same one
CLEAR_GAP = 2.0  # read-back voltages form clusters if the gaps between them are this much wider
SPARSEST = 0.3  # a grid with fewer of its cells measured is taken to be no grid
WHOLE = 0.8  # share of the cells that every pass must have, to be a map of its own
LOST = 0.5  # of the best pass's contrast: a mean that keeps less has cancelled the lines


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
    counts = np.bincount(cell, minlength=shape[0] * shape[1])
    if counts.max() > FEW:
        notes.append(f"Points that were taken up to {counts.max()} times are averaged.")
        known, total = np.isfinite(signal), np.zeros(len(counts), signal.dtype)
        np.add.at(total, cell[known], signal[known])
        image = _ratio(total, np.bincount(cell[known], minlength=len(counts))).reshape(shape)
    else:
        order = np.argsort(cell, kind="stable")
        visit = np.arange(len(cell)) - (np.cumsum(counts) - counts)[cell[order]]
        passes = np.full((counts.max(), len(counts)), np.nan, signal.dtype)
        passes[visit, cell[order]] = signal[order]
        image = _merged(passes.reshape(-1, *shape), _is_fast(x, y), notes)
    columns, rows = (slice(None, None, _direction(axis)) for axis in (x, y))
    return x.values[columns], y.values[rows], image[rows, columns]


def _direction(axis: Levels) -> int:
    return 1 if axis.index.argmin() < axis.index.argmax() else -1


def _is_fast(axis: Levels, other: Levels) -> bool:
    return bool(np.count_nonzero(np.diff(axis.index)) >= np.count_nonzero(np.diff(other.index)))


def _merged(passes: np.ndarray, along_x: bool, notes: list[str]) -> np.ndarray:
    """One map from passes[visit, y, x]. They may be repeats, ways back, or different sensors."""
    if len(passes) <= 2:  # rows in the order of the sweep, so that every second one goes back
        turn = (1, 0, 2) if along_x else (2, 0, 1)
        rows = passes.transpose(turn)
        rows = straightened(rows.reshape(-1, rows.shape[2]), notes).reshape(rows.shape)
        passes = rows.transpose(np.argsort(turn))
    if len(passes) == 1:
        return passes[0]
    known = np.isfinite(passes)
    mean = _ratio(np.where(known, passes, 0).sum(axis=0), known.sum(axis=0))
    if known.mean() > WHOLE and contrast(mean) < LOST * max(map(contrast, passes)):
        used = with_lines(list(passes))
        notes.append(
            f"Each point was taken {len(passes)} times, with readings that differ as those of "
            f"different sensors do. The {len(used)} that show lines are used, not their mean."
        )
        return combined([passes[at] for at in used])
    if (most := known.sum(axis=0).max()) > 1:
        notes.append(f"Points that were taken up to {most} times are averaged.")
    return mean


def _ratio(total: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return np.divide(total, counts, out=np.full_like(total, np.nan), where=counts > 0)
