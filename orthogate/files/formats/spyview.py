"""spyview's binary `.mtx`, and the `.meta.txt` file that names a table's loops and columns.

An `.mtx` may start with the line `Units, signal, x, first, last, y, first, last, z, first, last`.
The next line has the three sizes and the bytes of a value. Then come the floats, as [x, y, z].

Apart from comments, a meta file has four lines for each of three loops, the innermost first: the
number of points, the first value, the last value and the name. Then come each column's number and
name.
"""

import re
from pathlib import Path

import numpy as np

from orthogate.files.quantities import BadFile, Quantity, quantity
from orthogate.files.text import lines_of

SUFFIX = ".meta.txt"
LOOPS, LONGEST = 3, 100_000  # the latter in bytes
_HEADER = re.compile(rb"(?:Units,([^\n]*)\n)? *(\d+) +(\d+) +(\d+)(?: +([48]))? *\r?\n")
_NUMBER = r"\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*"
_LOOP = re.compile(rf"(.*?),{_NUMBER},{_NUMBER}(?:,|$)")


def is_mtx(head: bytes, path: Path) -> bool:
    """Without its line of units it starts as a table might, so its name or size must fit too."""
    if not (found := _HEADER.match(head)):
        return False
    size = found.end() + int(found[2]) * int(found[3]) * int(found[4]) * int(found[5] or 8)
    return bool(found[1]) or path.suffix.lower() == ".mtx" or path.stat().st_size == size


def read_mtx(path: Path) -> list[Quantity]:
    content = path.read_bytes()
    found = _HEADER.match(content)
    assert found is not None
    shape, kind = [int(size) for size in found.groups()[1:4]], np.dtype(f"<f{int(found[5] or 8)}")
    count, held = shape[0] * shape[1] * shape[2], (len(content) - found.end()) // kind.itemsize
    if held < count:
        raise BadFile(
            f"The header promises {'×'.join(map(str, shape))} values, and the file holds {held}. "
            "Save or copy it again."
        )
    values = np.frombuffer(content, kind, count, found.end()).reshape(shape).T
    title, _, rest = "".join(lines_of(found[1] or b"")).partition(",")
    loops = _LOOP.findall(rest)
    if len(loops) < 2:
        return [quantity(title.strip() or "signal", np.squeeze(values))]
    axes = [
        quantity(name.strip() or letter, np.linspace(float(first), float(last), size).reshape(lie))
        for (name, first, last), size, letter, lie in zip(
            loops, shape, "xyz", ((1, -1), (-1, 1), (-1, 1, 1)), strict=False
        )
    ]
    if len(values) == 1:
        return [quantity(title.strip() or "signal", values[0], axes=(axes[1], axes[0]))]
    return [quantity(title.strip() or "signal", values, axes=tuple(axes[::-1]))]


def with_spyview_names(path: Path, columns: list[Quantity], notes: list[str]) -> list[Quantity]:
    """The columns of a table that has no header, as the file beside it describes them."""
    meta = path.with_suffix(SUFFIX)
    if not meta.is_file():
        return columns
    with meta.open("rb") as file:
        lines = [line.strip() for line in lines_of(file.read(LONGEST))]
    lines = [line for line in lines if line and not line.startswith("#")]
    try:
        loops = [(int(lines[k]), float(lines[k + 1]), float(lines[k + 2])) for k in (0, 4)]
        listed = lines[4 * LOOPS :]
        names = {int(at) - 1: name for at, name in zip(listed[::2], listed[1::2], strict=False)}
    except (ValueError, IndexError) as error:
        raise BadFile(f"Cannot read {meta.name} as spyview's. Correct it, or move it.") from error
    swept = [at for at, one in enumerate(columns) if at not in names and one.varies][:2]
    swept.sort(key=lambda at: -np.count_nonzero(np.diff(columns[at].values)))
    if len(swept) == 2:
        names |= dict(zip(swept, lines[3:8:4], strict=True))
    named = [
        quantity(names[at], one.values, one.unit, [str(at + 1)]) if at in names else one
        for at, one in enumerate(columns)
    ]
    if len(swept) == 2:
        return named
    notes.append(f"The table has no columns of voltages. They are taken from {meta.name}.")
    places = np.divmod(np.arange(columns[0].values.size), max(loops[0][0], 1))[::-1]
    axes = [
        quantity(name, first + place * (last - first) / max(count - 1, 1))
        for name, (count, first, last), place in zip(lines[3:8:4], loops, places, strict=True)
    ]
    return axes + [one for at, one in enumerate(named) if at not in swept]
