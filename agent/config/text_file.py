"""Small text files, as editors, spreadsheets and Windows shells save them."""

from pathlib import Path

from hal.backend import Misconfigured
from orthogate.files.text import encoding_of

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
    return raw.decode(encoding_of(raw), errors="replace").translate(TYPOGRAPHY)
