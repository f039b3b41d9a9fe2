"""`orthogate send`"""

from typing import Annotated

import typer

from agent.cli.performing import ELECTRONS, TO, Here, by_gate
from agent.cli.terminal import (
    FAILED,
    WRONG,
    AsJson,
    ConfigPath,
    Yes,
    agree,
    client_for,
    explained,
    leave,
)
from orthogate.messages import ACTIONS


def send(
    config: ConfigPath,
    action: Annotated[str, typer.Argument(help=f"One of {', '.join(ACTIONS)}.")],
    dot: Annotated[list[str] | None, typer.Option(help="tune: only this dot. Repeatable.")] = None,
    every: Annotated[
        float | None, typer.Option(help="track: seconds between checks; 0 checks once and stops.")
    ] = None,
    centre: Annotated[
        bool, typer.Option("--centre", "--center", help="track: also centre at each check.")
    ] = False,
    electrons: Annotated[str | None, typer.Option(help=f"fill: {ELECTRONS}")] = None,
    to: Annotated[str | None, typer.Option(help=f"couple: {TO}")] = None,
    here: Here = False,
    guess: Annotated[
        bool, typer.Option("--guess", help="verify: test the config's guess.")
    ] = False,
    point: Annotated[
        bool, typer.Option("--point", help="restore: also go to that run's working point.")
    ] = False,
    yes: Yes = False,
    run: Annotated[str | None, typer.Option(help="get, restore: the run's name or number.")] = None,
    id: Annotated[str | None, typer.Option(help="The command's id. Default: a new one.")] = None,
    as_json: AsJson = False,
) -> None:
    """Send a command to the daemon, and wait until it has ended."""
    from agent.cli.display import live_view, show_matrix
    from agent.config.loading import load_config
    from orthogate.client import CommandError
    from orthogate.matrix import Matrix
    from orthogate.messages import BadCommand, command_of, encode

    given: dict = {"dots": dot or None, "every": every, "run": run}
    given |= {"electrons": by_gate(electrons, "--electrons", int), "to": by_gate(to, "--to", float)}
    given |= {"centre": centre, "here": here, "guess": guess, "point": point}
    keys: dict = {key: x for key, x in given.items() if x is not None and x is not False}
    try:
        command_of({"id": "", "action": action, **keys})
    except BadCommand as bad:
        leave(WRONG, str(bad))
    with explained():
        settings = load_config(config)
        client = client_for(settings)
        try:
            if point:
                foreseen = client.send(action, preview=True, **keys)
                agree(foreseen["message"], yes or not foreseen["moves"])
            with live_view(settings.device.names) as view:
                reply = client.send(action, id=id, watch=view.hear, **keys)
        except CommandError as error:
            if as_json:
                typer.echo(encode(error.reply).decode())
            leave(FAILED, str(error))
    if as_json:
        typer.echo(encode(reply).decode())
        return
    if "matrix" in reply:
        show_matrix(Matrix.from_message(reply["matrix"]), whole=action != "get" or not run)
    typer.echo(f"done: {reply['message']}")
