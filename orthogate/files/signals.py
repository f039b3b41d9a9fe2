"""Which array is the signal, or which two: I and Q, or magnitude and phase."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from orthogate.files.followers import is_read_back
from orthogate.files.quantities import BadFile, Quantity, listed, matching, named, words_of
from orthogate.files.readings import in_radians, without_overloads

# The word by which the names of a pair differ.
CARTESIAN = (
    {"i", "re", "real", "x", "inphase"},
    {"q", "im", "imag", "imaginary", "y", "quadrature"},
)
POLAR = (
    {"mag", "magn", "magnitude", "amp", "ampl", "amplitude", "abs", "r"},
    {"phase", "pha", "ph", "phi", "theta", "angle", "arg", "p"},
)


def signals_among(
    choices: Sequence[Quantity], wanted: str | None, notes: list[str]
) -> list[Quantity]:
    """The signal, once for each of its channels. `wanted` names a signal, a pair or a channel."""
    channels = list(dict.fromkeys(one.channel for one in choices if one.channel))
    if wanted is not None and wanted.strip() in channels:
        channels, wanted = [wanted.strip()], None
    elif wanted is not None and (own := _of_sensor(choices, wanted)):
        return signals_among(own, None, notes)
    elif wanted is not None:
        names = [wanted] if matching(wanted, choices) else wanted.split(",", 1)
        each = [{one.channel for one in matching(name, choices)} for name in names]
        channels = [name for name in channels if all(name in found for found in each)]
    elif channels and not max(choices, key=lambda one: (one.values.size, not one.channel)).channel:
        channels = []  # another map lies beside the stack, so the user has to choose
    groups = [[one for one in choices if one.channel == name] for name in channels]
    return [_signal_among(group, wanted, notes) for group in groups or [list(choices)]]


def _of_sensor(choices: Sequence[Quantity], wanted: str) -> list[Quantity]:
    """The arrays of a sensor that has none of its own name, as `SD1_I` and `SD1_Q` are of `SD1`."""
    if "," in wanted or matching(wanted, choices):
        return []
    stem, marks = words_of(wanted), set[str]().union(*CARTESIAN, *POLAR)

    def has_stem(name: str) -> bool:
        words = words_of(name)
        rests = (words[:at] + words[at + 1 :] for at, word in enumerate(words) if word in marks)
        return any(rest[-len(stem) :] == stem or rest[: len(stem)] == stem for rest in rests)

    return [one for one in choices if stem and any(map(has_stem, one.names))]


def _signal_among(choices: Sequence[Quantity], wanted: str | None, notes: list[str]) -> Quantity:
    first, *rest = (without_overloads(one, notes) for one in _parts(choices, wanted, notes))
    return _joined(first, rest[0], notes) if rest else first


def _parts(choices: Sequence[Quantity], wanted: str | None, notes: list[str]) -> Sequence[Quantity]:
    if wanted is not None:
        names = [wanted] if matching(wanted, choices) else wanted.split(",", 1)
        return [named("--signal", name, choices) for name in names]
    choices = [one for one in choices if one.varies] or choices
    if len(plain := [one for one in choices if one.name.lower() == "signal"]) == 1:
        return plain
    cartesian, polar = _pairs(choices, CARTESIAN), _pairs(choices, POLAR)
    paired = {one for pair in cartesian + polar for one in pair}
    options = [*(cartesian or polar), *((one,) for one in choices if one not in paired)]
    if len(options) > 1:
        options = _without_gates(options, notes)
    if len(options) != 1:
        names = [",".join(one.name for one in option) for option in options]
        raise BadFile(
            f"The file holds several signals: {listed([repr(name) for name in names])}. "
            "Choose one with --signal NAME, or two as I and Q with --signal NAME,NAME."
        )
    return options[0]


def _without_gates(options: list[tuple], notes: list[str]) -> list[tuple]:
    """A gate that compensates the sensor, or is only read back, may be stored like a signal."""
    gates = [one for one, *rest in options if not rest and one.axes and is_read_back(one, one.axes)]
    if not 0 < len(gates) < len(options):
        return options
    notes.append(f"Not taken as the signal, as nothing but the sweep shows there: {listed(gates)}.")
    return [option for option in options if option[0] not in gates]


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
    if is_phase(first) and not is_phase(second):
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
        if is_phase(second):
            size = 10 ** (a / 20) if first.unit.lower().startswith("db") else a
            values = size * np.exp(1j * in_radians(second, notes))
        else:
            values = a + 1j * b
    return replace(first, values=values)


def _head(one: Quantity, count: int) -> Quantity:
    axes = tuple(_head(axis, count) for axis in one.axes)
    return replace(one, values=one.values[:count], axes=axes)


def is_phase(one: Quantity) -> bool:
    by_name = one.says(*POLAR[1]) and not one.says("in") and not one.unit.endswith(("V", "A"))
    return by_name or one.unit.lower().startswith(("deg", "rad", "°"))
