"""One sweep of one gate from a file: find its signal and its axis, and give the axis in volts."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from orthogate.arrays import Floats
from orthogate.files.channels import FEW
from orthogate.files.choosing import EVEN, FULL, Range, contents, is_clock, prefer
from orthogate.files.gridding import best_grid, levels_of
from orthogate.files.loading import UNNAMED, read_arrays
from orthogate.files.quantities import BadFile, Quantity, listed, matching, named
from orthogate.files.signals import is_phase, signals_among
from orthogate.files.units import in_volts

WIDEST = 1.0  # volts; a sweep across one transition that seems wider is in another unit


@dataclass(frozen=True, eq=False)
class Sweep:
    x: Floats  # volts
    signal: np.ndarray  # real or I + 1j*Q; NaN where nothing was measured
    gate: str
    label: str  # of the signal
    notes: tuple[str, ...] = ()  # what had to be assumed or put right


def load_sweep(
    path: str | PathLike[str],
    x: str | None = None,
    signal: str | None = None,
    run: int | str | None = None,
    x_range: Range | None = None,
) -> Sweep:
    """Raises BadFile. `x_range` is the first and last voltage, for a signal without an axis."""
    notes: list[str] = []
    arrays = read_arrays(Path(path), None if run is None else str(run), notes, swept=1)
    parts = [part for one in arrays for part in _flat(one)]
    declared = [one for one in parts if len(one.axes) == 1]
    if x_range:
        if declared or not np.isfinite(x_range).all() or x_range[0] == x_range[1]:
            raise BadFile("--x-range takes two different voltages, for a signal without an axis.")
        values = signals_among(_longest(parts, arrays, signal), signal, notes)[0]
        axis = Quantity(x or "x", np.linspace(*x_range, len(values.values)), "V")
    elif declared:
        values = signals_among(declared, signal, notes)[0]
        beside = [one for one in parts if not one.axes and one.values.shape == values.values.shape]
        axis = named("--x", x, [*values.axes, *beside]) if x else values.axes[0]
    else:
        columns = _longest(parts, arrays, signal)
        axis = _axis(columns, x, signal, notes)
        rest = [one for one in columns if one is not axis]
        if other := next((one for one in rest if _on_grid(axis, one)), None):
            raise BadFile(
                f"{axis.name} and {other.name} step through a grid. For a map, leave out --trace."
            )
        if signal is None:
            rest = prefer(rest, lambda one: not is_clock(one) and not _is_stepped(one))
        values = signals_among(rest, signal, notes)[0]
    data = values.values.copy()
    if is_phase(values) and not np.iscomplexobj(data):
        known = np.isfinite(data)
        in_degrees = (
            values.unit.startswith(("deg", "°")) or np.abs(data[known]).max(initial=0) > 2 * np.pi
        )
        data[known] = np.unwrap(data[known], period=360 if in_degrees else 2 * np.pi)
    return Sweep(_volts(axis, notes), data, axis.name, values.name, tuple(dict.fromkeys(notes)))


def _flat(one: Quantity) -> list[Quantity]:
    """The array as one sweep, a narrow table as its columns, and nothing of a map."""
    values, swept = np.squeeze(one.values), [axis for axis in one.axes if axis.varies]
    if values.ndim == 2 and not one.axes and min(values.shape) <= FEW:
        columns = values if len(values) <= FEW else values.T
        return [Quantity(f"{one.name}[{at}]", part, one.unit) for at, part in enumerate(columns)]
    if values.ndim != 1 or len(swept) > 1:
        return []
    axes = (replace(a, values=np.broadcast_to(a.values, one.values.shape).ravel()) for a in swept)
    return [replace(one, values=values, axes=tuple(axes))]


def _longest(parts: list[Quantity], arrays: list[Quantity], signal: str | None) -> list[Quantity]:
    """The columns of the sweep: those as long as the signal that is named, or else the longest."""
    chosen = matching(signal.split(",")[0], parts) if signal else []
    length = max((one.values.size for one in chosen or parts), default=0)
    mapped = any(not _flat(one) and one.values.size > length for one in arrays)
    if not length or (mapped and not chosen):
        raise BadFile(
            f"The file holds no single sweep, but {contents(arrays)}. For a map, leave out --trace."
        )
    return [one for one in parts if one.values.size == length]


def _axis(columns: list[Quantity], x: str | None, signal: str | None, notes: list[str]) -> Quantity:
    real = [one for one in columns if one.values.dtype.kind == "f" and one.varies]
    if len(columns) < 2 or not real:
        raise BadFile(
            f"The file has no voltages beside its signal: it holds {contents(columns)}. Save "
            "them too, or give them in volts as --x-range FIRST LAST."
        )
    if x:
        return named("--x", x, real)
    choices = prefer(real, lambda one: not (signal and matching(signal, [one])))
    for test in (
        _is_stepped,
        lambda one: not is_clock(one),
        lambda one: in_volts(one.unit),
        lambda one: one.says("x", "x0"),
    ):
        choices = prefer(choices, test)
    if len(choices) > 1 and not all(UNNAMED.fullmatch(one.name) for one in choices):
        raise BadFile(
            f"The file does not say which gate was swept. Choose --x from: {listed(choices)}. "
            "For a map, leave out --trace."
        )
    if UNNAMED.fullmatch(choices[0].name):
        notes.append(f"The file does not name its axis. x is {choices[0].name}.")
    return choices[0]


def _on_grid(axis: Quantity, other: Quantity) -> bool:
    """Whether the sweep is repeated for each value of a second gate."""
    if other.values.dtype.kind != "f" or is_clock(other) or not other.varies:
        return False
    known = np.isfinite(axis.values) & np.isfinite(other.values)
    grid = known.any() and best_grid(levels_of(axis.values[known]), levels_of(other.values[known]))
    return bool(grid and grid[0] >= FULL)


def _is_stepped(one: Quantity) -> bool:
    """Whether it moves as a gate does: in even steps, or smoothly one way."""
    values = one.values[np.isfinite(one.values)]
    if values.dtype.kind != "f" or len(values) < 3 or not one.varies:
        return False
    steps = np.abs(np.diff(values))
    usual = np.median(steps)
    even = usual > 0 and np.mean(np.abs(steps - usual) <= EVEN * usual) > 0.9
    return bool(even or (steps.sum() <= np.ptp(values) * (1 + 1e-9) and usual > steps.mean() / 2))


def _volts(axis: Quantity, notes: list[str]) -> Floats:
    """Unlike G, a width depends on the unit."""
    scale, known = in_volts(axis.unit), axis.values.real[np.isfinite(axis.values)]
    if axis.unit and scale is None:
        raise BadFile(
            f"{axis.name} is in {axis.unit}, but a lever arm needs a voltage. Choose another axis "
            "with --x, or correct the unit to V, mV or uV."
        )
    if scale is None:
        if known.size and np.ptp(known) > WIDEST:
            raise BadFile(
                f"{axis.name} has no unit, and spans {np.ptp(known):.3g}, which is too much for "
                "volts. Name its unit in the file, as in `P1 (mV)`, or save it in volts."
            )
        notes.append(f"{axis.name} has no unit, and is taken to be in volts.")
    return axis.values.real * (scale or 1.0)
