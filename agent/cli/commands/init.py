"""`orthogate init`"""

import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from agent.cli.terminal import WRONG, leave

MOST_DOTS = 400  # far beyond any chip, and well inside the size limit of a config


class Kind(StrEnum):
    emulator = "emulator"
    plugin = "plugin"
    qcodes = "qcodes"
    qblox = "qblox"


class Reservoirs(StrEnum):
    both = "both"
    source = "source"
    long = "long"


def init(
    path: Annotated[Path, typer.Argument(help="The file to write.")] = Path("orthogate.yaml"),
    layout: Annotated[str, typer.Option(help="Rows by columns of dots.")] = "2x4",
    reservoirs: Annotated[
        Reservoirs, typer.Option(help="At both ends, at the source end, or along the long sides.")
    ] = Reservoirs.both,
    backend: Annotated[Kind, typer.Option(help="The kind of rack.")] = Kind.emulator,
    name: Annotated[str, typer.Option(help="The device's name in MQTT topics.")] = "fridge1",
    holes: Annotated[bool, typer.Option("--holes", help="Negative voltages.")] = False,
) -> None:
    """Write a commented config for a layout. It never replaces a file."""
    from agent.cli.starter import starter_config
    from hal.emulator.layouts import grid
    from orthogate.messages import check_name

    size = re.fullmatch(r"\s*([0-9]{1,3})\s*[xX×*]\s*([0-9]{1,3})\s*", layout)
    rows, columns = map(int, size.groups()) if size else (0, 0)
    if not 2 <= rows * columns <= MOST_DOTS:
        leave(WRONG, f"--layout is rows by columns, such as 2x6, with 2 to {MOST_DOTS} dots.")
    if reservoirs is Reservoirs.long and rows == 1:
        leave(WRONG, "--reservoirs long needs two rows. Leave it out, and edit `reservoirs`.")
    try:
        check_name(name)
    except ValueError as error:
        leave(WRONG, f"--name: {error}.")
    device = grid(rows, columns, reservoirs.value, name=name, holes=holes)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(starter_config(device, backend.value))
    except FileExistsError:
        leave(WRONG, f"{path} exists, and is left as it is. Name another file.")
    except OSError as error:
        leave(WRONG, f"Cannot write {path}: {error.strerror}.")
    if backend is Kind.emulator:
        typer.echo(f"Wrote {path}. Try: orthogate tune {path}")
    else:
        typer.echo(
            f"Wrote {path}. Its voltages and wiring are examples: put in your own, then run "
            f"`orthogate plan {path}` and `orthogate check {path}`."
        )
