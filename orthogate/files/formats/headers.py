"""The names and units of a table's columns, from the lines above its numbers."""

import re
from dataclasses import dataclass

from orthogate.files.quantities import BadFile
from orthogate.files.text import MISSING, SEPARATORS, Dialect, cells_of, is_comment, is_number
from orthogate.files.units import is_unit


@dataclass(frozen=True)
class Heading:
    name: str
    unit: str = ""
    labels: tuple[str, ...] = ()
    place: str = ""  # see Quantity


def headings(preamble: list[str], dialect: Dialect) -> list[Heading]:
    """One for each cell of a line. With no header the columns are x, y and signal."""
    if blocks := _qtlab(preamble, dialect.width):
        return blocks
    units = _as_units(preamble[-1], dialect) if len(preamble) > 1 else None
    above = preamble[-50 : -1 if units else None]
    rows = [row for line in above if (row := _as_header(line, dialect))]
    units = units or [""] * dialect.width
    if not rows:
        return _unnamed(preamble, dialect)
    # Legacy QCoDeS writes names, then labels, then the shape, all as comments.
    legacy = len(rows) > 1 and re.fullmatch(r"#[\d\s]+", preamble[-1])
    names, labels = rows[-2:] if legacy else (rows[-1], [""] * dialect.width)
    return [
        Heading(
            name if name and names.count(name) == 1 else f"column {at + 1}",
            units[at],
            (labels[at], name),
        )
        for at, name in enumerate(names)
    ]


def _qtlab(preamble: list[str], width: int) -> list[Heading] | None:
    """qtlab describes each column in a block of comments: `# Column 1:`, then `# name: P1 (V)`."""
    blocks: dict[int, dict[str, str]] = {}
    block: dict[str, str] = {}
    for line in preamble:
        if opening := re.fullmatch(r"#\s*Column\s+(\d+):?\s*", line):
            block = blocks.setdefault(int(opening[1]), {})
        elif entry := re.fullmatch(r"#\s+(\w+):\s*(.*)", line):
            block.setdefault(entry[1], entry[2].strip())
    if not any("name" in block for block in blocks.values()):
        return None
    each = [blocks.get(at + 1, {}) for at in range(width)]
    return [
        Heading(one.get("name", f"column {at}"), one.get("units", one.get("unit", "")), (str(at),))
        for at, one in enumerate(each, 1)
    ]


def _as_units(line: str, dialect: Dialect) -> list[str] | None:
    cells = [cell.strip("#()[] '\"") for cell in cells_of(line.lstrip("# "), dialect.separator)]
    cells = ["" if cell.lower() in MISSING else cell for cell in cells[: dialect.width]]
    plain = sum(not cell or is_unit(cell) for cell in cells)
    return cells if len(cells) == dialect.width and plain > len(cells) / 2 else None


def _as_header(line: str, dialect: Dialect) -> list[str] | None:
    text = line.strip(" ").lstrip("#%/!").lstrip(" ") if is_comment(line) else line
    others = [one for one in SEPARATORS if one != " " or dialect.separator in " \t"]
    for separator in (dialect.separator, *(others if is_comment(line) else others[:-1])):
        cells = [cell.strip().strip("'\"") for cell in cells_of(text, separator)]
        while len(cells) > dialect.width and (not cells[-1] or len(cells) <= len(dialect.units)):
            cells.pop()
        if len(cells) == dialect.width - 1 and dialect.numeric[0] > 0:
            cells.insert(0, "")  # R leaves its column of row names without a heading
        if len(cells) == dialect.width:
            named = [cell for at in dialect.numeric if (cell := cells[at]) and not is_number(cell)]
            if len(named) >= max(2, len(dialect.numeric) - 1):
                return cells
    return None


def _unnamed(preamble: list[str], dialect: Dialect) -> list[Heading]:
    last = preamble[-1] if preamble else ""
    cells = [cell for cell in cells_of(last, dialect.separator) if cell.strip()]
    has_units = len(re.findall(r"[(\[][mµu]?V[)\]]", last)) > 1
    if has_units or (dialect.separator != " " and len(cells) > 2 and not is_comment(last)):
        raise BadFile(
            f"The header has {len(cells)} columns, and the lines below it have {dialect.width}. "
            "Give each column one name. With decimal commas, separate columns by semicolons."
        )
    roles = dict(zip(dialect.numeric, ("x", "y", "signal"), strict=False))
    plain = len(dialect.numeric) == 3
    return [
        Heading(
            roles.get(at, "") if plain else f"column {at + 1}",
            labels=(str(at + 1), roles.get(at, "").removeprefix("signal")),
            place=f"column {at + 1}",
        )
        for at in range(dialect.width)
    ]
