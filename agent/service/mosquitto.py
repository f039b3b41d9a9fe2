"""A private Mosquitto on loopback, for scenarios, tests and benchmarks."""

import os
import shutil
import socket
import subprocess
import time
from pathlib import Path
from typing import Self

from agent.service.broker import free_port

HOW_TO_GET = (
    "Mosquitto is not installed. Get it with `apt install mosquitto mosquitto-clients`, or from "
    "mosquitto.org/download."
)
# Debian keeps it outside a user's PATH, and the Windows installer adds nothing to PATH.
USUAL_PLACES = ("/usr/sbin", "/usr/local/sbin", r"C:\Program Files\mosquitto")
START_SECONDS = 20  # it takes milliseconds, unless the computer is overloaded


def find_program(name: str = "mosquitto") -> str | None:
    return shutil.which(name) or shutil.which(name, path=os.pathsep.join(USUAL_PLACES))


class Mosquitto:
    """Keeps nothing from one start to the next, like a broker that has lost its disk."""

    def __init__(self, folder: Path) -> None:
        self.port = free_port()
        self.config, self.log = folder / "mosquitto.conf", folder / "mosquitto.log"
        self.config.write_text(
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"
            "max_queued_messages 20000\n"
        )
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        if self._process:
            return
        program = find_program()
        if program is None:
            raise ConnectionError(HOW_TO_GET)
        with self.log.open("ab") as log:
            self._process = subprocess.Popen([program, "-c", self.config], stdout=log, stderr=log)
        due = time.monotonic() + START_SECONDS
        while self._process.poll() is None and time.monotonic() < due:
            try:
                return socket.create_connection(("127.0.0.1", self.port), 1).close()
            except OSError:
                time.sleep(0.01)
        self.stop()
        raise ConnectionError(f"Mosquitto did not start:\n{self.log.read_text()}")

    def stop(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
