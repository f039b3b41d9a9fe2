"""One stored run, for reading. docs/records.md describes the format."""

import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from agent.records.disk import read_object
from hal.scan import Frame, Rays, Scan
from orthogate.device import Device
from orthogate.matrix import Matrix
from orthogate.messages import decode

FORMAT = 3
HEAD, EVENTS, MAPS, MEMORY, RESULT = (
    "run.json",
    "events.jsonl",
    "maps.c64",
    "memory.json",
    "result.json",
)
RAYS = "rays.f64"
BULK = (MAPS, RAYS)  # what the quota drops first
PIXEL, VOLT = np.dtype("<c8"), np.dtype("<f8")
NAME = re.compile(r"(\d+)-\d{8}T\d{6}Z")  # a count, which no change of the clock can reorder


class BadRecord(Exception):
    """A run cannot be found or read. The text says why."""


def number_of(name: str) -> int:
    found = NAME.fullmatch(name)
    return int(found[1]) if found else 0


class StoredRun:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.name = folder.name or folder.resolve().name

    @cached_property
    def head(self) -> dict[str, Any]:
        return read_object(self.folder / HEAD)

    @cached_property
    def result(self) -> dict[str, Any]:
        """Empty while the run goes on, and after a crash."""
        return read_object(self.folder / RESULT)

    @property
    def status(self) -> str:
        return str(self.result.get("status", "unfinished"))

    @property
    def matrix(self) -> Matrix | None:
        """The result, or else the rows that were known at the last checkpoint."""
        try:
            message: Any = self.result.get("matrix") or read_object(self.folder / MEMORY)["matrix"]
            return Matrix.from_message(message)
        except (KeyError, ValueError):
            return None

    @property
    def memory(self) -> dict[str, Any] | None:
        """With the `point` at which it was measured, which earlier versions left out."""
        memory = read_object(self.folder / MEMORY).get("memory")
        if not isinstance(memory, dict):
            return None
        if "point" not in memory and (start := self.start):
            return memory | {"point": list(start.values())}
        return memory

    @property
    def start(self) -> dict[str, float] | None:
        """The working point at which the run began, by gate."""
        try:
            gates = self.head["device"]["gates"]
            return {name: float(gate["operating"]) for name, gate in gates.items()}
        except (AttributeError, KeyError, TypeError, ValueError):
            return None

    @property
    def kind(self) -> str | None:
        """Of its backend."""
        backend = self.head.get("backend")
        return backend.get("kind") if isinstance(backend, dict) else None

    @property
    def device(self) -> Device:
        try:
            return Device.model_validate(self.head.get("device"))
        except ValueError:
            raise BadRecord(f"The device in {self.folder / HEAD} is damaged.") from None

    def check_format(self) -> None:
        if not self.head:
            raise BadRecord(f"{self.folder / HEAD} is missing or damaged.")
        if self.head.get("format") not in range(1, FORMAT + 1):
            raise BadRecord(
                f"{self.folder} has format {self.head.get('format')!r}, and this Orthogate reads "
                f"formats 1 to {FORMAT}. Upgrade Orthogate."
            )

    def events(self, kind: str = "") -> Iterator[dict[str, Any]]:
        """All, or those of one kind, in the order in which they happened, less a torn line."""
        if (self.folder / EVENTS).is_file():
            with (self.folder / EVENTS).open("rb") as lines:
                for event in (decode(line) for line in lines if kind.encode() in line):
                    if "event" in event and kind in ("", event["event"]):
                        yield event

    def frame(self, event: dict[str, Any]) -> Frame | None:
        """The frame of a `scan` or `rays` event; None if its data was dropped or never written."""
        data = self._array(MAPS, PIXEL, event["offset"], (event["resonators"], *event["shape"]))
        if data is None or (scan := self._sweep(event, event)) is None:
            return None
        return Frame(event["index"], scan, data)

    def asked(self, event: dict[str, Any]) -> Scan | Rays | None:
        """What the policy asked for, before the guard fitted it within the limits."""
        return self._sweep(event, event.get("asked", event))

    def _sweep(self, event: dict[str, Any], fields: dict[str, Any]) -> Scan | Rays | None:
        if event["event"] == "scan":
            return scan_of(fields)
        count, columns = event["shape"]
        vectors = self._array(RAYS, VOLT, fields["vectors"], (2, count, event["gates"]))
        return None if vectors is None else Rays(vectors[0], vectors[1], columns)

    def _array(self, name: str, kind: np.dtype, offset: int | None, shape: tuple[int, ...]) -> Any:
        if offset is None or not (self.folder / name).is_file():
            return None
        count = int(np.prod(shape))
        values = np.fromfile(self.folder / name, kind, count, offset=offset)
        return values.reshape(shape) if values.size == count else None


def calls_among(events: list[dict[str, Any]]) -> dict[int, dict[str, Any]]:
    """The events of the rack's measurements, by their index."""
    return {event["index"]: event for event in events if event["event"] in ("scan", "rays")}


def fields_of(scan: Scan) -> dict[str, Any]:
    start, fast, slow = scan.start.tolist(), scan.fast.tolist(), scan.slow.tolist()
    return {"start": start, "fast": fast, "slow": slow, "shape": list(scan.shape)}


def scan_of(fields: dict[str, Any]) -> Scan:
    start, fast, slow = (np.array(fields[key], dtype=float) for key in ("start", "fast", "slow"))
    return Scan(start, fast, slow, (fields["shape"][0], fields["shape"][1]))
