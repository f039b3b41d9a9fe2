"""What lies behind a QCoDeS parameter. One output has many names, so objects are compared."""

from contextlib import suppress
from typing import Any


def sources(parameter: Any) -> list[Any]:
    """The parameter, and all to which it is known to hand its value on."""
    behind = [getattr(parameter, "source", None), *getattr(parameter, "source_parameters", ())]
    return [parameter, *(one for part in behind if part is not None for one in sources(part))]


def share_a_source(one: Any, other: Any) -> bool:
    return any(mine is theirs for mine in sources(one) for theirs in sources(other))


def same_output(one: Any, other: Any) -> bool:
    """This also sees through a lab's own wrapper, and a list of channels. It reads both."""
    return share_a_source(one, other) or _reads(one, other) or _reads(other, one)


def reads_a_cache(parameter: Any) -> bool:
    """Whether `get` is known to repeat the last `set`, without asking any instrument."""
    last = sources(parameter)[-1]
    # QCoDeS gives a parameter with no `get_cmd` this getter; core_tools' gates ask a DAC's cache.
    manual = getattr(last.get_raw, "__name__", "") == "_get_manual_parameter"
    kinds = type(last.root_instrument).__mro__
    return manual or any(kind.__module__ == "core_tools.drivers.gates" for kind in kinds)


def _reads(outer: Any, inner: Any) -> bool:
    """A reading that passes through a parameter renews its cache."""
    inner = sources(inner)[-1]
    if not (outer.gettable and inner.gettable):
        return False
    inner.cache.invalidate()
    with suppress(Exception):  # many settings cannot be read until they have been set
        outer.get()
    return bool(inner.cache.valid)
