"""`orthogate.tune` and `orthogate.verify`: one run in the caller's own process."""

import os
import threading
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from agent.config.loading import Config, config_of, load_config
from agent.running.connecting import is_station
from agent.running.locks import Occupied, exclusive
from agent.running.runner import Ending, Runner
from agent.running.session import Declined, Session, open_rack
from hal.backend import Misconfigured
from hal.calls import BackendFault
from orthogate.client import CommandError
from orthogate.matrix import Matrix
from orthogate.messages import Command
from policies.steps import Progress

Source = str | os.PathLike[str] | Mapping[str, Any]
LOOK = 0.05  # seconds between two updates of the bar, and two chances for an interrupt to arrive
BAR = "{percentage:3.0f}% |{bar:20}| {elapsed} {desc}"


def tune(
    config: Source, backend: Any = None, *, dots: list[str] | None = None, progress: bool = True
) -> Matrix:
    """Measure G, or only the rows of `dots`, and store the run as the daemon would.

    `config` is a path or a dict. `backend` is an object with a backend's methods, blocking or
    async, or a live QCoDeS Station; it is left open. An interrupt ramps the gates back before it
    is passed on. A wrong config raises ValueError, and a run that fails raises CommandError.
    """
    return _run(config, backend, Command("", "tune", dots), progress)


def verify(config: Source, backend: Any = None, *, progress: bool = True) -> Matrix:
    """Check the last stored matrix on the chip, and correct what is left. See `tune`."""
    return _run(config, backend, Command("", "verify"), progress)


def _run(source: Source, backend: Any, command: Command, progress: bool) -> Matrix:
    try:
        config = _read(source, own_backend=backend is not None and not is_station(backend))
        with exclusive(config), open_rack(config, given=backend) as rack:
            name, ending = _watched(Session(config, rack), command, progress)
    except Misconfigured as wrong:
        raise ValueError(str(wrong)) from None
    except (Occupied, Declined) as refusal:
        message = str(refusal).replace("Send tune", "Call tune first")
        raise CommandError({"status": "rejected", "message": message}) from None
    except BackendFault as fault:
        raise CommandError({"status": "failed", "message": f"The backend's {fault}."}) from fault
    if ending.status != "done" or ending.matrix is None:
        raise CommandError({"status": ending.status, "message": ending.message, "run": name})
    return ending.matrix


def _read(source: Source, own_backend: bool) -> Config:
    if isinstance(source, Mapping):
        return config_of(dict(source), Path.cwd(), own_backend=own_backend)
    return load_config(Path(source).expanduser(), own_backend=own_backend)


def _watched(session: Session, command: Command, progress: bool) -> tuple[str, Ending]:
    """The run has a thread of its own, so an interrupt lands here, and never inside a ramp."""
    job, runner = replace(session.job_for(command), id=None), Runner(session.rack)
    told: list[Progress] = []
    begin = threading.Event()

    def perform() -> tuple[str, Ending]:
        begin.wait()
        return session.perform(
            job,
            runner,
            lambda _, event: told.append(event) if isinstance(event, Progress) else None,
        )

    with (
        tqdm(total=1.0, bar_format=BAR, disable=not progress) as bar,
        ThreadPoolExecutor(1, "plan") as thread,
    ):
        shown = ""
        work: Future[tuple[str, Ending]] | None = None
        try:
            work = thread.submit(perform)
            begin.set()
            while not wait([work], LOOK).done:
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
                interrupt.add_note(work.result()[1].fault or "The gates are back at operating.")
            raise
        name, ending = work.result()
        bar.n = 1.0 if ending.status == "done" else bar.n
        bar.set_description_str(ending.message if ending.status == "done" else ending.status)
    return name, ending
