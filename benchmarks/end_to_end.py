"""The main job from outside: mosquitto_pub starts the installed daemon, and mosquitto_sub gets G.

python benchmarks/end_to_end.py lab                     # needs Mosquitto and its clients
python benchmarks/end_to_end.py qarray qarray-sensors   # and QArray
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
from pathlib import Path

import numpy as np
import yaml
from walk import rack_for
from walk_cases import CASES

from orthogate.capacitance import residual_crosstalk


def config_for(case, seed, port):
    backend = {"kind": "emulator", "seed": seed, **case.chip}
    if case.qarray:
        module = "qarray_sensor_rack" if case.device.sensors else "qarray_rack"
        options = {"seed": seed, **case.chip}
        backend = {"kind": "plugin", "factory": f"{module}:connect", "options": options}
    device = case.device.model_dump(mode="json")
    return {"device": device, "backend": backend, "guard": {"timeout": 600}, "mqtt": {"port": port}}


def started(stack, *command, **keys):
    process = stack.enter_context(subprocess.Popen(command, text=True, **keys))
    stack.callback(process.terminate)
    return process


def one_run(name, seed, folder, stack):
    case = CASES[name]
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (folder / "lab.yaml").write_text(yaml.safe_dump(config_for(case, seed, port), sort_keys=False))
    root, at = f"orthogate/{case.device.name}", ["-h", "127.0.0.1", "-p", str(port)]
    started(stack, "mosquitto", "-p", str(port), stderr=subprocess.DEVNULL)
    time.sleep(1)
    topics = [
        word for topic in ("status", "g/update", "reply") for word in ("-t", f"{root}/{topic}")
    ]
    heard = started(stack, "mosquitto_sub", *at, "-v", *topics, stdout=subprocess.PIPE).stdout
    daemon = Path(sys.executable).with_name("orthogate")
    plugins = os.environ | {"PYTHONPATH": str(Path(__file__).parent)}
    started(stack, daemon, "serve", "lab.yaml", cwd=folder, env=plugins, stderr=subprocess.DEVNULL)

    sent, updates = False, 0
    for line in heard:
        topic, payload = line.split(" ", 1)
        message, updates = json.loads(payload), updates + topic.endswith("update")
        if message.get("state") == "idle" and not sent:
            command = json.dumps({"id": "end-to-end", "action": "tune"})
            subprocess.run(["mosquitto_pub", *at, "-t", f"{root}/cmd", "-m", command], check=True)
            sent = True
        if topic.endswith("reply") and message["status"] != "accepted":
            break
    print(f"{name}, seed {seed}: {updates} updates, {message['status']}. {message['message']}")
    if message["status"] != "done":
        return False
    asking = ["mosquitto_sub", *at, "-t", f"{root}/g", "--retained-only", "-C", "1", "-W", "10"]
    g = np.array(json.loads(subprocess.check_output(asking))["g"])
    truth = rack_for(case, seed)[0].truth
    errors = np.abs(g - truth)[case.device.distance == 1].max(), residual_crosstalk(truth, g)
    print("  The retained G: neighbours off by up to {:.4f}, residual {:.4f}.".format(*errors))
    return np.less_equal(errors, case.target).all()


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
