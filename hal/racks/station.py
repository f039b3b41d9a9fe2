"""A QCoDeS Station, and the instruments and parameters that a config names in it."""

import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from qcodes.parameters import ParameterBase
from qcodes.station import Station

from hal.backend import Misconfigured


class Instruments:
    """Those of a live Station. They belong to its owner, and are left open."""

    def __init__(self, station: Station) -> None:
        self._station = station

    def instrument(self, name: str, key: str) -> Any:
        if name not in (components := self._station.components):
            raise Misconfigured(
                f"{key}: the Station has no {name!r}, only {', '.join(components)}."
            )
        return components[name]

    def parameter(self, path: str, key: str, *, settable: bool = False) -> Any:
        """Such as `dac.ch1`, or `qdac.channels[3].dc_constant_V`."""
        name, _, rest = path.partition(".")
        found = self.instrument(name, key)
        for attribute, index in re.findall(r"([^.\[\]]+)|\[(\d+)\]", rest):
            try:
                found = getattr(found, attribute) if attribute else found[int(index)]
            except (AttributeError, LookupError, TypeError):
                known = [*getattr(found, "submodules", ()), *getattr(found, "parameters", ())]
                raise Misconfigured(
                    f"{key}: there is no {attribute or index!r} in {path}. In its place, use one "
                    f"of: {', '.join(known):.300}."
                ) from None
        if not isinstance(found, ParameterBase):
            raise Misconfigured(f"{key}: {path} is a {type(found).__name__}, not a parameter.")
        if not found.gettable or (settable and not found.settable):
            need = "both set and read back" if settable else "read"
            raise Misconfigured(f"{key}: {path} must be a parameter that can be {need}.")
        return found

    def close(self) -> None:
        pass


class FileInstruments(Instruments):
    """Connects to an instrument when it is first named, so the rest of a lab is left alone."""

    def __init__(self, path: Path, gates: Iterable[str]) -> None:
        """`gates` are the parameters that set gate voltages."""
        if not path.is_file():
            raise Misconfigured(f"backend.station: there is no file {path}.")
        try:
            self._station = Station(config_file=str(path), default=False, use_monitor=False)
            self._declared = dict(self._station.config["instruments"])  # type: ignore[index]
        except Exception as error:
            raise Misconfigured(
                f"backend.station: {path} is not a QCoDeS Station file with `instruments` "
                f"({type(error).__name__}: {error})."
            ) from None
        self._path = path
        self._loaded: dict[str, Any] = {}
        for parameter in gates:
            self._refuse_initial_value(parameter)
        if str(path.parent) not in sys.path:  # a lab's own drivers may lie beside the file
            sys.path.append(str(path.parent))

    def instrument(self, name: str, key: str) -> Any:
        if name not in self._declared:
            raise Misconfigured(
                f"{key}: {self._path} has no instrument {name!r}, only {', '.join(self._declared)}."
            )
        if name not in self._loaded:
            self._loaded[name] = self._station.load_instrument(name, update_snapshot=False)
        return self._loaded[name]

    def close(self) -> None:
        while self._loaded:
            with suppress(Exception):  # one that is already gone must not keep the others open
                self._loaded.popitem()[1].close()

    def _refuse_initial_value(self, gate: str) -> None:
        """Loading the instrument would set it at once: unguarded, and at every restart."""
        instrument, _, path = gate.partition(".")
        declared = self._declared.get(instrument) or {}
        entries = {**(declared.get("parameters") or {}), **(declared.get("add_parameters") or {})}
        groups = {}  # the names under which each entry reaches the same output
        for name, options in entries.items():
            owner, dot, _ = name.rpartition(".")
            alias = options.get("alias") and f"{owner}{dot}{options['alias']}"
            groups[name] = {name, alias, options.get("source")} - {None}
        same = {path}
        for _ in groups:
            same = same.union(*(names for names in groups.values() if names & same))
        for name in same.intersection(entries):
            if "initial_value" in entries[name]:
                raise Misconfigured(
                    f"backend.station: {self._path} gives {instrument}.{name} an initial_value, "
                    "which would make a gate jump at every start. Remove it, and use "
                    "`orthogate park` to ramp the gates."
                )
