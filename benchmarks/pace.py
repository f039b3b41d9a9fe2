"""The time of a whole 2×6 run, recording included, over the time that its pixels take.

python benchmarks/pace.py [--runs N] [--first-seed S] [--awaiting]

The emulator is slower than the instrument, so its maps are kept, and a plug-in hands them back at
333 ns a pixel. It sets voltages at once, so no ramp time pads the ratio. Use two idle cores.
"""

import argparse
import asyncio
import json
import secrets
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from itertools import cycle
from pathlib import Path

import numpy as np
from daemon_life import PATIENCE, hear, idle, last_reply

from agent.config.loading import load_config
from agent.records.jobs import Job
from agent.running.interpreter import be_punctual
from agent.running.runner import Runner
from agent.running.session import Session, open_rack
from agent.service.broker import free_port
from agent.service.mosquitto import Mosquitto
from hal.emulator import Emulator, EmulatorSettings
from hal.emulator.layouts import grid
from orthogate.line import Line
from policies import walk
from policies.playing import play
from policies.settings import Tuning

PIXEL_TIME = 333e-9
TARGET = 1.25
DEVICE = grid(2, 6)


class Tape:
    """Replays maps, as a driver that blocks or as one that awaits."""

    def __init__(self, path, awaiting):
        with np.load(path) as maps:
            self.maps = cycle([maps[name] for name in maps.files])
        self.volts, self.awaiting = DEVICE.operating, awaiting

    async def get_voltages(self):
        return self.volts

    async def set_voltages(self, volts):
        self.volts = volts

    async def scan(self, start, fast, slow, shape):
        seconds = shape[0] * shape[1] * PIXEL_TIME
        await asyncio.sleep(seconds) if self.awaiting else time.sleep(seconds)  # noqa: ASYNC251
        return next(self.maps)


def record(seed, path):
    """Keep a run's maps. Returns the seconds of each, and the matrix."""
    chip, maps = Emulator(DEVICE, EmulatorSettings(seed=seed)), []

    def take(scan):
        maps.append(chip.render(scan))
        return maps[-1]

    g = play(walk.tune(DEVICE, Tuning()), take).matrix.g
    np.savez(path, *maps)
    return [data[0].size * PIXEL_TIME for data in maps], g


def waits_alone(scans):
    """What the system's timer adds to the pixels, with nothing else running."""
    began = time.perf_counter()
    for seconds in scans:
        time.sleep(seconds)
    return time.perf_counter() - began


def without_broker(path):
    """As `orthogate tune` does it."""
    config = load_config(path)
    with open_rack(config) as rack:
        session = Session(config, rack)
        began = time.perf_counter()
        _, ending = session.perform(Job("tune"), Runner(rack), lambda run, event: None)
        return time.perf_counter() - began, ending.matrix.g


def served(path):
    """The first run of a fresh daemon, from the command to its last reply."""
    command = [sys.executable, "-m", "agent", "serve", path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, cwd=Path(__file__).parent) as daemon:
        try:
            next(said for said in daemon.stderr if b"Hearing commands" in said)
            with closing(Line(DEVICE.name, (None, None), None)) as line:
                line.open("127.0.0.1", load_config(path).mqtt.port, PATIENCE)
                hear(line, idle)
                began = time.perf_counter()
                line.send({"id": "pace", "action": "tune"})
                reply = last_reply(line, "pace")
                seconds = time.perf_counter() - began
                if "matrix" not in reply:
                    raise SystemExit(f"The run gave no matrix: {reply}")
                return seconds, reply["matrix"]["g"]
        finally:
            daemon.terminate()


def ratios_of(seed, awaiting, broker):
    with tempfile.TemporaryDirectory() as folder:
        tape, path = Path(folder, "tape.npz"), Path(folder, "config.yaml")
        scans, g = record(seed, tape)
        options = {"path": str(tape), "awaiting": awaiting}
        keys = {
            "device": DEVICE.model_dump(mode="json"),
            "backend": {"kind": "plugin", "factory": "pace:Tape", "options": options},
        }
        times = [waits_alone(scans)]
        for run, mqtt in (
            (without_broker, {}),
            (served, {"port": broker.port}),
            (served, {"port": free_port(), "embedded": True}),
        ):
            path.write_text(json.dumps(keys | {"mqtt": mqtt, "state_dir": f"state{len(times)}"}))
            seconds, again = run(path)
            np.testing.assert_allclose(again, g, atol=1e-9)
            times.append(seconds)
    return len(scans), sum(scans), np.array(times) / sum(scans)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=secrets.randbelow(10**6))
    parser.add_argument("--awaiting", action="store_true", help="the driver does not block")
    options = parser.parse_args()
    be_punctual()
    print("| seed | scans | pixels | the waits alone | no broker | Mosquitto | embedded broker |")
    print("|---" * 7 + "|")
    table = []
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        for seed in range(options.first_seed, options.first_seed + options.runs):
            scans, seconds, ratios = ratios_of(seed, options.awaiting, broker)
            table.append(ratios)
            figures = " | ".join(f"{ratio:.2f}" for ratio in ratios)
            print(f"| {seed} | {scans} | {seconds:.2f} s | {figures} |", flush=True)
    medians, worst = np.median(table, axis=0), np.max(table, axis=0)
    figures = " | ".join(f"{a:.2f} / {b:.2f}" for a, b in zip(medians, worst, strict=True))
    print(f"| median / worst | | | {figures} |")
    if medians.max() > TARGET:
        raise SystemExit(f"A median is above the target of {TARGET}.")


if __name__ == "__main__":
    main()
