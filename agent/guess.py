"""The `guess` key of a config: a matrix that the lab already has."""

import csv
import json
from pathlib import Path
from typing import Any

import numpy as np

from hal.backend import Misconfigured
from orthogate.arrays import Floats
from orthogate.device import Device
from orthogate.matrix import Matrix

# How far a diagonal entry may be from 1, after rounding by hand. Beyond it, this is not G.
DIAGONAL_TOLERANCE = 1e-3


def read_guess(given: Any, device: Device, folder: Path) -> Floats:
    """Rows written out in the config, or the path of a matrix message or a CSV file."""
    names, count = device.names, len(device.gates)
    rows, columns = names, names
    try:
        if isinstance(given, str):
            text = (folder / Path(given).expanduser()).read_text(encoding="utf-8-sig")
            if text.lstrip().startswith("{"):
                matrix = Matrix.from_message(json.loads(text))
                given, rows, columns = matrix.g, matrix.gates, matrix.gates
            elif text.lstrip().startswith("["):
                given = json.loads(text)
            else:
                given, rows, columns = _table(text, names)
        g = np.array(given, dtype=np.float64)
    except (OSError, TypeError, ValueError, csv.Error) as error:
        raise Misconfigured(
            f"guess cannot be read ({error}). Give {count} rows of {count} numbers, or the path "
            "of a JSON or CSV file that holds them."
        ) from None
    if g.shape != (count, count) or not np.isfinite(g).all():
        raise Misconfigured(f"guess must be {count} rows of {count} finite numbers, not {g.shape}.")
    for found in (rows, columns):
        if sorted(found) != sorted(names):
            raise Misconfigured(f"guess is for {', '.join(found)}, not for {', '.join(names)}.")
    g = g[np.ix_([rows.index(name) for name in names], [columns.index(name) for name in names])]
    if np.abs(np.diag(g) - 1).max() > DIAGONAL_TOLERANCE:
        raise Misconfigured(
            "guess must have 1 on its diagonal: it is G in U = G·V, with each row divided by its "
            "diagonal entry, and not G⁻¹."
        )
    np.fill_diagonal(g, 1.0)
    return g


def _table(text: str, names: list[str]) -> tuple[list[list[str]], list[str], list[str]]:
    """The numbers of a CSV file, with the names of its rows and columns where it has them."""
    lines = [line for line in text.splitlines() if line.strip(" \t,;") and line[0] != "#"]
    separator = next((mark for mark in ";\t," if any(mark in line for line in lines)), " ")
    cells = [
        # A spreadsheet's apostrophe marks a cell as text.
        [cell.strip().removeprefix("'") for cell in row]
        for row in csv.reader(map(str.strip, lines), delimiter=separator, skipinitialspace=True)
    ]
    count = len(names)
    columns = cells.pop(0)[-count:] if len(cells) == count + 1 else names
    labelled = all(len(row) == count + 1 for row in cells)
    rows = [row.pop(0) for row in cells] if labelled else columns
    return [[cell.replace(",", ".") for cell in row] for row in cells], rows, columns
