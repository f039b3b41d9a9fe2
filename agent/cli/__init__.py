"""The `orthogate` command."""

import io
import sys
from importlib import import_module

import typer

from agent.cli.terminal import abandon_hung_threads

# Each is a function of that name in the module of that name under agent.cli.commands.
COMMANDS: list[str] = [
    "demo",
    "init",
    "plan",
    "check",
    "tune",
    "park",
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
    app.command()(getattr(import_module(f"agent.cli.commands.{_name}"), _name))


def main() -> None:
    for stream in (sys.stdout, sys.stderr):  # a Windows pipe has no σ or ⁻¹
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="orthogate")
    except SystemExit as end:
        abandon_hung_threads(end.code if isinstance(end.code, int) else 1)
        raise
