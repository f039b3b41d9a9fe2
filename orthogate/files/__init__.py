"""Maps in files."""

from dataclasses import dataclass
from os import PathLike

import numpy as np

from orthogate.arrays import Floats


class BadFile(ValueError):
    """The file does not give one map. The text names the cause and the fix."""


@dataclass(frozen=True, eq=False)
class Map:
    x: Floats
    y: Floats
    signal: np.ndarray
    gates: tuple[str, str]


def load(
    path: str | PathLike[str],
    x: str | None = None,
    y: str | None = None,
    signal: str | None = None,
    run: int | str | None = None,
) -> Map:
    x, y = x or "x", y or "y"
    try:
        with np.load(path) as arrays:
            return Map(arrays[x], arrays[y], arrays[signal or "signal"], (x, y))
    except (OSError, ValueError, KeyError, EOFError) as error:
        raise BadFile(f"Cannot read a map: {error}") from error
