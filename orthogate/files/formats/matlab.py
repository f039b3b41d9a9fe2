"""MATLAB files of every version, with their structs and cells, and special-measure's scans."""

import struct
import zlib
from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from orthogate.files.formats.arrays import loose
from orthogate.files.quantities import BadFile, Quantity, check_size, is_numeric, quantity

COMPRESSED = 15  # the tag of a compressed variable in a MAT-file of level 5
DEEPEST = 12  # structs and cells within each other


def read_matlab(path: Path, notes: list[str]) -> list[Quantity]:
    from scipy.io import loadmat, whosmat

    check_size(_unpacked_size(path))
    check_size(sum(8 * prod(shape) for _, shape, _ in whosmat(path, appendmat=False)))
    return _quantities(loadmat(path, appendmat=False, simplify_cells=True), notes)


def read_matlab_hdf5(file: Any, notes: list[str]) -> list[Quantity]:
    """From an open file of version 7.3."""
    return _quantities(_value(file, {}, 0), notes)


def _unpacked_size(path: Path) -> int:
    """A struct's shape says nothing of what it holds, but its first tag has its size in bytes."""
    total = 0
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        while order and len(tag := file.read(8)) == 8:
            (kind, size), start = struct.unpack(f"{order}II", tag), file.tell()
            if kind == COMPRESSED:
                tag = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
            total += struct.unpack(f"{order}II", tag)[1]
            file.seek(start + size)
    return total


def _value(item: Any, seen: dict[Any, Any], depth: int) -> Any:
    """What `loadmat` would give: a dict for a struct, and a list for a cell or a struct array."""
    if item.id in seen or depth > DEEPEST or item.attrs.get("MATLAB_empty"):
        return None
    seen[item.id] = True
    if hasattr(item, "keys"):
        fields = {key: _value(item[key], seen, depth + 1) for key in item if key[0] != "#"}
        if fields and all(_is_field_of_array(item[key]) for key in fields):
            rows = zip(*(one or () for one in fields.values()), strict=False)
            return [dict(zip(fields, row, strict=True)) for row in rows]
        return fields
    values = np.asarray(item[()]).T
    if values.dtype.kind == "O":
        return [_value(item.file[link], seen, depth + 1) for link in values.ravel("F")]
    if item.attrs.get("MATLAB_class") in (b"char", "char"):
        return "".join(map(chr, values.ravel()))
    return values


def _is_field_of_array(item: Any) -> bool:
    return hasattr(item, "dtype") and item.dtype.kind == "O" and "MATLAB_class" not in item.attrs


def _quantities(variables: dict[str, Any], notes: list[str]) -> list[Quantity]:
    scan = variables.get("scan")
    if isinstance(scan, dict) and "loops" in scan and "data" in variables:
        return _special_measure(_cells(scan["loops"]), _cells(variables["data"]), notes)
    return loose(dict(_leaves("", variables)))


def _cells(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray) and (value.dtype.kind == "O" or not value.size):
        return list(value.ravel())
    return value if isinstance(value, list) else [] if value is None else [value]


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            if not key.startswith("__"):
                yield from _leaves(f"{name}/{key}".lstrip("/"), inner)
    elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
        for at, inner in enumerate(_cells(value), 1):
            yield from _leaves(f"{name}/{at}", inner)
    else:
        yield name, value


def _special_measure(loops: list[dict], data: list[Any], notes: list[str]) -> list[Quantity]:
    """`smrun` saves one array for each channel that it reads, with the outermost loop first."""
    axes = [axis for at, loop in enumerate(loops, 1) if (axis := _loop_axis(loop, at, notes))][::-1]
    shape = tuple(axis.values.size for axis in axes)
    spread = tuple(
        quantity(axis.name, values, axis.unit, axis.aliases)
        for axis, values in zip(axes, np.ix_(*(axis.values for axis in axes)), strict=True)
    )
    names = [name for loop in loops for name in _channels(loop.get("getchan"))]
    names = names if len(set(names)) == len(data) else [f"data {n + 1}" for n in range(len(data))]
    found = [
        quantity(name, np.squeeze(values), axes=spread)
        for name, values in zip(names, data, strict=True)
        if np.squeeze(values).shape == shape and is_numeric(np.asarray(values).dtype)
    ]
    if not axes or not found:
        raise BadFile(
            f"This special-measure scan has no data of the shape of its loops, {shape}. "
            "A map needs two loops that each sweep a gate, and a trace needs one."
        )
    return found


def _loop_axis(loop: dict, number: int, notes: list[str]) -> Quantity | None:
    ranges = _cells(loop.get("setchanranges")) or _cells(loop.get("rng"))
    counts = _cells(loop.get("npoints"))
    count = int(np.ravel(counts[0])[0]) if counts else None
    check_size(8 * (count or 0))
    values = np.ravel(ranges[0]) if ranges else np.arange(1, (count or 0) + 1)
    if ranges and count:
        values = np.linspace(values[0], values[-1], count)
    first, *others = _channels(loop.get("setchan")) or [f"loop {number}"]
    if others:
        notes.append(f"Loop {number} moves {', '.join(others)} together with {first}.")
    if any(one is not None and np.size(one) for one in _cells(loop.get("trafofn"))):
        notes.append(f"Loop {number} has a trafofn. G is in terms of its rng, before that applies.")
    return quantity(first, values) if len(values) > 1 else None


def _channels(value: Any) -> list[str]:
    """A channel is given by its name, or by its number."""
    each = [one for cell in _cells(value) if cell is not None for one in np.ravel(cell).tolist()]
    return [one.strip() if isinstance(one, str) else f"channel {one:g}" for one in each]
