"""Find the signal and its two axes among a file's arrays, from names, shapes and values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import TypeVar

import numpy as np

from orthogate.files.channels import lists_channels, parted
from orthogate.files.followers import is_read_back, is_set, leading
from orthogate.files.gridding import best_grid, levels_of
from orthogate.files.parallelogram import lattice_of
from orthogate.files.quantities import BadFile, Quantity, listed, matching, named
from orthogate.files.signals import signals_among
from orthogate.files.units import in_volts

TOY = 8  # beside a real map, an array with a shorter side than this is metadata
ALIKE = 0.8  # pairs of columns that fill a grid this nearly as well as the best are its rivals
REPEATED = 0.6  # a grid that is filled no better than this may be a slice of a third sweep
EVEN = 0.05  # of a step: how far rounding may move the setpoints of an even sweep
FULL = 0.9  # a grid that is filled less well may be a slanted scan

Pair = tuple[Quantity, Quantity]
Range = tuple[float, float]
T = TypeVar("T")


@dataclass(frozen=True)
class Wanted:
    x: str | None
    y: str | None
    signal: str | None
    ranges: tuple[Range, Range] | None = None  # of x and y, for a map without axes


def choose(arrays: list[Quantity], wanted: Wanted, notes: list[str]) -> tuple[Pair, list[Quantity]]:
    """x, y and the signal of each channel. The axes' values broadcast against the first's."""
    arrays = parted(arrays)
    declared = [one for one in arrays if sum(axis.varies for axis in one.axes) > 1]
    images = [one for one in arrays if one.values.ndim == 2 and not _is_mesh(one)]
    images = prefer(images, lambda one: min(one.values.shape) >= TOY)
    if wanted.ranges:
        if declared or not images:
            raise BadFile(
                "--x-range and --y-range are for a matrix without axes, and this file holds "
                f"{contents(arrays)}{' with axes' * bool(declared)}. Leave them out."
            )
        signals = signals_among(images, wanted.signal, notes)
        return _given_axes(signals[0], wanted, *wanted.ranges), signals
    if declared:
        signals = signals_among(declared, wanted.signal, notes)
        pair = _declared_axes(signals[0], arrays, wanted, notes)
    elif images and max(one.values.size for one in arrays) < 4 * _largest(images):
        flagged = [one for name in (wanted.x, wanted.y) if name for one in matching(name, images)]
        images = [one for one in images if one not in flagged] or images
        signals = signals_among(images, wanted.signal, notes)
        pair = _image_axes(signals[0], arrays, wanted)
    else:
        pair, signals = _from_columns(arrays, wanted, notes)
    return _ordered(pair, signals[0], wanted), signals


def _given_axes(signal: Quantity, wanted: Wanted, across: Range, up: Range) -> Pair:
    rows, columns = signal.values.shape
    x, y = np.linspace(*across, columns)[None], np.linspace(*up, rows)[:, None]
    return (
        Quantity(wanted.x or "x", x, place=f"the {columns} points along each row"),
        Quantity(wanted.y or "y", y, place=f"the {rows} rows"),
    )


def prefer(choices: Sequence[T], test: Callable[[T], object]) -> list[T]:
    return [one for one in choices if test(one)] or list(choices)


def _largest(arrays: list[Quantity]) -> int:
    return max((one.values.size for one in arrays), default=0)


def _is_mesh(one: Quantity) -> bool:
    """Every row holds the same values, in either direction, or every column does.

    In a scan in virtual gates, each row is the one before it plus a constant.
    """
    return one.varies and (
        _is_plane(one.values)
        or any(
            all(np.array_equal(row, rows[0]) or np.array_equal(row[::-1], rows[0]) for row in rows)
            for rows in (one.values, one.values.T)
        )
    )


def _is_plane(values: np.ndarray) -> bool:
    corner = values[:40, :40]
    if corner.dtype.kind != "f" or min(corner.shape) < 3 or not np.isfinite(corner).all():
        return False
    steps = [np.diff(corner, axis=axis) for axis in (0, 1)]
    return max(map(np.ptp, steps)) < EVEN * max(np.abs(step).min() for step in steps)


def _is(one: Quantity, letter: str, name: str | None) -> bool:
    return bool(matching(name, [one])) if name else one.says(letter, f"v{letter}", f"{letter}s")


def is_clock(one: Quantity) -> bool:
    timed = one.says("time", "timestamp", "index", "idx") or one.unit in ("s", "ms")
    return timed and in_volts(one.unit) is None


def _flagged(pairs: list[Pair], among: Sequence[Quantity], wanted: Wanted) -> list[Pair]:
    """The pairs that hold what --x and --y name."""
    unique = list({one.name: one for one in among}.values())
    names = [
        named(flag, name, unique).name
        for flag, name in (("--x", wanted.x), ("--y", wanted.y))
        if name
    ]
    if len(names) > len(set(names)):
        raise BadFile(f"--x and --y both name {names[0]}. Choose from: {listed(unique)}.")
    return [pair for pair in pairs if set(names) <= {one.name for one in pair}]


def _only(pairs: list[Pair], wanted: Wanted, last: Callable[[list], list] = list) -> Pair:
    """Narrow down pairs of (inner, outer) axes by their names and units, and then by `last`."""

    def fits(inner: Quantity, outer: Quantity) -> bool:
        return _is(inner, "x", wanted.x) and _is(outer, "y", wanted.y)

    pairs = prefer(pairs, lambda pair: not any(map(is_clock, pair)))
    pairs = prefer(pairs, lambda pair: all(in_volts(one.unit) for one in pair))
    pairs = prefer(pairs, lambda pair: fits(*pair) or fits(*pair[::-1]))
    pairs = prefer(pairs, lambda pair: {one.name for one in pair} == {"x", "y"})
    if len({frozenset(one.name for one in pair) for pair in pairs}) == 1:
        # A square map could lie either way round. It is signal[y, x].
        pairs = prefer(pairs, lambda p: _is(p[0], "x", wanted.x) or _is(p[1], "y", wanted.y))
    if len(pairs := last(pairs)) > 1:
        names = list(dict.fromkeys(one.name for pair in pairs for one in pair))
        raise BadFile(
            f"The file does not say which axis is which. Choose --x and --y from: {listed(names)}."
        )
    return pairs[0]


def _declared_axes(
    signal: Quantity, arrays: list[Quantity], wanted: Wanted, notes: list[str]
) -> Pair:
    swept = [axis for axis in signal.axes if axis.varies]
    # A gate that follows the swept ones, as in a scan in virtual gates, counts only if it is named.
    beside = [one for one in arrays if one.values.shape == signal.values.shape]
    for name in filter(None, (wanted.x, wanted.y)):
        swept += [] if matching(name, swept) else matching(name, beside)
    pairs = _flagged([(b, a) for a, b in combinations(swept, 2)], swept, wanted)
    if len(pairs) > 1:
        spanning = [pair for pair in pairs if all(is_read_back(one, pair) for one in swept)]
        spanning = prefer(spanning, lambda pair: steps_through_grid(*pair))
        pairs = leading(spanning, notes) if spanning else pairs
    if len(pairs) > 1:
        raise BadFile(
            f"{signal.name} is swept against more than two axes: {listed(swept)}. Choose two with "
            "--x and --y, and it is averaged over the rest; or save one slice."
        )
    return pairs[0]


def steps_through_grid(a: Quantity, b: Quantity) -> bool:
    """Whether most pairs of their values are taken, and each only once."""
    x, y = (values.real.ravel() for values in np.broadcast_arrays(a.values, b.values))
    known = np.isfinite(x) & np.isfinite(y)
    grid = best_grid(levels_of(x[known]), levels_of(y[known]))
    return grid is not None and grid[0] > REPEATED


def _image_axes(signal: Quantity, arrays: list[Quantity], wanted: Wanted) -> Pair:
    shape = signal.values.shape
    real = [one for one in arrays if one.values.dtype.kind == "f" and one.name != signal.name]

    def along(dimension: int) -> list[Quantity]:
        found = [
            replace(one, values=np.expand_dims(one.values, 1 - dimension))
            for one in real
            if one.values.shape == (shape[dimension],)
        ]
        return found + [
            one
            for one in real
            if one.values.shape == shape
            and (_is_mesh(one) or any(matching(name, [one]) for name in flags))
            and _travel(one.values, dimension) > _travel(one.values, 1 - dimension)
        ]

    flags = [name for name in (wanted.x, wanted.y) if name]
    inner, outer = along(1), along(0)
    anywhere = [(a, b) for a, b in product(inner, outer) if a.name != b.name]
    pairs = prefer(anywhere, lambda pair: all(one.folder == signal.folder for one in pair))
    if pairs and flags:
        among = [one for pair in pairs for one in pair]
        if not all(matching(name, among) for name in flags):
            pairs, among = anywhere, inner + outer
        pairs = _flagged(pairs, among, wanted)
    if not pairs:
        raise BadFile(
            f"{signal.name} has {shape[0]}×{shape[1]} pixels, but the file has no two axes of "
            f"those lengths. It holds {contents(arrays)}. Save both gates' voltages with the map, "
            "or give them as --x-range FIRST LAST --y-range FIRST LAST."
        )
    return _only(prefer(pairs, lambda pair: all(map(_is_sweep, pair))), wanted)


def _travel(values: np.ndarray, dimension: int) -> float:
    """How far the values spread along one dimension, where they spread least."""
    return float(np.ptp(np.nan_to_num(values), axis=dimension).min())


def _is_sweep(one: Quantity) -> bool:
    steps = np.diff(one.values[np.isfinite(one.values)])
    return _is_mesh(one) if min(one.values.shape) > 1 else (steps > 0).all() or (steps < 0).all()


def _from_columns(
    arrays: list[Quantity], wanted: Wanted, notes: list[str]
) -> tuple[Pair, list[Quantity]]:
    columns = [one for one in arrays if one.values.shape == (_largest(arrays),)]
    real = [one for one in columns if one.values.dtype.kind == "f" and one.varies]
    grids = {}
    for a, b in _flagged(list(combinations(real, 2)), columns, wanted):
        grids[a, b] = np.isfinite(a.values) & np.isfinite(b.values)
    levels = {one: levels_of(one.values) for one in real if np.isfinite(one.values).all()}
    scores, sides = {}, {}
    for pair, known in grids.items():
        found = (levels[one] if known.all() else levels_of(one.values[known]) for one in pair)
        if grid := best_grid(*found):
            scores[pair], sides[pair] = grid[0], min(len(axis.values) for axis in grid[1:])
    if max((scores[pair] for pair in scores if sides[pair] >= TOY), default=0) < FULL:
        for pair, known in grids.items():
            lattice = lattice_of(pair[0].values[known], pair[1].values[known])
            if lattice and not any(map(is_clock, pair)):
                scores[pair], sides[pair] = 1.0, int(lattice.places.max(axis=1).min()) + 1
    if not scores or len(columns) < 3:
        raise BadFile(
            f"The file holds no map: no two of its columns step through a grid, with a third as "
            f"the signal. It holds {contents(arrays)}. A map needs two swept gates."
        )
    best = max(scores[pair] for pair in prefer(list(scores), lambda pair: sides[pair] >= TOY))
    least = ALIKE * best if best > REPEATED else 0.0
    rivals = [pair for pair, score in scores.items() if score >= least]
    pair = _only(rivals, wanted, lambda pairs: leading(pairs, notes))
    rest = [one for one in columns if one not in pair]
    for column in rest:
        if lists_channels(column) and len(rest) > 1 and scores[pair] <= REPEATED:
            rest = [one for one in rest if one is not column and not is_clock(one)]
            stacks = parted([replace(one, axes=(column, *pair)) for one in rest])
            signals = signals_among(stacks, wanted.signal, notes)
            return (signals[0].axes[-2], signals[0].axes[-1]), signals
    if wanted.signal is None:
        rest = prefer(rest, lambda one: not is_clock(one) and not is_set(one, pair))
    return pair, signals_among([replace(one, axes=pair) for one in rest], wanted.signal, notes)


def _ordered(pair: Pair, signal: Quantity, wanted: Wanted) -> Pair:
    """x is what the flags or the names say, and otherwise the axis that was swept faster."""
    a, b = pair
    if wanted.x or wanted.y:
        flag, name = ("--x", wanted.x) if wanted.x else ("--y", wanted.y or "")
        return pair if (named(flag, name, pair) is a) == (flag == "--x") else (b, a)
    for x, y in (pair, (b, a)):
        if _is(x, "x", None) and _is(y, "y", None) and not _is(y, "x", None):
            return x, y

    def distance(axis: Quantity) -> float:
        path = np.broadcast_to(axis.values, signal.values.shape).ravel()
        path = path[np.isfinite(path)]
        return float(np.abs(np.diff(path)).sum() / (np.ptp(path) or 1.0)) if len(path) else 0.0

    return pair if distance(a) >= distance(b) else (b, a)


def contents(arrays: list[Quantity]) -> str:
    shapes = [f"{one.name} ({'×'.join(map(str, one.values.shape))})" for one in arrays]
    return listed(shapes) or "no numbers"
