"""One job from the command line, with no broker."""

import sys
import threading
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from agent.cli.terminal import FAILED, WRONG, explained, leave, log_to_stderr, on_signals

if TYPE_CHECKING:
    from agent.running.runner import Ending, Runner
    from agent.running.session import Session

Here = Annotated[
    bool,
    typer.Option("--here", help="Start where the gates stand, and keep that as the working point."),
]
ELECTRONS = "One count for every dot, or counts by gate: P1=2,P2=0."
TO = "The coupling to set, in eV: 30e-6 for every barrier, or B1=30e-6,B2=10e-6."


def by_gate(text: str | None, flag: str, number: Callable[[str], float]) -> Any:
    """One number, or "P1=2,P2=0" as a dict."""
    if text is None:
        return None
    try:
        if "=" not in text:
            return number(text)
        pairs = [part.rpartition("=") for part in text.split(",") if part.strip()]
        values = {gate.strip(): number(value) for gate, _, value in pairs}
        if "" in values or len(values) < len(pairs):
            raise ValueError
    except ValueError:
        leave(WRONG, f"{flag} cannot be {text!r:.60}. {ELECTRONS if number is int else TO}")
    return values


def perform(config: Path, as_json: bool, action: str, **keys: Any) -> None:
    from agent.config.loading import load_config
    from agent.running.locks import exclusive
    from agent.running.requests import Declined
    from agent.running.session import Session, open_rack
    from orthogate.messages import BadCommand, command_of, encode

    try:
        command = command_of({"id": "", "action": action, **keys})
    except BadCommand as bad:
        leave(WRONG, str(bad))
    log_to_stderr()
    # Whatever a driver prints must not get into the JSON.
    with explained(), redirect_stdout(sys.stderr):
        settings = load_config(config)
        with exclusive(settings), open_rack(settings) as rack:
            session, status = Session(settings, rack), WRONG
            try:
                job, status = session.job_for(command), FAILED
                run, ending = _watched(session, job)
            except Declined as declined:
                refusal = str(declined).replace("Send ", "Run orthogate ")
                run = None
    if run is None:
        if as_json and status == FAILED:
            typer.echo(encode({"status": "failed", "message": refusal, "run": None}).decode())
        leave(status, refusal)
    conclude(session, run, ending, as_json)


def conclude(session: "Session", run: str, ending: "Ending", as_json: bool) -> None:
    """Print the result, and leave with 1 unless the run succeeded and is stored."""
    from agent.cli.display import show_matrix
    from orthogate.messages import encode

    stored = f"The run is stored in {session.store.history.folder / run}"
    if not ending.stored:
        stored = (
            f"The result is not stored. {session.store.trouble} Keep what is printed here: "
            "`export` and later runs may still use the earlier G and working point."
        )
    if ending.status != "done" or ending.matrix is None:
        if as_json:
            failure = {"status": ending.status, "message": ending.message, "run": run}
            typer.echo(encode(failure).decode())
        leave(FAILED, f"{ending.status.capitalize()}: {ending.message}\n{stored}")
    if as_json:
        typer.echo(encode(ending.matrix.to_message()).decode())
    else:
        show_matrix(ending.matrix)
    typer.echo(ending.message, err=as_json)
    if not ending.stored:
        leave(FAILED, stored)
    typer.echo(stored, err=as_json)


def abortable(session: "Session", work: Callable[["Runner"], Any]) -> Any:
    """Work in another thread, so that this one is free to take signals."""
    from concurrent.futures import ThreadPoolExecutor, wait

    from agent.running.runner import Runner

    runner, stop = Runner(session.rack), threading.Event()
    with on_signals(stop.set), ThreadPoolExecutor(1, "plan") as thread:
        working = thread.submit(work, runner)
        while not wait([working], 0.02).done:
            if stop.is_set():
                stop.clear()
                runner.abort("Stopped by a signal.")
        return working.result()


def _watched(session: "Session", job: Any) -> tuple[str, "Ending"]:
    from dataclasses import replace

    from agent.cli.display import live_view
    from agent.running.runner import message_of

    with live_view(session.config.device.names) as view:

        def report(_: str, event: Any) -> None:
            if told := message_of(event):
                view.hear(*told)

        return abortable(
            session, lambda runner: session.perform(replace(job, id=None), runner, report)
        )
