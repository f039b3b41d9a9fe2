"""`asyncio.timeout` for one call after another. They share a timer, which shortens their gaps."""

import asyncio
from typing import Any


class Deadline:
    """Create it on the loop that it serves. Times are that loop's."""

    def __init__(self) -> None:
        self.expired = False  # the last call was cancelled for being late
        self._loop = asyncio.get_running_loop()
        self._task: asyncio.Task[Any] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._due = self._rings = 0.0

    def start(self, due: float) -> None:
        """Cancel the current task at `due`, unless `stop` comes first."""
        self._task, self._due, self.expired = asyncio.current_task(), due, False
        if self._timer is None or due < self._rings:
            self._set()

    def hasten(self, due: float) -> None:
        if self._task and not self.expired and due < self._due:
            self._due = due
            self._set()

    def stop(self) -> None:
        if self._task and self.expired:
            self._task.uncancel()
        self._task = None

    def _set(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer, self._rings = self._loop.call_at(self._due, self._ring), self._due

    def _ring(self) -> None:
        self._timer = None
        if self._task and self._due > self._rings:  # it was set for an earlier call
            self._set()
        elif self._task:
            self.expired = True
            self._task.cancel()
