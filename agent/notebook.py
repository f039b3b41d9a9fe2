"""`orthogate.tune` and its siblings: one run in the caller's own process."""

import os
import sys
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from agent.config.loading import Config, config_of, load_config
from agent.running.connecting import is_station
from agent.running.locks import Occupied, exclusive
from agent.running.planning import planned
from agent.running.rack import Rack
from agent.running.requests import Declined
from agent.running.runner import Ending, Found, Runner
from agent.running.session import Session, open_rack
from agent.running.standing import settle, standing
from hal.backend import Misconfigured
from hal.calls import BackendFault
from hal.ramps import Unsafe
from orthogate.client import CommandError
from orthogate.jobs import JOBS, SPELLINGS
from orthogate.matrix import Matrix
from orthogate.messages import BadCommand, Command, command_of, decode, encode
from policies.steps import Progress, Unmeasurable

Source = str | os.PathLike[str] | Mapping[str, Any]
LOOK = 0.05  # seconds between two updates of the bar, and two chances for an interrupt to arrive
BAR = "{percentage:3.0f}% |{bar:20}| {elapsed} {desc}"


def tune(
    config: Source,
    backend: Any = None,
    here: bool = False,
    *,
    dots: list[str] | None = None,
    progress: bool = True,
) -> Matrix:
    """Measure G, or only the rows of `dots`, and store the run as the daemon would.

    `config` is a path or a dict. `backend` is an object with a backend's methods, blocking or
    async, or a live QCoDeS Station; it is left open. With `here`, the voltages at which the gates
    stand become the working point. An interrupt ramps the gates back before it is passed on. A
    wrong config raises ValueError, and a run that is refused or fails raises CommandError.
    """
    return _run(config, backend, progress, "tune", here=here, dots=list(dots or ()) or None)


def verify(
    config: Source,
    backend: Any = None,
    here: bool = False,
    *,
    guess: bool = False,
    progress: bool = True,
) -> Matrix:
    """Test the stored matrix, or with `guess` the config's, and correct it. See `tune`."""
    return _run(config, backend, progress, "verify", here=here, guess=guess)


def centre(
    config: Source, backend: Any = None, here: bool = False, *, progress: bool = True
) -> Matrix:
    """Put each dot in the middle of its charge state, and each sensor on its flank. See `tune`."""
    return _run(config, backend, progress, "centre", here=here)


center = centre


def fill(
    config: Source,
    backend: Any = None,
    here: bool = False,
    *,
    electrons: int | dict[str, int],
    progress: bool = True,
) -> Matrix:
    """Count each dot's electrons or holes, go to this state, and measure G there. See `tune`."""
    return _run(config, backend, progress, "fill", here=here, electrons=electrons)


def couple(
    config: Source,
    backend: Any = None,
    here: bool = False,
    *,
    to: float | dict[str, float] | None = None,
    progress: bool = True,
) -> Matrix:
    """Measure lever arms, tunnel couplings and barriers' rows. `to` sets couplings, in eV."""
    return _run(config, backend, progress, "couple", here=here, to=to)


def resume(config: Source, backend: Any = None, *, progress: bool = True) -> Matrix:
    """Go on with the last run, if it did not finish. See `tune`."""
    return _run(config, backend, progress, "resume")


def plan(
    config: Source, backend: Any = None, here: bool = False, *, job: str = "tune", show: bool = True
) -> dict[str, Any]:
    """Print what a job would do, and return what `orthogate plan --json` gives. Nothing moves.

    The gates are read with `here`, and if there is a `backend` and the config has no `operating`.
    """
    from agent.cli.plan_display import show_plan

    if job not in SPELLINGS:
        raise ValueError(f"There is no job {job!r}. The jobs are {', '.join(JOBS)}.")
    with _explained():
        settings, at = _read(config, backend, needed=here), None
        if here or (backend is not None and not settings.device.has_operating):
            with exclusive(settings, stores=False), open_rack(settings, given=backend) as rack:
                at = standing(rack)
        found = planned(settings, SPELLINGS[job], at)
    if show:
        show_plan(found, settings)
    for warning in found["warnings"]:
        print(warning, file=sys.stderr)
    return decode(encode(found))


def check(
    config: Source, backend: Any = None, *, conformance: bool = False, show: bool = True
) -> dict[str, Any]:
    """Measure the rack, print the findings, and return what `orthogate check --json` gives."""
    from agent.cli.checking import check_rack, describe

    with _explained():
        settings = _read(config, backend)
        with exclusive(settings), open_rack(settings, given=backend) as rack:
            settle(rack)
            found = _to_its_end(rack, rack.start(check_rack(rack.guard, settings, conformance)))
    if show:
        print("\n".join(describe(found)))
    return decode(encode(found))


def _to_its_end(rack: Rack, work: Future[Any]) -> Any:
    """An interrupt stops the scans, and is passed on once the gates are back."""
    try:
        return rack.finish(work)
    except KeyboardInterrupt:
        rack.guard.interrupt()
        while not (work.done() or rack.guard.stuck()):
            with suppress(KeyboardInterrupt):
                wait([work], LOOK)
        raise


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except Misconfigured as wrong:
        raise ValueError(str(wrong)) from None
    except (Occupied, Declined, BadCommand, Unmeasurable, Unsafe) as refusal:
        message = str(refusal).replace("Send tune", "Call tune first")
        raise CommandError({"status": "rejected", "message": message}) from None
    except BackendFault as fault:
        raise CommandError({"status": "failed", "message": f"The backend's {fault}."}) from fault


def _run(source: Source, backend: Any, progress: bool, action: str, **keys: Any) -> Matrix:
    with _explained():
        command = command_of({"id": "", "action": action, **keys})
        config = _read(source, backend)
        with exclusive(config), open_rack(config, given=backend) as rack:
            name, ending = _watched(session := Session(config, rack), command, progress)
    if ending.status != "done" or ending.matrix is None:
        raise CommandError({"status": ending.status, "message": ending.message, "run": name})
    if not ending.stored:
        print(
            f"The result is not stored. {session.store.trouble} Keep the matrix that is returned: "
            "later runs may still use the earlier G and working point.",
            file=sys.stderr,
        )
    return ending.matrix


def _read(source: Source, backend: Any, needed: bool = True) -> Config:
    """A dict may lack its `backend` section if no backend is `needed`."""
    own_backend = backend is not None and not is_station(backend)
    if isinstance(source, Mapping):
        own_backend |= not needed and "backend" not in source
        return config_of(dict(source), Path.cwd(), own_backend=own_backend)
    return load_config(Path(source).expanduser(), own_backend=own_backend)


def _watched(session: Session, command: Command, progress: bool) -> tuple[str, Ending]:
    """The run has a thread of its own, so an interrupt lands here, and never inside a ramp."""
    job, runner = replace(session.job_for(command), id=None), Runner(session.rack)
    told: list[Progress] = []
    begin = threading.Event()

    notices: list[str] = []

    def hear(_: str, event: Any) -> None:
        if isinstance(event, Progress):
            told.append(event)
        elif isinstance(event, Found) and event.notice:
            notices.append(event.notice.replace("--here", "here=True (--here in a shell)"))

    def perform() -> tuple[str, Ending]:
        begin.wait()
        return session.perform(job, runner, hear)

    with (
        tqdm(total=1.0, bar_format=BAR, disable=not progress) as bar,
        ThreadPoolExecutor(1, "plan") as thread,
    ):
        shown = ""
        work: Future[tuple[str, Ending]] | None = None
        try:
            work = thread.submit(perform)
            begin.set()
            while not wait([work], LOOK).done or notices:
                if notices:
                    tqdm.write(notices.pop(), file=sys.stderr)
                if told and (text := f"{told[-1].stage}: {told[-1].message}") != shown:
                    shown, bar.n = text, told[-1].fraction
                    bar.set_description_str(text)
        except BaseException as interrupt:
            runner.abort("Interrupted.")
            begin.set()
            bar.set_description_str("Ramping the gates back")
            while work and not work.done():
                with suppress(KeyboardInterrupt):  # a second one must not cut the ramp short
                    wait([work], LOOK)
            if work and runner.feeding:
                interrupt.add_note(
                    work.result()[1].fault or "The gates are back at the working point."
                )
            raise
        name, ending = work.result()
        bar.n = 1.0 if ending.status == "done" else bar.n
        bar.set_description_str(ending.message if ending.status == "done" else ending.status)
    return name, ending
