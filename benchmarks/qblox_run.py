"""A whole 2×6 run through the Qblox backend, on Qblox's dummy cluster and the real QDAC-II driver.

It counts what crosses the wires, models the wall time at the rates of hal/racks/costs.py, and
compares that with `orthogate plan`. The dummy cluster has no chip, so the emulator supplies the
data for the voltages that the programs were built from.

    python benchmarks/qblox_run.py [--seed N] [--bias-tee SECONDS]
"""

import argparse
import contextlib
import json
import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

TESTS = Path(__file__).parents[1] / "tests"
sys.path += [str(TESTS / "hal"), str(TESTS / "agent")]

from in_process import run
from qblox_instruments.ieee488_2 import ClusterDummyTransport
from qcodes.instrument import Instrument
from stations import written

from agent.config.loading import Config
from agent.running.runner import Runner
from agent.running.session import Session, open_rack
from hal.emulator.layouts import grid
from hal.racks import costs, qblox
from hal.ramps import settling_time
from hal.scan import Rays
from orthogate.messages import Command

# A fifth of what a run took when each scan was a call of its own, with DC moved for it.
MOST = {"round trips": 3_400, "uploads": 1_940, "DC commands": 13_400}
RATES = {
    "round trips": costs.ROUND_TRIP,
    "writes": costs.WRITE,
    "uploads": costs.UPLOAD,
    "program bytes": costs.PROGRAM_BYTE,
    "data bytes": costs.DATA_BYTE,
    "DC commands": costs.DC_COMMAND,
}
counts: Counter[str] = Counter()
waits: Counter[str] = Counter()


def config_in(folder: Path, seed: int, bias_tee: float) -> Config:
    shutil.copy(TESTS / "hal/wired_qdac.py", folder)
    device = grid(2, 6)
    slots = [[1, "QRM"], [2, "QCM"], [3, "QCM"], [4, "QCM"]]
    instruments = {
        "qdac": (
            "wired_qdac.qdac",
            {"device": device.model_dump(mode="json"), "chip": {"seed": seed}},
        ),
        "cluster": ("dummy_cluster", {"slots": slots}),
    }
    gates = {
        name: {"parameter": f"qdac.ch{k + 1:02}.dc_constant_V", "slot": 2 + k // 4, "output": k % 4}
        | {"attenuation_db": 20, "bias_tee": bias_tee}
        for k, name in enumerate(device.names)
    }
    tones = {name: {"slot": 1, "frequency": 2e8, "amplitude": 0.2} for name in device.channels}
    wiring = {"kind": "qblox", "cluster": "cluster", "gates": gates, "resonators": tones}
    return written(folder, device, instruments, wiring, guard={"timeout": 600})


def count_the_cluster() -> None:
    def wrap(method: str, note: Any) -> None:
        original = getattr(ClusterDummyTransport, method)

        def counted(transport: Any, *arguments: Any) -> Any:
            note(*arguments)
            return original(transport, *arguments)

        setattr(ClusterDummyTransport, method, counted)

    def command(text: str) -> None:
        counts["round trips" if "?" in text else "writes"] += bool(text)

    def block(*data: bytes) -> None:
        program = b"PROG" in data[0]
        counts["uploads" if program else "writes"] += 1
        counts["program bytes"] += program * sum(map(len, data))

    wrap("write", command)
    wrap("write_binary", block)
    wrap("read_binary", lambda size: counts.update({"data bytes": size}))


def wire_the_chip(backend: Any, wire: Any, config: Config) -> None:
    play, wait_for_lines = backend._play, backend.wait_for_lines

    def played(part: Any, stop: Any) -> Any:
        play(part, stop)
        waits["playing"] += sum(b.pixels + b.rest for b in part) * config.backend.pixel_time
        wire.chip.volts = wire.volts.copy()
        starts, steps = (
            np.concatenate([getattr(b, key) for b in part]) for key in ("starts", "steps")
        )
        data = wire.chip.render(Rays(wire.volts + starts, steps, part[0].columns))
        return data.reshape(len(data), -1)

    def waited(stop: Any, at_least: float) -> None:
        if backend._moved:
            waits["settling"] += max(at_least, settling_time(config.device, backend._moved))
        wait_for_lines(stop)

    backend._play, backend.wait_for_lines = played, waited


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--bias-tee", type=float, default=0.1)
    options = parser.parse_args()
    qblox.IDLE_SECONDS = np.inf  # the dummy's assembler is so slow that the rack would seem idle
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        config = config_in(Path(folder), options.seed, options.bias_tee)
        planned = json.loads(run("plan", Path(folder) / "config.yaml", "--json").stdout)["seconds"]
        with open_rack(config) as rack:
            qdac, session = Instrument.find_instrument("qdac"), Session(config, rack)
            wire = qdac.visa_handle
            wire_the_chip(rack.guard.calls.backend, wire, config)
            count_the_cluster()
            qdac.start_recording_scpi()
            job = session.job_for(Command("", "tune"))
            _, ending = session.perform(job, Runner(rack), lambda *_: None)
            counts["DC commands"] = len(qdac.get_recorded_scpi_commands())
    if ending.matrix is None or ending.status != "done":
        raise SystemExit(ending.message)
    error = np.abs(ending.matrix.g - wire.chip.truth)[config.device.distance == 1].max()
    print(f"{ending.calls} calls, {ending.pixels:,} pixels; neighbours off by up to {error:.4f}")
    for name, rate in RATES.items():
        waits[name] = counts[name] * rate
        target = f" (at most {MOST[name]:,})" if name in MOST else ""
        print(f"{name}: {counts[name]:,}{target}, at {rate:g} s each: {waits[name]:.2f} s")
    modelled = sum(waits.values())
    print(f"playing: {waits['playing']:.2f} s; settling: {waits['settling']:.2f} s")
    print(f"modelled wall time: {modelled:.1f} s")
    print(f"plan: {planned:.1f} s ({planned / modelled - 1:+.0%})")
    missed = any(counts[name] > most for name, most in MOST.items())
    raise SystemExit(int(missed or abs(planned / modelled - 1) > 0.3))


if __name__ == "__main__":
    main()
