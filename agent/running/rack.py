"""The backend's own thread and event loop, so that a driver that blocks stalls nothing else."""

import asyncio
import logging
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from hal.calls import BackendFault
from hal.guard import Guard

log = logging.getLogger(__name__)
T = TypeVar("T")

# Seconds between looks at whether a call has hung: small beside any timeout.
WATCH_INTERVAL = 0.05


class Rack:
    """A guarded backend. The methods are for other threads, and block."""

    def __init__(self, connect: Callable[[], Coroutine[Any, Any, Guard]]) -> None:
        self.loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._spin, name="rack", daemon=True)
        self._thread.start()
        self._connect, self.connected = connect, False
        try:
            self.connect()
        except BaseException:
            self.loop.call_soon_threadsafe(self.loop.stop)
            raise

    def connect(self) -> None:
        """Take the instruments, if they were let go of. The new guard knows no voltage."""
        if not self.connected:
            self.guard, self.connected = self.start(self._connect()).result(), True

    def let_go(self) -> None:
        """Close the backend, so that another program can connect to its instruments."""
        if self.connected:
            try:
                self.do(self.guard.close())
            except BackendFault as fault:
                log.warning("The backend did not close: %s.", fault)
            self.connected = self.guard.stuck() is not None

    def start(self, work: Coroutine[Any, Any, T]) -> Future[T]:
        return asyncio.run_coroutine_threadsafe(work, self.loop)

    def finish(self, future: Future[T]) -> T:
        """Wait for started work. If the backend hangs, raise, and leave the work to go on."""
        while not wait([future], WATCH_INTERVAL).done:
            self.watch()
        return future.result()

    def do(self, work: Coroutine[Any, Any, T]) -> T:
        if self.guard.stuck():
            work.close()
            self.watch()
        return self.finish(self.start(work))

    def watch(self) -> None:
        if stuck := self.guard.stuck():
            raise BackendFault(stuck)

    def close(self) -> None:
        self.let_go()
        self.loop.call_soon_threadsafe(self.loop.stop)
        if not self.guard.stuck():
            self._thread.join(self.guard.settings.timeout)

    def _spin(self) -> None:
        asyncio.set_event_loop(self.loop)
        self.loop.run_forever()
        if left := asyncio.all_tasks(self.loop):  # a backend's own background tasks
            for task in left:
                task.cancel()
            self.loop.run_until_complete(asyncio.wait(left, timeout=1))
        self.loop.close()
