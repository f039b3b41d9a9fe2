"""A QCoDeS Station, and the instruments and parameters that a config names in it."""

import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from qcodes.parameters import ParameterBase
from qcodes.station import Station

from hal.backend import Misconfigured
from hal.racks.parameters import same_output

SECTIONS = ("parameters", "add_parameters")  # of an instrument in a Station file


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
        found = self._find(path, key)
        if not found.gettable or (settable and not found.settable):
            need = "both set and read back" if settable else "read"
            raise Misconfigured(f"{key}: {path} must be a parameter that can be {need}.")
        return found

    def protect(self, gates: Mapping[str, Any]) -> None:
        """Name each gate's parameter. Loading an instrument must never set one of these."""

    def close(self) -> None:
        pass

    def _find(self, path: str, key: str) -> Any:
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
        return found


class _HoldingStation(Station):
    """Loads instruments without their initial values, which are kept in `held`."""

    held: dict[str, list[tuple[str, Any]]]  # for each instrument: a parameter's path, and its value

    def load_config(self, config: Any) -> None:
        super().load_config(config)
        declared, self.held = self.config["instruments"], {}  # type: ignore[index]
        for name in list(declared):
            # Copies, because YAML's anchors let entries share their options.
            keys = declared[name] = dict(declared[name] or {})
            self.held[name] = []
            for section in (section for section in SECTIONS if keys.get(section)):
                keys[section] = {path: dict(options) for path, options in keys[section].items()}
                self.held[name] += [
                    (f"{name}.{path}", options.pop("initial_value"))
                    for path, options in keys[section].items()
                    if "initial_value" in options
                ]


class FileInstruments(Instruments):
    """Connects to an instrument when it is first named, so the rest of a lab is left alone."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise Misconfigured(f"backend.station: there is no file {path}.")
        try:
            station = _HoldingStation(config_file=str(path), default=False, use_monitor=False)
            self._station, self._declared = station, station.held
        except Exception as error:
            raise Misconfigured(
                f"backend.station: {path} is not a QCoDeS Station file with `instruments` "
                f"({type(error).__name__}: {error})."
            ) from None
        self._path = path
        self._loaded: dict[str, Any] = {}
        self._gates: Mapping[str, Any] | None = None
        self._waiting: list[tuple[str, Any]] = []  # initial values, until the gates are known
        if str(path.parent) not in sys.path:  # a lab's own drivers may lie beside the file
            sys.path.append(str(path.parent))

    def instrument(self, name: str, key: str) -> Any:
        if name not in self._declared:
            raise Misconfigured(
                f"{key}: {self._path} has no instrument {name!r}, only {', '.join(self._declared)}."
            )
        if name not in self._loaded:
            self._loaded[name] = self._station.load_instrument(name, update_snapshot=False)
            self._waiting += self._declared[name]
            self._set_initial_values()
        return self._loaded[name]

    def protect(self, gates: Mapping[str, Any]) -> None:
        self._gates = gates
        self._set_initial_values()

    def close(self) -> None:
        while self._loaded:
            with suppress(Exception):  # one that is already gone must not keep the others open
                self._loaded.popitem()[1].close()

    def _set_initial_values(self) -> None:
        """One that sets a gate is refused: it would act unguarded, and at every restart."""
        if self._gates is None:
            return
        waiting, self._waiting = self._waiting, []
        parameters = [self._find(path, "backend.station") for path, _ in waiting]
        for (path, _), parameter in zip(waiting, parameters, strict=True):
            for name, gate in self._gates.items():
                if same_output(parameter, gate):
                    raise Misconfigured(
                        f"backend.station: {self._path} gives {path} an initial_value, which "
                        f"would make {name} jump at every start. Remove it, and use "
                        "`orthogate park` to ramp the gates."
                    )
        for (_, value), parameter in zip(waiting, parameters, strict=True):
            parameter.set(value)
