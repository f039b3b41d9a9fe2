"""`orthogate check`"""

import sys
from contextlib import redirect_stdout
from typing import Annotated

import typer

from agent.cli.terminal import (
    FAILED,
    AsJson,
    ConfigPath,
    explained,
    leave,
    log_to_stderr,
    on_signals,
)


def check(
    config: ConfigPath,
    conformance: Annotated[
        bool,
        typer.Option(
            "--conformance", help="Also test the backend itself. This ramps to the operating point."
        ),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Measure the rack's pace, lag, gains and SNR, and print the config lines to set."""
    from agent.cli.checking import check_rack, describe
    from agent.config.loading import load_config
    from agent.running.locks import exclusive
    from agent.running.session import open_rack
    from agent.running.standing import settle
    from hal.guard import Interrupted
    from orthogate.messages import encode

    log_to_stderr()
    with explained(), redirect_stdout(sys.stderr):
        settings = load_config(config)
        with exclusive(settings), open_rack(settings) as rack, on_signals(rack.guard.interrupt):
            settle(rack)
            try:
                found = rack.do(check_rack(rack.guard, settings, conformance))
            except Interrupted:
                leave(FAILED, "Stopped by a signal.")
    typer.echo(encode(found).decode() if as_json else "\n".join(describe(found)))
    if found["status"] != "ok":
        raise typer.Exit(FAILED)
