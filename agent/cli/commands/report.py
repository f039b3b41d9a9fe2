"""`orthogate report`"""

from pathlib import Path
from typing import Annotated

import typer

from agent.cli.terminal import WRONG, RunConfig, RunName, explained, leave


def report(
    run: RunName,
    config: RunConfig = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Default: the run's name, with .html.")
    ] = None,
) -> None:
    """Write one self-contained HTML page about a run."""
    from agent.records.locating import locate
    from agent.records.report.page import page

    with explained():
        stored = locate(run, config)
        html = page(stored)
    path = output or Path(f"{stored.name}.html")
    try:
        path.write_text(html, encoding="utf-8", errors="replace")
    except OSError as error:
        leave(WRONG, f"Cannot write {path}: {error.strerror}. Choose another --output.")
    typer.echo(path)
