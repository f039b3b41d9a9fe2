"""centre, fill and couple with their own policies: audited, stopped at each stage, replayed."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from in_process import as_json, emulated, run

from agent.cli.examples import COLD_CHIP, for_the_emulator
from agent.config.loading import load_config
from agent.records.working_point import WorkingPoint
from agent.running.planning import planned
from agent.running.runner import Runner, Taken
from agent.running.session import Session, open_rack
from agent.scenarios.stand import Stand
from hal.emulator import Emulator, EmulatorSettings
from hal.emulator.layouts import changed, sensed_grid
from hal.scan import Rays
from orthogate.messages import Command
from policies.steps import Progress

DEVICE = for_the_emulator(sensed_grid(1, 2))
CHIP = COLD_CHIP | {"seed": 1, "tunnel_coupling": 20e-6}
JOBS = {"fill": {"electrons": 1}, "centre": {}, "couple": {"to": 30e-6}}


def audited(config, command, hear=lambda *_: None, volts=None):
    """The ending of a job or a park, and where it left the gates."""
    stands = []

    def wrap(emulator):
        emulator.volts = emulator.volts if volts is None else volts
        stands.append(Stand(emulator, []))
        return stands[0]

    with open_rack(config, wrap) as rack:
        session, runner, chip = Session(config, rack), Runner(rack), stands[0].emulator
        if command.action == "park":
            ending = session.park()
        else:
            job = session.job_for(command)
            _, ending = session.perform(job, runner, lambda _, event: hear(event, runner, chip))
    assert not stands[0].breaches
    return ending, chip.volts


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """For each job: the config with the state before it, and the first call of each stage."""
    folder, before = tmp_path_factory.mktemp("jobs"), {}
    config = load_config(emulated(folder, DEVICE, CHIP))
    config.state_dir.mkdir()
    for action, keys in JOBS.items():
        events = []
        earlier = replace(config, state_dir=shutil.copytree(config.state_dir, folder / action))
        ending, volts = audited(
            config, Command("", action, **keys), lambda e, *_, seen=events: seen.append(e)
        )
        assert ending.status == "done", ending.message
        assert (volts == ending.matrix.operating).all() and (
            volts == WorkingPoint(config).fixed
        ).all()
        foreseen = planned(earlier, action)
        for rays in (Rays.of(one.frame.scan) for one in events if isinstance(one, Taken)):
            ends = np.vstack([rays.starts, rays.starts + (rays.columns - 1) * rays.steps])
            assert (ends >= foreseen["lowest"] - 1e-9).all(), action
            assert (ends <= foreseen["highest"] + 1e-9).all(), action
        stage, firsts = None, {}
        for event in events:
            stage = event.stage if isinstance(event, Progress) else stage
            if isinstance(event, Taken):
                firsts.setdefault(stage, event.frame.index)
        before[action] = earlier, [*firsts.values(), ending.calls - 2]
    return folder, before


@pytest.mark.parametrize("action", JOBS)
def test_an_abort_or_a_kill_at_any_stage_leaves_the_old_point_in_force(history, tmp_path, action):
    earlier, calls = history[1][action]
    point = WorkingPoint(earlier).fixed
    for call in calls:
        config = replace(
            earlier, state_dir=shutil.copytree(earlier.state_dir, tmp_path / f"{call}")
        )
        killed, left = replace(config, state_dir=tmp_path / f"{call} killed"), []

        def stop(event, runner, chip, call=call, config=config, killed=killed, left=left):
            if isinstance(event, Taken) and event.frame.index == call:
                # The files and the voltages that a kill at this moment would leave.
                shutil.copytree(
                    config.state_dir, killed.state_dir, ignore=shutil.ignore_patterns("*.new")
                )
                left.append(chip.volts.copy())
                runner.abort("Stopped.")

        ending, volts = audited(config, Command("", action, **JOBS[action]), stop)
        assert ending.status == "aborted"
        _, parked = audited(killed, Command("", "park"), volts=left[0])
        for found in (volts, parked, WorkingPoint(config).fixed, WorkingPoint(killed).fixed):
            np.testing.assert_array_equal(found, point)


def test_limits_too_tight_to_empty_a_dot_fail_by_name_and_are_kept(tmp_path):
    tight = DEVICE.gates["P2"].model_copy(update={"limits": (0.44, 1.0)})
    config = load_config(
        emulated(tmp_path, changed(DEVICE, gates=DEVICE.gates | {"P2": tight}), CHIP)
    )
    ending, volts = audited(config, Command("", "fill", electrons=1))
    assert ending.status == "failed" and "P2" in ending.message and "limits" in ending.message
    assert (volts == DEVICE.operating).all() and WorkingPoint(config).stored is None


@pytest.mark.parametrize("room", [0.03, 0.004])
def test_centre_keeps_to_limits_that_leave_no_room_to_count(history, tmp_path, room):
    earlier = history[1]["centre"][0]
    point = WorkingPoint(earlier).fixed
    gates = dict(DEVICE.gates)
    for k in DEVICE.dots:  # the config's `operating` lies above, and must stay inside
        limits = point[k] - room, 1.0
        gates[DEVICE.names[k]] = gates[DEVICE.names[k]].model_copy(update={"limits": limits})
    config = load_config(emulated(tmp_path, changed(DEVICE, gates=gates), CHIP))
    shutil.copytree(earlier.state_dir, config.state_dir)
    ending, volts = audited(config, Command("", "centre"))
    assert "bug" not in ending.message and (volts == WorkingPoint(config).fixed).all()
    chip = Emulator(DEVICE, EmulatorSettings(**CHIP))
    assert chip.electrons_at(volts)[DEVICE.dots].tolist() == [1, 1], ending.message


def test_restore_brings_back_the_charge_state_of_an_earlier_fill(history, tmp_path):
    config = emulated(tmp_path, DEVICE, CHIP)
    shutil.copytree(history[1]["centre"][0].state_dir, tmp_path / "state")
    chip = Emulator(DEVICE, EmulatorSettings(**CHIP))

    def counts(*command):
        matrix = as_json(*command)
        true = chip.electrons_at(np.array(matrix["operating"]))[DEVICE.dots].tolist()
        assert matrix["electrons"][:2] == true
        return true

    assert counts("fill", config, "--electrons", "P1=2") == [2, 1]
    assert "P1 by -" in run("restore", config, 1, "--point", "--yes").stderr
    assert counts("centre", config) == [1, 1]


@pytest.mark.parametrize(
    ("number", "shown"),
    [(1, ["Staircases", "<h3>Fill"]), (2, ["1 electron"]), (3, ["GHz", "ln(t", "<h3>Couple"])],
)
def test_each_job_replays_and_has_a_report(history, tmp_path, number, shown):
    named = [number, "--config", history[0] / "config.yaml"]
    replay = as_json("replay", *named)
    assert replay["verdict"] == "same" and not replay["differences"]
    run("report", *named, "-o", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert [words for words in shown if words not in page] == []
