"""`orthogate init`"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from agent.cli.terminal import WRONG, leave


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
    layout: Annotated[
        str, typer.Option(help="Rows by columns of dots, or the lengths of staggered rows: 3-4-3.")
    ] = "2x4",
    reservoirs: Annotated[
        Reservoirs, typer.Option(help="At both ends, at the source end, or along the long sides.")
    ] = Reservoirs.both,
    sensors: Annotated[
        bool, typer.Option("--sensors", help="Charge sensors instead of resonators.")
    ] = False,
    barriers: Annotated[
        bool, typer.Option("--barriers", help="A barrier between each two dots.")
    ] = False,
    backend: Annotated[Kind, typer.Option(help="The kind of rack.")] = Kind.emulator,
    name: Annotated[str, typer.Option(help="The device's name in MQTT topics.")] = "fridge1",
    holes: Annotated[bool, typer.Option("--holes", help="Negative voltages.")] = False,
) -> None:
    """Write a commented config for a layout. It never replaces a file."""
    from agent.cli.examples import example_device, for_the_emulator
    from agent.cli.starter import starter_config
    from orthogate.messages import check_name

    try:
        check_name(name)
    except ValueError as error:
        leave(WRONG, f"--name: {error}.")
    try:
        device = example_device(layout, reservoirs.value, sensors, barriers, name=name, holes=holes)
    except ValueError as error:
        leave(WRONG, str(error))
    if backend is Kind.emulator:
        device = for_the_emulator(device)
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
            f"Wrote {path}. Its limits and wiring are examples: put in your own, then run "
            f"`orthogate plan {path}` and `orthogate check {path}`."
        )
