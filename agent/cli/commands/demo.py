"""`orthogate demo`"""

import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agent.cli.terminal import FAILED, explained, leave, log_to_stderr, on_signals

if TYPE_CHECKING:
    from agent.config.loading import Config
    from orthogate.matrix import Matrix


class Chip(StrEnum):
    paper = "2x6"
    lab = "lab"
    chain = "chain"
    ladder = "ladder"
    staggered = "3-4-3"


# The layout of each, and whether it has sensors and barriers.
LAYOUTS = {
    Chip.paper: ("2x6", False),
    Chip.lab: ("2x6", False),
    Chip.chain: ("1x6", True),
    Chip.ladder: ("2x4", True),
    Chip.staggered: ("3-4-3", True),
}
CHIPS = (
    "2x6 is read by resonators, and lab is the same with a real chip's flaws. chain (1×6), ladder "
    "(2×4) and 3-4-3 have charge sensors and barriers."
)
BROWSER_SECONDS = 15  # that the run waits for the page to open


def demo(
    chip: Annotated[Chip, typer.Option(help=CHIPS)] = Chip.paper,
    seed: Annotated[int, typer.Option(min=0, help="Which emulated chip of that kind.")] = 0,
    stay: Annotated[bool, typer.Option("--stay", help="Keep the daemon up until Ctrl-C.")] = False,
    view: Annotated[
        bool, typer.Option("--view", help="Watch it on the live page, and stay until Ctrl-C.")
    ] = False,
    state_dir: Annotated[Path | None, typer.Option(help="Keep the run in this folder.")] = None,
) -> None:
    """Tune an emulated array through the daemon and its own broker. Needs no set-up."""
    typer.echo("Starting the daemon.", err=True)
    from agent.cli.examples import example_device
    from agent.config.loading import config_of
    from agent.service.broker import free_port

    log_to_stderr()
    layout, sensed = LAYOUTS[chip]
    with explained(), tempfile.TemporaryDirectory(prefix="orthogate-") as scratch:
        keys = {
            "device": example_device(layout, sensors=sensed, barriers=sensed),
            "backend": {"kind": "emulator", "seed": seed, "paced": True, "lab": chip is Chip.lab},
            "mqtt": {"embedded": True, "port": free_port()},
            "state_dir": state_dir or scratch,
        }
        _perform(config_of(keys, Path.cwd()), stay or view, view)


def _perform(config: "Config", stay: bool, view: bool) -> None:
    from agent.cli.display import live_view
    from agent.service.serving import daemon_thread
    from orthogate.client import Client, CommandError
    from orthogate.messages import topic

    device, port = config.device, config.mqtt.port
    client = Client(device.name, port=port, patience=60)
    stop = threading.Event()
    with daemon_thread(config), _page(config, stop) if view else nullcontext():
        client.status()
        typer.echo(f"Sending tune to {topic(device.name, 'cmd')} at 127.0.0.1:{port}.", err=True)
        began = time.perf_counter()
        try:
            with live_view(device.names) as table:
                matrix = client.tune(watch=table.hear)
        except CommandError as error:
            if not view:  # on the page, abort is there to be tried
                leave(FAILED, str(error))
            typer.echo(str(error), err=True)
        else:
            _judge(config, matrix, time.perf_counter() - began)
        if stay:
            typer.echo(f'Try orthogate.Client("{device.name}", port={port}).tune(). Ctrl-C ends.')
            with on_signals(stop.set):
                while not stop.is_set():
                    time.sleep(0.1)


@contextmanager
def _page(config: "Config", stop: threading.Event) -> Iterator[None]:
    from agent.page.serving import page_served

    with page_served(config, 0, True, stop.set) as (link, opened):
        typer.echo(f"Opening {link}", err=True)
        opened.wait(BROWSER_SECONDS)
        yield


def _judge(config: "Config", matrix: "Matrix", seconds: float) -> None:
    import numpy as np

    from agent.cli.display import show_matrix
    from hal.emulator import Emulator
    from orthogate.capacitance import residual_crosstalk

    show_matrix(matrix)
    truth = Emulator(config.device, config.backend).truth  # type: ignore[arg-type]
    typer.echo(
        f"Done in {seconds:.1f} s. Against the emulator's true G, the worst entry is off by "
        f"{np.abs(matrix.g - truth).max():.4f}.\nCrosstalk went from "
        f"{residual_crosstalk(truth, np.eye(len(truth))):.3f} to "
        f"{residual_crosstalk(truth, matrix.g):.4f}."
    )
