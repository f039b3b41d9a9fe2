"""A real daemon on a real Mosquitto, with an emulated 2×6: its memory, its aborts, stops and kills.

python benchmarks/daemon_life.py memory | abort | stops | kills [COUNT]
"""

import argparse
import itertools
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from agent.service.mosquitto import Mosquitto
from hal.emulator import Emulator, EmulatorSettings
from hal.emulator.layouts import grid
from orthogate import Client
from orthogate.line import Line, Message

FRAME = 300 * 300 * 333e-9  # seconds
STOP_SECONDS = 30
PATIENCE = 600.0  # seconds; the first start may have to compile the kernels on a busy machine


class Timed(Emulator):
    """The paced emulator, as a plug-in that notes when each call begins."""

    def __init__(self, log: str) -> None:
        super().__init__(grid(2, 6), EmulatorSettings(paced=True))
        self._log = open(log, "a", buffering=1)  # noqa: SIM115

    async def get_voltages(self) -> Any:
        self._log.write(f"{time.monotonic()} read\n")
        return await super().get_voltages()

    async def scan(self, *arguments: Any) -> Any:
        self._log.write(f"{time.monotonic()} scan\n")
        return await super().scan(*arguments)


class Lab:
    def __init__(self, folder: Path, broker: Mosquitto, columns: int, backend: Message) -> None:
        self.folder, self.broker, self.config = folder, broker, folder / "config.yaml"
        keys = {"device": grid(2, columns).model_dump(mode="json"), "backend": backend}
        self.config.write_text(json.dumps(keys | {"mqtt": {"port": broker.port}, "quota_gb": 0.5}))
        self.client = Client("demo", port=broker.port, patience=PATIENCE)

    @contextmanager
    def daemon(self) -> Iterator[tuple[subprocess.Popen[bytes], Line]]:
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the daemon ends too
        with closing(Line("demo", (None, None), None)) as line:
            line.open("127.0.0.1", self.broker.port, PATIENCE)
            command = [sys.executable, "-m", "agent", "serve", self.config]
            with (self.folder / "log").open("ab") as log:
                # In a session of its own, as a service is: Linux shares out the CPU by session.
                process = subprocess.Popen(
                    command, stderr=log, cwd=Path(__file__).parent, start_new_session=True
                )
            try:
                yield process, line
            except TimeoutError:
                raise SystemExit((self.folder / "log").read_text()) from None
            finally:
                process.kill()
                process.wait()


def hear(line: Line, wanted: Callable[[str, Message], Any], seconds: float = PATIENCE) -> Message:
    due = time.monotonic() + seconds
    while (left := due - time.monotonic()) > 0:
        if (heard := line.hear(left)) and wanted(*heard):
            return heard[1]
    raise TimeoutError


def idle(leaf: str, message: Message) -> bool:
    return leaf == "status" and message["state"] == "idle"


def last_reply(line: Line, id: str) -> Message:
    return hear(line, lambda leaf, m: m.get("id") == id and m["status"] != "accepted")


def memory(folder: Path, broker: Mosquitto, count: int = 200) -> None:
    import psutil

    with Lab(folder, broker, 6, {"kind": "emulator"}).daemon() as (process, line):
        hear(line, idle)
        watched, after, peak, done = psutil.Process(process.pid), [], 0, 0

        def sampling(leaf: str, message: Message) -> bool:
            nonlocal peak
            peak = max(peak, watched.memory_info().rss)
            return leaf == "reply" and message["status"] != "accepted"

        for number in range(count):
            line.send({"id": str(number), "action": "tune"})
            done += hear(line, sampling)["status"] == "done"
            after.append(watched.memory_info().rss / 1e6)
    print(f"{done} of {count} runs succeeded")
    print(f"resident after run 10: {after[9]:.0f} MB; after run {count}: {after[-1]:.0f} MB")
    print(f"largest growth after the tenth: {max(after[9:]) / after[9] - 1:.1%}")
    print(f"peak during a run: {peak / 1e6:.0f} MB")


def abort(folder: Path, broker: Mosquitto, count: int = 200) -> None:
    """An abort has been acted on once scanning has ended and the ramp back reads the gates."""
    calls, rng, sent = folder / "calls", np.random.default_rng(0), []
    backend = {"kind": "plugin", "factory": "daemon_life:Timed", "options": {"log": str(calls)}}
    with Lab(folder, broker, 6, backend).daemon() as (_, line):
        hear(line, idle)
        line.send({"id": "whole", "action": "tune"})
        began = time.monotonic()
        last_reply(line, "whole")
        whole, number = time.monotonic() - began, 0
        while len(sent) < count:
            number += 1
            line.send({"id": f"tune {number}", "action": "tune"})
            hear(line, lambda leaf, _: leaf == "progress")
            time.sleep(rng.uniform(0, whole))
            began = time.monotonic()
            line.send({"id": f"abort {number}", "action": "abort"})
            aborted = last_reply(line, f"tune {number}")["status"] == "aborted"
            ended = time.monotonic()
            last_reply(line, f"abort {number}")
            if aborted:
                sent.append((began, ended))
    log = [(float(at), call) for at, call in map(str.split, calls.read_text().splitlines())]
    acted = []
    for began, ended in sent:
        # The ramp back reads the gates before its first step, and once more to confirm.
        acted.append(max([at for at, call in log if at < ended and call == "read"][-2] - began, 0))
    for what, seconds in (("acted on", acted), ("answered", np.diff(sent).ravel())):
        median, high = np.percentile(seconds, [50, 99]) / FRAME
        print(f"{what}: median {median:.2f}, 99th percentile {high:.2f} frame times of 30 ms")
    print(f"over {count} aborts")


class Kept(Emulator):
    """The paced emulator, as a plug-in whose gates' voltages can be read once it has ended."""

    def __init__(self, file: str) -> None:
        super().__init__(grid(2, 6), EmulatorSettings(paced=True))
        self._file = Path(file)

    async def set_voltages(self, volts: Any) -> None:
        await super().set_voltages(volts)
        self._file.write_text(json.dumps(volts.tolist()))


def stops(folder: Path, broker: Mosquitto, count: int = 100) -> None:
    """One signal at a random moment of a run, with the page open and every core busy."""
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests/agent"))
    from browser import chromium

    volts, rng, home = folder / "volts", np.random.default_rng(0), grid(2, 6).operating.tolist()
    backend = {"kind": "plugin", "factory": "daemon_life:Kept", "options": {"file": str(volts)}}
    lab, seconds, hung, away = Lab(folder, broker, 6, backend), [], 0, 0
    with ExitStack() as stack:

        def started(*arguments: Any, **options: Any) -> subprocess.Popen[str]:
            process = subprocess.Popen([sys.executable, *arguments], text=True, **options)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        view = started("-m", "agent", "view", lab.config, "--no-browser", stdout=subprocess.PIPE)
        stack.enter_context(chromium()).get(view.stdout.readline().strip())
        for _ in range(os.cpu_count() or 1):
            started("-c", "while True: pass")
        for number in itertools.count():
            if len(seconds) + hung == count:
                break
            volts.write_text(json.dumps(home))
            with lab.daemon() as (process, line):
                hear(line, idle)
                line.send({"id": str(number), "action": "tune"})
                hear(line, lambda leaf, _: leaf == "progress")
                time.sleep(rng.uniform(0, 2))
                began = time.monotonic()
                process.send_signal((signal.SIGTERM, signal.SIGINT)[number % 2])
                try:
                    process.wait(STOP_SECONDS)
                except subprocess.TimeoutExpired:
                    hung += 1
                    continue
                took = time.monotonic() - began
                away += json.loads(volts.read_text()) != home or process.returncode != 0
                if last_reply(line, str(number))["status"] == "aborted":  # so it was in mid-run
                    seconds.append(took)
    print(f"{count} stops in mid-run: {hung} daemons alive after {STOP_SECONDS} s")
    print(f"{away} ended with the gates away from the working point, or with an error")
    print(f"they ended after a median of {np.median(seconds):.1f} s, at most {max(seconds):.1f} s")


def kills(folder: Path, broker: Mosquitto, count: int = 50) -> None:
    """The broker forgets everything at each kill, so only the daemon's own files can tell."""
    lab, rng = Lab(folder, broker, 2, {"kind": "emulator"}), np.random.default_rng(0)
    published: dict[str, Message] = {}
    lost = number = 0

    def note(leaf: str, message: Message) -> bool:
        nonlocal number
        if leaf == "g":
            published.setdefault(message["run"], message)
        elif leaf == "reply" and message["status"] == "done":
            number += 1
            line.send({"id": f"tune {number}", "action": "tune"})
        return False

    for kill in range(count + 1):
        with lab.daemon() as (process, line):
            hear(line, idle)
            if published:
                again, newest = lab.client.matrix().to_message(), published[max(published)]
                lost += again != newest and again["run"] <= newest["run"]
            if kill == count:
                lost += sum(lab.client.matrix(r).to_message() != m for r, m in published.items())
                break
            line.send({"id": f"first {kill}", "action": "tune"})
            for seconds in (rng.uniform(0, 1.5), 0.2):  # then for what was already on its way
                try:
                    hear(line, note, seconds)
                except TimeoutError:
                    process.kill()
        broker.stop()
        broker.start()
    print(f"{count} kills, {len(published)} matrices published, {lost} lost")


def main() -> None:
    parts = {part.__name__: part for part in (memory, abort, stops, kills)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("count", type=int, nargs="*")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        parts[arguments.part](Path(folder), broker, *arguments.count[:1])


if __name__ == "__main__":
    main()
