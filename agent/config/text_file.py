"""Small text files, as editors, spreadsheets and Windows shells save them."""

import codecs
from pathlib import Path

from hal.backend import Misconfigured

# What word processors and web pages put in place of plain characters.
TYPOGRAPHY = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\u200b": None, "\ufeff": None, "\x1a": None}
    | {"\u201c": '"', "\u201d": '"', "\u2018": "'", "\u2019": "'"}
)
UNREADABLE = "\ufffd"  # stands for each byte of an unknown code page


def read_text(path: Path, most_bytes: int) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(most_bytes + 1)
    except OSError as error:
        raise Misconfigured(f"Cannot read the file: {error.strerror}.") from None
    if len(raw) > most_bytes:
        raise Misconfigured(f"The file is over the limit of {most_bytes} bytes.")
    encoding = "utf-8"
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in raw[:2]:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    return raw.decode(encoding, errors="replace").translate(TYPOGRAPHY)
