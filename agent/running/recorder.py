"""Writes a run as it happens, from a thread of its own."""

import logging
import queue
import shutil
import threading
import time
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from io import FileIO
from typing import Any

import numpy as np

from agent.config.loading import Config
from agent.records.disk import as_json
from agent.records.history import EVENT_SHARE
from agent.records.jobs import ASKED, Job
from agent.records.run_folder import (
    EVENTS,
    FORMAT,
    HEAD,
    MAPS,
    MEMORY,
    PIXEL,
    RAYS,
    RESULT,
    VOLT,
    fields_of,
)
from agent.records.store import Store
from agent.records.working_point import by_gate
from agent.running.runner import Ending, Found, Returning, Taken
from hal.scan import Frame, Rays, Scan
from orthogate.device import Device
from orthogate.matrix import Matrix
from policies.steps import Checkpoint, Fitted, Move, Progress, Trace, Update

log = logging.getLogger(__name__)

# Seconds between writes, which is the most that a crash can lose.
WRITE_INTERVAL = 0.05
# Maps are not written into the last of a disk: matrices, and the rest of the computer, need it.
KEEP_FREE = 100_000_000
# Bytes of maps that may wait for a slow disk, which keeps the daemon well under 500 MB.
MOST_WAITING = 150_000_000
# Old maps make room in steps of this share of the quota, so that the history is seldom walked.
TRIM_STEP = 0.02
RELEASE = version("orthogate")
NAMES = {
    Move: "move",
    Fitted: "fit",
    Progress: "progress",
    Trace: "trace",
    Found: "found",
    Returning: "return",
}


class Recorder:
    def __init__(self, store: Store, config: Config, job: Job, device: Device) -> None:
        """`device` is the config's, at the point where the run starts."""
        self.name = store.new_name()
        self.folder = store.history.folder / self.name
        self.gap: str | None = None  # why maps are missing
        self._store = store
        self._began = time.monotonic()
        self._events: queue.SimpleQueue[tuple[float, Any]] = queue.SimpleQueue()
        self._files: dict[str, FileIO] = {}
        self._queued = self._passed = self._room = 0  # bytes of maps and rays
        self._written = {MAPS: 0, RAYS: 0}
        self._ended = threading.Event()
        after = store.matrix.run if store.matrix else None
        store.save(self.folder / HEAD, _head(self.name, config, job, device) | {"after": after})
        self.note({"event": "start", "guess": job.guess, "memory": job.memory})
        if job.resume:  # it can be resumed in its turn
            self.note(as_json({"memory": job.memory}))
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)
        self._thread.start()

    def note(self, event: Any) -> None:
        """From any thread, and at once."""
        if isinstance(event, Taken):
            if self._queued - self._passed > MOST_WAITING:
                self.gap = self.gap or "the disk is too slow"
                event = self._measured(event.asked, event.frame)  # nothing is kept after a gap
            else:
                self._queued += _bytes_of(event.frame)
        self._events.put((time.monotonic() - self._began, event))

    def finish(self, ending: Ending, **more: Any) -> None:
        """Returns once the result is on the disk, or is known not to fit on it."""
        self._ended.set()
        self._thread.join()
        if ending.status == "done" and ending.matrix and ending.memory:
            self._store.save(self.folder / MEMORY, self._remembered(ending.memory, ending.matrix))
        result = {
            "status": ending.status,
            "message": ending.message,
            "pixels": ending.pixels,
            "calls": ending.calls,
            "seconds": ending.seconds,
            "gap": self.gap,
            **{key: getattr(ending, key) for key in ("dot", "fault", "found", "moved")},
            **more,
            "matrix": ending.matrix.to_message() if ending.matrix else None,
        }
        self._store.save(self.folder / RESULT, result)

    def _remembered(self, memory: dict[str, Any], matrix: Matrix) -> bytes:
        return as_json({"memory": memory, "matrix": replace(matrix, run=self.name).to_message()})

    def _work(self) -> None:
        self._make_room(0)
        last = False
        while not last:
            last = self._ended.wait(WRITE_INTERVAL)
            lines = []
            while not self._events.empty():
                at, event = self._events.get()
                if isinstance(event, Checkpoint):
                    event = self._remembered(event.memory, event.matrix)
                if isinstance(event, bytes):
                    self._store.save(self.folder / MEMORY, event)
                lines.append(as_json({**self._describe(event), "t": round(at, 6)}) + b"\n")
            if lines:
                self._append(EVENTS, b"".join(lines))
        for file in self._files.values():
            with suppress(OSError):
                file.close()
        if self.gap:
            log.warning("Run %s is not stored in full: %s.", self.name, self.gap)

    def _describe(self, event: Any) -> dict[str, Any]:
        match event:
            case Taken(asked, frame):
                self._passed += _bytes_of(frame)
                return self._measured(asked, frame)
            case Update(stage, entries):
                return {"event": "update", "stage": stage, "entries": [vars(e) for e in entries]}
            case bytes():
                return {"event": "checkpoint"}
            case dict():
                return event
        return {"event": NAMES[type(event)], **vars(event)}

    def _measured(self, asked: Scan | Rays, frame: Frame) -> dict[str, Any]:
        """Store a frame's arrays, and return the event that says where they are."""
        taken = frame.scan
        if isinstance(taken, Scan) and isinstance(asked, Scan):
            fields = {"event": "scan", "index": frame.index, **fields_of(taken)}
            if fields_of(asked) != fields_of(taken):
                fields["asked"] = fields_of(asked)
        else:
            real, wanted = (np.array([r.starts, r.steps]) for r in map(Rays.of, (taken, asked)))
            fields = {"event": "rays", "index": frame.index, "shape": list(taken.shape)}
            fields |= {"gates": real.shape[2], "vectors": self._keep(RAYS, real, VOLT)}
            if not np.array_equal(real, wanted):
                fields["asked"] = {"vectors": self._keep(RAYS, wanted, VOLT)}
        offset = self._keep(MAPS, frame.data, PIXEL)
        return {**fields, "resonators": len(frame.data), "offset": offset}

    def _keep(self, name: str, values: Any, kind: np.dtype) -> int | None:
        """Append an array to this file, and return its offset."""
        offset, total = self._written[name], sum(self._written.values()) + values.nbytes
        if total > self._store.quota * (1 - EVENT_SHARE):
            self.gap = self.gap or "its maps exceed quota_gb"
        if not self.gap and total > self._room:
            self._make_room(total)
        if self.gap or not self._append(name, np.ascontiguousarray(values, kind).data.cast("B")):
            return None
        self._written[name] += values.size * kind.itemsize
        return offset

    def _make_room(self, needed: int) -> None:
        store = self._store
        self._room = needed + min(round(TRIM_STEP * store.quota), KEEP_FREE)
        store.history.trim(
            store.quota, self._room, {self.name, store.matrix.run if store.matrix else ""}
        )
        with suppress(OSError):
            if shutil.disk_usage(store.folder).free < KEEP_FREE:
                self.gap = self.gap or "the disk is full"

    def _append(self, name: str, content: bytes | memoryview) -> bool:
        try:
            if name not in self._files:
                self._files[name] = FileIO(self.folder / name, "ab")
            rest = memoryview(content)
            while rest:
                rest = rest[self._files[name].write(rest) :]
        except OSError as error:
            self.gap = self.gap or f"{name} cannot be written ({error.strerror})"
            return False
        return True


def _bytes_of(frame: Frame) -> int:
    rays = frame.scan
    return frame.data.nbytes + (2 * rays.starts.nbytes if isinstance(rays, Rays) else 0)


def _head(name: str, config: Config, job: Job, device: Device) -> dict[str, Any]:
    """What was asked. The mqtt section and a plug-in's options stay out: they may hold secrets."""
    backend = config.backend.model_dump(mode="json", exclude={"options"})
    given = config.device
    return {
        "format": FORMAT,
        "run": name,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "orthogate": RELEASE,
        "action": job.action,
        "id": job.id,
        **{key: getattr(job, key) for key in ASKED},
        "guess": job.action == "verify" and job.guess is not None and job.guess is config.guess,
        "device": device.model_dump(mode="json"),
        "operating": by_gate(given, given.operating) if given.has_operating else None,
        "tuning": config.tuning.model_dump(mode="json"),
        "guard": config.guard.model_dump(mode="json"),
        "backend": {"kind": config.kind, **backend},
    }
