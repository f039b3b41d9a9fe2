"""Text as people save it: encodings, separators, and numbers in any locale."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from math import nan

from orthogate.files.quantities import BadFile
from orthogate.files.units import is_unit

SEPARATORS = ("\t", ";", "|", ",", " ")  # in the order of preference; a space is any white space
COMMENTS = ("#", "%", "//", "!")
MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "null", "none", "missing", "-nan(ind)"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[, '’]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[. '’]\d{3})+(?:,\d*)?"),
}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a decimal, or over a thousand
_NEGATIVE = re.compile(r"\(([\d., ]+)\)|([\d., ]+)-")  # as spreadsheets may format it
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\d\s]{1,4})")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f]")
_WORD = re.compile(r'"([^"]*)"|(\S+(?:\s+[(\[][^\d)\]]*[)\]])?)')


def encoding_of(data: bytes) -> str:
    """By its byte-order mark, or by where its zero bytes lie. Otherwise UTF-8."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if encoding == "utf-8" and max(even, odd) > min(len(data), 400) / 4 > 10 * min(even, odd):
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    return encoding


def lines_of(data: bytes) -> list[str]:
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:  # in any code page the numbers are the same
        text = data.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    text = text.rstrip("\0\x1a")
    if not text.isascii():
        text = unicodedata.normalize("NFKC", _INVISIBLE.sub("", text))
        text = text.replace("−", "-").replace("–", "-")
    if re.search("[\0-\x08]", text[:4096]):
        raise BadFile(
            "This is no format that Orthogate reads, and pickles are never loaded. Save the map "
            "as CSV, .npz, .mat, HDF5 or netCDF."
        )
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(COMMENTS) and not line.lstrip().startswith("#N/A")


def cells_of(line: str, separator: str) -> list[str]:
    if separator == " ":
        plain = not any(mark in line for mark in '"([')
        return line.split() if plain else [a or b for a, b in _WORD.findall(line)]
    if '"' in line:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


def number(cell: str, decimal: str) -> float | complex | None:
    """NaN for a cell that is marked as missing, and None for text."""
    cell = cell.strip().lstrip("=").strip("'\"").strip()
    if cell.lower() in MISSING:
        return nan
    if negative := _NEGATIVE.fullmatch(cell):
        cell = "-" + (negative[1] or negative[2])
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^\d+\-{decimal}]", "", cell)
    cell = cell.replace(",", ".")
    try:
        return float(cell)
    except ValueError:
        pass
    try:
        return complex(re.sub(r"i(?=\)?$)", "j", cell.replace(" ", "").replace("+-", "-")))
    except ValueError:
        return None


def without_unit(cell: str) -> tuple[str, str]:
    """("0.1", "V") from `0.1 V`."""
    found = _WITH_UNIT.fullmatch(cell.strip())
    return (found[1], found[2]) if found and is_unit(found[2]) else (cell, "")


def is_number(cell: str) -> bool:
    bare = without_unit(cell)[0]
    return any(map(str.isdigit, bare)) and any(number(bare, mark) is not None for mark in ".,")


@dataclass(frozen=True)
class Dialect:
    separator: str
    decimal: str
    width: int  # cells in a line, without empty ones at its end
    numeric: tuple[int, ...]  # the columns that hold numbers
    units: tuple[str, ...]  # for each cell of a line, empty ones too: the unit beside its number


def dialect_of(sample: list[str]) -> Dialect:
    """From some lines of data: the separator that leaves the most cells that are numbers."""

    def merit(separator: str) -> float:
        """Lines of numbers count, and a digit that is left in a text counts against them."""
        total = 0.0
        for line in sample:
            cells = [cell for cell in cells_of(line, separator)[:12] if cell.strip()]
            good = sum(map(is_number, cells))
            total += good / len(cells) if good > 1 else 0.0
        return total

    merits = {separator: merit(separator) for separator in SEPARATORS}
    separator = next(one for one in SEPARATORS if merits[one] >= 0.99 * max(merits.values()))
    marked = [one for one in SEPARATORS[:3] if merits[one] > len(sample) / 4]
    separator = marked[0] if marked else separator
    rows = [cells_of(line, separator) for line in sample]
    rows = [row for row in rows if sum(map(is_number, row[:12])) > 1]
    if not rows:
        raise BadFile(
            "The file has no rows of numbers. Save the map as x, y and signal columns, or as a "
            "matrix with the voltages in its first row and column."
        )
    lengths = sorted(map(len, rows))
    rows = [row for row in rows if len(row) == lengths[len(lengths) // 2]]
    filled = [[cell for cell in column if cell.strip()] for column in zip(*rows, strict=True)]
    numeric = [
        at
        for at, cells in enumerate(filled)
        if cells
        and sum(number(cell, ".") is None and not is_number(cell) for cell in cells[:9])
        < len(cells[:9]) / 2
    ]
    width = max(at for at, cells in enumerate(filled) if cells) + 1
    decimal = _decimal_mark(cell for at in numeric for cell in filled[at])
    units = tuple(without_unit(cells[0])[1] if cells else "" for cells in filled)
    return Dialect(separator, decimal, width, tuple(numeric), units)


def _decimal_mark(cells: Iterable[str]) -> str:
    votes, doubtful, whole = {".": 0, ",": 0}, "", False
    for cell in (without_unit(one)[0].strip(" \t'\"=") for one in cells):
        marks = re.findall("[.,]", cell)
        if _EITHER.fullmatch(cell):
            doubtful = cell if "," in cell or not doubtful else doubtful
        elif marks:
            repeated = len(marks) > 1 and len(set(marks)) == 1 and cell[-1] not in "ij)"
            votes[{".": ",", ",": "."}[marks[0]] if repeated else marks[-1]] += 1
        whole |= not marks and len(cell.lstrip("+-")) == 3 and cell[-1].isdigit()
    if any(votes.values()):
        return max(votes, key=lambda mark: votes[mark])
    if "," in doubtful and whole:
        raise BadFile(
            f"{doubtful} could be a decimal or a number in the thousands. "
            "Save the file without thousands separators."
        )
    return "," if "," in doubtful else "."
