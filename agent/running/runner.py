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
from dataclasses import dataclass, replace
from typing import Any, Literal

from agent.records.working_point import in_words, moves_between
from agent.running.rack import WATCH_INTERVAL, Rack
from hal.calls import BackendFault
from hal.guard import Interrupted
from hal.ramps import Unsafe
from hal.scan import Frame, Rays, Scan
from orthogate.arrays import Floats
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


@dataclass(frozen=True, eq=False)
class Found:
    """Where the gates stood before the run. It too is reported from the rack's thread."""

    volts: Floats
    notice: str | None  # how far they are about to move, unless they are at the working point


class _LastMove(Move):
    """To the new working point. The rack's task adopts it, so no abort can come in between."""


class Returning:
    """The run is over, and the last ramp has begun."""


@dataclass
class Ending:
    status: Literal["done", "failed", "aborted"]
    message: str
    matrix: Matrix | None = None  # the result, or the rows known when the run stopped
    memory: dict[str, Any] | None = None
    fault: str | None = None  # why the gates may not be at the working point
    pixels: int = 0
    calls: int = 0  # of `scan` and `rays`
    seconds: float = 0.0
    dot: str | None = None  # the one that could not be measured
    found: Floats | None = None  # where the gates stood before the run
    moved: bool = True  # False if it ended before anything was asked of the rack
    stored: bool = True  # False if the disk has not taken its result


def message_of(event: object) -> tuple[str, dict[str, Any]] | None:
    """The topic and the message for an event that subscribers hear of."""
    if isinstance(event, Update):
        return "g/update", {"stage": event.stage, "entries": [vars(e) for e in event.entries]}
    if isinstance(event, Found) and event.notice:
        return "progress", {"stage": "ramp", "message": event.notice, "fraction": 0.0}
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
        self._found: Found | None = None
        self._pixels = self._calls = 0

    @property
    def aborting(self) -> bool:
        return self._abort is not None

    def abort(self, reason: str) -> None:
        self._abort = self._abort or reason
        self._stop()

    def pause(self) -> None:
        self.paused = True

    def resume(self) -> None:
        self.paused = False
        self._nudge()

    def run(
        self, plan: Plan[Outcome], report: Callable[[Any], None], moves_point: bool = False
    ) -> Ending:
        """Block until the plan has ended and the gates are back. `report` hears every event.

        The run starts at the guard's working point. It ends there too, unless it succeeds and
        `moves_point` is set: then the guard's working point is the matrix's `operating`.
        """
        began, guard = time.perf_counter(), self._rack.guard
        start = guard.device.operating
        try:
            outcome = self._drive(plan, report)
            end = outcome.matrix.operating
            if end is None or not moves_point:
                end = start
            if moves_point or self.feeding is None:
                self._have_done(_LastMove(end), report)
            matrix = replace(outcome.matrix, operating=end)
            ending = Ending("done", outcome.message, matrix, outcome.memory)
        except Exception as error:
            ending = self._stopped_by(error)
        finally:
            fault = self._bring_back()
            plan.close()
        if fault:
            guard.rest_at(start)
            ending.fault = f"The gates could not be returned to the working point: {fault}."
            told = fault in ending.message
            ending.message += (
                " The gates are not at the working point." if told else f" {ending.fault}"
            )
            ending.status = "failed" if ending.status == "done" else ending.status
        if self._found:
            ending.found = self._found.volts
            ending.message += f" {self._found.notice}" if self._found.notice else ""
        ending.pixels, ending.calls, ending.moved = self._pixels, self._calls, bool(self.feeding)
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
            answer = None
            if isinstance(step, Scan | Rays):
                answer = self._have_done(step, report)
            else:
                report(step)
                if isinstance(step, Move):
                    self._have_done(step, report)
                elif isinstance(step, Checkpoint):
                    self._known = step.matrix

    def _have_done(self, order: Scan | Rays | Move, report: Callable[[Any], None]) -> Frame | None:
        """Give the rack's task an order, and wait for its frame or for the end of the move."""
        self._orders.append(order)
        if self.feeding is None:  # only now: a plan may refuse before anything has moved
            self.feeding = self._rack.start(self._feed(report))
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

    def _compare(self, found: Floats) -> Found:
        guard = self._rack.guard
        moves = moves_between(guard.device.names, found, guard.device.operating, guard.tolerance)
        notice = (
            f"The gates stood away from the working point, so the run first moves "
            f"{in_words(moves, None)}. To stay where the gates stand, give --here."
        )
        return Found(found, notice if moves else None)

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
        try:
            while not self._over:
                self.working = True  # before the look at `paused`, so that pause cannot miss it
                if self.paused or not self._orders:
                    self.working = False
                    await self._wake.wait()
                    self._wake.clear()
                elif self._found is None:
                    self._found = self._compare(await guard.read())
                    report(self._found)
                    await guard.ramp(guard.device.operating)
                elif isinstance(order := self._orders.popleft(), Move):
                    await guard.ramp(order.volts)
                    if isinstance(order, _LastMove):
                        guard.rest_at(order.volts)
                    self._answers.put(None)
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
                self.working = True
                report(Returning())
                await guard.park()
            finally:
                self.working = False
