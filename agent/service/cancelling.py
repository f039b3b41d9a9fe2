"""Ends tasks that may not take the first cancellation.

aiomqtt waits for each acknowledgement with `asyncio.wait_for`, which before Python 3.12 drops a
cancellation that arrives together with the result. A client that fails to disconnect also replaces
the cancellation by its own error. Either way, a task that loops for ever then goes on.
"""

import asyncio
import time
from collections.abc import Collection
from math import inf
from typing import Any

AGAIN = 0.2  # seconds; enough for a task that did take it to disconnect in good order


def heed_cancellation() -> None:
    """For a loop that outlives errors, since one of them may stand in for its cancellation."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError


async def cancel_all(tasks: Collection[asyncio.Task[Any]], patience: float = inf) -> None:
    """Cancel each task until it has ended. If this is cancelled itself, it first finishes that."""
    due, cancelled = time.monotonic() + patience, None
    while (left := [task for task in tasks if not task.done()]) and time.monotonic() < due:
        for task in left:
            task.cancel()
        try:
            await asyncio.wait(left, timeout=AGAIN)
        except asyncio.CancelledError as error:
            cancelled = error
    for task in tasks:
        if task.done() and not task.cancelled():
            task.exception()  # so that asyncio does not log it
    if cancelled:
        raise cancelled
