"""`orthogate runs`"""

from itertools import islice
from typing import Annotated

import typer

from agent.cli.terminal import AsJson, ConfigPath, explained


def runs(
    config: ConfigPath,
    last: Annotated[int | None, typer.Option(min=1, help="Only this many, the newest.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the stored runs, oldest first. CONFIG may also be a state folder."""
    from agent.records.locating import history_at
    from agent.records.run_folder import MAPS
    from orthogate.messages import encode

    with explained():
        history = history_at(config)
    found = list(islice(history, last))[::-1]
    if not as_json:
        typer.echo(f"Runs in {history.folder}" if found else f"No runs yet in {history.folder}")
        if found:
            typer.echo(f"{'run':<22} action  status       seconds  residual  maps")
    for run in found:
        matrix, seconds = run.matrix, run.result.get("seconds")
        residual, maps = matrix and matrix.residual, (run.folder / MAPS).exists()
        if as_json:
            row = {key: run.head.get(key) for key in ("action", "id", "started")}
            row |= {"status": run.status, "message": run.result.get("message"), "maps": maps}
            row |= {"seconds": seconds, "residual": residual, "folder": str(run.folder)}
            typer.echo(encode({"run": run.name, **row}).decode())
            continue
        typer.echo(
            f"{run.name:<22} {run.head.get('action', '?'):<7} {run.status:<12} "
            f"{'' if seconds is None else f'{seconds:.1f}':>7}  "
            f"{'' if residual is None else f'{residual:.4f}':>8}  {'kept' if maps else 'none'}"
        )
        if run.status in ("failed", "interrupted"):
            typer.echo(f"    {run.result.get('message')}")
