"""The daemon as a real process, commanded through a real Mosquitto."""

import asyncio
import json
import subprocess
import time

import numpy as np
import pytest
from fridge import orthogate, until

from agent.records.history import History
from agent.records.store import last_good
from agent.service.broker import free_port
from agent.service.mosquitto import find_program
from orthogate import Client, CommandError
from orthogate.messages import MAX_COMMAND_BYTES


def rebuilt(updates, gates):
    g = np.eye(len(gates))
    for update in updates:
        for entry in update["entries"]:
            g[gates.index(entry["dot"]), gates.index(entry["gate"])] = entry["value"]
    return g


def test_mosquitto_pub_tunes_the_papers_device(fridges, broker):
    fridge = fridges(broker.port, emulator={"capacitances": "paper"})
    ear = fridge.serve()
    command = ["-p", str(broker.port), "-q", "1", "-t", "orthogate/fridge1/cmd"]
    payload = '{"id": "first", "action": "tune"}'
    subprocess.run([find_program("mosquitto_pub"), *command, "-m", payload], check=True)
    ear.last("first")

    assert [reply["status"] for reply in ear.replies("first")] == ["accepted", "done"]
    assert [status["state"] for status in ear.on("status")] == ["idle", "tuning", "idle"]
    late = fridge.listen()
    (matrix,) = until(lambda: late.on("g"), "the retained matrix")
    assert np.abs(np.array(matrix["g"]) - fridge.truth).max() < 0.005
    assert matrix["schema"] == 1 and matrix["operating"] == [0.11] * 4
    np.testing.assert_allclose(np.array(matrix["g_inverse"]) @ matrix["g"], np.eye(4), atol=1e-12)
    updates = ear.on("g/update")
    assert [update["seq"] for update in updates] == list(range(1, len(updates) + 1))
    assert {update["run"] for update in updates} == {matrix["run"]}
    np.testing.assert_array_equal(rebuilt(updates, matrix["gates"]), matrix["g"])
    assert not late.on("g/update") and not late.on("reply")
    fridge.assert_parked()


def test_wrong_commands_are_rejected_by_name_and_move_nothing(fridge):
    ear = fridge.serve()
    wrong = {
        '{"id": "a", "action": "dance"}': "dance",
        '{"id": "b"}': "action is missing",
        '{"id": "c", "action": "tune", "limits": [-9, 9]}': "limits",
        '{"id": "d", "action": "tune", "factory": "os:getcwd"}': "factory",
        '{"id": "e", "action": "tune", "dots": "P1"}': "dots must be a list",
        '{"id": "f", "action": "tune", "dots": ["P9"]}': "P9",
        '{"id": "g", "action": "track", "every": NaN}': "every",
        '{"id": "h", "action": "get", "run": "../../config.yaml"}': "no run",
        '{"id": "i", "action": "track"}': "Send tune",
        '{"id": "j", "action": "resume"}': "no paused or unfinished run",
        '{"id": "k", "action": "pause"}': "nothing to pause",
        '{"id": "o", "action": "fill"}': "needs electrons",
        '{"id": "p", "action": "fill", "electrons": {"P1": true}}': "whole number",
        '{"id": "q", "action": "couple", "to": {"B1": 3e-5}}': "no barriers",
        '{"id": "r", "action": "centre", "here": "no"}': "true or false",
        '{"id": "s", "action": "resume", "paused": true}': "No run is paused",
        '{"id": "l", "action": "tune"': "JSON",
        '{"id": "m", "action": ["tune"]}': "action",
        '{"id": "n", "action": "tune", "x": "' + "x" * MAX_COMMAND_BYTES + '"}': "65536",
    }
    for payload, words in wrong.items():
        ear.publish(payload)
        reply = ear.last(payload[8])
        assert reply["status"] == "rejected" and words in reply["message"]
    nameless = [b"\xff\xfe\xfd", b"[]", b"[" * 60_000, b'{"action": "tune"}', b"null"]
    for payload in nameless:
        ear.publish(payload)
    until(lambda: len(ear.replies(None)) == len(nameless), "a reply to each")
    assert ear.ask("\ud800 ../ any\ntext", "abort")["status"] == "done"
    assert not fridge.calls("set", "scan")


def test_a_retained_command_is_never_run(fridge):
    early = fridge.listen()
    early.publish('{"id": "old", "action": "tune"}', retain=True).wait_for_publish()
    ear = fridge.serve()
    assert "retained" in early.last("old")["message"]
    ear.publish('{"id": "live", "action": "tune"}', retain=True)
    assert "retained" in ear.last("live")["message"]
    ear.publish('{"id": "fetch", "action": "get"}', retain=True)
    assert "retained" in ear.last("fetch")["message"]
    assert not fridge.calls("scan")
    assert ear.ask("plain", "park")["status"] == "done"


def test_a_flood_during_a_run_is_answered_and_abort_still_works(fridge):
    fridge.order("hold", start=5)
    fridge.configure(guard={"timeout": 100})
    ear = fridge.serve()
    ear.send("run", "tune")
    fridge.wait_until_obeyed()
    for number in range(1500):
        ear.send(f"flood {number}", "tune")
    assert ear.ask("stop", "abort")["status"] == "done"

    replies = ear.on("reply")
    assert sum("Busy" in reply["message"] for reply in replies) == 1500
    ends = [(reply["id"], reply["status"]) for reply in replies[-2:]]
    assert ends == [("run", "aborted"), ("stop", "done")]
    assert len(fridge.calls("scan")) == 5 and not ear.on("g")
    fridge.assert_parked()


def test_pause_holds_the_run_until_resume(fridge):
    fridge.order("hold", start=5)
    fridge.configure(guard={"timeout": 100})
    ear = fridge.serve()
    ear.send("run", "tune")
    fridge.wait_until_obeyed()
    ear.send("pause", "pause")
    until(lambda: ear.replies("pause"), "an answer during the scan")
    fridge.release()
    assert ear.last("pause")["status"] == "done"
    time.sleep(0.3)
    assert len(fridge.calls("scan")) == 5 and ear.state("tuning")["paused"]
    assert ear.ask("on", "resume")["status"] == "done"
    assert ear.last("run")["status"] == "done"


def test_tracking_repeats_and_leaves_moved_gates_alone(fridge):
    ear = fridge.serve()
    first = ear.ask("tune", "tune")["run"]
    assert ear.ask("track", "track", every=1)["status"] == "done"
    until(lambda: len(ear.on("g")) >= 3, "a check on the schedule")
    assert len({matrix["run"] for matrix in ear.on("g")}) >= 3
    assert ear.ask("stop", "abort")["status"] == "done"
    assert "tracking" not in ear.state("idle")

    ear.ask("hourly", "track", every=3600)
    assert ear.ask("end", "abort")["message"] == "Tracking has ended."

    ear.ask("again", "track", every=2)
    fridge.volts = fridge.device.operating + 0.05  # as another program would
    calls = len(fridge.calls("set", "scan"))
    assert "0.16" in ear.state("fault")["message"]
    assert len(fridge.calls("set", "scan")) == calls
    assert ear.ask("old", "get", run=first)["matrix"] == ear.on("g")[0]


async def test_the_client_works_inside_a_running_loop(fridge):
    assert asyncio.get_running_loop()
    fridge.serve()
    client, heard = Client("fridge1", port=fridge.port, patience=60), []
    matrix = client.tune(watch=lambda leaf, _: heard.append(leaf))
    assert np.abs(matrix.g - fridge.truth).max() < 0.01 and "g/update" in heard
    step = matrix.to_physical([1e-3, 0, 0, 0])
    np.testing.assert_allclose(fridge.truth @ step, [1e-3, 0, 0, 0], atol=1e-5)
    assert client.matrix().run == client.matrix("1").run == matrix.run
    assert client.status()["state"] == "idle"

    again = client.tune(["P2"])
    assert (again.g[1] != matrix.g[1]).any()
    np.testing.assert_array_equal(again.g[2:], matrix.g[2:])
    with pytest.raises(CommandError, match="P7"):
        client.tune(["P7"])
    with pytest.raises(ConnectionError, match="did not answer"):
        Client("fridge9", port=fridge.port, patience=1).tune()
    with pytest.raises(ConnectionError, match="Cannot use the broker"):
        Client("fridge1", port=free_port()).status()


def test_send_and_watch_work_through_the_embedded_broker(fridges):
    fridge = fridges(port := free_port(), mqtt={"port": port, "embedded": True})
    ear = fridge.serve()
    fridge.start("watch")
    until(lambda: "status   idle" in fridge.log, "watch to print the status")
    sent = orthogate("send", fridge.config, "tune", "--json", "--id", "mine")
    assert sent.returncode == 0
    assert np.abs(np.array(json.loads(sent.stdout)["matrix"]["g"]) - fridge.truth).max() < 0.01
    until(lambda: "mine done" in fridge.log, "watch to print the reply")
    seqs = [update["seq"] for update in ear.on("g/update")]
    assert seqs == list(range(1, len(seqs) + 1))
    twice = orthogate("send", fridge.config, "tune", "--id", "mine")
    assert twice.returncode == 1 and "seen before" in twice.stderr
    ear.publish('{"id": "kept", "action": "tune"}', retain=True)
    assert "retained" in ear.last("kept")["message"]


def test_restore_publishes_an_earlier_matrix_moves_nothing_and_survives_a_restart(fridge, broker):
    ear = fridge.serve()
    first, second = (ear.ask(id, "tune")["matrix"] for id in "ab")
    fridge.order("raise")
    assert ear.ask("c", "tune")["status"] == "failed"
    fridge.order("hold")
    ear.send("d", "tune")
    ear.state("tuning")
    assert "Busy with tune" in ear.ask("busy", "restore", run="1")["message"]
    ear.send("stop", "abort")
    until(lambda: ear.replies("stop"), "the abort")
    fridge.release()
    ear.last("stop")
    for run, cause in ((None, "needs run"), ("3", "is failed"), ("../1", "no run")):
        reply = ear.ask(f"bad {run}", "restore", run=run)
        assert reply["status"] == "rejected" and cause in reply["message"]
    assert ear.on("g")[-1] == second

    calls, client = len(fridge.calls("set", "scan")), Client("fridge1", port=broker.port)
    assert client.restore(2).to_message() == second
    sent = orthogate("send", fridge.config, "restore", "--run", "1", "--json")
    assert json.loads(sent.stdout)["matrix"] == first == client.matrix().to_message()
    fridge.kill()
    broker.stop()
    broker.start()
    ear = fridge.serve()
    assert until(lambda: ear.on("g"), "g") == [first]
    assert last_good(fridge.state).run == first["run"] and len(fridge.calls("set", "scan")) == calls

    checked = ear.ask("e", "verify")
    start = next(History(fridge.state).find(checked["run"]).events())
    assert start["memory"] == History(fridge.state).find("1").memory
    assert last_good(fridge.state).run == checked["run"]
