"""Put G into the matrix that a lab's own software already has. `orthogate.exports` hands these on.

Each function matches gates by name, moves no gate, and can be called again and again. It returns
the entries that it replaced, as `{dot: {gate: value}}` in the convention U = G·V, and takes such a
dict in place of a matrix, which undoes it. If it raises, nothing has changed.

Entries that Orthogate did not determine are kept, and so is the scale of each of the lab's rows.
With `per_electron`, a row is scaled so that one unit adds one electron instead. With `partial`,
gates that the lab's matrix lacks are passed over. No consumer is imported here.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypedDict, TypeVar, Unpack

import numpy as np

from orthogate.arrays import Floats
from orthogate.matrix import MILLIVOLT, WORST_CONDITION, Given, Matrix, usable

Entries = dict[str, dict[str, float]]
T = TypeVar("T")


class Options(TypedDict, total=False):
    prefix: str  # of a virtual gate's name; default "v"
    per_electron: bool
    partial: bool


@dataclass(frozen=True, eq=False)
class _LabMatrix:
    """virtual = values · physical, in a tool whose unit of voltage is so many `volts`."""

    virtual: Sequence[str | None]
    physical: Sequence[str | None]
    values: Floats
    volts: float
    paired: bool = True  # row k is the virtual gate of column k, whatever its name


def update_qtt(virtual_gates: Any, matrix: Given, **options: Unpack[Options]) -> Entries:
    """Update qtt's `VirtualGates`."""
    old = np.array(virtual_gates.get_crosscap_matrix(), dtype=float)
    lab = _LabMatrix(virtual_gates.vgates(), virtual_gates.pgates(), old, MILLIVOLT, paired=False)
    new, replaced = _merged(lab, matrix, **options)
    _store([(virtual_gates.set_crosscap_matrix, old, new)])
    return replaced


def update_pulse_lib(
    pulse: Any, matrix: Given, *, name: str | None = None, **options: Unpack[Options]
) -> Entries:
    """Update a virtual matrix of a `pulselib`. One that came from core_tools is refused."""
    # pulse_lib has no public way to a matrix once it is added, and adding it again destroys it.
    layers = pulse._virtual_matrices._virtual_matrices
    layer = _chosen(layers, lambda one: one.real_gates, matrix, name)
    shared = layer._matrix  # the lab may hold it too
    if isinstance(shared, np.ndarray) and shared.base is not None and not shared.flags.writeable:
        raise ValueError(
            "pulse_lib holds a read-only view of another tool's matrix, as it does under "
            "core_tools. Replacing it would part the two for good. Call "
            "update_core_tools(hardware, matrix) instead, which pulse_lib follows."
        )
    stored = np.array(shared, dtype=float)
    if not layer._invert and len(stored) != len(stored.T):
        raise ValueError("This matrix of pulse_lib is not square, so it does not define G.")
    old = stored if layer._invert else np.linalg.inv(stored)
    virtual, physical = layer.virtual_gates, layer.real_gates
    if kept := layer._valid_indices:  # it forgets the names of gates that have no AWG channel
        physical = [dict(zip(kept, physical, strict=True)).get(k) for k in range(len(old.T))]
        if layer._square:
            virtual = [dict(zip(kept, virtual, strict=True)).get(k) for k in range(len(old))]
    new, replaced = _merged(_LabMatrix(virtual, physical, old, MILLIVOLT), matrix, **options)
    new = np.asarray(new if layer._invert else np.linalg.inv(new), dtype=np.float64)
    if isinstance(shared, list):
        shared[:] = new.tolist()
    elif isinstance(shared, np.ndarray) and shared.dtype == float and shared.flags.writeable:
        shared[:] = new
    else:
        layer._matrix = new
    return replaced


def update_core_tools(
    hardware: Any, matrix: Given, *, name: str | None = None, **options: Unpack[Options]
) -> Entries:
    """Update, and save, a matrix of core_tools' `hardware`. `gates` and pulse_lib follow it."""
    sets = getattr(hardware, "virtual_gates", [hardware])
    layers = {sets[k].name: sets[k] for k in range(len(sets))}
    layer = _chosen(layers, lambda one: one.real_gate_names, matrix, name)
    if layer.matrix.dtype.kind != "f":
        raise ValueError(
            f"core_tools holds {layer.name} as whole numbers, and would round G. Add it as floats."
        )
    old = np.array(layer.matrix, dtype=float)
    lab = _LabMatrix(layer.virtual_gate_names, layer.real_gate_names, old, MILLIVOLT)
    new, replaced = _merged(lab, matrix, **options)
    if layer.normalization and options.get("per_electron"):
        raise ValueError(f"core_tools normalises {layer.name}, so it cannot count electrons.")
    _store([(lambda values: setattr(layer, "matrix", values), old, new)])
    return replaced


def update_quam(
    machine: Any, matrix: Given, *, name: str | None = None, **options: Unpack[Options]
) -> Entries:
    """Update a quam-builder machine, in its gate set and its DC set alike, or one such set."""
    sets = [machine]
    if hasattr(machine, "virtual_gate_sets"):
        chosen = _chosen(machine.virtual_gate_sets, lambda one: one.channels, matrix, name)
        sets = [chosen, *(dc for key, dc in machine.virtual_dc_sets.items() if key == chosen.id)]
    changes, replaced = [], []
    for gate_set in sets:
        layers = {layer.id or str(k): layer for k, layer in enumerate(gate_set.layers)}
        layer = _chosen(layers, lambda one: one.target_gates, matrix, None)
        old = np.array(layer.matrix, dtype=float)
        lab = _LabMatrix(list(layer.source_gates), list(layer.target_gates), old, 1.0)
        new, entries = _merged(lab, matrix, **options)

        def assign(values: Floats, layer: Any = layer, gate_set: Any = gate_set) -> None:
            layer.matrix = values.tolist()
            if getattr(gate_set, "_current_levels", None):  # a DC set remembers its virtual levels
                _ = gate_set.all_current_voltages

        changes.append((assign, old, new))
        replaced.append(entries)
    _store(changes)
    return replaced[0]


def update_qdac2(arrangement: Any, matrix: Given, **options: Unpack[Options]) -> Entries:
    """Update a QDAC-II arrangement. Its virtual voltages change, so that the real ones do not."""
    contacts, correction = list(arrangement.contact_names), np.array(arrangement.correction_matrix)
    lab = _LabMatrix(contacts, contacts, np.linalg.inv(correction), 1.0)
    new, replaced = _merged(lab, matrix, **options)
    real = correction @ [arrangement.virtual_voltage(contact) for contact in contacts]
    for contact, factors in zip(contacts, np.linalg.inv(new), strict=True):
        arrangement.initiate_correction(contact, factors)
    # The public way to set these would also write to every channel.
    arrangement._virtual_voltages[:] = new @ real
    return replaced


def _merged(
    lab: _LabMatrix,
    given: Given,
    prefix: str = "v",
    per_electron: bool = False,
    partial: bool = False,
) -> tuple[Floats, Entries]:
    """The lab's matrix with Orthogate's entries in it, and the entries that differ from before."""
    entries, keeps_scale = _entries(given, per_electron, lab.volts)
    named = {gate for dot, row in entries.items() for gate in (dot, *row)}
    missing = sorted(named - set(lab.physical))
    if missing and (not partial or len(missing) == len(named)):
        raise ValueError(
            f"The lab's matrix has no gate {', '.join(missing)}, only "
            f"{', '.join(filter(None, lab.physical))}. Use the same names in the config, or pass "
            "partial=True to leave those gates out."
        )
    new, replaced = lab.values.copy(), {}
    for dot in (dot for dot in entries if dot not in missing):
        k, own = _row_of(dot, lab, prefix), lab.physical.index(dot)
        row = {gate: value for gate, value in entries[dot].items() if gate not in missing}
        scale = 1.0
        if keeps_scale is not None:
            if not new[k, own]:
                raise ValueError(
                    f"{lab.virtual[k]} does not depend on {dot}, so it is another gate's."
                )
            if keeps_scale:
                scale = new[k, own]
            else:
                new[k] *= row[dot] / new[k, own]
        for gate, value in row.items():
            new[k, lab.physical.index(gate)] = value * scale
        replaced[dot] = {
            gate: float(lab.values[k, j])
            for j, gate in enumerate(lab.physical)
            if gate and (gate in row or new[k, j] != lab.values[k, j])
        }
    if not np.isfinite(new).all() or np.linalg.cond(_by_row(new)) > WORST_CONDITION:
        raise ValueError("With these entries the lab's matrix would have no inverse.")
    return new, replaced


def _entries(given: Given, per_electron: bool, volts: float) -> tuple[Entries, bool | None]:
    """What to write, and whether rows keep their scale. None writes the entries as they are."""
    if not isinstance(given, Matrix) and "schema" not in given:
        return {dot: dict(row) for dot, row in given.items()}, None
    matrix = usable(given, per_electron, volts)
    known = np.array(matrix.origin) != "fixed"
    known[known.any(axis=1) & matrix.barrier_rows] = True  # its zeros are part of what it means
    entries = {
        dot: {gate: float(row[j]) for j, gate in enumerate(matrix.gates) if known[k, j] or j == k}
        for k, (dot, row) in enumerate(zip(matrix.gates, matrix.g, strict=True))
        if known[k].any()
    }
    return entries, matrix.unit == "volt"


def _row_of(dot: str, lab: _LabMatrix, prefix: str) -> int:
    for same in (str, str.casefold):
        names = [name and same(name) for name in lab.virtual]
        if names.count(same(prefix + dot)) == 1:
            return names.index(same(prefix + dot))
    if lab.paired and len(lab.virtual) == len(lab.physical):
        return lab.physical.index(dot)
    raise ValueError(
        f"The lab's matrix has no virtual gate {prefix + dot}, only "
        f"{', '.join(filter(None, lab.virtual))}. Pass the prefix that its names have."
    )


def _chosen(
    layers: Mapping[str, T], gates_of: Callable[[T], Iterable[str]], given: Given, name: str | None
) -> T:
    """The named one of a tool's matrices, or else the one that has most of these gates."""
    if name is not None:
        if name not in layers:
            raise ValueError(f"There is no matrix {name!r}, only {', '.join(layers) or 'none'}.")
        return layers[name]
    if not layers:
        raise ValueError("There is no matrix to update yet. Add one with the `to_…` function.")
    dots = set(_entries(given, False, 1.0)[0])
    shared = {key: len(dots.intersection(gates_of(layer))) for key, layer in layers.items()}
    best = [key for key, count in shared.items() if count == max(shared.values())]
    if len(best) > 1 and max(shared.values()):
        raise ValueError(
            f"The matrices {' and '.join(best)} have these gates. Choose one by name=."
        )
    return layers[best[0]]


def _store(changes: Sequence[tuple[Callable[[Floats], Any], Floats, Floats]]) -> None:
    """Give each setter its new values. If one fails, give every one its old values back."""
    try:
        for assign, _, new in changes:
            assign(new)
    except BaseException:
        for assign, old, _ in changes:
            with suppress(Exception):  # it fails again at the same place, with the values restored
                assign(old)
        raise


def _by_row(values: Floats) -> Floats:
    return values / np.maximum(np.abs(values).max(axis=1, keepdims=True), np.finfo(float).tiny)
