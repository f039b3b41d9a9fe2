"""The commands that need no daemon."""

import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from fridge import ENVIRONMENT, PATIENCE, orthogate
from in_process import as_json, emulated, run

from agent.cli.checking import describe
from agent.cli.display import RunView, console
from agent.cli.examples import for_the_emulator
from agent.config.loading import load_config
from hal.emulator import Emulator
from hal.emulator.layouts import changed, grid, sensed_grid, staggered
from orthogate.device import Device

DOCS = Path(__file__).parents[2] / "docs"


def test_the_demo_tunes_a_2x6_anywhere_and_leaves_nothing_behind(tmp_path):
    demo = orthogate("demo", cwd=tmp_path)
    assert demo.returncode == 0 and "P12" in demo.stdout and "extended" in demo.stderr
    assert float(re.search(r"off by (0\.\d+)", demo.stdout)[1]) < 0.03
    assert not list(tmp_path.iterdir())


def test_help_loads_no_numerics():
    program = "import sys, agent.cli; print({'numpy', 'numba', 'pydantic'} & set(sys.modules))"
    loaded = subprocess.check_output([sys.executable, "-c", program], env=ENVIRONMENT, text=True)
    assert loaded.strip() == "set()"


def test_tune_prints_only_json_though_the_driver_talks_and_stays_inside_the_plan(fridges):
    fridge = fridges(columns=3, sides="source")
    planned = as_json("plan", fridge.config)
    assert not fridge.calls("set", "scan", "close") and not fridge.state.exists()
    assert [stage.split(":")[0] for stage in planned["stages"]] == [
        "outer", "sensed", "extended", "verify",
    ]  # fmt: skip
    tuned = orthogate("tune", fridge.config, "--json")
    assert tuned.returncode == 0 and "driver" in tuned.stderr
    near = fridge.device.distance == 1
    assert np.abs(np.array(json.loads(tuned.stdout)["g"]) - fridge.truth)[near].max() < 0.02
    seen = np.vstack([c.get("corners") or c["volts"] for c in fridge.calls("set", "scan")])
    assert (seen >= np.array(planned["lowest"]) - 1e-9).all()
    assert (seen <= np.array(planned["highest"]) + 1e-9).all()
    fridge.assert_parked()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_ends_tune_at_operating_and_resume_finishes_it(fridges):
    fridge = fridges(columns=3, sides="source", guard={"timeout": 100})
    fridge.order("hold", raised=True)
    process = fridge.start("tune")
    fridge.wait_until_obeyed()
    process.send_signal(signal.SIGINT)
    assert process.wait(PATIENCE) == 1 and "Aborted" in fridge.log
    fridge.assert_parked()
    fridge.release()
    assert "outer" not in run("tune", fridge.config, "--resume").stderr


def test_what_the_config_rules_out_fails_before_any_gate_moves(fridges):
    fridge = fridges(columns=3, sides="source")
    fridge.keys["device"]["gates"]["P1"]["limits"] = [0.0, 0.3]
    fridge.configure()
    fridge.volts = fridge.device.operating + 0.05
    for command in ("plan", "tune"):
        assert "P1" in run(command, fridge.config, status=1).stderr
    assert not fridge.calls("set", "scan")
    run("park", fridge.config)
    fridge.assert_parked()


@pytest.mark.parametrize("command", ["plan", "check", "tune", "serve", "park", "runs", "export"])
def test_a_missing_or_wrong_config_is_status_2(tmp_path, command):
    assert "lab.yaml" in run(command, tmp_path / "lab.yaml", status=2).stderr
    (tmp_path / "lab.yaml").write_text("device: {name: x}\nbackend: {kind: emulator}")
    assert "device.gates is missing" in run(command, tmp_path / "lab.yaml", status=2).stderr


def test_plan_counts_calls_ramps_and_settling(tmp_path):
    device = changed(grid(2, 6), ramp_rate=0.1, filter_time=0.5)
    planned = as_json("plan", emulated(tmp_path, device, tuning={"call_time": 0.3}))
    times, moves = planned["seconds_for"], planned["moves"]
    assert planned["seconds"] == pytest.approx(sum(times.values())) and moves >= 2
    assert times["calls"] == pytest.approx(0.3 * planned["calls"])
    assert times["ramps"] == pytest.approx(moves * 0.34 / 0.1)
    assert 0.34 * np.exp(-times["settling"] / moves / 0.5) == pytest.approx(12.5e-6, rel=0.01)


def test_the_matrix_fills_in_and_names_are_not_markup():
    out = console()
    view = RunView(["[red]", "P2"], out)
    view.hear("g/update", {"entries": [{"dot": "P2", "gate": "[red]", "value": 0.3469}]})
    with out.capture() as shown:
        out.print(view)
    rows = [line.split() for line in shown.get().splitlines()]
    assert rows[1:3] == [["[red]", "1", "·"], ["P2", "0.347", "1"]]


def assert_written(path, device, backend):
    written = load_config(path).device
    device = for_the_emulator(device) if backend == "emulator" else device
    assert written.has_operating == (backend == "emulator") and written.sign == device.sign
    others = {"carriers", "electron_temperature"}
    assert written.at(device.operating).model_dump(exclude=others) == device.model_dump(
        exclude=others
    )


@pytest.mark.parametrize("backend", ["emulator", "plugin", "qcodes", "qblox"])
def test_init_writes_a_config_that_loads_and_replaces_none(tmp_path, backend):
    path = tmp_path / "lab.yaml"
    run("init", path, "--layout", "3×5", "--backend", backend, "--holes", "--name", 'a: "µ"')
    written = path.read_bytes()
    assert_written(path, grid(3, 5, name='a: "µ"', holes=True), backend)
    assert "extended" in run("plan", path).stdout
    assert "exists" in run("init", path, status=2).stderr and path.read_bytes() == written
    assert "such as 2x6" in run("init", tmp_path / "other", "--layout", "8", status=2).stderr


@pytest.mark.parametrize("backend", ["emulator", "qcodes", "qblox"])
def test_init_writes_chains_and_staggered_arrays_with_sensors_and_barriers(tmp_path, backend):
    layouts = {"1x6": sensed_grid(1, 6), "2x4": sensed_grid(2, 4), "3-4-3": staggered()}
    for layout, device in layouts.items():
        options = ["--layout", layout, "--backend", backend, "--name", "demo"]
        run("init", tmp_path / layout, *options, "--sensors", "--barriers")
        assert_written(tmp_path / layout, device, backend)


def test_check_says_what_each_resonator_sees(tmp_path):
    config = emulated(tmp_path, grid(2, 4), {"dead": ["P7", "P8"]})
    found = as_json("check", config, status=1)
    source, drain = found["resonators"].values()
    assert source["sees"] == "lines" and source["snr"] > 3 and drain["sees"] == "noise"
    assert "drain: only noise" in "\n".join(describe(found))


def test_check_copes_with_sensors_and_barriers_and_prints_the_lines_to_set(tmp_path):
    config = emulated(tmp_path, sensed_grid(1, 3), {"sensor_readout": "current"})
    written = config.read_bytes()
    found = as_json("check", config, "--conformance")
    assert [one["snr"] for one in found["resonators"].values()] == pytest.approx([8, 8], rel=0.3)
    assert found["gains"]["S1"]["value"] == pytest.approx(1, abs=0.01)
    assert set(found["config"]["tuning"]) == {"call_time", "pixel_time"}
    assert len(found["conformance"]) == 9 and config.read_bytes() == written


def test_check_leaves_the_gates_where_it_finds_them(fridges):
    fridge = fridges()
    fridge.volts = fridge.device.operating + 0.03
    assert "orthogate park" in run("check", fridge.config).stdout
    np.testing.assert_array_equal(fridge.volts, fridge.device.operating + 0.03)
    fridge.volts = fridge.device.operating * 1000
    assert "reports volts" in run("check", fridge.config, status=1).stderr


def test_the_plug_in_of_the_manual_conforms_and_tunes(tmp_path):
    page = (DOCS / "backends.md").read_text(encoding="utf-8")
    (tmp_path / "my_rack.py").write_text(re.search(r"```python\n(# my_rack.*?)```", page, re.S)[1])
    run("init", config := tmp_path / "lab.yaml", "--layout", "2x1", "--backend", "plugin")
    found = as_json("check", config, "--conformance")
    assert len(found["conformance"]) == 8
    g = np.array(as_json("tune", config)["g"])
    np.testing.assert_allclose(g, [[1, 0.26], [0.35, 1]], atol=0.01)


def test_an_export_of_one_run_is_the_guess_of_the_next(tmp_path):
    config = emulated(tmp_path, emulator={"seed": 2})
    assert "has succeeded" in run("export", config, status=1).stderr
    message = as_json("tune", config)
    saved = tmp_path / "saved.json"
    saved.write_text(json.dumps({"status": "done", "matrix": message}), encoding="utf-16")
    folder = tmp_path / "state/runs" / message["run"]
    for source in ([config], [tmp_path / "state"], [folder], ["1", "--config", config], [saved]):
        assert json.loads(run("export", *source).stdout) == message
    assert (
        json.loads(run("export", config, "--to", "qtt").stdout)["vP2"]["P1"] == message["g"][1][0]
    )
    assert "always takes G" in run("export", config, "--to", "qtt", "--inverse", status=2).stderr
    assert "is the source" in run("export", config, "-o", config, status=2).stderr

    run("export", config, "--to", "csv", "-o", tmp_path / "g.csv")
    settings = load_config(emulated(tmp_path, emulator={"seed": 2}, guess="g.csv"))
    np.testing.assert_array_equal(settings.guess, message["g"])
    truth = Emulator(settings.device, settings.backend).truth
    assert np.abs(np.array(as_json("tune", config)["g"]) - truth).max() < 0.01


def test_a_failed_run_replaces_no_matrix_and_is_not_exported(tmp_path):
    good = as_json("tune", emulated(tmp_path))
    config = emulated(tmp_path, emulator={"dead": ["P3"]})
    failure = as_json("tune", config, status=1)
    assert failure["status"] == "failed" and "P3" in failure["message"]
    assert json.loads(run("export", config).stdout) == good
    assert "not whole" in run("export", "2", "--config", config, status=1).stderr
    listed = [json.loads(line) for line in run("runs", config, "--json").stdout.splitlines()]
    assert [one["status"] for one in listed] == ["done", "failed"]


def test_a_stored_matrix_of_other_gates_is_not_used(tmp_path):
    run("tune", emulated(tmp_path))
    renamed = Device(**json.loads(grid(2, 2).model_dump_json().replace("P4", "Q4")))
    assert (
        "none is stored" in run("tune", emulated(tmp_path, renamed), "--dot", "P1", status=2).stderr
    )


def test_a_folder_without_models_is_a_wrong_config(tmp_path):
    config = emulated(tmp_path, tuning={"models": "."})
    assert "tuning.models" in run("tune", config, status=2).stderr
