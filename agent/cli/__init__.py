"""The `orthogate` command."""

import io
import sys
from importlib import import_module

import typer

from agent.cli.terminal import abandon_hung_threads
from orthogate.jobs import JOBS

# These are functions of agent.cli.commands.jobs. `track` needs a daemon to keep its schedule.
RUNS = [*(name for name in JOBS if name != "track"), "resume"]
# Each of the others is a function of that name in the module of that name beside it.
COMMANDS: list[str] = [
    "demo",
    "init",
    "plan",
    "check",
    *RUNS,
    "park",
    "restore",
    "serve",
    "send",
    "watch",
    "view",
    "export",
    "runs",
    "report",
    "replay",
    "scenario",
    "extract",
    "train",
]

app = typer.Typer(
    help="Measure the virtual-gate matrix of a quantum-dot array.",
    epilog="Exit status: 0 done; 1 refused or failed; 2 wrong usage, config or file.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # they print local variables, and one may hold a password
)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(import_module("importlib.metadata").version("orthogate"))
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, help="Print the version."
    ),
) -> None:
    pass


for _name in COMMANDS:
    _module = import_module(f"agent.cli.commands.{'jobs' if _name in RUNS else _name}")
    _job = JOBS.get(_name)
    app.command(help=_job.summary if _job else None)(getattr(_module, _name))
    for _alias in _job.aliases if _job else ():
        app.command(_alias, help=f"The same as {_name}.", hidden=True)(getattr(_module, _name))


def main() -> None:
    for stream in (sys.stdout, sys.stderr):  # a Windows pipe has no σ or ⁻¹
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="orthogate")
    except SystemExit as end:
        abandon_hung_threads(end.code if isinstance(end.code, int) else 1)
        raise
