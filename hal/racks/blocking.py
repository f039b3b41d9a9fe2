"""Drivers block, so their work is done in a thread that can be asked to stop."""

import asyncio
import threading
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class Stopped(Exception):
    """The call was cancelled, and nobody waits for its result."""


async def in_thread(work: Callable[[threading.Event], T]) -> T:
    """Cancelling this sets the event. The guard makes no other call until the thread has ended."""
    stop = threading.Event()
    try:
        return await asyncio.to_thread(work, stop)
    finally:
        stop.set()


def pause(stop: threading.Event, seconds: float = 0.0) -> None:
    """Wait, or raise Stopped."""
    if stop.wait(seconds) if seconds > 0 else stop.is_set():
        raise Stopped
