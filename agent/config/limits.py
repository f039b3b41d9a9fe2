"""The limits on every config and scenario. docs/configuration.md states them."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from hal.backend import Misconfigured

MOST_BYTES = 1_000_000  # a thousand gates take a tenth of this
MOST_VALUES = 300_000  # with every alias written out; a guess for 500 gates fits
DEEPEST = 20  # lists and sections within each other; a config needs five
MOST_DOTS = 400  # far beyond any chip
MOST_GATES = 1200  # that many dots, with barriers and sensors
MOST_GIGABYTES = 1e6
LONGEST_WAIT = 86_400.0  # seconds, for a scenario


def _members(value: Any) -> Iterable[Any]:
    if isinstance(value, Mapping):
        return value.values()
    return value if isinstance(value, list | tuple) else ()


def check_size(root: Any, members: Callable[[Any], Iterable[Any]] = _members) -> None:
    """Count the values as if each alias were written out, but look at each only once."""
    known: dict[int, tuple[int, int] | None] = {}  # values and depth; None while it is counted

    def measure(value: Any, level: int) -> tuple[int, int]:
        if id(value) not in known and level <= DEEPEST:
            known[id(value)] = None
            inner = [measure(member, level + 1) for member in members(value)]
            depth = max((depth + 1 for _, depth in inner), default=0)
            known[id(value)] = 1 + sum(count for count, _ in inner), depth
        if (size := known.get(id(value), (1, 0))) is None:
            raise Misconfigured("A list or a section holds itself, through an alias. Write it out.")
        if level + size[1] > DEEPEST:
            raise Misconfigured(f"Lists and sections are nested over the limit of {DEEPEST} deep.")
        if size[0] > MOST_VALUES:
            raise Misconfigured(
                f"With its aliases written out, it is over the limit of {MOST_VALUES:,} values."
            )
        return size

    measure(root, 0)


def check_device(keys: Any) -> None:
    """Before anything is worked out for each pair of its gates."""
    if isinstance(keys, Mapping):
        dots = sum(dot is not None for row in _members(keys.get("layout")) for dot in _members(row))
        for count, most, what in (
            (dots, MOST_DOTS, "dots"),
            (len(list(_members(keys.get("gates")))), MOST_GATES, "gates"),
        ):
            if count > most:
                raise Misconfigured(f"device has {count:,} {what}, over the limit of {most:,}.")
