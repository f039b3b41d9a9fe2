"""QCoDeS databases, read with SQLite alone: QCoDeS itself would upgrade an old one in place."""

import io
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np

from orthogate.files.quantities import BadFile, Quantity, check_size, listed, quantity

PATIENCE = 10.0  # seconds to wait for a writer's lock


def read_database(path: Path, run: str | None, notes: list[str], swept: int) -> list[Quantity]:
    """A run of a map if `swept` is 2, or of a single sweep if it is 1."""
    with closing(_connect(path)) as database:
        database.execute("BEGIN")  # one snapshot, whatever a measurement adds meanwhile
        tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
        if not {"runs", "layouts", "dependencies"} <= tables:
            raise BadFile("This SQLite file is not a QCoDeS database. Export the map as CSV.")
        number, table, finished = _find_run(database, run, swept)
        if table not in tables:
            raise BadFile(f"Run {number} keeps its data outside the database. Use its .nc export.")
        if not finished:
            what = "map" if swept > 1 else "sweep"
            notes.append(f"Run {number} is not finished. This is the {what} so far.")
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


def _find_run(
    database: sqlite3.Connection, wanted: str | None, swept: int
) -> tuple[int, str, bool]:
    what = "a map" if swept > 1 else "a sweep"
    rows = database.execute(
        "SELECT * FROM runs WHERE run_id IN (SELECT run_id FROM layouts JOIN dependencies ON"
        " layout_id = dependent GROUP BY dependent HAVING min(count(*), 2) = ?)"
        " ORDER BY run_id DESC",
        (swept,),
    )
    keys = [column[0] for column in rows.description]
    kept = ("run_id", "name", "guid", "result_table_name", "is_completed")
    maps = [{k: v for k, v in zip(keys, row, strict=True) if k in kept} for row in rows]
    if not maps and swept == 1:
        raise BadFile("No run in this database sweeps one parameter. For a map, leave out --trace.")
    if not maps:
        raise BadFile("No run in this database sweeps two parameters. A map needs two gates.")
    found = maps
    if wanted is not None:
        found = [one for one in maps if wanted in (str(one["run_id"]), one.get("guid"))]
        found = found or [one for one in maps if wanted == one["name"]]
    if len(found) != 1:
        cause = f"Several runs hold {what}" if found else f"There is no run {wanted!r} with {what}"
        choices = listed([f"{one['run_id']} ({one['name']})" for one in found or maps])
        raise BadFile(f"{cause}. Choose with --run from: {choices}.")
    return found[0]["run_id"], found[0]["result_table_name"], bool(found[0]["is_completed"])


def _measured(database: sqlite3.Connection, number: int, table: str, swept: int) -> list[Quantity]:
    layouts = {
        layout: (name, unit or "", [label or ""])
        for layout, name, unit, label in database.execute(
            "SELECT layout_id, parameter, unit, label FROM layouts WHERE run_id = ?", (number,)
        )
    }
    measured, size = [], 0.0
    for layout, (name, unit, labels) in layouts.items():
        order = "SELECT independent FROM dependencies WHERE dependent = ? ORDER BY axis_num"
        setpoints = [layouts[one] for (one,) in database.execute(order, (layout,))]
        if min(len(setpoints), 2) != swept:
            continue
        columns = [_quoted(name), *(_quoted(one[0]) for one in setpoints)]
        source = f"FROM {_quoted(table)} WHERE {columns[0]} IS NOT NULL"
        lengths = " + ".join(f"iif(typeof({c}) = 'blob', length({c}), 8)" for c in columns)
        size += database.execute(f"SELECT total({lengths}) {source}").fetchone()[0]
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
