"""The `guess` key of a config: a matrix that the lab already has."""

import csv
import json
from pathlib import Path
from typing import Any

import numpy as np

from agent.text_file import read_text
from hal.backend import Misconfigured
from orthogate.arrays import Floats
from orthogate.device import Device
from orthogate.exports import INVERSE, WORST_CONDITION
from orthogate.matrix import Matrix

MAX_BYTES = 20_000_000  # the matrix message of 500 dots
# How far a diagonal entry may be from 1, after rounding by hand. Beyond it, this is not G.
DIAGONAL_TOLERANCE = 1e-3
NOT_G = "it is G in U = G·V, with each row divided by its diagonal entry, and not G⁻¹."

Table = tuple[Any, list[str], list[str]]  # the numbers, and the names of their rows and columns


def read_guess(given: Any, device: Device, folder: Path) -> Floats:
    """Rows or entries written out in the config, or the path of a JSON or CSV file."""
    names, count = device.names, len(device.gates)
    try:
        if isinstance(given, str):
            numbers, rows, columns = _from_file(folder / Path(given).expanduser(), names)
        else:
            numbers, rows, columns = _from_values(given, names)
        g = np.array(numbers, dtype=np.float64)
    except (TypeError, ValueError, RecursionError, csv.Error) as error:
        raise Misconfigured(
            f"guess cannot be read ({error}). Give {count} rows of {count} numbers, or the path "
            "of a JSON or CSV file that holds them."
        ) from None
    if g.shape != (count, count) or not np.isfinite(g).all():
        raise Misconfigured(f"guess must be {count} rows of {count} finite numbers, not {g.shape}.")
    rows = [_dot(row, names) for row in rows]
    for found in (rows, columns):
        if sorted(found) != sorted(names):
            raise Misconfigured(f"guess is for {', '.join(found)}, not for {', '.join(names)}.")
    g = g[np.ix_([rows.index(name) for name in names], [columns.index(name) for name in names])]
    if np.abs(np.diag(g) - 1).max() > DIAGONAL_TOLERANCE:
        raise Misconfigured(f"guess must have 1 on its diagonal: {NOT_G}")
    np.fill_diagonal(g, 1.0)
    if np.linalg.cond(g) > WORST_CONDITION:
        raise Misconfigured("guess has no inverse: two dots feel the gates alike. Check its rows.")
    return g


def _from_file(path: Path, names: list[str]) -> Table:
    try:
        text = read_text(path, MAX_BYTES)
    except Misconfigured as wrong:
        raise Misconfigured(f"guess: {path}: {wrong}") from None
    if text.lstrip().startswith(("{", "[")):
        return _from_values(json.loads(text), names)
    return _from_csv(text, names)


def _from_values(given: Any, names: list[str]) -> Table:
    if not isinstance(given, dict):
        return given, names, names
    if "schema" in given:
        matrix = Matrix.from_message(given)
        return matrix.g, matrix.gates, matrix.gates
    g = np.eye(len(names))
    for row, entries in given.items():
        if not isinstance(entries, dict):
            raise ValueError(f"{row} should hold entries such as {{{names[-1]}: 0.3}}")
        for gate, value in entries.items():
            if unknown := [name for name in (_dot(row, names), gate) if name not in names]:
                raise Misconfigured(f"guess names {unknown[0]!r}, which is not in device.gates.")
            g[names.index(_dot(row, names)), names.index(gate)] = float(value)
    return g, names, names


def _from_csv(text: str, names: list[str]) -> Table:
    lines = [line for line in text.splitlines() if line.strip(' \t,;"') and line[0] != "#"]
    separator = next((mark for mark in ";\t," if lines and mark in lines[-1].strip()), " ")
    cells = [
        # A spreadsheet's apostrophe marks a cell as text.
        [cell.strip().removeprefix("'") for cell in row]
        for row in csv.reader(map(str.strip, lines), delimiter=separator, skipinitialspace=True)
    ]
    for row in cells:
        while not row[-1] and len(row) > 1:
            row.pop()
    count = len(names)
    while cells and len(cells[0]) < count:  # a title
        cells.pop(0)
    if cells and cells[0][0] == INVERSE:
        raise Misconfigured(f"guess is marked {INVERSE}, but {NOT_G}")
    columns = cells.pop(0)[-count:] if len(cells) == count + 1 else names
    labelled = all(len(row) == count + 1 for row in cells)
    rows = [row.pop(0) for row in cells] if labelled else columns
    return [[cell.replace(",", ".") for cell in row] for row in cells], rows, columns


def _dot(row: str, names: list[str]) -> str:
    """Other tools name a row after its virtual gate: vP1 or VP1."""
    return row[1:] if row not in names and row[:1] in ("v", "V") and row[1:] in names else row
