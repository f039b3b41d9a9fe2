"""`orthogate tune`"""

import sys
import threading
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Annotated, Any

import typer

from agent.cli.terminal import (
    FAILED,
    WRONG,
    AsJson,
    ConfigPath,
    explained,
    leave,
    log_to_stderr,
    on_signals,
)

if TYPE_CHECKING:
    from agent.records.jobs import Job
    from agent.running.runner import Ending
    from agent.running.session import Session


def tune(
    config: ConfigPath,
    as_json: AsJson = False,
    dot: Annotated[
        list[str] | None, typer.Option(help="Measure only this dot's row again. Repeatable.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with an unfinished run.")] = False,
) -> None:
    """Measure G once, with no broker."""
    from agent.cli.display import show_matrix
    from agent.config.loading import load_config
    from agent.running.locks import exclusive
    from agent.running.session import Declined, Session, open_rack
    from orthogate.messages import Command, encode

    if resume and dot:
        leave(WRONG, "Give --resume or --dot, not both.")
    log_to_stderr()
    # Whatever a driver prints must not get into the JSON.
    with explained(), redirect_stdout(sys.stderr):
        settings = load_config(config)
        with exclusive(settings), open_rack(settings) as rack:
            session = Session(settings, rack)
            try:
                job = session.job_for(Command("", "resume" if resume else "tune", dot or None))
            except Declined as declined:
                leave(WRONG, str(declined).replace("Send ", "Run orthogate "))
            run, ending = _watched(session, job)
    stored = f"The run is stored in {session.store.history.folder / run}"
    if ending.status != "done" or ending.matrix is None:
        if as_json:
            failure = {"status": ending.status, "message": ending.message, "run": run}
            typer.echo(encode(failure).decode())
        leave(FAILED, f"{ending.status.capitalize()}: {ending.message}\n{stored}")
    if as_json:
        typer.echo(encode(ending.matrix.to_message()).decode())
    else:
        show_matrix(ending.matrix)
    typer.echo(f"{ending.message}\n{stored}", err=as_json)


def _watched(session: "Session", job: "Job") -> tuple[str, "Ending"]:
    """Run in another thread, so that this one is free to take signals."""
    from concurrent.futures import ThreadPoolExecutor, wait
    from dataclasses import replace

    from agent.cli.display import live_view
    from agent.running.runner import Runner, message_of

    runner, stop = Runner(session.rack), threading.Event()
    with (
        on_signals(stop.set),
        live_view(session.config.device.names) as view,
        ThreadPoolExecutor(1, "plan") as thread,
    ):

        def report(_: str, event: Any) -> None:
            if told := message_of(event):
                view.hear(*told)

        work = thread.submit(session.perform, replace(job, id=None), runner, report)
        while not wait([work], 0.02).done:
            if stop.is_set():
                stop.clear()
                runner.abort("Stopped by a signal.")
        return work.result()
