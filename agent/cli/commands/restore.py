"""`orthogate restore`"""

import sys
from contextlib import redirect_stdout
from typing import Annotated

import typer

from agent.cli.terminal import (
    FAILED,
    AsJson,
    ConfigPath,
    Yes,
    agree,
    explained,
    leave,
    log_to_stderr,
)


def restore(
    config: ConfigPath,
    run: Annotated[
        str, typer.Argument(metavar="RUN", help="The name or number of a run that succeeded.")
    ],
    point: Annotated[
        bool, typer.Option("--point", help="Also ramp the gates to its working point.")
    ] = False,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Make an earlier run's matrix the current one, with no broker."""
    from agent.cli.performing import abortable
    from agent.config.loading import load_config
    from agent.running.locks import exclusive
    from agent.running.requests import Declined
    from agent.running.restoring import Restoring
    from agent.running.runner import Ending
    from agent.running.session import Session, open_rack
    from orthogate.messages import encode

    log_to_stderr()
    with explained(), redirect_stdout(sys.stderr):
        settings = load_config(config)
        with exclusive(settings), open_rack(settings) as rack:
            session = Session(settings, rack)
            try:
                restoring = Restoring(session, run, point)
                if point:
                    agree(restoring.preview(), yes or not restoring.moves)
                ending = (
                    abortable(session, restoring.go)
                    if point
                    else Ending("done", restoring.publish())
                )
            except Declined as declined:
                leave(FAILED, str(declined))
    if ending.status != "done" or session.store.trouble:
        leave(FAILED, ending.message + (" Nothing is stored." if session.store.trouble else ""))
    if as_json:
        typer.echo(encode(restoring.matrix.to_message()).decode())
    typer.echo(ending.message, err=as_json)
