"""Runs one plan on a rack, and brings the gates back however it ends.

The plan runs in the calling thread. Its scans and moves go to one task on the rack's loop, so
that an abort brings the gates back without waiting for the plan to finish thinking.
"""

import asyncio
import logging
import queue
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, Literal

from agent.running.rack import WATCH_INTERVAL, Rack
from hal.calls import BackendFault
from hal.guard import Interrupted
from hal.ramps import Unsafe
from hal.scan import Frame, Rays, Scan
from orthogate.matrix import Matrix
from policies.steps import (
    Checkpoint,
    Move,
    Outcome,
    Plan,
    Progress,
    Unmeasurable,
    Update,
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Taken:
    """A scan has been taken. Unlike other events, it is reported from the rack's thread."""

    asked: Scan | Rays
    frame: Frame


@dataclass
class Ending:
    status: Literal["done", "failed", "aborted"]
    message: str
    matrix: Matrix | None = None  # the result, or the rows known when the run stopped
    memory: dict[str, Any] | None = None
    fault: str | None = None  # why the gates may not be at `operating`
    pixels: int = 0
    calls: int = 0  # of `scan` and `rays`
    seconds: float = 0.0
    dot: str | None = None  # the one that could not be measured


def message_of(event: object) -> tuple[str, dict[str, Any]] | None:
    """The topic and the message for an event that subscribers hear of."""
    if isinstance(event, Update):
        return "g/update", {"stage": event.stage, "entries": [vars(e) for e in event.entries]}
    return ("progress", vars(event)) if isinstance(event, Progress) else None


class Runner:
    """`abort`, `pause` and `resume` may be called from any thread."""

    def __init__(self, rack: Rack) -> None:
        self.paused = False
        self.working = False  # a ramp or a scan is under way
        self.feeding: Future[None] | None = None  # done once the last ramp has ended
        self._rack = rack
        self._abort: str | None = None
        self._over = False
        self._orders: deque[Scan | Rays | Move] = deque()
        self._wake = asyncio.Event()
        self._answers: queue.SimpleQueue[Frame | Exception | None] = queue.SimpleQueue()
        self._known: Matrix | None = None
        self._pixels = self._calls = 0

    def abort(self, reason: str) -> None:
        self._abort = self._abort or reason
        self._stop()

    def pause(self) -> None:
        self.paused = True

    def resume(self) -> None:
        self.paused = False
        self._nudge()

    def run(self, plan: Plan[Outcome], report: Callable[[Any], None]) -> Ending:
        """Block until the plan has ended and the gates are back. `report` hears every event."""
        began = time.perf_counter()
        try:
            outcome = self._drive(plan, report)
            ending = Ending("done", outcome.message, outcome.matrix, outcome.memory)
        except Exception as error:
            ending = self._stopped_by(error)
        finally:
            fault = self._bring_back()
            plan.close()
        if fault:
            ending.fault = f"The gates could not be returned to operating: {fault}."
            repeated = fault in ending.message
            ending.message += " The gates are not at operating." if repeated else f" {ending.fault}"
            ending.status = "failed" if ending.status == "done" else ending.status
        ending.pixels, ending.calls = self._pixels, self._calls
        ending.seconds = time.perf_counter() - began
        return ending

    def _stopped_by(self, error: Exception) -> Ending:
        match error:
            case Interrupted():
                return Ending("aborted", self._abort or "Aborted.", self._known)
            case Unmeasurable():
                return Ending("failed", str(error), error.partial or self._known, dot=error.dot)
            case BackendFault():
                return Ending("failed", f"The backend's {error}.", self._known)
            case Unsafe():
                return Ending("failed", f"The guard stopped the run: {error}.", self._known)
        log.error("The run met a bug.", exc_info=error)
        return Ending("failed", f"A bug in Orthogate stopped the run: {error!r}.", self._known)

    def _drive(self, plan: Plan[Outcome], report: Callable[[Any], None]) -> Outcome:
        answer: Frame | None = None
        while True:
            try:
                step = plan.send(answer)
            except StopIteration as end:
                return end.value
            if self._abort:
                raise Interrupted
            if self.feeding is None:  # only now: a plan may refuse before anything has moved
                self.feeding = self._rack.start(self._feed(report))
            answer = None
            if isinstance(step, Scan | Rays):
                answer = self._have_done(step)
            else:
                report(step)
                if isinstance(step, Move):
                    self._have_done(step)
                elif isinstance(step, Checkpoint):
                    self._known = step.matrix

    def _have_done(self, order: Scan | Rays | Move) -> Frame | None:
        """Give the rack's task an order, and wait for its frame or for the end of the move."""
        self._orders.append(order)
        self._nudge()
        while True:
            try:
                answer = self._answers.get(timeout=WATCH_INTERVAL)
            except queue.Empty:
                self._rack.watch()
                continue
            if isinstance(answer, Exception):
                raise answer
            return answer

    def _nudge(self) -> None:
        self._rack.loop.call_soon_threadsafe(self._wake.set)

    def _stop(self) -> None:
        self._over = True
        self._rack.guard.interrupt()
        self._nudge()

    def _bring_back(self) -> str | None:
        if self.feeding is None:
            return None
        self._stop()
        try:
            self._rack.finish(self.feeding)
        except (BackendFault, Unsafe) as fault:
            return str(fault)
        return None

    async def _feed(self, report: Callable[[Any], None]) -> None:
        guard = self._rack.guard
        guard.proceed()
        self._orders.appendleft(Move(guard.device.operating))
        started = False
        try:
            while not self._over:
                self.working = True  # before the look at `paused`, so that pause cannot miss it
                if self.paused or not self._orders:
                    self.working = False
                    await self._wake.wait()
                    self._wake.clear()
                elif isinstance(order := self._orders.popleft(), Move):
                    await guard.ramp(order.volts)
                    if started:
                        self._answers.put(None)
                    started = True
                else:
                    frame = Frame(self._calls, *await guard.scan(order))
                    self._calls, self._pixels = self._calls + 1, self._pixels + frame.scan.pixels
                    report(Taken(order, frame))
                    self._answers.put(frame)
            raise Interrupted
        except Exception as error:
            self._answers.put(error.with_traceback(None))
        finally:
            try:
                await guard.park()
            finally:
                self.working = False
