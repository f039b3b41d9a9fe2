"""Which array is the signal, or which two: I and Q, or magnitude and phase."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from orthogate.files.quantities import BadFile, Quantity, listed, matching, named, words_of

# The word by which the names of a pair differ.
CARTESIAN = (
    {"i", "re", "real", "x", "inphase"},
    {"q", "im", "imag", "imaginary", "y", "quadrature"},
)
POLAR = (
    {"mag", "magn", "magnitude", "amp", "ampl", "amplitude", "abs", "r"},
    {"phase", "pha", "ph", "phi", "theta", "angle", "arg", "p"},
)


def signal_among(choices: Sequence[Quantity], wanted: str | None, notes: list[str]) -> Quantity:
    if wanted is not None:
        names = [wanted] if matching(wanted, choices) else wanted.split(",", 1)
        parts = [named("--signal", name, choices) for name in names]
        return parts[0] if len(parts) == 1 else _joined(parts[0], parts[1], notes)
    choices = [one for one in choices if one.varies] or choices
    if len(plain := [one for one in choices if one.name.lower() == "signal"]) == 1:
        return plain[0]
    cartesian, polar = _pairs(choices, CARTESIAN), _pairs(choices, POLAR)
    paired = {one for pair in cartesian + polar for one in pair}
    options = [*(cartesian or polar), *((one,) for one in choices if one not in paired)]
    if len(options) != 1:
        names = [",".join(one.name for one in option) for option in options]
        raise BadFile(
            f"The file holds several signals: {listed([repr(name) for name in names])}. "
            "Choose one with --signal NAME, or two as I and Q with --signal NAME,NAME."
        )
    first, *rest = options[0]
    return _joined(first, rest[0], notes) if rest else first


def _pairs(choices: Sequence[Quantity], kind: tuple[set[str], set[str]]) -> list[tuple]:
    """Those whose names are the same but for one word of each kind."""

    def stems(one: Quantity, marks: set[str]) -> set[tuple[str, ...]]:
        return {
            (one.folder, *words[:at], *words[at + 1 :])
            for words in map(words_of, one.names[1:])
            for at, word in enumerate(words)
            if word in marks
        }

    marked = [
        one for one in choices if one.values.dtype.kind == "f" and one.says(*set.union(*kind))
    ]
    return [
        (a, b)
        for a, b in permutations(marked, 2)
        if stems(a, kind[0]) & stems(b, kind[1]) and _axes(a) == _axes(b)
    ]


def _axes(one: Quantity) -> list[str]:
    return [axis.name for axis in one.axes]


def _joined(first: Quantity, second: Quantity, notes: list[str]) -> Quantity:
    if _is_phase(first) and not _is_phase(second):
        first, second = second, first
    if first.axes and first.values.ndim == second.values.ndim == 1:
        # A run that was stopped, or is still going, may have one more of the first.
        count = min(len(first.values), len(second.values))
        first, second = _head(first, count), _head(second, count)
    a, b = first.values, second.values
    if a.shape != b.shape or _axes(first) != _axes(second) or "c" in a.dtype.kind + b.dtype.kind:
        raise BadFile(
            f"{first.name} and {second.name} are not two real parts of one map. "
            "Choose one signal, or two that were taken together."
        )
    with np.errstate(invalid="ignore", over="ignore"):
        if _is_phase(second):
            size = 10 ** (a / 20) if first.unit.lower().startswith("db") else a
            values = size * np.exp(1j * _radians(second, notes))
        else:
            values = a + 1j * b
    return replace(first, values=values)


def _head(one: Quantity, count: int) -> Quantity:
    axes = tuple(_head(axis, count) for axis in one.axes)
    return replace(one, values=one.values[:count], axes=axes)


def _is_phase(one: Quantity) -> bool:
    by_name = one.says(*POLAR[1]) and not one.says("in") and not one.unit.endswith(("V", "A"))
    return by_name or one.unit.lower().startswith(("deg", "rad", "°"))


def _radians(phase: Quantity, notes: list[str]) -> np.ndarray:
    unit = phase.unit.lower()
    if not unit.startswith(("deg", "rad", "°")):
        largest = np.abs(phase.values[np.isfinite(phase.values)]).max(initial=0.0)
        unit = "degrees" if largest > 2 * np.pi else "radians"
        notes.append(f"{phase.name} has no unit. From its range it is taken to be in {unit}.")
    return phase.values if unit.startswith("rad") else np.radians(phase.values)
