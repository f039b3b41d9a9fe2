"""`orthogate demo`"""

import tempfile
import threading
import time
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agent.cli.terminal import FAILED, explained, leave, log_to_stderr, on_signals

if TYPE_CHECKING:
    from agent.config.loading import Config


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


def demo(
    chip: Annotated[Chip, typer.Option(help=CHIPS)] = Chip.paper,
    seed: Annotated[int, typer.Option(min=0, help="Which emulated chip of that kind.")] = 0,
    stay: Annotated[bool, typer.Option("--stay", help="Keep the daemon up until Ctrl-C.")] = False,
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
        _perform(config_of(keys, Path.cwd()), stay)


def _perform(config: "Config", stay: bool) -> None:
    import numpy as np

    from agent.cli.display import live_view, show_matrix
    from agent.service.serving import daemon_thread
    from hal.emulator import Emulator
    from orthogate.capacitance import residual_crosstalk
    from orthogate.client import Client, CommandError
    from orthogate.messages import topic

    device, port = config.device, config.mqtt.port
    client = Client(device.name, port=port, patience=60)
    with daemon_thread(config):
        client.status()
        typer.echo(f"Sending tune to {topic(device.name, 'cmd')} at 127.0.0.1:{port}.", err=True)
        began = time.perf_counter()
        try:
            with live_view(device.names) as view:
                matrix = client.tune(watch=view.hear)
        except CommandError as error:
            leave(FAILED, str(error))
        seconds = time.perf_counter() - began
        show_matrix(matrix)
        truth = Emulator(device, config.backend).truth  # type: ignore[arg-type]
        typer.echo(
            f"Done in {seconds:.1f} s. Against the emulator's true G, the worst entry is off by "
            f"{np.abs(matrix.g - truth).max():.4f}.\nCrosstalk went from "
            f"{residual_crosstalk(truth, np.eye(len(truth))):.3f} to "
            f"{residual_crosstalk(truth, matrix.g):.4f}."
        )
        if stay:
            stop = threading.Event()
            typer.echo(f'Try orthogate.Client("{device.name}", port={port}).tune(). Ctrl-C ends.')
            with on_signals(stop.set):
                while not stop.is_set():
                    time.sleep(0.1)
