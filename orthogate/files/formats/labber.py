"""Labber's log files, which are HDF5.

`Data/Data` is [step of the first loop, channel, step of all outer loops]. `Data/Channel names`
lists the swept channels first, and a complex channel twice. A channel that gives a whole trace for
each step is in `Traces`, as [point, real or imaginary, step]. A log that was converted or cut down
may have no `Log list`. Every channel after those of the loops is then a signal.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from orthogate.files.formats.attributes import text_of
from orthogate.files.quantities import Quantity, quantity


def is_labber(log: Any) -> bool:
    return "Data/Data" in log and "Data/Channel names" in log


def read_labber(log: Any, notes: list[str]) -> list[Quantity]:
    """From the open file, or the group of a log that was appended to it."""
    if later := [name for name in log if name.startswith("Log_")]:
        notes.append(f"This is the file's first log. Choose {', '.join(later)} with --run.")
    rows = [np.ravel(row) for row in log["Data/Channel names"][()].tolist()]
    listed = [(text_of(row[0]), text_of(row[1]) if len(row) > 1 else "") for row in rows]
    logged = [text_of(row[0]) for row in _table(log, "Log list")]
    units = {text_of(row["name"]): text_of(row["unitPhys"]) for row in _table(log, "Channels")}
    columns: dict[str, np.ndarray] = {}
    for (name, part), values in zip(listed, log["Data/Data"][()].transpose(1, 2, 0), strict=True):
        with np.errstate(invalid="ignore"):
            columns[name] = columns.get(name, 0) + (1j if part == "Imaginary" else 1) * values
    sizes = log["Data"].attrs.get("Step dimensions", log.attrs.get("Step dimensions", (2, 2)))
    loops, columns = np.count_nonzero(np.asarray(sizes) > 1), _loops_first(columns, sizes)
    if not logged:
        logged = [name for name, values in columns.items() if Quantity("", values).varies][loops:]
        logged += [name for name in log.get("Traces", ()) if f"Traces/{name}_t0dt" in log]
    short = [name.rpartition(" - ")[2] for name in (*columns, *set(logged) - set(columns))]

    def named(name: str, values: np.ndarray, axes: tuple[Quantity, ...] = ()) -> Quantity:
        """Labber puts the instrument before a channel's name, as in `DAC - P1`."""
        own = name.rpartition(" - ")[2]
        own = own if short.count(own) == 1 else name
        return quantity(own, values, units.get(name, ""), [name], axes)

    stepped = [named(name, values) for name, values in columns.items() if name not in logged]
    stepped = [one for one in stepped if one.varies]
    axes = tuple(stepped[:loops][::-1])
    found = [named(name, columns[name], axes) for name in logged if name in columns]
    for name in logged:
        if f"Traces/{name}_t0dt" in log:
            found.append(named(name, *_traces(log["Traces"], name, axes)))
    return found + stepped[loops:]


def _loops_first(columns: dict[str, np.ndarray], sizes: Any) -> dict[str, np.ndarray]:
    """A channel that follows the others by a relation has one step, and may come before them."""
    loops = [(name, size) for name, size in zip(columns, np.ravel(sizes), strict=False) if size > 1]
    # The sizes say nothing of the channels if those with one step were left out of the data.
    if np.size(sizes) > len(columns) or not all(
        1 < len(np.unique(columns[name][np.isfinite(columns[name])])) <= size
        for name, size in loops
    ):
        return columns
    return {name: columns[name] for name, _ in loops} | columns


def _table(log: Any, name: str) -> Any:
    home = log if name in log else log.file
    return home[name][()] if name in home else ()


def _traces(
    traces: Any, name: str, steps: tuple[Quantity, ...]
) -> tuple[np.ndarray, tuple[Quantity, ...]]:
    stored, (start, step) = traces[name], traces[f"{name}_t0dt"][0]
    real, *imaginary = stored[()].transpose(1, 2, 0)
    values = real + 1j * imaginary[0] if imaginary else real
    along = quantity(
        text_of(stored.attrs.get("x, name", "")) or "trace",
        start + step * np.arange(values.shape[1])[None],
        text_of(stored.attrs.get("x, unit", "")),
    )
    outer = (replace(one, values=one.values.reshape(-1, 1)[: len(values)]) for one in steps)
    return values, (*outer, along)
