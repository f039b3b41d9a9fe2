"""`orthogate replay`"""

from typing import Any

import typer

from agent.cli.terminal import FAILED, AsJson, RunConfig, RunName, explained


def replay(run: RunName, config: RunConfig = None, as_json: AsJson = False) -> None:
    """Feed a run's recorded maps through today's code, and say where the result differs."""
    from agent.records import replaying
    from agent.records.locating import locate
    from orthogate.messages import encode

    with explained():
        stored = locate(run, config)
        found = replaying.replay(stored)
    if as_json:
        matrix = found.matrix and found.matrix.to_message()
        typer.echo(encode({"run": stored.name, **vars(found), "matrix": matrix}).decode())
    else:
        typer.echo(f"{stored.name}: {found.message}")
        for difference in found.differences:
            typer.echo(f"  {difference}")
        for refit in found.refits:
            was, now = _slopes(refit["was"]), _slopes(refit["now"])
            typer.echo(f"  scan {refit['scan']}, {refit['title']}: was {was}; now {now}")
    if found.verdict in ("different", "diverged"):
        raise typer.Exit(FAILED)


def _slopes(fit: Any) -> str:
    if isinstance(fit, str):
        return f"refused ({fit})"
    return ", ".join(f"{name} {value:.4f}" for name, value in fit.items())
