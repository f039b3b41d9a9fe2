"""The `orthogate` command. Exit status: 0 done; 1 refused or failed; 2 wrong usage, config or file."""

from importlib import import_module

import typer

# Each is a function of that name in the module of that name under agent.commands.
COMMANDS: list[str] = [
]

app = typer.Typer(
    help="Measure the virtual-gate matrix of a quantum-dot array.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # they print local variables, and one may hold a password
)


@app.callback()
def _options() -> None:
    pass


for _name in COMMANDS:
    app.command()(getattr(import_module(f"agent.commands.{_name}"), _name))


def main() -> None:
    app(prog_name="orthogate")
