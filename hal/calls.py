"""Calls into a backend: one at a time, each with a deadline, and every failure named."""

import asyncio
import inspect
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from hal.backend import Backend

MEASURING = ("scan", "rays")  # the methods whose time grows with their pixels


class BackendFault(Exception):
    """The backend raised, hung or returned nonsense."""


class _WatchedThreads(ThreadPoolExecutor):
    """Remembers what a call gave to `asyncio.to_thread`, which no cancellation stops."""

    def __init__(self) -> None:
        super().__init__(thread_name_prefix="backend")
        self.started: set[Future[Any]] = set()

    def submit(self, fn: Any, /, *args: Any, **kwargs: Any) -> Future[Any]:
        future = super().submit(fn, *args, **kwargs)
        self.started.add(future)
        future.add_done_callback(self.started.discard)
        return future


class Calls:
    """Create it on the loop that runs the backend. Its owner makes one call at a time."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        # Method, start and allowance of the call under way. Other threads read it, because a
        # backend that blocks this loop also stops the timeout.
        self.current: tuple[str, float, float] | None = None
        self._deadline: asyncio.Timeout | None = None
        self._threads = _WatchedThreads()
        self._loop = asyncio.get_running_loop()
        self._loop.set_default_executor(self._threads)

    async def make(self, method: str, *args: Any, seconds: float) -> Any:
        self.current = (method, time.monotonic(), seconds)
        earlier = self._threads.started.copy()
        deadline = asyncio.timeout(seconds)
        try:
            async with deadline as self._deadline:
                result = getattr(self.backend, method)(*args)
                return await result if inspect.isawaitable(result) else result
        except (Exception, SystemExit, asyncio.CancelledError) as error:
            task = asyncio.current_task()
            if isinstance(error, asyncio.CancelledError) and task and task.cancelling():
                raise
            if deadline.expired():
                key = "tuning.pixel_time" if method in MEASURING else "guard.timeout"
                raise BackendFault(
                    f"{method} timed out: no answer in {seconds:.3g} s; if the rack is only slow, "
                    f"raise {key}"
                ) from None
            raise BackendFault(f"{method} raised {type(error).__name__}: {error}") from error
        finally:
            self._deadline = None
            # The instrument is not free until the threads of this call have ended.
            if left := self._threads.started.copy() - earlier:
                await asyncio.gather(*map(asyncio.wrap_future, left), return_exceptions=True)
            self.current = None

    def cut_short(self, seconds: float) -> None:
        """If a measurement is under way, cancel it unless it ends within `seconds`."""
        deadline, due = self._deadline, self._loop.time() + seconds
        if self.current and self.current[0] in MEASURING and deadline and not deadline.expired():
            deadline.reschedule(min(due, deadline.when() or due))
