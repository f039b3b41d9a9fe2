"""A connected rack and its state folder: all that a run needs, with or without a broker."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from agent.config.loading import Config
from agent.records.jobs import Job
from agent.records.run_folder import RESULT, StoredRun
from agent.records.store import LAST_GOOD, Store
from agent.records.working_point import POINT, StoredPoint, WorkingPoint, in_words, moves_between
from agent.running import connecting, interpreter, kernels, requests
from agent.running.rack import Rack
from agent.running.recorder import Recorder
from agent.running.requests import Declined
from agent.running.runner import Ending, Runner
from agent.running.standing import mark_stranded, parked, standing
from hal.backend import Backend, Misconfigured
from hal.calls import BackendFault
from hal.guard import Guard
from hal.ramps import Unsafe, outside_limits
from orthogate.arrays import Floats
from orthogate.matrix import Matrix
from orthogate.messages import Command

Wrap = Callable[[Backend], Backend]


@contextmanager
def open_rack(config: Config, wrap: Wrap | None = None, given: Any = None) -> Iterator[Rack]:
    """Connect to the config's backend, or use the `given` one or Station. Nothing moves."""

    async def guarded() -> Guard:
        home = WorkingPoint(config).home
        try:
            backend = await connecting.connect(config, given, home)
        except Misconfigured:
            raise
        except (Exception, SystemExit) as error:
            raise BackendFault(f"connection failed: {type(error).__name__}: {error}") from error
        backend = wrap(backend) if wrap else backend
        guard = Guard(config.device, backend, config.guard, config.tuning.pixel_time)
        if home is not None:
            with suppress(Unsafe):  # a run from there is refused, and says what to do
                guard.rest_at(home)
        return guard

    rack = Rack(guarded)
    try:
        yield rack
    finally:
        rack.close()


class Session:
    """Every method blocks. Hold `locks.exclusive` for as long as it lives."""

    def __init__(self, config: Config, rack: Rack) -> None:
        from orthogate.extraction import warm_up

        if not rack.guard.has_rays:  # stored with each run like this, so that it replays
            config = replace(config, tuning=config.tuning.model_copy(update={"rays": False}))
        self.config, self.rack = config, rack
        self.store = Store(config.state_dir, config.quota, config.device.names)
        self.crashed = self.store.close_crashed()
        self.point = WorkingPoint(config)
        self.stood: Floats | None = None  # where the last run, or the first reading, found rest
        self._latest: Matrix | None = None  # of any run, in case the disk did not take it
        kernels.load_extractor()
        if config.tuning.models:
            try:
                warm_up(config.tuning.models)
            except (OSError, ValueError) as error:
                raise Misconfigured(f"tuning.models: {error}") from None
        interpreter.give_back_memory()

    @property
    def resting(self) -> Floats | None:
        """Where the gates belong, or without `operating`, where they were last seen at rest."""
        return self.stood if self.point.home is None else self.point.home

    def inspect(self, unasked: bool = False) -> str | None:
        """Read the gates back, and say what is wrong unless they are at the working point.

        A run that starts `unasked` never follows gates that someone has moved.
        """
        guard, home = self.rack.guard, self.resting if unasked else self.point.home
        try:
            found = self.rack.do(guard.read())
        except BackendFault as fault:
            return f"The gates cannot be read: the backend's {fault}."
        device = self.config.device
        if home is None:
            inside = np.clip(found, device.lowest, device.highest)
            self.stood = inside
            outside = guard.astray(found, inside) and outside_limits(device, found)
            return outside and f"{outside}. Nothing moves until you send park."
        if not (astray := guard.astray(found, home)):
            mark_stranded(self.point, "returned", self.store.save)
            return None
        if self.point.stranded:
            return f"{astray}. A run did not finish. Nothing moves until you send park or resume."
        if self.point.home is None:
            return f"{astray}. Tracking waits until they are back, or until you send verify."
        return (
            f"{astray}. Nothing moves until you send park or tune. To stay where the gates stand, "
            "send verify or tune with here."
        )

    def park(self) -> Ending:
        ending = parked(self.rack, self.point, self.store.save)
        self.stood = self.stood if ending.fault else self.rack.guard.volts
        return ending

    def job_for(self, command: Command) -> Job:
        return requests.job_for(command, self.config, self.store, self.point)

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

    def keep_point(self, point: StoredPoint | None) -> None:
        self.point.stored, self.point.outdated = point, False
        self.store.save(self.store.folder / POINT, self.point.file(self.store.newest))

    def perform(
        self, job: Job, runner: Runner, report: Callable[[str, Any], None]
    ) -> tuple[str, Ending]:
        """Run the job from the working point, and store it.

        `report` hears the run's name with the job, then each event. Raises Declined, before
        anything has moved, if there is no point to start from.
        """
        start, store = self._go_from(job), self.store
        if self.point.outdated:  # or it would return if the edit of `operating` were undone
            self.keep_point(None)
        store.seen.flush()
        recorder = Recorder(store, self.config, job, device := self.rack.guard.device)
        report(name := recorder.name, job)

        def note(event: Any) -> None:
            recorder.note(event)
            report(name, event)

        ending = runner.run(job.plan(device, self.config.tuning), note, job.moves_point)
        point = self.point.stored
        if ending.matrix:
            at = start if ending.matrix.operating is None else ending.matrix.operating
            ending.matrix = self._latest = replace(ending.matrix, run=name, operating=at)
            if ending.status == "done" and (job.moves_point or job.here):
                point = self.point.moved_to(at, name)
                if moves := moves_between(device.names, start, at, self.rack.guard.tolerance):
                    ending.message += f" The working point has moved: {in_words(moves)}."
        recorder.finish(
            ending, point=point and point.model_dump(), read_back=self.rack.guard.read_back
        )
        if ending.moved:
            self.stood = self.rack.guard.device.operating
            stranded = (StoredRun(recorder.folder), start) if ending.fault else (None, None)
            self.point.stranded, self.point.stranded_at = stranded
        files = [recorder.folder / RESULT]
        if ending.status == "done" and ending.matrix:
            store.succeed(ending.matrix, ending.memory)
            store.kind = self.config.kind
            files.append(store.folder / LAST_GOOD)
            if point is not self.point.stored:
                self.keep_point(point)
        ending.stored = not store.holds_back(*files)
        if recorder.gap:
            ending.message += f" Its record is incomplete: {recorder.gap}."
        return name, ending

    def _go_from(self, job: Job) -> Floats:
        """Settle the point at which the job starts, and tell the guard."""
        start, whose = job.point, "The point of the unfinished run"
        if start is None and not job.here:
            start, whose = self.point.fixed, "The stored working point"
        advice = "Give --here to start where the gates stand, or edit `operating`"
        if start is None:
            start, whose = standing(self.rack, self.store), "The point at which the gates stand"
            advice = "Check that the backend reports volts, in the order of `gates`, or move it"
            away = self.point.stranded_at
            if (
                not job.here
                and away is not None
                and (astray := self.rack.guard.astray(start, away))
            ):
                raise Declined(
                    f"A run did not finish, and {astray}. Use park or resume to go back to its "
                    "working point, or give --here to start where the gates stand."
                )
        try:
            self.rack.guard.rest_at(start)
        except Unsafe as unfit:
            raise Declined(f"{whose} cannot be used: {unfit}. {advice}.") from None
        return start
