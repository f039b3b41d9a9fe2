"""What can go wrong, done to real processes on a real Mosquitto."""

import asyncio
import json
import signal
import subprocess
import sys
from contextlib import suppress

import aiomqtt
import numpy as np
import pytest
from fridge import PATIENCE, orthogate, until
from in_process import as_json, emulated

from agent.config.loading import load_config
from agent.records.store import Store
from agent.service.broker import free_port
from agent.service.link import Link
from agent.service.mosquitto import find_program
from orthogate import Matrix

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
PATIENT = {"timeout": 100}


@pytest.fixture
def deep(fridges, broker):
    """A one-sided 2×3, whose rack holds the run once the outer gates are raised."""
    fridge = fridges(broker.port, columns=3, sides="source", guard=PATIENT)
    fridge.order("hold", raised=True)
    return fridge


def test_a_broker_that_is_down_at_the_start_and_in_mid_run(fridge, broker):
    broker.stop()
    fridge.configure(guard=PATIENT)
    fridge.order("hold", start=5)
    fridge.start()
    until(lambda: "No broker" in fridge.log, "the daemon to miss the broker")
    broker.start()
    ear = fridge.listen()
    ear.state("idle")
    ear.send("run", "tune")
    fridge.wait_until_obeyed()
    broker.stop()
    fridge.release()
    until(lambda: "Z done: " in fridge.log, "the run to end without a broker")
    for _ in range(2):  # the second broker has to be told again, though nothing is new
        broker.start()
        late = fridge.listen()
        assert late.state("idle")["last"]["status"] == "done"
        matrix = until(lambda late=late: late.on("g"), "the matrix")[-1]
        assert np.abs(np.array(matrix["g"]) - fridge.truth).max() < 0.01
        broker.stop()


def test_after_a_kill_nothing_moves_until_resume_which_keeps_finished_stages(deep):
    ear = deep.serve()
    ear.send("run", "tune")
    deep.wait_until_obeyed()
    until(
        lambda: "extended" in "".join(p.read_text() for p in deep.state.glob("*/*/*.jsonl")), "disk"
    )
    deep.kill()
    deep.release()
    left, calls = deep.volts, len(deep.calls("set", "scan"))
    assert left.max() > 0.4

    ear = deep.serve("fault")
    assert "not its operating" in ear.state("fault")["message"]
    assert "seen before" in ear.ask("run", "tune")["message"]
    assert ear.ask("partial", "get", run="1")["matrix"]["origin"][0][1] == "measured"
    assert ear.ask("stop", "abort")["status"] == "done"
    assert len(deep.calls("set", "scan")) == calls and ear.state("fault")

    done = ear.ask("on", "resume")
    assert done["status"] == "done" and ear.replies("run")[-1]["status"] == "failed"
    assert not {"outer", "sensed"} & {progress["stage"] for progress in ear.on("progress")}
    near = deep.device.distance == 1
    assert np.abs(np.array(done["matrix"]["g"]) - deep.truth)[near].max() < 0.02
    deep.assert_parked()


def test_the_last_matrix_survives_kills_and_torn_files(fridge, broker):
    ear = fridge.serve()
    matrix = ear.ask("run", "tune")["matrix"]
    run = fridge.state / "runs" / matrix["run"]
    for torn in ([fridge.state / "g.json"], [*run.iterdir(), fridge.state / "seen.txt"]):
        fridge.kill()
        broker.stop()
        broker.start()
        for path in torn:
            path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
        ear = fridge.serve()
        assert ear.on("g") == [matrix]
    assert "Send tune" in ear.ask("track", "track")["message"]
    assert ear.ask("anew", "tune")["run"].startswith("0002")
    listed = orthogate("runs", fridge.config)
    assert listed.returncode == 0 and matrix["run"] in listed.stdout


@posix
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_brings_raised_gates_back(deep, number):
    ear = deep.serve(fork=False)
    ear.send("run", "tune")
    deep.wait_until_obeyed()
    deep.processes[0].send_signal(number)
    assert ear.last("run")["status"] == "aborted"
    deep.assert_parked()
    assert deep.processes[0].wait(PATIENCE) == 0
    assert ear.state("offline") and deep.calls("close") and "Traceback" not in deep.log


async def test_a_cancellation_that_the_mqtt_client_drops_still_ends_the_link(tmp_path):
    """Before Python 3.12, `wait_for` drops one that comes in the same turn as its result."""
    link, dropped = Link(load_config(emulated(tmp_path))), asyncio.Event()

    class Client:
        def __init__(self):
            self.messages, self.sending = self, asyncio.Event()

        async def __anext__(self):
            await self.sending.wait()
            raise aiomqtt.MqttError("the broker is gone")

        async def publish(self, *_, **__):
            self.sending.set()
            with suppress(asyncio.CancelledError):
                await asyncio.Event().wait()
            dropped.set()

    link.show("view/run", b"{}")
    conversing = asyncio.create_task(link._converse(Client()))
    await asyncio.wait([conversing], timeout=PATIENCE / 6)
    assert dropped.is_set() and conversing.done()
    assert isinstance(conversing.exception(), aiomqtt.MqttError)


STUBBORN = """
import asyncio, contextlib, time
import aiomqtt
import stand_in

def rack(**options):
    leave = aiomqtt.Client.__aexit__

    async def fail_to_disconnect(*arguments):  # its error takes the place of the cancellation
        await leave(*arguments)
        raise aiomqtt.MqttError("Operation timed out")

    async def close():
        print("closing", flush=True)
        time.sleep(999)

    aiomqtt.Client.__aexit__ = fail_to_disconnect
    backend = stand_in.rack(**options)
    backend.close = close
    return backend
"""


@posix
def test_a_stop_outlasts_a_lost_cancellation_and_a_second_signal_waits_only_for_the_gates(fridge):
    fridge.stand_in().configure(guard=PATIENT)
    (fridge.folder / "stubborn.py").write_text(STUBBORN)
    fridge.configure(backend=fridge.keys["backend"] | {"factory": "stubborn:rack"})
    ear = fridge.serve()
    fridge.processes[-1].terminate()
    until(lambda: "closing" in fridge.log, "the daemon to come as far as its instruments")
    fridge.processes[-1].terminate()
    assert fridge.processes[-1].wait(PATIENCE) == 0 and ear.state("offline")

    ear = fridge.serve()
    fridge.order("hold", "set_voltages", start=3)
    ear.send("run", "tune")
    fridge.wait_until_obeyed()
    fridge.processes[-1].terminate()
    until(lambda: ear.on("status")[-1].get("aborting"), "the first signal")
    fridge.processes[-1].send_signal(signal.SIGINT)
    with pytest.raises(subprocess.TimeoutExpired):
        fridge.processes[-1].wait(0.5)
    fridge.release()
    assert fridge.processes[-1].wait(PATIENCE) == 0 and ear.last("run")["status"] == "aborted"
    fridge.assert_parked()


def test_a_failing_scan_is_retried_and_then_named(fridge):
    fridge.configure(guard={"timeout": 1, "retries": 1})
    ear = fridge.serve()
    fridge.order("raise", start=3, times=1)
    good = ear.ask("once", "tune")
    assert good["status"] == "done"
    causes = {"raise": "on fire", "nan": "NaN", "shape": "wrong shape", "hang": "timed out"}
    for do, cause in causes.items():
        fridge.order(do)
        before = len(fridge.calls("scan"))
        reply = ear.ask(do, "tune")
        assert reply["status"] == "failed" and cause in reply["message"]
        assert len(fridge.calls("scan")) == before + 2 and ear.state("idle")
        fridge.assert_parked()
    assert ear.on("g") == [good["matrix"]]


@pytest.mark.parametrize("do", ["block", "thread"])
def test_a_driver_that_cannot_be_cancelled_stalls_nothing_else(fridges, broker, do):
    fridge = fridges(broker.port, columns=3, sides="source", guard={"timeout": 1, "retries": 1})
    fridge.order(do, raised=True)
    ear = fridge.serve()
    ear.send("run", "tune")
    fridge.wait_until_obeyed()
    assert ear.ask("meanwhile", "tune")["status"] == "rejected"
    assert "cannot be cancelled" in ear.last("run")["message"]
    assert "could not be returned" in ear.state("fault")["message"]
    assert "hung" in ear.ask("park", "park")["message"]
    fridge.release()
    ear.state("idle")
    fridge.assert_parked()


def test_a_ramp_that_fails_is_a_fault_until_park(deep):
    ear = deep.serve()
    ear.send("run", "tune")
    deep.wait_until_obeyed()
    deep.order("raise", "set_voltages")
    assert "on fire" in ear.last("run")["message"]
    assert "could not be returned" in ear.state("fault")["message"]
    deep.release()
    assert ear.ask("park", "park")["status"] == "done" and ear.state("idle")
    deep.assert_parked()


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_disk_that_takes_nothing_loses_no_result(fridge):
    import resource

    fridge.configure(backend={"kind": "emulator"})
    ear = fridge.serve()
    # From here on, no file of the daemon can grow: every write to the state folder fails.
    pid, unlimited = fridge.processes[-1].pid, resource.RLIM_INFINITY
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, unlimited))
    reply = ear.ask("run", "tune")
    assert reply["status"] == "done" and "held in memory" in reply["message"]
    assert "Cannot write" in ear.state("idle")["warning"]
    assert ear.ask("fetch", "get", run=reply["run"])["matrix"] == reply["matrix"]

    resource.prlimit(pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    until(lambda: "warning" not in ear.on("status")[-1], "the daemon to catch up")
    assert json.loads((fridge.state / "g.json").read_text()) == reply["matrix"]
    fridge.kill()
    assert "seen before" in fridge.serve().ask("run", "tune")["message"]


def test_a_second_daemon_is_turned_away_and_disturbs_nothing(fridges, broker):
    first, twin, neighbour = (fridges(broker.port, name=n) for n in ("fridge1", "fridge1", "other"))
    ear = first.serve()
    same_folder = orthogate("serve", first.config)
    first.configure(state_dir="elsewhere")
    # Under systemd the daemon has a temporary folder of its own, which a shell does not see.
    same_rack = orthogate("tune", first.config, env={"TMPDIR": str(twin.folder)})
    same_name = orthogate("serve", twin.config)
    for refused, words in (
        (same_folder, "state folder"),
        (same_rack, "backend"),
        (same_name, "broker"),
    ):
        assert refused.returncode == 1 and "already running" in refused.stderr
        assert words in refused.stderr and "driver" not in refused.stdout + refused.stderr
    assert {status["state"] for status in ear.on("status")} == {"idle"}

    assert neighbour.serve().ask("run", "tune")["status"] == "done"
    assert not first.calls("scan")
    ear.publish('{"state": "offline"}', "status", retain=True)  # the late will of a dead daemon
    until(lambda: {"state": "offline"} in ear.on("status"), "the will")
    ear.state("idle")


def test_a_daemon_that_lets_go_reads_the_gates_afresh_for_each_run(fridge):
    fridge.configure(release_when_idle=True)
    ear = fridge.serve()
    for count, action in enumerate(("tune", "verify", "park"), 1):
        assert len(fridge.calls("connect")) == len(fridge.calls("close")) == count
        fridge.volts = fridge.device.operating + 0.05 * count  # a notebook has moved them
        assert ear.ask(action, action)["status"] == "done"
        fridge.assert_parked()
    (fridge.folder / "taken").touch()
    refused = ear.ask("taken", "tune")
    assert refused["status"] == "failed" and "notebook holds" in refused["message"]
    (fridge.folder / "taken").unlink()
    assert ear.state("idle") and ear.ask("free", "verify")["status"] == "done"


def test_the_embedded_broker_sends_only_the_retained_messages_asked_for(fridges, needs_mosquitto):
    port = free_port()
    fridge = fridges(port, mqtt={"port": port, "embedded": True})
    matrix = fridge.serve().ask("run", "tune")["matrix"]
    listen = ["-h", "127.0.0.1", "-p", str(port), "-t", "orthogate/fridge1/g", "-C", "1"]
    heard = subprocess.run(
        [find_program("mosquitto_sub"), *listen], capture_output=True, timeout=PATIENCE
    )
    assert json.loads(heard.stdout) == matrix


def test_of_two_daemons_that_meet_when_the_broker_returns_the_younger_leaves(fridges, broker):
    broker.stop()
    older, younger = fridges(broker.port), fridges(broker.port)
    for fridge in (older, younger):
        fridge.start()
        until(lambda fridge=fridge: "No broker" in fridge.log, "the daemon to start")
    broker.start()
    assert younger.processes[0].wait(PATIENCE) == 1 and "already running" in younger.log
    ear = older.listen()
    ear.state("idle")
    assert ear.ask("run", "tune")["status"] == "done" and not younger.calls("scan")


@posix
def test_a_signal_ends_a_daemon_whose_rack_never_connects(fridge):
    slow = "import time\ndef connect():\n    print('dialling', flush=True)\n    time.sleep(999)"
    (fridge.folder / "slow_rack.py").write_text(slow)
    fridge.configure(backend={"kind": "plugin", "factory": "slow_rack:connect"})
    process = fridge.start(fork=False)
    until(lambda: "dialling" in fridge.log, "the rack to start connecting")
    process.terminate()
    assert process.wait(PATIENCE) == 0 and "Traceback" not in fridge.log


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_on_a_full_disk_old_maps_make_room_for_the_matrix(tmp_path):
    config = emulated(tmp_path)
    first = as_json("tune", config)
    old_maps = tmp_path / "state/runs" / first["run"] / "maps.c64"
    # The next draft of g.json meets "No space left on device". A failed write removes the link.
    (tmp_path / "state/reserve").unlink()
    store = Store(tmp_path / "state", quota=0, gates=first["gates"])
    (tmp_path / "state/g.json.new").symlink_to("/dev/full")
    store.succeed(Matrix.from_message(first | {"run": "0002-20260101T000000Z"}), None)
    assert store.trouble is None and not old_maps.exists()
    assert json.loads((tmp_path / "state/g.json").read_text())["run"].startswith("0002")
