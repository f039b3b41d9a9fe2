"""The `orthogate` command as a process of its own, forked from one that has loaded the numerics.

That saves each start three seconds of CPU time.
"""

import multiprocessing
import os
import signal
import subprocess
import sys
from functools import cache
from pathlib import Path
from unittest.mock import patch

POSSIBLE = sys.platform == "linux"


@cache
def _context(path):
    from multiprocessing import forkserver

    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["preloaded"])
    with patch.dict(os.environ, PYTHONPATH=os.pathsep.join([path, str(Path(__file__).parent)])):
        forkserver.ensure_running()
    return context


def _command(arguments, environment, output, errors):
    from agent.cli import main

    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate((output, errors), 1):
        with open(path, "ab") as file:
            os.dup2(file.fileno(), number)
    sys.argv = ["orthogate", *arguments]
    main()


class Forked:
    """Has the methods of a `subprocess.Popen`. Its output is appended to two files."""

    def __init__(self, arguments, environment, output, errors):
        self._process = _context(environment["PYTHONPATH"]).Process(
            target=_command, args=(arguments, environment, output, errors)
        )
        self._process.start()
        self.args, self.pid = arguments, self._process.pid

    def send_signal(self, number):
        if self._process.is_alive():
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self._process.exitcode is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self._process.exitcode
