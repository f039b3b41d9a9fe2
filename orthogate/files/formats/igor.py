"""Igor Pro's waves: binary (.ibw), text (.itx), and the scaling that both share with its HDF5.

A wave's first dimension, its rows, is x. Each dimension has a start, a step and a unit.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import prod
from pathlib import Path

import numpy as np

from orthogate.files.quantities import BadFile, Quantity, check_size, quantity
from orthogate.files.text import lines_of
from orthogate.files.units import is_unit, split_unit

LETTERS = "xyzt"
PLACES = ("the wave's rows", "the wave's columns", "the wave's layers", "the wave's chunks")
HEADERS = 384  # bytes of a binary wave of version 5, whose 16-bit words add up to zero
_NAME = r"'[^']+'|[^\s,']+"
_WAVES = re.compile(r"WAVES((?:\s*/\w(?:\s*=\s*(?:\([^)]*\)|\d+))?)*)\s+(.*)", re.IGNORECASE)
_SCALE = re.compile(
    rf'SetScale\s*(?:/([PI]))?\s*([xyztd])[\s,]+([^\s,]+)[\s,]+([^\s,]+)[\s,]+(?:"([^"]*)"[\s,]*)?'
    rf"((?:{_NAME})(?:\s*,\s*(?:{_NAME}))*)",
    re.IGNORECASE,
)
_LABEL = re.compile(rf"SetDimLabel\s+(\d)[\s,]+-1[\s,]+({_NAME})[\s,]+({_NAME})", re.IGNORECASE)


@dataclass(frozen=True)
class Scale:
    start: float = 0.0
    step: float = 1.0
    unit: str = ""  # people also write the gate's name here, as in `P1 (mV)`
    label: str = ""


def wave(name: str, values: np.ndarray, unit: str, scales: Sequence[Scale]) -> Quantity:
    """A wave whose scaling was never set has no axes."""
    check_size(8 * values.size)
    if any(replace(one, label="") == Scale() for one in scales[: min(values.ndim, 2)]):
        return quantity(name, values, unit)
    axes: list[Quantity] = []
    counts = np.ix_(*map(np.arange, values.shape))
    for letter, place, scale, count in zip(LETTERS, PLACES, scales, counts, strict=False):
        own, measure = ("", scale.unit) if is_unit(scale.unit) else split_unit(scale.unit)
        label = scale.label or own
        axis = quantity(label or letter, scale.start + scale.step * count, measure, [letter])
        ticks = tuple(map(str, range(count.size))) if axes[1:] and scale == Scale() else ()
        axes.append(replace(axis, place="" if label else place, ticks=ticks))
    return quantity(name, values, unit, axes=tuple(axes))


def is_binary_wave(head: bytes) -> bool:
    order = {b"\5\0": "<", b"\0\5": ">"}.get(head[:2])
    if order is None or len(head) < HEADERS:
        return False
    return not np.frombuffer(head[:HEADERS], f"{order}u2").sum() % 2**16


def read_binary_wave(path: Path) -> list[Quantity]:
    from igor2 import binarywave

    stored = binarywave.load(path)["wave"]
    header, values = stored["wave_header"], stored["wData"]
    if "nDim" not in header or values.dtype.kind not in "iufc":
        raise BadFile("This Igor wave holds no numbers, or is of Igor 2. Save a numeric wave.")
    ends = np.cumsum([0, *stored["bin_header"]["dimEUnitsSize"]])
    long_units = stored["dimension_units"]
    scales = []
    for at in range(values.ndim):
        unit = long_units[ends[at] : ends[at + 1]] or b"".join(header["dimUnits"][at])
        label = _decoded(stored["labels"][at][0]) if stored["labels"][at] else ""
        scales.append(Scale(header["sfB"][at], header["sfA"][at], _decoded(unit), label))
    unit = _decoded(stored["data_units"] or b"".join(header["dataUnits"]))
    return [wave(_decoded(header["bname"]) or "wave", values, unit, scales)]


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:  # before Igor 7, text was in the computer's own code page
        return text.decode("cp1252", errors="replace")


@dataclass
class _TextWave:
    values: np.ndarray
    unit: str = ""
    scales: list[Scale] = field(default_factory=lambda: [Scale()] * len(LETTERS))


def read_text_waves(path: Path) -> list[Quantity]:
    waves: dict[str, _TextWave] = {}
    lines = (line.strip() for line in lines_of(path.read_bytes()))
    for line in lines:
        if declared := _WAVES.fullmatch(line):
            body = [row for row in iter(lambda: next(lines, "END"), "END") if row != "BEGIN"]
            waves |= _text_waves(declared[1].upper(), _names(declared[2]), body)
        elif line.startswith("X"):
            _apply(line, waves)
    return [wave(name, one.values, one.unit, one.scales) for name, one in waves.items()]


def _names(text: str) -> list[str]:
    return [name.strip("'") for name in re.findall(_NAME, text)]


def _text_waves(flags: str, names: list[str], body: list[str]) -> dict[str, _TextWave]:
    """Waves of one dimension stand side by side. A larger one is written layer by layer."""
    if "/T" in flags:
        return {}
    numbers = np.concatenate([[], *(np.array(row.split(), dtype=float) for row in body)])
    numbers = numbers.view(complex) if "/C" in flags else numbers
    sized = re.search(r"/N\s*=\s*\(([^)]*)\)", flags)
    shape = [int(side) for side in sized[1].split(",")] if sized else []
    if len(shape) < 2:
        columns = numbers.reshape(-1, len(names)).T
        return {name: _TextWave(one) for name, one in zip(names, columns, strict=True)}
    if numbers.size != prod(shape):
        raise BadFile(
            f"The wave {names[0]} should have {prod(shape)} numbers, and has {numbers.size}. "
            "Save it again."
        )
    layers = numbers.reshape(*shape[:1:-1], *shape[:2])
    return {names[0]: _TextWave(layers.swapaxes(-1, -2).T)}


def _apply(commands: str, waves: dict[str, _TextWave]) -> None:
    """Read the scaling and the labels from a line of commands. None of them is run."""
    for command in commands.split(";"):
        if (label := _LABEL.search(command)) and (one := waves.get(label[3].strip("'"))):
            at = int(label[1])
            one.scales[at] = replace(one.scales[at], label=label[2].strip("'"))
        if not (found := _SCALE.search(command)):
            continue
        mode, letter, unit = (found[1] or "").upper(), found[2].lower(), found[5] or ""
        for one in (waves[name] for name in _names(found[6]) if name in waves):
            if letter == "d":
                one.unit = unit
            elif (at := LETTERS.index(letter)) < one.values.ndim:
                # The second number is the step (/P), the last value (/I), or one step past that.
                start, second = float(found[3]), float(found[4])
                steps = max(one.values.shape[at] - (mode == "I"), 1)
                step = second if mode == "P" else (second - start) / steps
                one.scales[at] = Scale(start, step, unit, one.scales[at].label)
