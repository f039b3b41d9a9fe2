"""The `.meta.txt` file in which spyview keeps the names of a table's loops and columns.

Apart from comments it has four lines for each of three loops, the innermost first: the number of
points, the first value, the last value and the name. Then come each column's number and name.
"""

from pathlib import Path

import numpy as np

from orthogate.files.quantities import BadFile, Quantity, quantity
from orthogate.files.text import lines_of

SUFFIX = ".meta.txt"
LOOPS, LONGEST = 3, 100_000  # the latter in bytes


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
