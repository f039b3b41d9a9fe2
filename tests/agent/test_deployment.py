"""The files under deploy/, as they are shipped: only their paths and ports are replaced."""

import os
import re
import shutil
import socket
import ssl
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import trustme
from fridge import PATIENCE, orthogate, until

from agent.config.loading import load_config
from agent.service.broker import free_port
from agent.service.mosquitto import Mosquitto, find_program
from orthogate import Client

DEPLOY = Path(__file__).parents[2] / "deploy"
USERS = ("fridge1", "fridge2", "fridge1-operator", "fridge2-operator", "listener")
linux = pytest.mark.skipif(sys.platform != "linux", reason="systemd is for Linux")


def login(user):
    return user, f"secret of {user}"


@pytest.fixture
def lab(needs_mosquitto):
    """The shipped config and ACL, with a certificate authority and passwords made on the spot."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        broker = Mosquitto(folder)
        broker.folder, broker.tls_port, broker.ca = folder, free_port(), trustme.CA()
        (folder / "certs").mkdir()
        certificate = broker.ca.issue_cert("127.0.0.1")
        broker.ca.cert_pem.write_to_path(folder / "certs/ca.pem")
        certificate.cert_chain_pems[0].write_to_path(folder / "certs/broker.pem")
        certificate.private_key_pem.write_to_path(folder / "certs/broker.key")
        shutil.copy(DEPLOY / "orthogate.acl", folder)
        (folder / "orthogate.passwd").write_text("".join(f"{':'.join(login(u))}\n" for u in USERS))
        hashing = [find_program("mosquitto_passwd"), "-U", folder / "orthogate.passwd"]
        subprocess.run(hashing, check=True)
        config = (DEPLOY / "mosquitto.conf").read_text().replace("/etc/mosquitto", name)
        config = config.replace("listener 1883", f"listener {broker.port}")
        broker.config.write_text(
            config.replace("listener 8883", f"listener {broker.tls_port} 127.0.0.1")
        )
        for path in (folder, *folder.rglob("*")):  # started by root, Mosquitto drops its rights
            path.chmod(0o755)
        yield broker
        broker.stop()


# paho leaves the socket of a failed handshake to the garbage collector.
@pytest.mark.filterwarnings("ignore:unclosed <ssl.SSLSocket:ResourceWarning")
def test_the_acl_separates_who_commands_from_who_listens(lab, fridges):
    lab.start()
    access = {"port": lab.tls_port, "tls": {"ca": str(lab.folder / "certs/ca.pem")}}
    fridge = fridges(lab.port, mqtt={**access, "username": "fridge1", "password_file": "secret"})
    (fridge.folder / "secret").write_text(login("fridge1")[1] + "\r\n")
    fridge.start()
    listener = fridge.listen(login=login("listener"))
    listener.state("idle")

    for user in ("listener", "fridge2-operator", "fridge2"):
        outsider = fridge.listen(login=login(user))
        outsider.publish(f'{{"id": "{user}", "action": "tune"}}').wait_for_publish()
    operator = fridge.listen(login=login("fridge1-operator"))
    for ear in (operator, listener, outsider):
        ear.publish('{"forged": true}', "g", retain=True).wait_for_publish()
    user, password = login("fridge1-operator")
    credentials = {"ORTHOGATE_MQTT_USERNAME": user, "ORTHOGATE_MQTT_PASSWORD": password}
    assert orthogate("send", fridge.config, "tune", "--id", "ok", env=credentials).returncode == 0

    listener.last("ok")
    assert {reply["id"] for reply in listener.on("reply")} == {"ok"}
    assert [matrix["schema"] for matrix in listener.on("g")] == [1] and not outsider.heard
    assert listener.on("g/update") and listener.on("progress")
    until(lambda: any(one["runs"] for one in listener.on("view/runs")), "the list of runs")
    listener.publish('{"id": "q", "ask": "result", "run": "1"}', "view/query")
    assert until(lambda: listener.on("view/answer"), "an answer")[0]["pieces"] == 1
    for name, word in ((None, None), ("listener", "wrong")):
        with pytest.raises(ConnectionError, match="Not authorized"):
            Client("fridge1", port=lab.port, username=name, password=word).status()
    with pytest.raises(ConnectionError, match="CERTIFICATE_VERIFY_FAILED"):
        Client("fridge1", port=lab.tls_port, tls=ssl.create_default_context()).status()
    for path in (fridge.folder / "daemon.log", *fridge.state.rglob("*.*")):
        assert b"secret" not in path.read_bytes()


def test_a_client_certificate_logs_the_daemon_in(lab, fridges):
    lab.config.write_text(re.sub(r"(?m)^#(?=\w)", "", lab.config.read_text()))
    lab.start()
    tls = {"ca": str(lab.folder / "certs/ca.pem")}
    fridge = fridges(lab.port, mqtt={"port": lab.tls_port, "tls": tls})
    fridge.start()
    until(lambda: "No broker" in fridge.log, "the broker to refuse a daemon with no certificate")
    fridge.close()

    certificate = lab.ca.issue_cert("fridge1.example", common_name="fridge1")
    certificate.cert_chain_pems[0].write_to_path(fridge.folder / "me.pem")
    certificate.private_key_pem.write_to_path(fridge.folder / "me.key")
    fridge.configure(mqtt={"port": lab.tls_port, "tls": {**tls, "cert": "me.pem", "key": "me.key"}})
    fridge.start()
    operator = fridge.listen(login=login("fridge1-operator"))
    operator.state("idle")
    assert operator.ask("park", "park")["status"] == "done"


@linux
def test_systemd_accepts_the_unit(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd-analyze is not installed. Get it with `apt install systemd`.")
    unit = (DEPLOY / "orthogate@.service").read_text()
    program = tmp_path / "orthogate"  # verify wants the program to exist
    program.touch(0o755)
    (tmp_path / "orthogate@.service").write_text(unit.replace("/opt/orthogate/bin", str(tmp_path)))
    command = ["systemd-analyze", "verify", "--man=no", tmp_path / "orthogate@fridge1.service"]
    verdict = subprocess.run(command, capture_output=True, text=True)
    assert verdict.returncode == 0 and "orthogate" not in verdict.stdout + verdict.stderr


@linux
def test_readiness_and_watchdog_reach_systemd_while_a_driver_blocks(fridge):
    address = f"orthogate-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{address}")
        systemd.settimeout(PATIENCE)
        fridge.order("block")
        ear = fridge.serve(env={"NOTIFY_SOCKET": f"@{address}"})
        assert systemd.recv(100) == b"READY=1"
        ear.send("run", "tune")
        fridge.wait_until_obeyed()
        assert [systemd.recv(100) for _ in range(3)] == [b"WATCHDOG=1"] * 3
        fridge.release()
        fridge.processes[0].terminate()
        until(lambda: systemd.recv(100) == b"STOPPING=1", "word of the stop")


@pytest.mark.parametrize("name", ["emulator", "fridge1", "qcodes", "qblox"])
def test_the_example_configs_load(name):
    assert len(load_config(DEPLOY / "examples" / f"{name}.yaml").device.gates) == 8
