"""What the commands share: exit statuses, signals, logging, and the config's client."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

if TYPE_CHECKING:
    from agent.config.loading import Config
    from orthogate.client import Client

ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="The device's YAML file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]
RunName = Annotated[
    str,
    typer.Argument(
        metavar="RUN", help="A run's folder; a config, for its last run; or a name, with --config."
    ),
]
RunConfig = Annotated[
    Path | None, typer.Option("--config", help="The config or state folder that holds the run.")
]
Yes = Annotated[bool, typer.Option("--yes", help="Move the gates without asking first.")]
FAILED, WRONG = 1, 2


def leave(status: int, message: str) -> NoReturn:
    typer.echo(message, err=True)
    raise typer.Exit(status)


def agree(what: str, already: bool) -> None:
    """Say what is about to happen, and leave unless the user wants it."""
    typer.echo(what, err=True)
    with suppress(typer.Abort):
        already = already or typer.confirm("Move the gates?", err=True)
    if not already:
        leave(FAILED, "Nothing has moved. To agree in a script, give --yes.")


@contextmanager
def explained() -> Iterator[None]:
    """Turn each error that a user can mend into its message and exit status."""
    from agent.records.run_folder import BadRecord
    from agent.running.locks import Occupied
    from hal.backend import Misconfigured
    from hal.calls import BackendFault
    from hal.ramps import Unsafe

    try:
        yield
    except (Misconfigured, BadRecord) as error:
        leave(WRONG, str(error))
    except BackendFault as fault:
        leave(FAILED, f"The backend's {fault}.")
    except Unsafe as refusal:
        leave(FAILED, f"The guard refused: {refusal}.")
    except BrokenPipeError:
        raise
    except (Occupied, ConnectionError, TimeoutError) as error:
        leave(FAILED, str(error))


@contextmanager
def on_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Ctrl-C, SIGTERM and a closed terminal call `stop`. None of them cuts the last ramp short."""
    names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        numbers.remove(signal.SIGHUP)  # started under nohup
    before = {number: signal.signal(number, lambda *_: stop()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def log_to_stderr(level: int = logging.WARNING) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    for package in ("agent", "hal"):
        logging.getLogger(package).setLevel(level)


def abandon_hung_threads(status: int) -> None:
    """Python waits at exit for a driver's thread, even one that will never end."""
    for thread in threading.enumerate():
        if thread.name.startswith("backend"):
            thread.join(1)
            if thread.is_alive():
                sys.stdout.flush()
                os._exit(status)


def client_for(config: "Config") -> "Client":
    from orthogate.client import Client

    mqtt, (username, password) = config.mqtt, config.mqtt.login(config.folder)
    tls = mqtt.tls_context(config.folder)
    return Client(
        config.device.name, mqtt.host, mqtt.port, username=username, password=password, tls=tls
    )
