"""Full disks, wrong units, YAML that runs away, and a colleague's matrix."""

import errno
import json
from pathlib import Path

import numpy as np
import pytest
from in_process import as_json, emulated, run

import orthogate
from agent.config.loading import load_config
from agent.records import store
from hal.emulator.layouts import grid
from orthogate.device import Device

SCENARIO = "scenario: 2\nsteps: [{wait: a}]\nexpect: {}\n"
NESTED = "".join(f"  k{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12))
MERGED = "".join(f"  k{n}: &a{n} {{<<: [{', '.join([f'*a{n - 1}'] * 9)}]}}\n" for n in range(1, 9))


def test_a_result_that_the_disk_refuses_is_printed_and_said_not_to_be_stored(
    tmp_path, policy, monkeypatch, capsys
):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    config = emulated(tmp_path)
    monkeypatch.setattr(store, "write_whole", full)
    ended = run("centre", config, "--json", status=1)
    assert json.loads(ended.stdout)["g"][0][1] == 0.3
    assert (
        "not stored" in ended.stderr
        and "No space" in ended.stderr
        and "is stored" not in ended.stderr
    )
    assert "0.300" in run("tune", config, status=1).stdout
    assert orthogate.tune(config).g[0, 1] == 0.3 and "not stored" in capsys.readouterr().err


def test_park_needs_no_state_folder_that_it_can_write_to(fridges, policy):
    fridge = fridges()
    point = as_json("centre", fridge.config)["operating"]
    (fridge.state / "lock").unlink(missing_ok=True)
    (fridge.state / "lock").mkdir()  # unlike a folder's permissions, this stops root too
    fridge.volts = fridge.volts + 0.05
    assert "cannot write" in run("tune", fridge.config, status=2).stderr
    run("park", fridge.config)
    assert fridge.volts.tolist() == point


@pytest.mark.parametrize("case", ["whole", "holes", "from zero", "no operating", "gates only"])
def test_a_config_in_millivolts_moves_nothing(fridges, policy, case):
    fridge = fridges(device=grid(2, 2, holes=case == "holes"))
    device = fridge.keys["device"]
    for gate in device["gates"].values():
        gate |= {
            key: (1000 * np.array(gate[key])).tolist()
            for key in ("operating", "limits", "extend_at")
        }
    if case != "gates only":
        device |= {key: 1000 * device[key] for key in ("addition_voltage", "max_step", "max_swing")}
    fridge.operate_at(None) if case == "no operating" else fridge.configure()
    fridge.volts = fridge.volts * (case != "from zero")
    assert ("millivolts" in run("plan", fridge.config).stderr) == (case != "gates only")
    for command in ("tune", "park"):
        assert "millivolts" in run(command, fridge.config, status=1).stderr
    assert not fridge.calls("set", "scan")


def test_plan_gives_each_jobs_range_and_says_that_only_limits_bound_it(fridges):
    fridge = fridges()
    planned, device = as_json("plan", fridge.config), fridge.device
    assert planned["jobs"]["tune"] == {key: planned[key] for key in ("lowest", "highest")}
    assert set(planned["jobs"]) == {"tune", "verify", "track", "centre", "fill", "couple"}
    assert "Only `limits` bound" in run("plan", fridge.config).stdout
    fridge.operate_at(None)
    assert as_json("plan", fridge.config)["highest"] == device.highest.tolist()
    assert not fridge.calls("connect")
    assert as_json("plan", fridge.config, "--here")["highest"] == planned["highest"]
    assert not fridge.calls("set", "scan")


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("guess: &a [*a, *a]", "holds itself"),
        ("guess:\n  k0: &a0 [1, 2]\n" + NESTED, "300,000 values"),
        ("guess:\n  k0: &a0 {x: 1}\n" + MERGED, "300,000 values"),
        ("guess: " + "[" * 30 + "]" * 30, "limit of 20"),
        ("guess: " + "[" * 3000 + "]" * 3000, "over the limit"),
        ("guess: {[1, 2]: 3}", "not text"),
        ("quota_gb: 1e300", "quota_gb"),
        ("guard: {timeout: 1e300}", "guard.timeout"),
    ],
    ids=lambda value: value[:24],
)
def test_yaml_that_would_run_away_is_refused(tmp_path, lines, cause):
    config = emulated(tmp_path)
    config.write_text(config.read_text() + lines)
    assert cause in run("plan", config, status=2).stderr


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("grid: {rows: 1000, columns: 1000}", "400 dots"),
        ("grid: {rows: 2, columns: 2}\nemulator:\n  k0: &a0 [1]\n" + NESTED, "300,000 values"),
        ("grid: {rows: 2, columns: 2}\ntimeout: 1e300", "timeout"),
        (f"device: {{layout: [&row {list(range(30))}{', *row' * 30}]}}", "930 dots"),
    ],
    ids=lambda value: value[:24],
)
def test_a_scenario_has_the_same_limits(tmp_path, lines, cause):
    (tmp_path / "large.yaml").write_text(SCENARIO + lines)
    assert cause in run("scenario", tmp_path / "large.yaml", status=2).stdout


def test_a_dict_that_holds_itself_is_refused_too():
    guess = []
    guess += [guess, guess]
    with pytest.raises(ValueError, match="holds itself"):
        orthogate.plan({"device": grid(2, 2).model_dump(), "guess": guess})


@pytest.mark.parametrize(
    "form", ["json", "json --per-electron", "csv", "qtt", "quam", "core_tools", "pulse_lib"]
)
def test_a_colleagues_export_with_other_names_is_a_guess_and_the_start_of_verify(
    tmp_path: Path, policy, form
):
    policy.ORDERS["by"] = [[0, 1, 0.1]]
    renamed = Device(**json.loads(grid(2, 2).model_dump_json().replace('"P', '"L')))
    g = np.array(as_json("tune", theirs := emulated(tmp_path / "theirs", renamed))["g"])
    run("export", theirs, "--to", *form.split(), "-o", tmp_path / "theirs.txt")
    refusal = run("verify", emulated(tmp_path, guess="theirs.txt"), status=2).stderr
    assert "rename: {L1: P1, L2: P2, L3: P3, L4: P4}" in refusal

    rename = {"L1": "P2", "L2": "P1", "L3": "P3", "L4": "P4"}
    config = emulated(tmp_path, guess={"file": "theirs.txt", "rename": rename})
    np.testing.assert_allclose(
        load_config(config).guess, g[[1, 0, 2, 3]][:, [1, 0, 2, 3]], atol=1e-12
    )
    for flags, from_guess in (([], True), ([], False), (["--guess"], True)):
        run("verify", config, *flags)
        job = policy.ASKED[-1][0]
        assert (job.action, job.memory is None, job.guess is not None) == (
            "verify",
            *[from_guess] * 2,
        )
