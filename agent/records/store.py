"""The state folder, as its one owner uses it."""

import errno
import logging
import threading
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from agent.records.disk import read_object, size_of, sync, write_whole
from agent.records.history import History
from agent.records.run_folder import RESULT, StoredRun, number_of
from agent.records.seen import Seen
from orthogate.matrix import Matrix
from orthogate.messages import encode

log = logging.getLogger(__name__)

# Given up when the disk is full. It holds the matrices and memory of a few runs of 50 dots.
RESERVE_BYTES = 2_000_000
# Files kept in memory for a disk that stays full; beyond this the oldest is given up.
MOST_UNSAVED = 200
LAST_GOOD = "g.json"
RESTORED = "restored_after"  # in that file: the number of the newest run when `restore` wrote it
KILLED = {
    "status": "interrupted",
    "message": "The process was killed, or lost power, during this run. Send resume to go on.",
}


def last_good(state_dir: Path) -> Matrix | None:
    """The matrix of the last run that succeeded, or the one that was restored since.

    A run's matrix is stored twice, in case one file is torn.
    """
    matrix, newest, stored = None, 0, read_object(state_dir / LAST_GOOD)
    with suppress(TypeError, ValueError):
        matrix = Matrix.from_message(stored)
        newest = max(number_of(matrix.run), stored.get(RESTORED, 0))
    for run in History(state_dir):
        if matrix and number_of(run.name) <= newest:
            break
        if run.status == "done" and (newer := run.matrix):
            return newer
    return matrix


class Store:
    """No failure to write stops a run: what could not be written is kept, and tried again."""

    def __init__(self, folder: Path, quota: int, gates: list[str]) -> None:
        self.folder, self.quota = folder, quota
        self.history = History(folder)
        self.seen = Seen(folder / "seen.txt")
        self.matrix: Matrix | None = None  # of the last run that succeeded, or was restored
        self.memory: dict[str, Any] | None = None  # of the same run
        self.kind: str | None = None  # of its backend
        self.trouble: str | None = None  # why something is not on the disk
        self._unsaved: dict[Path, bytes] = {}
        self._saving = threading.Lock()
        self._count = max(map(number_of, self.history.names()), default=0)
        self._recall(gates)
        self._keep_reserve()

    @property
    def newest(self) -> int:
        """The number of the newest run."""
        return self._count

    def new_name(self) -> str:
        self._count += 1
        return f"{self._count:04d}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}"

    def unfinished(self) -> StoredRun | None:
        """The newest run, unless it succeeded."""
        run = next(iter(self.history), None)
        succeeded = run and (run.status == "done" or (self.matrix and self.matrix.run == run.name))
        return run if run and run.head and not succeeded else None

    def close_crashed(self) -> StoredRun | None:
        """Mark the run that the last process was killed in, if there is one, and return it."""
        run = self.unfinished()
        if run is None or run.result:
            return None
        self.save(run.folder / RESULT, KILLED)
        return StoredRun(run.folder)

    def succeed(self, matrix: Matrix, memory: dict[str, Any] | None) -> None:
        self.matrix, self.memory = matrix, memory
        self.save(self.folder / LAST_GOOD, matrix.to_message())
        self._keep_reserve()

    def restore(self, matrix: Matrix, memory: dict[str, Any] | None) -> None:
        """Make an earlier result the current one, until the next run succeeds."""
        self.matrix, self.memory = matrix, memory
        self.save(self.folder / LAST_GOOD, matrix.to_message() | {RESTORED: self._count})

    def holds_back(self, *paths: Path) -> bool:
        """Whether one of these files is not on the disk yet."""
        with self._saving:
            return any(path in self._unsaved for path in paths)

    def save(self, path: Path, content: dict[str, Any] | bytes) -> None:
        with self._saving:
            self._unsaved[path] = content if isinstance(content, bytes) else encode(content)
            if len(self._unsaved) > MOST_UNSAVED:
                del self._unsaved[next(k for k in self._unsaved if k.parent != self.folder)]
        self.catch_up()

    def catch_up(self) -> None:
        with self._saving:
            trouble = None
            for path, content in list(self._unsaved.items()):
                try:
                    self._write(path, content)
                    del self._unsaved[path]
                except OSError as error:
                    trouble = f"Cannot write to the state folder: {error.strerror}."
            if trouble and not self.trouble:
                log.error("%s: %s", self.folder, trouble)
            self.trouble = trouble

    def _write(self, path: Path, content: bytes) -> None:
        while True:
            try:
                if not path.parent.is_dir():
                    path.parent.mkdir(parents=True)
                    sync(path.parent.parent)
                return write_whole(path, content)
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EDQUOT) or not self._make_room():
                    raise

    def _make_room(self) -> bool:
        with suppress(OSError):
            (self.folder / "reserve").unlink()
            return True
        return self.history.drop_oldest_maps()

    def _keep_reserve(self) -> None:
        size = min(RESERVE_BYTES, self.quota // 100)
        if size_of(self.folder / "reserve") != size:
            with suppress(OSError):
                write_whole(self.folder / "reserve", bytes(size))

    def _recall(self, gates: list[str]) -> None:
        if matrix := last_good(self.folder):
            self.matrix, self._count = matrix, max(self._count, number_of(matrix.run))
            if read_object(self.folder / LAST_GOOD).get("run") != matrix.run:
                self.succeed(matrix, None)
        if self.matrix and self.matrix.gates != gates:
            log.warning("The stored matrix is for other gates, and is not published.")
            self.matrix = None
        if self.matrix and (source := self.history.find(self.matrix.run)):
            self.memory, self.kind = source.memory, source.kind
