"""The `guess` key of a config: a matrix that the lab already has."""

import csv
import json
from pathlib import Path
from typing import Any

import numpy as np

from agent.config.text_file import read_text
from hal.backend import Misconfigured
from orthogate.arrays import Floats
from orthogate.device import Device
from orthogate.exports import FORWARD, INVERSE
from orthogate.files.text import cells_of, is_comment, number
from orthogate.matrix import WORST_CONDITION, Matrix

MAX_BYTES = 20_000_000  # the matrix message of 500 dots
# How far a diagonal entry may be from 1, after rounding by hand. Beyond it, this is not G.
DIAGONAL_TOLERANCE = 1e-3
NOT_G = "it is G in U = G·V, with each row divided by its diagonal entry, and not G⁻¹."


def read_guess(given: Any, device: Device, folder: Path) -> Floats:
    """Rows or entries written out in the config, the path of a file, or `{file, rename}`."""
    names, count = device.names, len(device.gates)
    try:
        if isinstance(given, dict) and isinstance(given.get("file"), str):
            theirs = _their_names(given, names)
            g = _from_file(folder / Path(given["file"]).expanduser(), theirs)
        elif isinstance(given, str):
            g = _from_file(folder / Path(given).expanduser(), names)
        else:
            g = _from_values(given, names)
    except (TypeError, ValueError, RecursionError, csv.Error) as error:
        raise Misconfigured(
            f"guess cannot be read ({error}). Give {count} rows of {count} numbers, or the path "
            "of a JSON or CSV file that holds them."
        ) from None
    if g.shape != (count, count):
        raise Misconfigured(f"guess must be {count} rows of {count} numbers, not {g.shape}.")
    for k, j in np.argwhere(~np.isfinite(g))[:1]:
        raise Misconfigured(
            f"guess has {g[k, j]} in row {names[k]}, column {names[j]}. Give a number."
        )
    if np.abs(np.diag(g) - 1).max() > DIAGONAL_TOLERANCE:
        raise Misconfigured(f"guess must have 1 on its diagonal: {NOT_G}")
    np.fill_diagonal(g, 1.0)
    barriers = device.indices(device.barriers)
    g[barriers] = np.eye(count)[barriers]  # no run tests these rows, and `couple` needs no guess
    if np.linalg.cond(g) > WORST_CONDITION:
        raise Misconfigured("guess has no inverse: two dots feel the gates alike. Check its rows.")
    return g


def _their_names(given: dict[str, Any], names: list[str]) -> list[str]:
    """What the file calls each of the device's gates."""
    rename = given.get("rename") or {}
    if set(given) - {"file", "rename"} or not isinstance(rename, dict):
        raise Misconfigured("guess with a file takes only rename: {their gate: your gate}.")
    theirs = {str(ours): str(name) for name, ours in rename.items()}
    for ours in theirs.keys() - set(names):
        raise Misconfigured(
            f"guess.rename gives the name {ours!r}, which is not in device.gates. Write "
            "{their gate: your gate}."
        )
    renamed = [theirs.get(name, name) for name in names]
    if len(theirs) < len(rename) or len(set(renamed)) < len(names):
        raise Misconfigured("guess.rename must match each of your gates with one gate of the file.")
    return renamed


def _from_file(path: Path, names: list[str]) -> Floats:
    try:
        text = read_text(path, MAX_BYTES)
    except Misconfigured as wrong:
        raise Misconfigured(f"guess: {path}: {wrong}") from None
    if text.lstrip().startswith(("{", "[")):
        return _from_values(json.loads(text), names)
    return _from_csv(text, names)


def _from_values(given: Any, names: list[str]) -> Floats:
    if not isinstance(given, dict):
        return np.array(given, dtype=np.float64)
    if "status" in given and isinstance(given.get("matrix"), dict):  # a reply, or a run's result
        given = given["matrix"]
    if "source_gates" in given or "virtual_gates" in given or "real2virtual" in given:
        return _from_arguments(given, names)
    if "schema" in given:
        matrix = Matrix.from_message(given)
        _each_once(matrix.gates, names, "column")
        order = [matrix.gates.index(name) for name in names]
        g = matrix.g[np.ix_(order, order)]
        return g / np.diag(g)[:, None] if matrix.unit == "electron" else g
    _each_known([gate for row in given.values() if isinstance(row, dict) for gate in row], names)
    g = np.eye(len(names))
    for row, entries in given.items():
        if not isinstance(entries, dict):
            raise ValueError(f"{row} should hold entries such as {{{names[-1]}: 0.3}}")
        for gate, value in entries.items():
            if unknown := [name for name in (_gate(row, names), gate) if name not in names]:
                raise Misconfigured(f"guess names {unknown[0]!r}, which is not in device.gates.")
            g[names.index(_gate(row, names)), names.index(gate)] = float(value)
    return g


def _from_arguments(given: dict[str, Any], names: list[str]) -> Floats:
    """The exports for core_tools, QuAM and pulse_lib."""
    gates = given.get("gates") or given.get("target_gates") or given.get("real_gate_names") or []
    _each_once(gates, names, "column")
    g = np.array(given.get("matrix"), dtype=np.float64).reshape(len(gates), len(gates))
    order = [gates.index(name) for name in names]
    if not given.get("real2virtual", True):
        g[:] = np.linalg.inv(g)
    return g[np.ix_(order, order)]


def _from_csv(text: str, names: list[str]) -> Floats:
    """Bare numbers, or a table with names, in which other rows and columns are ignored."""
    lines = [line for line in text.splitlines() if line.strip(' \t,;"') and not is_comment(line)]
    marks = {mark: sum(mark in line.strip() for line in lines) for mark in ";\t,"}
    separator = next((mark for mark, count in marks.items() if count >= len(names)), " ")
    # A spreadsheet's apostrophe marks a cell as text.
    cells = [
        [cell.strip().removeprefix("'") for cell in cells_of(line, separator)] for line in lines
    ]
    if any(INVERSE in row for row in cells):
        raise Misconfigured(f"guess is marked {INVERSE}, but {NOT_G}")
    for top, header in enumerate(cells):
        found = [_gate(cell, names) for cell in header]
        if len(set(found).intersection(names)) > 1:
            return _under_header(found, cells[top + 1 :], names)
    for header in cells:
        if header[0] == FORWARD:
            _each_known(header[1:], names)
    rows = [[cell for cell in row if cell] for row in cells]
    return np.array([[_number(cell) for cell in row] for row in rows if len(row) > 1])


def _under_header(header: list[str], cells: list[list[str]], names: list[str]) -> Floats:
    _each_once(header, names, "column")
    labels = [next((d for c in row if (d := _gate(c, names)) in names), "") for row in cells]
    if any(labels):
        _each_once(labels, names, "row")
    else:  # the rows follow the columns
        labels = [gate for gate in header if gate in names]
    if len(cells) != len(labels):
        raise ValueError(f"it has {len(cells)} rows under its header")
    g = np.empty((len(names), len(names)))
    for k, dot in enumerate(names):
        row = cells[labels.index(dot)]
        # A header may leave out the cell above the rows' names.
        shift = int(header[0] in names and _gate(row[0], names) in names)
        entries = dict(zip(header, row[shift:], strict=False))
        g[k] = [_number(entries.get(gate, ""), f" in row {dot}, column {gate}") for gate in names]
    return g


def _each_once(found: list[str], names: list[str], what: str) -> None:
    for name in names:
        if (count := found.count(name)) != 1:
            advice = "" if count else _how_to_rename(found, names)
            raise Misconfigured(f"guess has {count} {what}s named {name}. It needs one.{advice}")


def _each_known(found: list[str], names: list[str]) -> None:
    if unknown := [name for name in found if name not in names]:
        raise Misconfigured(
            f"guess names {unknown[0]!r}, which is not in device.gates."
            + _how_to_rename(found, names)
        )


def _how_to_rename(found: list[str], names: list[str]) -> str:
    theirs = [name for name in dict.fromkeys(found) if name and name not in (*names, FORWARD)]
    ours = [name for name in names if name not in found]
    pairs = ", ".join(f"{old}: {new}" for old, new in zip(theirs, ours, strict=False))
    example = f"guess: {{file: FILE, rename: {{{pairs}}}}}"
    return f" If a file has other names for your gates, say which is which: {example}" * bool(pairs)


def _number(cell: str, place: str = "") -> float:
    value = number(cell, "," if "," in cell else ".")
    if not cell or not isinstance(value, float):
        raise ValueError(f"{cell!r:.40}{place} is not a number")
    return value


def _gate(label: str, names: list[str]) -> str:
    """The gate that a label means. Other tools name a row after its virtual gate: vP1 or VP1."""
    if label in names:
        return label
    for prefix in ("", "v"):
        alike = [name for name in names if (prefix + name).casefold() == label.casefold()]
        if len(alike) == 1:
            return alike[0]
    return label
