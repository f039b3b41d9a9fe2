"""A folder with a config and a logged rack, the processes that use it, and a subscriber."""

import json
import os
import queue
import shutil
import subprocess
import sys
import time
from pathlib import Path

import forked
import numpy as np
import yaml
from paho.mqtt import client as mqtt

import agent
from hal.emulator import Emulator, EmulatorSettings
from hal.emulator.layouts import grid

# Seconds; the first process may have to compile the kernels on a busy machine.
PATIENCE = float(os.environ.get("PATIENCE", 180))
COMMAND = [sys.executable, "-m", "agent"]
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(Path(agent.__file__).parents[1]), "PYTHONUTF8": "1"}


def until(condition, what):
    due = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < due, f"waited in vain for {what}"
        time.sleep(0.005)
    return result


def orthogate(*arguments, cwd=None, env=None):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        timeout=PATIENCE,
        cwd=cwd,
        env={**ENVIRONMENT, **(env or {})},
    )


class Fridge:
    def __init__(
        self,
        folder,
        port=None,
        columns=2,
        emulator=None,
        name="fridge1",
        sides="both",
        device=None,
        **sections,
    ):
        folder.mkdir(exist_ok=True)
        self.folder, self.port, self.name = folder, port, name
        self.device = device or grid(2, columns, sides, name=name)
        self.truth = Emulator(self.device, EmulatorSettings(**emulator or {})).truth
        self.config, self.state = folder / "config.yaml", folder / "state"
        self.processes, self.ears = [], []
        device = self.device.model_dump(mode="json")
        options = {"folder": str(folder), "device": device, "emulator": emulator or {}}
        self.keys = {
            "device": self.device.model_dump(mode="json"),
            "backend": {"kind": "plugin", "factory": "logged_rack:Rack", "options": options},
            **({"mqtt": {"port": port}} if port else {}),
        }
        self.configure(**sections)
        shutil.copy(Path(__file__).with_name("logged_rack.py"), folder)
        self.volts = self.device.operating

    def configure(self, **sections):
        self.keys |= sections
        self.config.write_text(yaml.safe_dump(json.loads(json.dumps(self.keys)), sort_keys=False))

    def stand_in(self, **orders):
        """Have this fridge's processes run the policies of stand_in.py, with these orders."""
        shutil.copy(Path(__file__).with_name("stand_in.py"), self.folder)
        (self.folder / "policy.json").write_text(json.dumps(orders))
        self.configure(backend=self.keys["backend"] | {"factory": "stand_in:rack"})
        return self

    def operate_at(self, point):
        """Edit `operating` in the config. None leaves it out."""
        for k, gate in enumerate(self.keys["device"]["gates"].values()):
            gate["operating"] = None if point is None else float(point[k])
        self.configure()

    @property
    def volts(self):
        return np.array(json.loads((self.folder / "volts.json").read_text()))

    @volts.setter
    def volts(self, values):
        (self.folder / "volts.set").write_text(json.dumps(list(values)))
        os.replace(self.folder / "volts.set", self.folder / "volts.json")

    def order(self, do, method="scan", start=1, times=10**9, raised=False):
        order = {"raised": raised, "do": do, "method": method, "from": start, "times": times}
        (self.folder / "orders.new").write_text(json.dumps(order))
        os.replace(self.folder / "orders.new", self.folder / "orders.json")

    def release(self):
        (self.folder / "orders.json").unlink()

    def calls(self, *kinds):
        log = self.folder / "calls.jsonl"
        lines = log.read_text().split("\n")[:-1] if log.exists() else []
        return [call for call in map(json.loads, lines) if call["call"] in kinds]

    def wait_until_obeyed(self, count=1):
        until(lambda: len(self.calls("obeyed")) >= count, "the rack to reach its order")

    def start(self, *arguments, env=None, output="daemon.log", fork=forked.POSSIBLE):
        """Without `fork`, it is a new interpreter, which starts and ends as a user's does."""
        arguments, env = [*(arguments or ["serve"]), str(self.config)], ENVIRONMENT | (env or {})
        output, log = self.folder / output, self.folder / "daemon.log"
        with output.open("ab") as stdout, log.open("ab") as stderr:
            if fork:
                process = forked.Forked(arguments, env, output, log)
            else:
                command = [*COMMAND, *arguments]
                process = subprocess.Popen(command, stdout=stdout, stderr=stderr, env=env)
        self.processes.append(process)
        return process

    def listen(self, **options):
        self.ears.append(Ear(self.name, options.pop("port", self.port), **options))
        return self.ears[-1]

    def serve(self, state="idle", **options):
        """Start a daemon, and return a subscriber once it reports this state."""
        self.start(**options)
        ear = self.listen()
        ear.state(state)
        return ear

    def kill(self):
        self.processes[-1].kill()
        self.processes[-1].wait()
        self.ears[-1].state("offline")

    @property
    def log(self):
        return (self.folder / "daemon.log").read_text(encoding="utf-8")

    def assert_safe(self):
        device = self.device
        assert not self.calls("overlap")
        for call in self.calls("set", "scan"):
            volts = np.array(call.get("corners") or call["volts"])
            assert (volts >= device.lowest).all() and (volts <= device.highest).all()
            farthest = device.max_step if call["call"] == "set" else device.max_swing
            assert np.abs(volts - call["before"]).max() <= farthest

    def assert_parked(self):
        np.testing.assert_array_equal(self.volts, self.device.operating)

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()
        for ear in self.ears:
            ear.close()


def _strict(constant):
    raise AssertionError(f"JSON holds {constant}")


class Ear:
    """A plain MQTT client that shares no code with the product."""

    def __init__(self, name, port, login=None, tls=None):
        self.prefix, self.heard = f"orthogate/{name}/", []
        subscribed = queue.SimpleQueue()
        self.paho = paho = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        if login:
            paho.username_pw_set(*login)
        if tls:
            paho.tls_set_context(tls)
        paho.on_connect = lambda client, *_: client.subscribe(self.prefix + "#", 1)
        paho.on_subscribe = lambda *_: subscribed.put(True)
        paho.on_message = lambda _, __, message: self.heard.append(message)
        paho.reconnect_delay_set(0.05, 0.2)
        paho.connect_async("127.0.0.1", port)
        paho.loop_start()
        subscribed.get(timeout=PATIENCE)

    def on(self, leaf):
        payloads = [one.payload for one in list(self.heard) if one.topic == self.prefix + leaf]
        return [json.loads(payload or "null", parse_constant=_strict) for payload in payloads]

    def publish(self, payload, leaf="cmd", retain=False):
        return self.paho.publish(self.prefix + leaf, payload, 1, retain)

    def send(self, id, action, **keys):
        self.publish(json.dumps({"id": id, "action": action, **keys}))

    def replies(self, id):
        return [reply for reply in self.on("reply") if reply["id"] == id]

    def last(self, id):
        ended = lambda: [one for one in self.replies(id) if one["status"] != "accepted"]  # noqa: E731
        return until(ended, f"the last reply to {id}")[-1]

    def ask(self, id, action, **keys):
        self.send(id, action, **keys)
        return self.last(id)

    def state(self, wanted):
        def reached():
            return [status for status in self.on("status")[-1:] if status["state"] == wanted]

        return until(reached, f"the state {wanted}")[0]

    def close(self):
        if self.paho:
            self.paho.disconnect()
            self.paho.loop_stop()
            self.paho = None
