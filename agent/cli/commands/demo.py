"""`orthogate demo`"""

import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from agent.cli.terminal import FAILED, explained, leave, log_to_stderr, on_signals

if TYPE_CHECKING:
    from agent.config.loading import Config
    from hal.emulator import Emulator
    from orthogate.client import Client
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
    "(2×4) and 3-4-3 have charge sensors and barriers. The chain is also filled, centred and "
    "coupled."
)
JUMP = {"P2": 0.3, "P5": -0.25, "S1": 0.1}  # spacings by which a charge jump moves their lines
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
    from agent.cli.examples import COLD_CHIP, example_device, for_the_emulator
    from agent.config.loading import config_of
    from agent.service.broker import free_port

    log_to_stderr()
    layout, sensed = LAYOUTS[chip]
    with explained(), tempfile.TemporaryDirectory(prefix="orthogate-") as scratch:
        device = example_device(layout, sensors=sensed, barriers=sensed)
        backend = {"kind": "emulator", "seed": seed, "paced": True, "lab": chip is Chip.lab}
        keys = {
            "device": for_the_emulator(device),
            "backend": backend | COLD_CHIP if sensed else backend,
            "mqtt": {"embedded": True, "port": free_port()},
            "state_dir": state_dir or scratch,
        }
        _perform(config_of(keys, Path.cwd()), chip is Chip.chain, stay or view, view)


def _perform(config: "Config", every_job: bool, stay: bool, view: bool) -> None:
    from agent.service.serving import daemon_thread
    from orthogate.client import Client, CommandError
    from orthogate.messages import topic

    device, port = config.device, config.mqtt.port
    client = Client(device.name, port=port, patience=60)
    stop, chips = threading.Event(), list[Any]()

    def keep(emulator: Any) -> Any:
        chips.append(emulator)
        return emulator

    with daemon_thread(config, keep), _page(config, stop) if view else nullcontext():
        client.status()
        typer.echo(f"Commands go to {topic(device.name, 'cmd')} at 127.0.0.1:{port}.", err=True)
        try:
            if every_job:
                _show(client, chips[0], "fill", electrons=1)
                chips[0].shift(JUMP)
                typer.echo(f"\nA charge jump has moved the lines of {', '.join(JUMP)}.")
                _show(client, chips[0], "centre")
                _show(client, chips[0], "couple", to=30e-6)
            else:
                _show(client, chips[0], "tune")
        except CommandError as error:
            if not view:  # on the page, abort is there to be tried
                leave(FAILED, str(error))
            typer.echo(str(error), err=True)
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


def _show(client: "Client", chip: "Emulator", action: str, **keys: float) -> None:
    from agent.cli.display import live_view, show_matrix
    from orthogate.wording import findings

    flags = "".join(f" --{key} {value:g}" for key, value in keys.items())
    typer.echo(f"\nSending {action}{flags}")
    began = time.perf_counter()
    with live_view(chip.device.names) as table:
        matrix = getattr(client, action)(watch=table.hear, **keys)
    seconds = time.perf_counter() - began
    if action == "centre":  # G is as it was
        typer.echo("\n".join(findings(matrix)))
    else:
        show_matrix(matrix)
    typer.echo(f"Done in {seconds:.1f} s. " + "\n".join(_judged(chip, action, matrix)))


def _judged(chip: "Emulator", action: str, matrix: "Matrix") -> Iterator[str]:
    import numpy as np

    from orthogate.capacitance import residual_crosstalk

    device, at = chip.device, chip.volts
    truth = chip.truth_at(at)
    g = matrix.g.copy()
    barriers = device.indices(device.barriers)
    g[barriers] = truth[barriers]  # only the rows of dots and sensors are judged
    yield (
        f"Against the emulator's true G, the worst entry is off by {np.abs(g - truth).max():.4f}.\n"
        f"Crosstalk went from {residual_crosstalk(truth, np.eye(len(truth))):.3f} to "
        f"{residual_crosstalk(truth, g):.4f}."
    )
    if action != "tune":
        counts = ",".join(map(str, chip.electrons_at(at)[device.dots]))
        yield f"Its true charge state is ({counts})."
    if action == "couple":
        couplings = ", ".join(f"{t * 1e6:.1f}" for t in chip.couplings_at(at).values())
        yield f"Its true tunnel couplings are {couplings} µeV."
