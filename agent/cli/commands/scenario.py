"""`orthogate scenario`"""

import logging
from pathlib import Path
from typing import Annotated

import typer

from agent.cli.terminal import FAILED, WRONG, explained, log_to_stderr


def scenario(
    files: Annotated[list[Path], typer.Argument(help="Scenario files, or folders of them.")],
    verbose: Annotated[bool, typer.Option("--verbose", help="Show the daemon's log.")] = False,
) -> None:
    """Play scenario files against the emulator, through a real broker."""
    from agent.scenarios.acting import act
    from agent.scenarios.script import read_script
    from hal.backend import Misconfigured

    log_to_stderr(logging.INFO if verbose else logging.CRITICAL)
    status = 0
    for path in [one for given in files for one in sorted(given.glob("*.y*ml")) or [given]]:
        with explained():
            try:
                problems, outcome = act(read_script(path)), FAILED
            except Misconfigured as wrong:
                problems, outcome = str(wrong).splitlines(), WRONG
        typer.echo(f"{'FAIL' if problems else 'pass'}  {path}")
        for problem in problems:
            typer.echo(f"      {problem}")
            status = max(status, outcome)
    raise typer.Exit(status)
