"""One process for each state folder, and one for each rack. A lock ends with its process."""

import errno
import hashlib
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from agent.config.loading import Config
from hal.backend import Misconfigured


class Occupied(Exception):
    """Another process has the device."""


@contextmanager
def exclusive(config: Config, *, stores: bool = True) -> Iterator[None]:
    """What `stores` nothing goes on without the state folder's lock, if that cannot be written."""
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
            if stores:
                raise Misconfigured(
                    f"state_dir: cannot write to {config.state_dir}: {error.strerror}."
                ) from None
        if config.kind != "emulator":
            # Only a second line of defence, so a system that refuses it is no error.
            with suppress(OSError):
                try:
                    locks.enter_context(_rack_lock(config))
                except Timeout:
                    raise Occupied(
                        f"Another orthogate is already running {config.device.name} with this "
                        f"backend. {advice}"
                    ) from None
        yield


def _lock(path: Path) -> FileLock:
    return FileLock(path, timeout=0, thread_local=False)


def _rack_lock(config: Config) -> AbstractContextManager[object]:
    """The same for a copy of a config that names another state folder or broker."""
    rack = repr((config.device.name, config.folder.resolve(), config.backend))
    name = f"orthogate-{hashlib.sha256(rack.encode()).hexdigest()[:16]}"
    if sys.platform != "linux":
        return _lock(Path(tempfile.gettempdir(), name))
    # A service has a /tmp and a user of its own. The name of an abstract socket is seen by all.
    holder = socket.socket(socket.AF_UNIX)
    try:
        holder.bind(f"\0{name}")
    except OSError as error:
        holder.close()
        raise Timeout(name) if error.errno == errno.EADDRINUSE else error from None
    return holder
