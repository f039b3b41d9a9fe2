"""The working point: where every run starts and ends. docs/operating.md gives the rules."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, FiniteFloat

from agent.config.loading import Config
from agent.records.disk import read_object
from agent.records.history import History
from agent.records.run_folder import BadRecord, StoredRun, number_of
from orthogate.arrays import Floats
from orthogate.device import Device

POINT, FORMAT = "point.json", 1
MOST_NAMED = 12  # gates in a sentence


class StoredPoint(BaseModel):
    """As point.json holds it, and the result of each run that succeeded."""

    run: str  # that found it
    volts: dict[str, FiniteFloat]
    operating: dict[str, FiniteFloat] | None  # the config's at that time
    backend: str


class WorkingPoint:
    """What a state folder says of the working point. It writes nothing."""

    def __init__(self, config: Config) -> None:
        self._config, device = config, config.device
        self.operating = by_gate(device, device.operating) if device.has_operating else None
        self.stored = _read(config.state_dir)
        self.outdated = self.stored is not None and not (
            self.stored.operating == self.operating
            and self.stored.volts.keys() == device.gates.keys()
            and same_chip(self.stored.backend, config.kind)
        )
        if self.outdated:
            self.stored = None
        # A run that was killed, or could not bring the gates back, and its point.
        self.stranded: StoredRun | None = None
        self.stranded_at: Floats | None = None
        self._find_stranded()

    @property
    def fixed(self) -> Floats | None:
        """Where a run starts. None: wherever the gates stand."""
        if self.operating is None:
            return None
        return self._in_order(self.stored.volts if self.stored else self.operating)

    @property
    def home(self) -> Floats | None:
        """Where the gates belong while no run is under way, and where `park` takes them."""
        return self.fixed if self.stranded_at is None else self.stranded_at

    def moved_to(self, volts: Floats, run: str) -> StoredPoint:
        return StoredPoint(
            run=run,
            volts=by_gate(self._config.device, volts),
            operating=self.operating,
            backend=self._config.kind,
        )

    def file(self, newest_run: int) -> dict[str, Any]:
        point = self.stored.model_dump() if self.stored else None
        return {"format": FORMAT, "after": newest_run, "point": point}

    def returned(self) -> None:
        """The gates are back at the stranded run's point.

        A second `park` should not take them elsewhere, so that point holds until the next run,
        unless the user has since said where the gates belong.
        """
        run = self.stranded
        if run and not (self.operating and run.head.get("operating", run.start) == self.operating):
            self.stranded = self.stranded_at = None

    def _find_stranded(self) -> None:
        run = next((r for r in History(self._config.state_dir) if r.result.get("moved", 1)), None)
        if run is None or not (
            run.status in ("unfinished", "interrupted") or run.result.get("fault")
        ):
            return
        # A run whose result is torn, but whose matrix was published, did end.
        published = read_object(self._config.state_dir / "g.json").get("run") == run.name
        ours = run.start and run.start.keys() == self._config.device.gates.keys()
        if run.start and ours and same_chip(run.kind, self._config.kind) and not published:
            self.stranded, self.stranded_at = run, self._in_order(run.start)
            if run.result.get("superseded"):
                self.stranded = self.stranded_at = None
            elif run.result.get("returned"):
                self.returned()

    def _in_order(self, volts: Mapping[str, float]) -> Floats:
        return np.array([volts[name] for name in self._config.device.names])


def same_chip(kind: str | None, other: str | None) -> bool:
    """Of two kinds of backend. A real chip may be reached in several ways."""
    return kind is None or other is None or (kind == "emulator") == (other == "emulator")


def by_gate(device: Device, volts: Floats) -> dict[str, float]:
    return dict(zip(device.names, volts.tolist(), strict=True))


def moves_between(gates: list[str], old: Floats, new: Floats, tolerance: float) -> dict[str, float]:
    """The volts by which each gate moves, if that is more than the tolerance."""
    return {gates[k]: float(new[k] - old[k]) for k in np.flatnonzero(np.abs(new - old) > tolerance)}


def in_words(moves: Mapping[str, float], most: int | None = MOST_NAMED) -> str:
    """Such as "B1 by -40.0 mV, P2 by +3.1 mV", the largest first."""
    ranked = sorted(moves.items(), key=lambda move: -abs(move[1]))
    named = [f"{gate} by {volts * 1e3:+.1f} mV" for gate, volts in ranked[:most]]
    rest = len(ranked) - len(named)
    return ", ".join(named) + (f", and {rest} more gates by less" if rest else "")


def nominal(device: Device) -> Device:
    """The device at some point within its limits, for what needs one and reads no instrument."""
    if device.has_operating:
        return device
    point = []
    for gate in device.gates.values():
        empty, full = gate.limits[:: device.sign]
        point.append((empty + (full if gate.extend_at is None else gate.extend_at)) / 2)
    return device.at(point)


def _read(state_dir: Path) -> StoredPoint | None:
    """A point is stored twice, in case a file is torn or the process dies between the two."""
    file = read_object(state_dir / POINT)
    if file.get("format", FORMAT) != FORMAT:
        raise BadRecord(
            f"{state_dir / POINT} has format {file['format']!r}, and this Orthogate reads format "
            f"{FORMAT}. Upgrade Orthogate."
        )
    found, newest = None, 0
    with suppress(KeyError, TypeError, ValueError):
        found, newest = _point_in(file), int(file["after"])
    for run in History(state_dir):
        if number_of(run.name) <= newest:
            break
        if run.status == "done":
            with suppress(KeyError, ValueError):
                return _point_in(run.result)
    return found


def _point_in(record: dict[str, Any]) -> StoredPoint | None:
    return None if record["point"] is None else StoredPoint.model_validate(record["point"])
