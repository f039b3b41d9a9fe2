"""Files that are whole after a power cut, or else not there."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from orthogate.messages import decode, encode


def write_whole(path: Path, content: bytes) -> None:
    """Replace a file in one step. If this fails, the old file is as it was."""
    draft = path.with_name(path.name + ".new")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        raise
    sync(path.parent)


def sync(path: Path) -> None:
    """Flush a file or a folder to the disk, where the system can."""
    with suppress(OSError):  # Windows cannot open a folder, and some file systems cannot flush one
        handle = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def as_json(content: dict[str, Any]) -> bytes:
    """Strict JSON, at ten times the speed of `encode`: the rack's thread waits while it runs."""
    with suppress(ValueError):  # half of a surrogate pair
        text = to_json(content, inf_nan_mode="null", fallback=lambda array: array.tolist())
        if text.isascii():  # so that it reads the same in any encoding
            return text
    return encode(content)


def read_object(path: Path) -> dict[str, Any]:
    """The JSON object in a file; empty if the file is missing or torn."""
    try:
        return decode(path.read_bytes())
    except OSError:
        return {}


def size_of(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0
