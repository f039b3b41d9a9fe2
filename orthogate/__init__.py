"""Virtual gates for quantum-dot arrays."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from orthogate.client import Client, CommandError
    from orthogate.extraction import Fit, Refused, extract, extract_one_dot
    from orthogate.files import BadFile, Map, load
    from orthogate.matrix import Matrix

__all__ = [
    "BadFile",
    "Client",
    "CommandError",
    "Fit",
    "Map",
    "Matrix",
    "Refused",
    "center",
    "centre",
    "check",
    "couple",
    "extract",
    "extract_one_dot",
    "fill",
    "load",
    "plan",
    "resume",
    "tune",
    "verify",
]

# Each name's module is imported on first use, so that `import orthogate` stays instant.
_HOMES = {
    "BadFile": "files",
    "Map": "files",
    "load": "files",
    "Client": "client",
    "CommandError": "client",
    "Matrix": "matrix",
    "Fit": "extraction",
    "Refused": "extraction",
    "extract": "extraction",
    "extract_one_dot": "extraction",
}
# The only names that come from a layer above this package.
_JOBS = ("tune", "verify", "centre", "center", "fill", "couple", "resume", "check", "plan")


def __getattr__(name: str) -> Any:
    if name in _JOBS:
        return getattr(import_module("agent.notebook"), name)
    if name == "VirtualGates":  # it needs QCoDeS, and the guard
        return import_module("agent.virtual_gates").VirtualGates
    if name not in _HOMES:
        raise AttributeError(f"module 'orthogate' has no attribute {name!r}")
    return getattr(import_module(f"orthogate.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
