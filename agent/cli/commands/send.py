"""`orthogate send`"""

from typing import Annotated

import typer

from agent.cli.terminal import FAILED, WRONG, AsJson, ConfigPath, client_for, explained, leave


def send(
    config: ConfigPath,
    action: Annotated[
        str, typer.Argument(help="tune, verify, track, pause, resume, abort, park, get or restore.")
    ],
    dot: Annotated[list[str] | None, typer.Option(help="tune: only this dot. Repeatable.")] = None,
    every: Annotated[
        float | None, typer.Option(help="track: seconds between checks; 0 checks once and stops.")
    ] = None,
    run: Annotated[str | None, typer.Option(help="get, restore: the run's name or number.")] = None,
    id: Annotated[str | None, typer.Option(help="The command's id. Default: a new one.")] = None,
    as_json: AsJson = False,
) -> None:
    """Send a command to the daemon, and wait until it has ended."""
    from agent.cli.display import live_view, show_matrix
    from agent.config.loading import load_config
    from orthogate.client import CommandError
    from orthogate.matrix import Matrix
    from orthogate.messages import BadCommand, encode, parse_command

    given = {"dots": dot or None, "every": every, "run": run}
    keys: dict = {key: value for key, value in given.items() if value is not None}
    try:
        parse_command(encode({"id": "", "action": action, **keys}))
    except BadCommand as bad:
        leave(WRONG, str(bad))
    with explained():
        settings = load_config(config)
        try:
            with live_view(settings.device.names) as view:
                reply = client_for(settings).send(action, id=id, watch=view.hear, **keys)
        except CommandError as error:
            if as_json:
                typer.echo(encode(error.reply).decode())
            leave(FAILED, str(error))
    if as_json:
        typer.echo(encode(reply).decode())
        return
    if "matrix" in reply:
        show_matrix(Matrix.from_message(reply["matrix"]))
    typer.echo(f"done: {reply['message']}")
