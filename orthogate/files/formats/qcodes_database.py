"""QCoDeS databases, read with SQLite alone: QCoDeS itself would upgrade an old one in place."""

import io
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from orthogate.files.choosing import steps_through_grid
from orthogate.files.quantities import BadFile, Quantity, check_size, listed, quantity

PATIENCE = 10.0  # seconds to wait for a writer's lock
GLANCE = 20_000  # points of a run that show whether its sweep is repeated

Run = dict[str, Any]  # a row of the table `runs`
Layout = tuple[str, str, list[str]]  # a parameter's name, unit and labels


def read_database(path: Path, run: str | None, notes: list[str], swept: int) -> list[Quantity]:
    """A run of a map if `swept` is 2, or of a single sweep if it is 1."""
    with closing(_connect(path)) as database:
        database.execute("BEGIN")  # one snapshot, whatever a measurement adds meanwhile
        tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
        if not {"runs", "layouts", "dependencies"} <= tables:
            raise BadFile("This SQLite file is not a QCoDeS database. Export the map as CSV.")
        found = _find_run(database, run, swept)
        number, table = found["run_id"], found["result_table_name"]
        if table not in tables:
            raise BadFile(f"Run {number} keeps its data outside the database. Use its .nc export.")
        if not found["is_completed"]:
            what = "map" if swept > 1 else "sweep"
            notes.append(f"Run {number} is not finished. This is the {what} so far.")
        if found.get("folded"):
            notes.append(f"Run {number} sweeps one gate, and stores the other as a reading.")
            return _folded(database, number, table)
        return _measured(database, number, table, swept)


def _connect(path: Path) -> sqlite3.Connection:
    path = path.resolve()
    with path.open("rb") as file:
        write_ahead = file.read(19)[18:] == b"\x02"
    # With no log beside it nobody is writing, and a plain reader would leave an empty log behind.
    at_rest = write_ahead and not Path(f"{path}-wal").exists()
    # SQLite takes a network share as an empty host and a path that starts with two slashes.
    address = path.as_uri().replace("file://", "file:////" if path.drive[:1] == "\\" else "file://")
    options = "mode=ro&immutable=1" if at_rest else "mode=ro"
    return sqlite3.connect(f"{address}?{options}", PATIENCE, uri=True)


def _find_run(database: sqlite3.Connection, wanted: str | None, swept: int) -> Run:
    what = "a map" if swept > 1 else "a sweep"
    maps = _runs(database, swept)
    if swept > 1 and not (wanted and _called(maps, wanted)):
        single = [one for one in _runs(database, 1) if one not in maps]
        maps += [one | {"folded": True} for one in single if _holds_map(database, one)]
        maps.sort(key=lambda one: -one["run_id"])
    if not maps and swept == 1:
        raise BadFile("No run in this database sweeps one parameter. For a map, leave out --trace.")
    if not maps:
        raise BadFile("No run in this database sweeps two parameters. A map needs two gates.")
    found = maps if wanted is None else _called(maps, wanted)
    if len(found) != 1:
        cause = f"Several runs hold {what}" if found else f"There is no run {wanted!r} with {what}"
        choices = listed([f"{one['run_id']} ({one['name']})" for one in found or maps])
        raise BadFile(f"{cause}. Choose with --run from: {choices}.")
    return found[0]


def _runs(database: sqlite3.Connection, swept: int) -> list[Run]:
    rows = database.execute(
        "SELECT * FROM runs WHERE run_id IN (SELECT run_id FROM layouts JOIN dependencies ON"
        " layout_id = dependent GROUP BY dependent HAVING min(count(*), 2) = ?)"
        " ORDER BY run_id DESC",
        (swept,),
    )
    keys = [column[0] for column in rows.description]
    kept = ("run_id", "name", "guid", "result_table_name", "is_completed")
    return [{k: v for k, v in zip(keys, row, strict=True) if k in kept} for row in rows]


def _called(runs: list[Run], wanted: str) -> list[Run]:
    found = [one for one in runs if wanted in (str(one["run_id"]), one.get("guid"))]
    return found or [one for one in runs if wanted == one["name"]]


def _parameters(database: sqlite3.Connection, number: int) -> list[tuple[Layout, list[Layout]]]:
    """Each parameter that is no setpoint, with its setpoints."""
    layouts = {
        layout: (name, unit or "", [label or ""])
        for layout, name, unit, label in database.execute(
            "SELECT layout_id, parameter, unit, label FROM layouts WHERE run_id = ?", (number,)
        )
    }
    order = "SELECT independent FROM dependencies WHERE dependent = ? ORDER BY axis_num"
    found = [
        (one, [layouts[other] for (other,) in database.execute(order, (layout,))])
        for layout, one in layouts.items()
    ]
    return [(one, own) for one, own in found if not any(one in axes for _, axes in found)]


def _holds_map(database: sqlite3.Connection, run: Run) -> bool:
    """Whether a run's one sweep is repeated, with a reading that steps from each to the next."""
    parameters, table = _parameters(database, run["run_id"]), run["result_table_name"]
    stored = database.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (table,)).fetchone()
    if len(parameters) < 2 or not stored:
        return False
    name, setpoint = next((one[0], own[0][0]) for one, own in parameters if own)
    points, distinct = database.execute(
        f"SELECT count(*), count(DISTINCT x) FROM (SELECT {_quoted(setpoint)} AS x FROM"
        f" {_quoted(table)} WHERE {_quoted(name)} IS NOT NULL LIMIT {GLANCE})"
    ).fetchone()
    if points <= 2 * distinct:
        return False
    swept, *readings = _folded(database, run["run_id"], table)
    return any(steps_through_grid(swept, one) for one in readings)


def _folded(database: sqlite3.Connection, number: int, table: str) -> list[Quantity]:
    """The setpoint and every reading, as columns of one table.

    A reading that was taken once for each sweep, before or after it, stands for all of its points.
    """
    parameters, source = _parameters(database, number), f"FROM {_quoted(table)}"
    setpoint = next(own[0] for _, own in parameters if own)
    layouts = [one for one, own in parameters if own in ([], [setpoint])]
    size = _size([_quoted(one[0]) for one in (setpoint, *layouts)])
    check_size(database.execute(f"SELECT {size} {source}").fetchone()[0], f"Run {number} has")
    taken = []
    for one in layouts:
        own, swept = _quoted(one[0]), _quoted(setpoint[0])
        query = f"SELECT id, {own}, {swept} {source} WHERE {own} IS NOT NULL ORDER BY id"
        if (rows := database.execute(query).fetchall()) and not isinstance(_cell(rows[0][1]), str):
            taken.append((one, rows))
    points = max((rows for _, rows in taken if rows[0][2] is not None), key=len, default=[])
    ids, columns = [row[0] for row in points], [[row[2] for row in points]]
    for _, rows in taken:
        starts = np.searchsorted(ids, [row[0] for row in rows])
        starts = np.arange(len(rows)) if 2 * len(rows) > len(ids) else starts
        lasts = int(np.diff(starts).max(initial=1))
        starts = np.append(starts, starts[-1] + lasts) - starts[0]
        values = [*(row[1] for row in rows), None]
        columns.append([values[k - 1] for k in np.searchsorted(starts, range(len(ids)), "right")])
    arrays = _points(list(zip(*columns, strict=True)), len(columns))
    return [
        quantity(name, values, unit, labels)
        for (name, unit, labels), values in zip(
            (setpoint, *(one for one, _ in taken)), arrays or [np.empty(0)], strict=False
        )
    ]


def _size(columns: list[str]) -> str:
    """SQL for the bytes that these columns unpack to."""
    lengths = " + ".join(f"iif(typeof({c}) = 'blob', length({c}), 8)" for c in columns)
    return f"total({lengths})"


def _measured(database: sqlite3.Connection, number: int, table: str, swept: int) -> list[Quantity]:
    measured, size = [], 0.0
    for (name, unit, labels), setpoints in _parameters(database, number):
        if min(len(setpoints), 2) != swept:
            continue
        columns = [_quoted(name), *(_quoted(one[0]) for one in setpoints)]
        source = f"FROM {_quoted(table)} WHERE {columns[0]} IS NOT NULL"
        size += database.execute(f"SELECT {_size(columns)} {source}").fetchone()[0]
        check_size(size, f"Run {number} has")
        rows = database.execute(f"SELECT {', '.join(columns)} {source} ORDER BY id").fetchall()
        if (points := _points(rows, len(columns))) is not None:
            axes = tuple(
                _setpoint(values, *one) for one, values in zip(setpoints, points[1:], strict=True)
            )
            measured.append(quantity(name, points[0], unit, labels, axes))
    if not any(len(one.values) for one in measured):
        raise BadFile(f"Run {number} holds no numbers yet. Wait, or choose another with --run.")
    return measured


def _setpoint(values: np.ndarray, name: str, unit: str, labels: list[str]) -> Quantity:
    if values.dtype.kind != "U":
        return quantity(name, values.real, unit, labels)
    ticks, index = np.unique(values, return_inverse=True)
    return Quantity(name, index.astype(float), ticks=tuple(ticks.tolist()))


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _points(rows: list[tuple], width: int) -> list[np.ndarray] | None:
    """One flat array for each column. A row holds one point, or arrays of them. None for text."""
    columns = [[_cell(row[at]) for row in rows] for at in range(width)]
    if any(isinstance(cell, str) for cell in columns[0]):
        return None
    if not any(isinstance(cell, np.ndarray) for column in columns for cell in column):
        return [np.array(column) for column in columns]
    spread = [np.broadcast_arrays(*row) for row in zip(*columns, strict=True)]
    return [np.concatenate([row[at].ravel() for row in spread]) for at in range(width)]


def _cell(value: object) -> object:
    if isinstance(value, bytes):
        array = np.lib.format.read_array(io.BytesIO(value), allow_pickle=False)
        return array.item() if array.size == 1 else array
    if value is None or value in ("nan", "inf", "-inf"):
        return np.nan
    return value
