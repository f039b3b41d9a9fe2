"""CSV, TSV, and the .dat of qtlab and legacy QCoDeS: columns of points, or a matrix."""

import re
from array import array
from dataclasses import replace
from math import nan
from pathlib import Path

import numpy as np

from orthogate.files.formats.headers import headings
from orthogate.files.formats.spyview import with_spyview_names
from orthogate.files.quantities import BadFile, Quantity, quantity, words_of
from orthogate.files.text import (
    Dialect,
    cells_of,
    dialect_of,
    is_comment,
    is_number,
    lines_of,
    number,
    without_unit,
)
from orthogate.files.units import in_volts, split_unit

SAMPLE = 60  # lines from which the dialect is told
WIDE = 12  # more columns than any table of points has
FOOTER = 5  # lines of text that may follow the numbers


def read_table(path: Path, notes: list[str]) -> list[Quantity]:
    lines = lines_of(path.read_bytes())
    filled = [at for at, line in enumerate(lines) if line.strip(' \t,;|"')]
    content = [at for at in filled if not is_comment(lines[at])]
    if not content:
        raise BadFile("The file holds no data. Check that the measurement was saved.")
    later = content[len(content) // 4 :]
    picks = np.unique(np.linspace(0, len(later) - 1, SAMPLE).astype(int))
    dialect = dialect_of([lines[later[pick]] for pick in picks])
    start = next((at for at in content if _is_data(lines[at], dialect)), content[-1])
    start = _with_damaged(lines, [at for at in content if at <= start], dialect)
    preamble = [lines[at] for at in filled if at < start]
    rows = _numbers(lines, [at for at in content if at >= start], dialect, set(preamble), notes)
    if matrix := _matrix(preamble, rows, dialect):
        return [matrix]
    if len(dialect.numeric) > WIDE and not preamble:
        return [quantity("matrix", rows)]
    heads = headings(preamble, dialect)
    columns = []
    for at, column in zip(dialect.numeric, rows.T, strict=True):
        head, values = heads[at], column if column.imag.any() else column.real
        named = quantity(head.name, values, dialect.units[at] or head.unit, head.labels)
        columns.append(replace(named, place=head.place))
    return with_spyview_names(path, columns, notes) if heads[0].place else columns


def _is_data(line: str, dialect: Dialect) -> bool:
    """It starts with a number and holds more, even if it is damaged further on."""
    cells = cells_of(line, dialect.separator)
    numeric = [cells[at] for at in dialect.numeric if at < len(cells)]
    whole = len(cells) >= dialect.width or (len(dialect.numeric) <= WIDE and len(cells) > 1)
    return whole and len(numeric) > 1 and all(map(is_number, numeric[:2]))


def _with_damaged(lines: list[str], places: list[int], dialect: Dialect) -> int:
    """The first line of data: a line under the header is one, even if it starts with no number."""
    if len(places) > 2 and len(dialect.numeric) <= WIDE:
        above, cells = (cells_of(lines[at], dialect.separator) for at in places[-3:-1])
        headed = sum(bool(cell.strip()) and not is_number(cell) for cell in above) >= dialect.width
        if headed and len(cells) >= dialect.width and sum(map(is_number, cells)) > 1:
            return places[-2]
    return places[-1]


def _numbers(
    lines: list[str], places: list[int], dialect: Dialect, titles: set[str], notes: list[str]
) -> np.ndarray:
    """[line, numeric column]"""
    real, imaginary = array("d"), array("d")
    plain = len(dialect.numeric) == dialect.width
    commas = dialect.decimal == "," != dialect.separator
    for count, at in enumerate(places, 1):
        line = lines[at]
        if plain and (dialect.decimal == "." or "." not in line):
            cells = cells_of(line.replace(",", ".") if commas else line, dialect.separator)
            try:
                if len(cells) == dialect.width:
                    real.extend([float(cell) for cell in cells])
                    continue
            except ValueError:
                pass
        cells = cells_of(line, dialect.separator)
        if line in titles:
            continue
        left, first = len(places) - count, cells[min(dialect.numeric[0], len(cells) - 1)]
        if left < FOOTER and not is_number(first):
            notes.append(f"Line {at + 1} is not a row of numbers, and is left out.")
            continue
        if left == 0 and len(cells) < dialect.width:
            notes.append(f"Line {at + 1} breaks off, as when a scan is stopped.")
            cells = cells[:-1] + [""] * (dialect.width + 1 - len(cells))
        values = _row(cells, at + 1, dialect)
        if any(value.imag for value in values):
            imaginary.frombytes(bytes(8 * (len(real) - len(imaginary))))
            imaginary.extend([value.imag for value in values])
        real.extend([value.real for value in values])
    flat = np.frombuffer(real)
    if imaginary:
        flat = flat + 1j * np.pad(np.frombuffer(imaginary), (0, len(real) - len(imaginary)))
    return flat.reshape(-1, len(dialect.numeric))


def _row(cells: list[str], line: int, dialect: Dialect) -> list[float | complex]:
    extra = [cell.strip() for cell in cells[dialect.width :] if cell.strip()]
    if len(cells) <= dialect.numeric[-1] or any(map(is_number, extra[:1])):
        raise BadFile(
            f"Line {line} has {len(cells)} column{'s' * (len(cells) != 1)}; the lines around it "
            f"have {dialect.width}. Complete the line, or delete it."
        )
    values = []
    for at in dialect.numeric:
        cell, unit = without_unit(cells[at].partition(" #")[0])
        value = number(cell, dialect.decimal)
        if value is not None and unit and unit != dialect.units[at]:
            own, usual = in_volts(unit), in_volts(dialect.units[at])
            value = value * own / usual if own and usual else None
        if value is None:
            raise BadFile(
                f"Line {line}, column {at + 1}: {cells[at].strip()[:40]!r} is not a number like "
                "those around it. "
                "Correct it, or leave the cell empty."
            )
        values.append(value)
    return values


def _matrix(preamble: list[str], rows: np.ndarray, dialect: Dialect) -> Quantity | None:
    """x runs along the first row, and y down the first column. The corner may name them."""
    count = len(dialect.numeric) - 1
    tops = (_axis_row(line, dialect) for line in preamble[::-1][:3] if count > 2)
    corner, across = next((top for top in tops if _is_sweep(top[1])), ("", None))
    if across is None:
        across, rows = rows[0, 1:], rows[1:]
        if count < WIDE or not _is_sweep(across):
            return None
    if not _is_sweep(rows[np.isfinite(rows[:, 0]), 0]):
        return None
    up, along = _corner_names(corner)
    axes = (
        quantity(up, rows[:, :1].real, dialect.units[dialect.numeric[0]]),
        quantity(along, across.real[None]),
    )
    if (up, along) == ("y", "x") and "x" not in words_of(corner):
        axes = replace(axes[0], place="the first column"), replace(axes[1], place="the first row")
    return quantity("signal", rows[:, 1:], axes=axes)


def _axis_row(line: str, dialect: Dialect) -> tuple[str, np.ndarray]:
    """The corner of a line, if it has one, and what it holds above each column but the first."""
    cells = cells_of(line.lstrip("#% "), dialect.separator)
    if dialect.separator == " " and len(cells) > dialect.width:
        words = len(cells) - dialect.width + 1
        cells = [" ".join(cells[:words]), *cells[words:]]
    if cells and is_number(cells[0]) and sum(map(bool, cells)) == dialect.width - 1:
        cells.insert(0, "")
    cells += [""] * (dialect.width - len(cells))
    top = [number(cells[at], dialect.decimal) for at in dialect.numeric[1:]]
    return cells[dialect.numeric[0]], np.array([nan if value is None else value for value in top])


def _is_sweep(values: np.ndarray) -> bool:
    """It runs one way, though a tenth of it may be missing."""
    steps = np.diff(values[np.isfinite(values)].real)
    one_way = (steps >= 0).all() or (steps <= 0).all()
    return bool(one_way and np.count_nonzero(steps) >= max(2, 0.9 * (len(values) - 2)))


def _corner_names(corner: str) -> tuple[str, str]:
    """Of the rows and the columns, from `P2 (mV) \\ P1 (V)`, `P2/P1` or `P2`."""
    corner = corner.strip()
    names = re.split(r"\s*\\+\s*", corner)
    if len(names) != 2 and (corner.count("/") > 1 or not re.search(r"/\s*[mµu]?V$", corner)):
        names = re.split(r"\s*/\s*", corner)
    if len(names) == 2 and all(names):
        return names[0], names[1]
    if not corner or is_number(corner) or corner.lower() == "nan":
        return "y", "x"
    return corner, "y" if "x" in words_of(split_unit(corner)[0]) else "x"
