"""Each rule of the working point, for electrons and for holes."""

import json
import shutil

import numpy as np
import pytest
from fridge import until
from in_process import as_json, emulated, run
from numpy.testing import assert_allclose, assert_array_equal
from stand_in import SHIFT, TRIP

import orthogate
from agent.records.history import History
from hal.emulator import Emulator
from hal.emulator.layouts import grid, sensed_grid

MOVING = [["centre"], ["center"], ["fill", "--electrons", "1"], ["couple", "--to", "30e-6"]]
STAYING = [["tune"], ["verify"], ["couple"]]


@pytest.fixture(params=["electrons", "holes"])
def lab(request, fridges, policy):
    fridge = fridges(device=grid(2, 2, name="fridge1", holes=request.param == "holes"))
    fridge.home, fridge.first = fridge.device.operating, fridge.device.sign * np.eye(4)[0]
    return fridge


def do(lab, command, *flags, status=0):
    return as_json(command, lab.config, *flags, status=status)


def test_without_operating_a_run_starts_and_ends_where_the_gates_stand(lab, policy):
    lab.operate_at(None)
    for job, by in (("tune", 0.013), ("centre", 0.02), ("verify", 0.02001)):
        lab.volts = stood = lab.home + by * lab.first
        ended = stood + SHIFT * lab.first * (job == "centre")
        assert do(lab, job)["operating"] == lab.volts.tolist() == ended.tolist()
        assert_array_equal(policy.ASKED[-1][1], stood)
    assert "stay where they stand" in run("park", lab.config).stdout
    assert_array_equal(lab.volts, stood)


def test_with_operating_a_run_says_how_far_it_moves_each_gate_and_records_where_they_were(lab):
    assert "--here" not in run("tune", lab.config).output
    lab.volts = stood = lab.home + np.array([0, 0.04, 0, -0.002])
    told = run("verify", lab.config, "--json")
    assert "P2 by -40.0 mV, P4 by +2.0 mV" in told.stderr and "--here" in told.stderr
    lab.assert_parked()
    assert History(lab.state).find("2").result["found"] == stood.tolist()


def test_here_stores_the_point_until_operating_is_edited(lab):
    lab.volts = stood = lab.home + 0.02 * lab.first
    assert do(lab, "tune", "--here")["operating"] == stood.tolist()
    lab.volts = lab.home
    run("park", lab.config)
    assert_array_equal(lab.volts, stood)
    assert do(lab, "verify")["operating"] == do(lab, "plan")["operating"] == stood.tolist()

    lab.operate_at(edited := lab.home + 0.001)
    assert do(lab, "tune")["operating"] == lab.volts.tolist() == edited.tolist()
    lab.operate_at(lab.home)  # undoing the edit does not bring the old point back
    assert do(lab, "tune")["operating"] == lab.home.tolist()


def test_only_the_jobs_that_may_move_the_point_move_it(lab):
    point = lab.home
    for job in MOVING:
        point = point + SHIFT * lab.first
        for one in (job, *STAYING):
            assert do(lab, *one)["operating"] == lab.volts.tolist() == point.tolist()


@pytest.mark.parametrize("job", [*MOVING[1:], ["tune", "--here"]])
def test_a_job_that_fails_stores_no_point_and_goes_back(lab, policy, job):
    point = do(lab, "centre")["operating"]
    lab.volts = started = lab.volts + 0.01 * lab.first * ("--here" in job)
    policy.ORDERS["fail"] = True
    assert do(lab, *job, status=1)["status"] == "failed"
    assert_array_equal(lab.volts, started)
    policy.ORDERS.clear()
    assert do(lab, "tune")["operating"] == point


def test_a_last_ramp_that_fails_stores_no_point(lab, policy):
    do(lab, "tune")
    steps = len(lab.calls("set")) // 2
    lab.order("raise", "set_voltages", start=steps + 2, times=3)
    assert "on fire" in do(lab, "centre", status=1)["message"]
    lab.assert_parked()
    lab.release()
    assert do(lab, "tune")["operating"] == lab.home.tolist()


def test_a_policy_that_refuses_moves_nothing_even_if_the_gates_stand_elsewhere(lab, policy):
    lab.volts, policy.ORDERS["refuse"] = lab.home + 0.03 * lab.first, True
    assert "temperature" in do(lab, "couple", status=1)["message"] and not lab.calls("set", "scan")


def test_the_point_outlives_a_torn_file_and_a_death_between_two_files(lab):
    first = do(lab, "centre")["operating"]
    earlier = (lab.state / "point.json").read_bytes()
    second = do(lab, "centre")["operating"]
    for content in (earlier, earlier[:40]):
        (lab.state / "point.json").write_bytes(content)
        assert do(lab, "plan")["operating"] == second != first
    (lab.state / "point.json").write_text('{"format": 2}')
    assert "Upgrade" in run("tune", lab.config, status=2).stderr


def test_a_stored_point_outside_narrowed_limits_is_refused_and_park_keeps_to_them(lab):
    lab.volts = lab.home + 0.1 * lab.first
    do(lab, "tune", "--here")
    lab.keys["device"]["gates"]["P1"] |= {
        "limits": sorted([0, 0.2 * lab.device.sign]),
        "extend_at": None,
    }
    lab.configure()
    assert "outside its limits" in do(lab, "tune", status=1)["message"]
    assert "as near" in run("park", lab.config).stdout and abs(lab.volts[0]) == 0.2


def test_an_emulators_point_and_counts_never_reach_a_real_chip(lab, policy):
    real = lab.keys["backend"]
    lab.configure(backend={"kind": "emulator"})
    do(lab, "fill", "--electrons", "1")
    lab.configure(backend=real)
    assert "backend emulator" in run("export", lab.config).stderr
    assert "cannot be restored" in run("restore", lab.config, 1, "--point", status=1).stderr
    assert do(lab, "tune")["operating"] == lab.home.tolist() and policy.ASKED[-1][0].memory is None


def test_a_dac_that_reads_high_does_not_walk_the_gates_away(tmp_path, policy):
    class Biased(Emulator):
        async def get_voltages(self):
            return self.volts + 1e-4

    rack, keys = Biased(device := grid(2, 2)), device.model_dump()
    for gate in keys["gates"].values():
        del gate["operating"]
    for _ in range(3):
        orthogate.tune({"device": keys, "state_dir": tmp_path}, rack, progress=False)
    assert_allclose(rack.volts, device.operating + 1e-4)


@pytest.mark.parametrize("operating", [True, False])
def test_after_a_kill_park_and_resume_go_back_to_the_point_of_the_unfinished_run(
    lab, policy, operating
):
    old = do(lab, "centre")["operating"]
    lab.operate_at(lab.home if operating else None)
    lab.volts = start = lab.home + 0.02 * lab.first
    backend = lab.keys["backend"]
    lab.stand_in().order("hold")
    process = lab.start("fill", "--electrons", "P1=2", *["--here"] * operating)
    lab.wait_until_obeyed()
    until(lambda: History(lab.state).find("2").memory, "the checkpoint")
    process.kill()
    process.wait()
    lab.release()
    lab.configure(backend=backend)
    assert_allclose(left := lab.volts, start + TRIP * lab.first)
    shutil.copytree(lab.state, killed := lab.folder / "killed")

    if not operating:  # where they stand is nobody's choice
        assert "park or resume" in do(lab, "tune", status=1)["message"]
    policy.ORDERS["refuse"] = True  # a run that moves nothing does not hide the one that did
    do(lab, "couple", "--here", status=1)
    policy.ORDERS.clear()
    assert_array_equal(lab.volts, left)
    for _ in range(2):
        run("park", lab.config)
        assert_array_equal(lab.volts, start)
    lab.volts = moved = start + 0.01
    assert do(lab, "tune")["operating"] == (old if operating else moved.tolist())

    lab.configure(state_dir=str(killed))
    lab.volts = left
    assert do(lab, "resume")["operating"] == (start + SHIFT * lab.first).tolist()
    job, at = policy.ASKED[-1]
    assert (
        job.resume
        and job.electrons == {"P1": 2}
        and job.memory["point"] == at.tolist() == start.tolist()
    )


def test_restore_says_which_gates_will_move_and_brings_back_an_earlier_point(lab):
    first, second = do(lab, "centre"), do(lab, "centre")
    told = run("restore", lab.config, 1).stdout
    assert "another working point" in told and lab.volts.tolist() == second["operating"]
    assert "another working point" in run("export", lab.config).stderr
    asked = run("restore", lab.config, 1, "--point", status=1).stderr
    assert (
        f"P1 by {-SHIFT * 1e3 * lab.device.sign:+.1f} mV" in asked and "Nothing has moved" in asked
    )
    assert lab.volts.tolist() == second["operating"]
    assert do(lab, "restore", 1, "--point", "--yes") == first
    assert not run("export", lab.config).stderr
    assert lab.volts.tolist() == do(lab, "tune")["operating"] == first["operating"]


def test_export_warns_of_another_point_and_of_other_gates(tmp_path, policy):
    device = grid(2, 2)
    run("tune", config := emulated(tmp_path, device))
    assert not run("export", config).stderr
    warned = run("export", emulated(tmp_path, device.at(device.operating + 0.01)))
    assert "P1 by +10.0 mV" in warned.stderr and json.loads(warned.stdout)["g"]
    assert (
        "the config has P1, P2, P3, P4, P5" in run("export", emulated(tmp_path, grid(2, 3))).stderr
    )


def test_a_memory_that_lacks_its_point_is_given_that_of_its_run(lab, policy):
    name = do(lab, "tune")["run"]
    (lab.state / "runs" / name / "memory.json").write_text('{"memory": {"version": 2}}')
    lab.operate_at(lab.home + 0.01)
    do(lab, "tune", "--dot", "P1")
    assert policy.ASKED[-1][0].memory["point"] == lab.home.tolist()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("fill --electrons one", "P1=2,P2=0"),
        ("fill --electrons P1=1,P1=2", "P1=2,P2=0"),
        ("fill --electrons -1", "from 0 to"),
        ("fill --electrons S1=1", "The dots are P1, P2"),
        ("couple --to 30", "in eV"),
        ("couple --to nan", "in eV"),
        ("couple --to P1=3e-5", "The barriers are B1"),
        ("verify --guess", "no guess"),
    ],
)
def test_a_wrong_target_is_named_before_anything_runs(tmp_path, policy, words, cause):
    config = emulated(tmp_path, sensed_grid(1, 2))
    assert cause in run(*words.split(), config, status=2).stderr and not policy.ASKED


def test_without_operating_a_daemon_follows_the_gates_only_when_it_is_asked_to(fridge):
    fridge.stand_in().operate_at(None)
    ear = fridge.serve()
    ear.ask("first", "tune")
    fridge.volts = moved = fridge.volts + 0.02
    assert "another working point" in ear.ask("back", "restore", run="1")["message"]
    assert ear.ask("track", "track", every=2)["matrix"]["operating"] == moved.tolist()
    fridge.volts = moved = moved + 0.02
    calls = len(fridge.calls("set", "scan"))
    assert "Tracking waits" in ear.state("fault")["message"]
    assert len(fridge.calls("set", "scan")) == calls
    assert ear.ask("on", "verify")["matrix"]["operating"] == moved.tolist() and ear.state("idle")


def test_the_daemon_keeps_the_same_rules(fridges, broker):
    fridge = fridges(broker.port, guard={"timeout": 100}).stand_in()
    home, first = fridge.device.operating, np.eye(4)[0]
    fridge.volts = stood = home + 0.02 * first
    ear, client = fridge.serve("fault"), orthogate.Client("fridge1", port=broker.port, patience=60)
    assert_array_equal(client.tune(here=True).operating, stood)
    assert client.fill({"P1": 2}).electrons == [2, None, None, None]
    assert ear.ask("us", "center")["matrix"]["operating"] == client.couple().operating.tolist()
    assert_allclose(point := fridge.volts, stood + 2 * SHIFT * first)

    fridge.order("hold")
    ear.send("aborted", "couple", to=3e-5)
    fridge.wait_until_obeyed()
    assert ear.ask("stop", "abort")["status"] == "done"
    assert_array_equal(fridge.volts, point)
    ear.send("killed", "centre")
    fridge.wait_until_obeyed(2)
    fridge.kill()
    fridge.release()
    ear = fridge.serve("fault")
    assert ear.ask("park", "park")["status"] == "done" and ear.state("idle")
    assert_array_equal(fridge.volts, point)

    foreseen = ear.ask("look", "restore", run="1", point=True, preview=True)
    assert foreseen["moves"] == pytest.approx({"P1": -2 * SHIFT}) and (fridge.volts == point).all()
    assert_array_equal(client.restore(1, point=True).operating, stood)
    assert_array_equal(fridge.volts, stood)

    ear.send("track", "track", every=1, centre=True)
    until(
        lambda: ear.on("g")[-1]["operating"][0] > stood[0] + 1.5 * SHIFT, "two checks that centre"
    )
    assert ear.ask("end", "abort")["status"] == "done" and ear.state("idle")
    assert fridge.volts.tolist() == ear.on("g")[-1]["operating"]
