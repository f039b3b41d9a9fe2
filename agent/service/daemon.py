"""What the daemon does with each command, and what it publishes."""

import asyncio
import logging
import time
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

from agent.records.jobs import Job
from agent.running.interpreter import give_back_memory
from agent.running.requests import Declined
from agent.running.restoring import Restoring
from agent.running.runner import Ending, Runner, message_of
from agent.running.session import Session
from agent.service.link import Link
from agent.service.live import Live
from hal.backend import Misconfigured
from hal.calls import BackendFault
from orthogate.messages import BadCommand, Command, parse_command

log = logging.getLogger(__name__)

DEFAULT_PERIOD = 600.0  # seconds between tracking checks; chips drift over hours
REWRITE_PERIOD = 2.0  # seconds between tries at a disk that has refused a file
RETAINED = "A retained command is never run. Send it again without the retain flag."


@dataclass
class Work:
    """The run, or the parking, that is under way."""

    action: str
    id: str | None  # None for a check on the tracking schedule
    runner: Runner
    run: str | None = None
    held: bool = False  # it is paused, and the last ramp or scan has ended
    aborts: list[str] = field(default_factory=list)  # ids that are answered when it has ended
    task: asyncio.Task[None] = field(init=False)


class Daemon:
    def __init__(self, session: Session, link: Link, live: Live, fault: str | None) -> None:
        self._session, self._link, self._live, self._fault = session, link, live, fault
        self._work: Work | None = None
        self._last: dict[str, Any] | None = None  # the last reply of the last run
        self._period, self._due = 0.0, 0.0  # of tracking
        self._check = Command("", "track")  # what each scheduled check does
        self._hung: Runner | None = None  # a run that has ended with its last call still out
        self._rewrite_at = 0.0
        self._closing = False
        self._status: dict[str, Any] = {}
        self._pauses: set[asyncio.Task[None]] = set()
        if session.store.matrix:
            link.publish("g", session.store.matrix.to_message())
        self._settle(fault)

    async def listen(self) -> None:
        while True:
            payload, retained = await self._link.commands.get()
            id = None
            try:
                command = parse_command(payload)
                id = command.id
                await self._obey(command, payload, retained)
            except BadCommand as bad:
                self._reply(bad.id, "rejected", str(bad))
            except Declined as declined:
                self._reply(id, "rejected", str(declined))
            except BackendFault as fault:
                self._reply(id, "rejected", f"The backend's {fault}.")
            except Exception as error:
                log.exception("A command met a bug.")
                self._reply(id, "rejected", f"A bug in Orthogate stopped the command: {error!r}.")
            if not self._link.commands.empty():
                await asyncio.sleep(0)  # a flood must not starve the replies to it

    async def tick(self) -> None:
        """Call every so often: it keeps the schedule, and takes up what a fault left undone."""
        if self._work or self._closing:
            return
        if self._hung and self._hung.feeding and self._hung.feeding.done():
            self._hung = None
            self._begin("inspect", None)
        elif self._period and time.monotonic() >= self._due:
            try:
                self._begin("inspect", None, replace(self._session.job_for(self._check), id=None))
            except Declined as declined:
                log.warning("Tracking has ended: %s", declined)
                self._period = 0.0
                self._announce()
        elif self._session.store.trouble and time.monotonic() >= self._rewrite_at:
            self._rewrite_at = time.monotonic() + REWRITE_PERIOD
            await asyncio.to_thread(self._session.store.catch_up)
            self._session.store.seen.catch_up()
            self._announce()

    async def close(self, reason: str) -> None:
        """End any run, with the gates back at the working point."""
        self._closing = True
        if work := self._work:
            work.runner.abort(reason)
            self._announce()
            await work.task

    async def _obey(self, command: Command, payload: bytes, retained: bool) -> None:
        id, action = command.id, command.action
        # An abort does not wait for the broker's answer: to stop is always safe.
        if retained or (action != "abort" and await self._link.is_retained(payload)):
            raise Declined(RETAINED)
        if id in self._session.store.seen:
            raise Declined("This id has been seen before, so the command is not run again.")
        if action == "get":
            matrix = await asyncio.to_thread(self._session.matrix_of, command.run)
            self._accept(id)
            self._reply(
                id, "done", f"Run {matrix.run}.", run=matrix.run, matrix=matrix.to_message()
            )
        elif action == "restore":
            await self._restore(command)
        elif action == "abort":
            self._abort(id)
        elif action == "pause":
            self._pause(id)
        elif action == "resume" and (command.paused or (self._work and self._work.runner.paused)):
            self._go_on(id)
        else:
            self._need_idle()
            job = None if action == "park" else self._session.job_for(command)
            # While the instruments were let go of, someone else may have mended the fault.
            if job and self._fault and self._session.rack.connected and self._must_be_home(job):
                raise Declined(f"{action} cannot start in a fault: {self._fault}")
            if action == "track":
                self._period = DEFAULT_PERIOD if command.every is None else command.every
                self._check = command
            self._accept(id)
            self._begin(job.action if job else action, id, job)

    def _must_be_home(self, job: Job) -> bool:
        """A check of G is not worth moving gates that someone has set elsewhere."""
        checking = job.action in ("verify", "track") and not job.here and job.point is None
        return checking and self._session.point.home is not None

    async def _restore(self, command: Command) -> None:
        id, need = command.id, self._need_idle if command.point else self._need_no_work
        need()
        restoring = await asyncio.to_thread(
            Restoring, self._session, command.run or "", command.point
        )
        need()  # from here on nothing is awaited, so no scheduled check can begin
        matrix = restoring.matrix
        if command.preview:
            self._accept(id)
            moves = {"moves": restoring.moves, "can_move": restoring.can_move}
            self._reply(id, "done", restoring.preview(), run=matrix.run, **moves)
        elif command.point:
            self._accept(id, restoring.preview())
            self._begin("restore", id, restoring)
        else:
            self._accept(id)
            told, message = restoring.publish(), matrix.to_message()
            log.info("%s", told)
            self._link.publish("g", message)
            self._live.refresh()
            self._announce()
            self._reply(id, "done", told, run=matrix.run, matrix=message)

    def _need_no_work(self) -> None:
        if self._closing:
            raise Declined("The daemon is shutting down.")
        if self._work:
            raise Declined(f"Busy with {self._work.action}. Wait for it to end, or send abort.")

    def _need_idle(self) -> None:
        self._need_no_work()
        if self._hung:
            raise Declined("A call to the backend has hung. Free the instrument, or restart.")

    def _abort(self, id: str) -> None:
        tracked, self._period = self._period, 0.0
        if work := self._work:
            work.runner.abort("Aborted by a command.")
            work.aborts.append(id)
        self._accept(id)
        self._announce()
        if not work:
            self._reply(id, "done", "Tracking has ended." if tracked else "Nothing was running.")

    def _pause(self, id: str) -> None:
        work = self._work
        if work is None or work.action == "park":
            raise Declined("No run is under way, so there is nothing to pause.")
        if (runner := work.runner).aborting:
            raise Declined("The run is aborted, and its ramp back cannot be paused.")

        def wanted() -> bool:
            return work is self._work and runner.paused and not runner.aborting

        async def confirm() -> None:
            while runner.working and wanted():  # noqa: ASYNC110
                await asyncio.sleep(0.005)
            if wanted():
                work.held, told = True, "Paused; the gates stay as they are."
                self._announce()
            elif work is self._work:
                told = f"It was {'aborted' if runner.aborting else 'resumed'} before it had paused."
            else:
                told = "It ended before it had paused."
            self._reply(id, "done", told)

        runner.pause()
        self._accept(id)
        self._announce()
        self._pauses.add(task := asyncio.create_task(confirm()))
        task.add_done_callback(self._pauses.discard)

    def _go_on(self, id: str) -> None:
        work = self._work
        if work is None or work.runner.aborting or not work.runner.paused:
            raise Declined("No run is paused any more: it was aborted, or has been resumed.")
        self._accept(id)
        work.held = False
        work.runner.resume()
        self._announce()
        self._reply(id, "done", "The run goes on.")

    def _begin(self, action: str, id: str | None, job: Job | Restoring | None = None) -> None:
        work = self._work = Work(action, id, Runner(self._session.rack))
        work.task = asyncio.create_task(self._carry_out(work, job))
        if action != "inspect":
            self._announce()

    async def _carry_out(self, work: Work, job: Job | Restoring | None) -> None:
        session, fault = self._session, self._fault
        ending = None
        try:
            await asyncio.to_thread(session.rack.connect)
            if work.action == "inspect":  # unasked, never move gates that someone has moved
                fault = await asyncio.to_thread(session.inspect, job is not None)
                job, work.action = None if fault else job, "track"
            elif fault and isinstance(job, Job) and self._must_be_home(job):
                fault = await asyncio.to_thread(session.inspect)
                if fault:
                    raise Declined(f"{work.action} cannot start in a fault: {fault}")
            if isinstance(job, Job):
                _, ending = await asyncio.to_thread(
                    session.perform, job, work.runner, self._reporter(work)
                )
            elif job:
                ending = await asyncio.to_thread(job.go, work.runner)
            elif work.action == "park":
                ending = await asyncio.to_thread(session.park)
                fault = ending.fault
            if ending and (feeding := work.runner.feeding):
                fault, self._hung = ending.fault, None if feeding.done() else work.runner
        except Declined as declined:
            ending = Ending("failed", str(declined))
        except (BackendFault, Misconfigured) as error:
            ending = Ending(
                "failed",
                f"The instruments could not be taken: {error}. Nothing has moved. "
                "If another program holds them, close it there.",
            )
        except Exception as error:
            log.exception("A run met a bug.")
            ending = Ending("failed", f"A bug in Orthogate stopped the run: {error!r}.")
            fault = await asyncio.to_thread(session.inspect)
        if session.config.release_when_idle and not self._hung:
            await asyncio.to_thread(session.rack.let_go)
        self._conclude(work, ending, fault)
        asyncio.get_running_loop().run_in_executor(None, give_back_memory)

    def _conclude(self, work: Work, ending: Ending | None, fault: str | None) -> None:
        """The matrix, then the state, then the replies: who hears a reply can rely on both."""
        self._work, self._due = None, time.monotonic() + self._period
        more: dict[str, Any] = {"run": work.run} if work.run else {}
        if work.run:
            self._live.hear(work.run, ending)
        self._live.refresh()
        if ending:
            if not ending.stored:
                ending.message += f" {self._warning}"
            log.info("%s %s: %s", work.run or work.action, ending.status, ending.message)
            self._last = {"id": work.id, "status": ending.status, "message": ending.message, **more}
            if ending.status == "done" and ending.matrix:
                more |= {"run": ending.matrix.run, "matrix": ending.matrix.to_message()}
                self._link.publish("g", more["matrix"])
        self._settle(fault)
        if ending and work.id is not None:
            self._reply(work.id, ending.status, ending.message, **more)
        for id in work.aborts:
            self._reply(id, "failed" if fault else "done", fault or "Nothing is running now.")

    def _settle(self, fault: str | None) -> None:
        self._fault = fault
        if fault:
            log.error("Fault: %s", fault)
        self._announce()
        # The command that a crash cut short gets its last reply once the gates are back.
        if not fault and (crashed := self._session.crashed):
            self._session.crashed = None
            if (id := crashed.head.get("id")) is not None:
                self._reply(id, "failed", "The daemon was killed during the run.", run=crashed.name)

    def _reporter(self, work: Work) -> Any:
        loop, publish, seq = asyncio.get_running_loop(), self._link.publish, count(1)

        def report(run: str, event: Any) -> None:
            self._live.hear(run, event)
            if told := message_of(event):
                leaf, message = told
                numbered = {"seq": next(seq)} if leaf == "g/update" else {}
                loop.call_soon_threadsafe(publish, leaf, {"run": run, **numbered, **message})
            elif isinstance(event, Job):
                work.run = run
                if work.id is None:
                    loop.call_soon_threadsafe(self._announce)

        return report

    def _announce(self) -> None:
        work = self._work
        # A ramp to the working point cannot be stopped, so a park is never said to be aborting.
        aborting = work is not None and work.runner.aborting and work.action != "park"
        pausing = work is not None and work.runner.paused and not aborting
        status = {
            "state": "tuning" if work else "fault" if self._fault else "idle",
            "message": None if work else self._fault,
            "action": work and work.action,
            "pausing": (work and pausing and not work.held) or None,
            "paused": (work and pausing and work.held) or None,
            "aborting": aborting or None,
            "tracking": self._period or None,
            "centring": (self._period and self._check.centre) or None,
            "warning": self._warning,
            "last": None if work else self._last,
        }
        status = {key: value for key, value in status.items() if value is not None}
        if status != self._status:
            self._status = status
            self._link.publish("status", status)

    @property
    def _warning(self) -> str | None:
        trouble = self._session.store.trouble
        return trouble and f"{trouble} Results are held in memory until that is mended."

    def _accept(self, id: str, message: str = "Accepted.") -> None:
        self._session.store.seen.add(id)
        self._reply(id, "accepted", message)

    def _reply(self, id: str | int | None, status: str, message: str, **more: Any) -> None:
        reply = {"id": id, "status": status, "message": message, **more}
        self._link.publish("reply", reply, spare=status == "rejected")
