"""Configs as people write and save them."""

import json

import numpy as np
import pytest
from in_process import emulated

from agent.config.loading import load_config
from hal.backend import Misconfigured
from hal.emulator.layouts import sensed_grid
from orthogate import Matrix, exports

CONFIG = """\
device:
  name: fridge1
  layout:  # 2×2
    - [P1, P3]
    - [P2, P4]
  reservoirs:
    source: [P1, P2]
    drain: [P3, P4]
  gates:
    P1: {operating: 0.11, limits: [0.0, 0.6], extend_at: 0.45}
    P2: {operating: 0.12, limits: [0.0, 0.6]}
    P3: {operating: 0.13, limits: [-0.1, 0.6]}
    P4: {operating: 0.14, limits: [0.0, 0.6]}
  addition_voltage: 0.025
  max_step: 0.01
  max_swing: 0.1
backend:
  kind: emulator
"""
GATES = ["P1", "P2", "P3", "P4"]
G = np.eye(4) + np.arange(16).reshape(4, 4) / 50 * (1 - np.eye(4))


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "lab.yaml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "lab.yaml")

    return load


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CONFIG, "utf-8-sig"),
        (CONFIG.replace("\n", "\r\n"), "utf-16"),
        (CONFIG, "cp1252"),
        (CONFIG.replace("0.01", "1e-2").replace("-0.1", "\u22120.1"), "utf-8"),
        (CONFIG.replace(": ", ":\t") + "mqtt:\ntuning:\n", "utf-8"),
    ],
)
def test_the_way_a_config_is_saved_changes_nothing(load, text, encoding):
    assert load(text, encoding).device == load(CONFIG).device


@pytest.mark.parametrize("name", ["NO", "on", "true", "1", "010", "2024-01-01"])
def test_a_name_stays_text(load, name):
    assert load(CONFIG.replace("P2", name)).device.names[1] == name


def test_paths_start_at_the_config_and_the_default_broker_is_embedded(load, tmp_path):
    (tmp_path / "mine").mkdir()
    config = load(CONFIG + "state_dir: ./kept\ntuning: {models: mine}")
    assert config.state_dir == tmp_path / "kept" and config.tuning.models == str(tmp_path / "mine")
    assert config.mqtt.embedded and config.mqtt.host == "127.0.0.1"
    assert not load(CONFIG + "mqtt: {host: broker.example}").mqtt.embedded


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("max_step", "max_stepp", "device.max_stepp is not a known key. Did you mean max_step"),
        ("  max_swing: 0.1\n", "", "device.max_swing is missing"),
        ("max_step: 0.01", "max_step: 10 mV", "device.max_step: .* no unit"),
        ("max_step: 0.01", "max_step: .nan", "device.max_step"),
        ("max_step: 0.01", "max_step: 0", "device.max_step"),
        ("0.12", "0,12", "decimal comma"),
        ("0.12", "0.7", "device.gates.P2: operating .* within limits"),
        ("[-0.1, 0.6]", "[0.6, -0.1]", "device.gates.P3: limits must be"),
        ("    P4:", "    P3:", "P3 appears twice, on lines 12 and 13"),
        ("[P2, P4]", "[P2, P5]", "layout names 'P5'"),
        ("[P3, P4]", "[P3, P9]", "reservoirs.drain names 'P9'"),
        ("fridge1", "fridge/#", "device.name"),
        ("  name", "\tname", "Line 2.*spaces, not tabs"),
        ("emulator", "qdac", "backend.kind 'qdac' is unknown"),
        ("emulator", "plugin\n  factory: my_rack.py", "backend.factory: write module:function"),
        ("emulator", "emulator\nmqtt: {password: hunter2}", "password_file"),
        ("emulator", "emulator\nmqtt: {host: 192.0.2.1, embedded: true}", "loopback only"),
        ("emulator", "emulator\ntuning: {carry_to: {P9: 0.05}}", "tuning.carry_to.P9"),
        ("emulator", "emulator\ntuning: {models: mine}", "tuning.models: there is no folder"),
        ("emulator", "!!python/name:os.getcwd", "not valid YAML"),
    ],
)
def test_a_mistake_is_named_with_its_key(load, old, new, words):
    with pytest.raises(Misconfigured, match=words) as caught:
        load(CONFIG.replace(old, new))
    assert "lab.yaml" in str(caught.value) and "hunter2" not in str(caught.value)


def backwards():
    return Matrix(GATES[::-1], G[::-1, ::-1], 0 * G, [["measured"] * 4] * 4)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (exports.to_json(backwards()), "utf-16"),
        (json.dumps(exports.to_qtt(backwards())), "utf-8"),
        (json.dumps(G.tolist()), "utf-8"),
        (exports.to_csv(backwards()), "utf-8-sig"),
        ("Monday\n\n" + exports.to_csv(backwards()).replace(",", ";").replace(".", ","), "cp1252"),
        (exports.to_csv(backwards()).replace("G,", "").replace("\n", ",note\n").lower(), "utf-8"),
        ("\n".join("  ".join(map(str, row)) for row in G), "utf-8"),
    ],
)
def test_a_guess_is_read_from_a_file_by_its_names(load, tmp_path, text, encoding):
    (tmp_path / "g.txt").write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(load(CONFIG + "guess: g.txt").guess, G)


def test_a_guess_can_be_written_in_the_config(load):
    np.testing.assert_array_equal(load(f"{CONFIG}guess: {G.tolist()}").guess, G)
    sparse = load(CONFIG + "guess: {P2: {P1: 0.3}}").guess
    assert sparse[1, 0] == 0.3 and sparse.sum() == 4.3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (exports.to_csv(backwards(), inverse=True), "not G⁻¹"),
        (json.dumps(np.linalg.inv(G).tolist()), "not G⁻¹"),
        (exports.to_csv(backwards()).replace("P4", "B4"), "0 columns named P4"),
        (json.dumps(G[:3].tolist()), "4 rows of 4"),
        (json.dumps(np.ones((4, 4)).tolist()), "no inverse"),
        (json.dumps(exports.to_qdac2(backwards())), "guess"),
        ("", "4 rows of 4"),
    ],
)
def test_a_guess_that_is_not_g_is_refused(load, tmp_path, text, words):
    (tmp_path / "g.txt").write_text(text)
    with pytest.raises(Misconfigured, match=words):
        load(CONFIG + "guess: g.txt")


def test_a_guess_brings_no_barriers_row_that_no_run_would_test(tmp_path):
    guess = {"P1": {"B1": 0.6}, "B1": {"B2": -0.3}}
    config = load_config(emulated(tmp_path, device := sensed_grid(1, 3), guess=guess))
    p1, b1, b2 = device.indices(["P1", "B1", "B2"])
    assert (config.guess[p1, b1], config.guess[b1, b2]) == (0.6, 0)
