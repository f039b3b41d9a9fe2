"""G for the tools that consume it, each in its own convention.

Every `to_…` function takes a `Matrix` or a matrix message, and returns new plain lists and dicts:
some consumers keep a live reference. The virtual gate of P1 is `prefix + "P1"`. With
`per_electron`, a step of 1 in a virtual gate, as that tool takes it, adds one electron to its dot.
The `update_…` functions change a matrix that the tool already has.
"""

import csv
import io
import json
from typing import Any

from orthogate.arrays import Floats
from orthogate.matrix import MILLIVOLT, Given, Matrix, usable
from orthogate.updates import (
    update_core_tools,
    update_pulse_lib,
    update_qdac2,
    update_qtt,
    update_quam,
)

__all__ = [
    "to_core_tools",
    "to_csv",
    "to_json",
    "to_pulse_lib",
    "to_qdac2",
    "to_qtt",
    "to_quam",
    "update_core_tools",
    "update_pulse_lib",
    "update_qdac2",
    "update_qtt",
    "update_quam",
]

# The first cell of a CSV file says which matrix follows.
FORWARD, INVERSE = "G", "G^-1"
# A spreadsheet takes a cell that starts with one of these for a formula, or drops the character.
FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r", "'")


def to_qtt(
    matrix: Given, *, prefix: str = "v", per_electron: bool = False
) -> dict[str, dict[str, float]]:
    """G, as the `crosscap_map` of qtt's `VirtualGates`."""
    matrix = usable(matrix, per_electron, MILLIVOLT)
    return {
        virtual: dict(zip(matrix.gates, row, strict=True))
        for virtual, row in zip(_virtual(matrix, prefix), matrix.g.tolist(), strict=True)
    }


def to_pulse_lib(
    matrix: Given, *, prefix: str = "v", name: str = "orthogate", per_electron: bool = False
) -> dict[str, Any]:
    """G⁻¹, as the keyword arguments of pulse_lib's `add_virtual_matrix`."""
    matrix = usable(matrix, per_electron, MILLIVOLT)
    return {
        "name": name,
        "real_gate_names": list(matrix.gates),
        "virtual_gate_names": _virtual(matrix, prefix),
        "matrix": matrix.inverse.tolist(),
        "real2virtual": False,
    }


def to_core_tools(
    matrix: Given, *, prefix: str = "v", name: str = "orthogate", per_electron: bool = False
) -> dict[str, Any]:
    """G, as the keyword arguments of core_tools' `hardware.virtual_gates.add`.

    Values that core_tools has saved override those, so also assign `matrix` to what `add` returns.
    """
    matrix = usable(matrix, per_electron, MILLIVOLT)
    return {
        "name": name,
        "gates": list(matrix.gates),
        "virtual_gates": _virtual(matrix, prefix),
        "matrix": matrix.g.tolist(),
    }


def to_quam(matrix: Given, *, prefix: str = "v", per_electron: bool = False) -> dict[str, Any]:
    """G, as the keyword arguments of quam-builder's `VirtualGateSet.add_layer`."""
    matrix = usable(matrix, per_electron)
    return {
        "source_gates": _virtual(matrix, prefix),
        "target_gates": list(matrix.gates),
        "matrix": matrix.g.tolist(),
    }


def to_qdac2(matrix: Given, *, per_electron: bool = False) -> dict[str, Any]:
    """G⁻¹, as a row for each contact's `initiate_correction`, in the order of `contacts`.

    An arrangement starts with every virtual voltage at 0, so setting just one would send all other
    gates toward 0 V. Set `virtual_voltages` first: they are the operating point, if that is known.
    """
    matrix = usable(matrix, per_electron)
    at = None if matrix.operating is None else matrix.to_virtual(matrix.operating).tolist()
    return {
        "contacts": list(matrix.gates),
        "corrections": dict(zip(matrix.gates, matrix.inverse.tolist(), strict=True)),
        "virtual_voltages": at and dict(zip(matrix.gates, at, strict=True)),
    }


def to_csv(matrix: Given, *, inverse: bool = False, per_electron: bool = False) -> str:
    """G with a row for each dot, or G⁻¹ with a row for each gate."""
    matrix = usable(matrix, per_electron)
    values: Floats = matrix.inverse if inverse else matrix.g
    names = [f"'{name}" if name.startswith(FORMULA_MARKS) else name for name in matrix.gates]
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow([INVERSE if inverse else FORWARD, *names])
    table.writerows([name, *row] for name, row in zip(names, values.tolist(), strict=True))
    return text.getvalue()


def to_json(matrix: Given, *, per_electron: bool = False) -> str:
    """The matrix message, which holds both G and G⁻¹."""
    matrix = _matrix(matrix).per_electron() if per_electron else _matrix(matrix)
    return json.dumps(matrix.to_message(), allow_nan=False) + "\n"


def _matrix(given: Given) -> Matrix:
    return given if isinstance(given, Matrix) else Matrix.from_message(given)


def _virtual(matrix: Matrix, prefix: str) -> list[str]:
    names = [prefix + gate for gate in matrix.gates]
    if taken := [name for name in names if name in matrix.gates]:
        raise ValueError(
            f"With the prefix {prefix!r}, a virtual gate would be named {taken[0]}, as a real one "
            "is. Choose another prefix."
        )
    return names
