"""A connected rack and its state folder: all that a run needs, with or without a broker."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from agent.config.loading import Config
from agent.records.jobs import Job
from agent.records.run_folder import StoredRun
from agent.records.store import Store
from agent.running import connecting, interpreter, kernels
from agent.running.rack import Rack
from agent.running.recorder import Recorder
from agent.running.runner import Ending, Runner
from hal.backend import Backend, Misconfigured
from hal.calls import BackendFault
from hal.guard import Guard
from hal.ramps import Unsafe
from orthogate.matrix import Matrix
from orthogate.messages import Command

Wrap = Callable[[Backend], Backend]


class Declined(Exception):
    """A command that cannot be carried out now. The text says why, and what to do."""


@contextmanager
def open_rack(config: Config, wrap: Wrap | None = None, given: Any = None) -> Iterator[Rack]:
    """Connect to the config's backend, or use the `given` one or Station. Nothing moves."""

    async def guarded() -> Guard:
        try:
            backend = await connecting.connect(config, given)
        except Misconfigured:
            raise
        except (Exception, SystemExit) as error:
            raise BackendFault(f"connection failed: {type(error).__name__}: {error}") from error
        backend = wrap(backend) if wrap else backend
        return Guard(config.device, backend, config.guard, config.tuning.pixel_time)

    rack = Rack(guarded)
    try:
        yield rack
    finally:
        rack.close()


def parked(rack: Rack) -> Ending:
    """What `park` does. Being asked for by name, it also walks back gates outside their limits."""
    try:
        rack.do(rack.guard.park(from_outside=True))
    except (BackendFault, Unsafe) as fault:
        message = f"The gates could not be returned to operating: {fault}."
        return Ending("failed", message, fault=message)
    return Ending("done", "The gates are at operating.")


class Session:
    """Every method blocks. Hold `locks.exclusive` for as long as it lives."""

    def __init__(self, config: Config, rack: Rack) -> None:
        from orthogate.extraction import warm_up

        if not rack.guard.has_rays:  # stored with each run like this, so that it replays
            config = replace(config, tuning=config.tuning.model_copy(update={"rays": False}))
        self.config, self.rack = config, rack
        self.store = Store(config.state_dir, config.quota, config.device.names)
        self.crashed = self.store.close_crashed()
        self._latest: Matrix | None = None  # of any run, in case the disk did not take it
        kernels.load_extractor()
        if config.tuning.models:
            try:
                warm_up(config.tuning.models)
            except (OSError, ValueError) as error:
                raise Misconfigured(f"tuning.models: {error}") from None
        interpreter.give_back_memory()

    def inspect(self) -> str | None:
        """Read the gates back, and say what is wrong unless they are at `operating`."""
        try:
            astray = self.rack.guard.astray(self.rack.do(self.rack.guard.read()))
        except BackendFault as fault:
            return f"The gates cannot be read: the backend's {fault}."
        return astray and f"{astray}. Nothing moves until you send park, resume or tune."

    def job_for(self, command: Command) -> Job:
        """The job for tune, verify, track or resume."""
        action, dots, device = command.action, command.dots, self.config.device
        if action == "resume":
            run = self.store.unfinished()
            if run is None or run.head.get("action") not in ("tune", "verify", "track"):
                raise Declined("There is no paused or unfinished run to resume. Send tune or park.")
            action, dots = run.head["action"], run.head.get("dots")
            if action == "tune" and not dots and (memory := run.memory):
                return Job(action, command.id, memory=memory)
        if action == "tune" and not dots:
            return Job(action, command.id, guess=self.config.guess)
        for dot in dots or ():
            if dot not in device.gates or dot in device.barriers:
                known = ", ".join(name for name in device.names if name not in device.barriers)
                raise Declined(f"dots names {dot!r:.60}. The dots are {known}.")
        if self.store.memory is None:
            what = "Re-tuning named dots" if dots else action
            raise Declined(f"{what} starts from a finished run, and none is stored. Send tune.")
        return Job(action, command.id, dots, memory=self.store.memory)

    def matrix_of(self, run: str | None) -> Matrix:
        """The last good matrix, or what the named run measured, even if it failed."""
        if run is None:
            if self.store.matrix is None:
                raise Declined("No run has succeeded yet. Send tune.")
            return self.store.matrix
        for matrix in (self._latest, self.store.matrix):
            if matrix and matrix.run == run:
                return matrix
        stored = self.stored(run)
        if (found := stored.matrix) is None:
            raise Declined(f"Run {stored.name} has measured no row.")
        return found

    def stored(self, run: str) -> StoredRun:
        if (found := self.store.history.find(run)) is None:
            raise Declined(f"There is no run {run!r:.60}. `orthogate runs` lists them.")
        return found

    def restorable(self, run: str) -> tuple[Matrix, dict[str, Any] | None]:
        """The matrix of a run that may be published again, and its memory if that is still kept."""
        stored = self.stored(run)
        if stored.status != "done" or (matrix := stored.matrix) is None:
            raise Declined(
                f"Run {stored.name} is {stored.status}, so its matrix is not whole. Restore a run "
                "that succeeded."
            )
        if matrix.gates != self.config.device.names:
            raise Declined(f"Run {stored.name} was made with other gates than the config has now.")
        return matrix, stored.memory

    def restore(self, matrix: Matrix, memory: dict[str, Any] | None) -> str:
        """Returns what to tell the user."""
        self.store.restore(matrix, memory)
        told = [f"The matrix of run {matrix.run} is published again. No gate has moved."]
        if matrix.operating is None or (matrix.operating != self.config.device.operating).any():
            told.append("It was measured at another operating point than the config has now.")
        if memory is None:
            told.append("The quota has dropped what verify and track start from: they need a tune.")
        return " ".join(filter(None, [*told, self.store.trouble]))

    def perform(
        self, job: Job, runner: Runner, report: Callable[[str, Any], None]
    ) -> tuple[str, Ending]:
        """Run the job and store it. `report` hears the run's name with the job, then each event."""
        self.store.seen.flush()
        recorder = Recorder(self.store, self.config, job)
        report(recorder.name, job)

        def note(event: Any) -> None:
            recorder.note(event)
            report(recorder.name, event)

        ending = runner.run(job.plan(self.config.device, self.config.tuning), note)
        if ending.matrix:
            operating = self.config.device.operating
            ending.matrix = replace(ending.matrix, run=recorder.name, operating=operating)
            self._latest = ending.matrix
        recorder.finish(ending)
        if ending.status == "done" and ending.matrix:
            self.store.succeed(ending.matrix, ending.memory)
        if recorder.gap:
            ending.message += f" Its record is incomplete: {recorder.gap}."
        if self.store.trouble:
            ending.message += f" {self.store.trouble}"
        return recorder.name, ending
