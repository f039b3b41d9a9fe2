"""One process for each state folder, and one for each rack. A lock ends with its process."""

import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from agent.config.loading import Config
from hal.backend import Misconfigured


class Occupied(Exception):
    """Another process has the device."""


@contextmanager
def exclusive(config: Config) -> Iterator[None]:
    advice = "Stop it first, or give it the command with `orthogate send`."
    with ExitStack() as locks:
        try:
            config.state_dir.mkdir(parents=True, exist_ok=True)
            locks.enter_context(_lock(config.state_dir / "lock"))
        except Timeout:
            raise Occupied(
                f"Another orthogate is already running on the state folder {config.state_dir}. "
                + advice
            ) from None
        except OSError as error:
            raise Misconfigured(
                f"state_dir: cannot write to {config.state_dir}: {error.strerror}."
            ) from None
        if config.kind != "emulator":
            # Only a second line of defence, so a temporary folder that refuses us is no error.
            with suppress(OSError):
                try:
                    locks.enter_context(_lock(_rack_lock(config)))
                except Timeout:
                    raise Occupied(
                        f"Another orthogate is already running {config.device.name} with this "
                        f"backend. {advice}"
                    ) from None
        yield


def _lock(path: Path) -> FileLock:
    return FileLock(path, timeout=0, thread_local=False)


def _rack_lock(config: Config) -> Path:
    """The same for a copy of a config that names another state folder or broker."""
    rack = repr((config.device.name, config.folder.resolve(), config.backend))
    return Path(
        tempfile.gettempdir(), f"orthogate-{hashlib.sha256(rack.encode()).hexdigest()[:16]}"
    )
