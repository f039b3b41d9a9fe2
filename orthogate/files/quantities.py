"""What every reader gives: named arrays, with their units and, if the file says, their axes."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from orthogate.files.units import split_unit

# Bytes, on disk and unpacked. A map of 2,000×2,000 pixels takes up to 400 MB as text.
LARGEST = 500_000_000
LISTED = 20  # choices in one message


class BadFile(ValueError):
    """The file does not give one map. The text names the cause and the fix."""


@dataclass(frozen=True, eq=False)
class Quantity:
    name: str
    values: np.ndarray  # float64 or complex128
    unit: str = ""
    aliases: tuple[str, ...] = ()
    axes: tuple["Quantity", ...] = ()  # outermost first; their values broadcast against these
    channel: str = ""  # which sensor or channel of a stack this is
    ticks: tuple[str, ...] = ()  # for an axis of sensors or channels: the name of each value
    place: str = ""  # where an axis lies in a file that does not name it

    @property
    def names(self) -> tuple[str, ...]:
        return self.name, self.name.rpartition("/")[2], *self.aliases

    @property
    def folder(self) -> str:
        return self.name.rpartition("/")[0]

    @property
    def varies(self) -> bool:
        known = self.values[np.isfinite(self.values)]
        return bool((known != known[:1]).any())

    def says(self, *words: str) -> bool:
        """Whether one of these is a word of its name, as x is of `x_array` and of `gateX`."""
        return any(word in words for name in self.names[1:] for word in words_of(name))


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def quantity(
    name: str,
    values: np.ndarray,
    unit: str = "",
    labels: Iterable[str] = (),
    axes: tuple[Quantity, ...] = (),
) -> Quantity:
    """A missing unit is taken from the name or a label, as in `P1 (mV)`."""
    texts = [text for text in (name, *labels) if text]
    split = [split_unit(text) for text in texts]
    unit = unit.strip() or next((found for _, found in split if found), "")
    aliases = (*(bare for bare, _ in split[1:]), *texts)
    numbers = np.asarray(values, dtype=np.complex128 if np.iscomplexobj(values) else np.float64)
    return Quantity(split_unit(name)[0], numbers, unit, aliases, axes)


def is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "biufc"


def matching(name: str, among: Sequence[Quantity]) -> list[Quantity]:
    """Those of that name or, failing that, of that label. Case counts only where it must."""
    name = name.strip()
    return (
        [one for one in among if name.lstrip("/") == one.name]
        or [one for one in among if name in one.names]
        or [one for one in among if name.lower() in map(str.lower, one.names)]
    )


def named(flag: str, name: str, among: Sequence[Quantity]) -> Quantity:
    found = matching(name, among)
    if len(found) == 1:
        return found[0]
    cause = "names several arrays" if found else "names nothing that fits"
    raise BadFile(f"{flag} {name!r} {cause}. Choose from: {listed(found or among)}.")


def listed(choices: Sequence[Quantity | str]) -> str:
    names = [one if isinstance(one, str) else one.name for one in choices]
    more = f", and {len(names) - LISTED} more" if len(names) > LISTED else ""
    return ", ".join(names[:LISTED]) + more


def check_size(size: float, what: str = "The file unpacks to") -> None:
    if size > LARGEST:
        raise BadFile(
            f"{what} {size / 1e6:,.0f} MB, and the limit is {LARGEST / 1e6:.0f} MB. "
            "Save the one map by itself, for instance as an .npz with x, y and signal."
        )
