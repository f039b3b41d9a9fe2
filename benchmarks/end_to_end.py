"""From outside: mosquitto_pub commands the installed daemon, and mosquitto_sub gets its G.

python benchmarks/end_to_end.py lab cold                # needs Mosquitto and its clients
python benchmarks/end_to_end.py qdarts qarray-sensors   # and QDarts, or QArray
"""

import argparse
import json
import os
import secrets
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path

import numpy as np
import yaml

from agent.cli.examples import COLD_CHIP, for_the_emulator
from hal.emulator import Emulator, EmulatorSettings
from hal.emulator.layouts import grid, sensed_grid
from orthogate.capacitance import residual_crosstalk
from orthogate.device import Device

TUNE = [{"action": "tune"}]
FROM_COLD = [{"action": "fill", "electrons": 1}, {"action": "couple", "to": 30e-6}]
TARGET = 0.01, 0.02  # for a neighbour entry, and for residual crosstalk
COUPLED = 0.15  # the share by which a coupling may miss


def emulated(device, **settings):
    """The device, the config's backend, and a twin of the daemon's chip to score with."""
    twin = Emulator(device, EmulatorSettings(**settings))
    return device, {"kind": "emulator", **settings}, twin


def plugged_in(module, **options):
    twin = import_module(module).connect(**options)
    backend = {"kind": "plugin", "factory": f"{module}:connect", "options": options}
    return Device(**twin.device), backend, twin


CASES = {
    "lab": (lambda seed: emulated(grid(2, 6), seed=seed, lab=True), TUNE),
    "cold": (
        lambda seed: emulated(for_the_emulator(sensed_grid(1, 4)), seed=seed, **COLD_CHIP),
        FROM_COLD,
    ),
    "qdarts": (lambda seed: plugged_in("qdarts_rack", name="four", seed=seed), TUNE),
    "qarray-sensors": (lambda seed: plugged_in("qarray_sensor_rack", seed=seed, dots=4), TUNE),
}


def started(stack, *command, **keys):
    process = stack.enter_context(subprocess.Popen(command, text=True, **keys))
    stack.callback(process.terminate)
    return process


def one_run(name, seed, folder, stack):
    chip, commands = CASES[name]
    device, backend, twin = chip(seed)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    keys = {"device": device.model_dump(mode="json"), "backend": backend}
    keys |= {"guard": {"timeout": 600}, "mqtt": {"port": port}}
    (folder / "lab.yaml").write_text(yaml.safe_dump(keys, sort_keys=False))
    root, at = f"orthogate/{device.name}", ["-h", "127.0.0.1", "-p", str(port)]
    started(stack, "mosquitto", "-p", str(port), stderr=subprocess.DEVNULL)
    time.sleep(1)
    topics = [
        word for topic in ("status", "g/update", "reply") for word in ("-t", f"{root}/{topic}")
    ]
    heard = started(stack, "mosquitto_sub", *at, "-v", *topics, stdout=subprocess.PIPE).stdout
    daemon = Path(sys.executable).with_name("orthogate")
    paths = [str(Path(__file__).parent), *filter(None, [os.environ.get("PYTHONPATH")])]
    plugins = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    started(stack, daemon, "serve", "lab.yaml", cwd=folder, env=plugins, stderr=subprocess.DEVNULL)

    messages = ((topic, json.loads(text)) for topic, text in (x.split(" ", 1) for x in heard))
    next(message for _, message in messages if message.get("state") == "idle")
    for command in commands:
        payload, updates = json.dumps({"id": command["action"], **command}), 0
        subprocess.run(["mosquitto_pub", *at, "-t", f"{root}/cmd", "-m", payload], check=True)
        for topic, message in messages:
            updates += topic.endswith("update")
            if topic.endswith("reply") and message["status"] != "accepted":
                break
        print(f"{name}, seed {seed}: {updates} updates, {message['status']}. {message['message']}")
        if message["status"] != "done":
            return False
    asking = ["mosquitto_sub", *at, "-t", f"{root}/g", "--retained-only", "-C", "1", "-W", "10"]
    return on_target(json.loads(subprocess.check_output(asking)), device, twin, commands)


def on_target(matrix, device, twin, commands):
    g, point = np.array(matrix["g"]), np.array(matrix["operating"])
    truth, barriers = twin.truth_at(point), device.indices(device.barriers)
    g[barriers] = truth[barriers]  # only the rows of dots and sensors are scored
    errors = np.abs(g - truth)[device.distance == 1].max(), residual_crosstalk(truth, g)
    print("  The retained G: neighbours off by up to {:.4f}, residual {:.4f}.".format(*errors))
    good = np.less_equal(errors, TARGET).all()
    if commands is FROM_COLD:
        counts = twin.electrons_at(point)[device.dots]
        couplings = np.array(list(twin.couplings_at(point).values()))
        print(f"  The chip holds {counts}, with couplings of {np.round(couplings * 1e6, 1)} µeV.")
        good &= (counts == 1).all() and (np.abs(couplings / 30e-6 - 1) <= COUPLED).all()
    return good


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="+", choices=CASES, metavar="CASE")
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6))
    options, missed = parser.parse_args(), False
    for name in options.cases:
        with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
            missed |= not one_run(name, options.seed, Path(folder), stack)
    sys.exit(int(missed))


if __name__ == "__main__":
    main()
