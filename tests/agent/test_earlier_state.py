"""A state folder from the first release opens whole, and runs go on from its memory."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from in_process import as_json, run

from agent.config.loading import load_config
from agent.running.runner import Runner
from agent.running.session import Session, open_rack
from hal.emulator import Emulator
from orthogate.messages import Command

FIXTURE = Path(__file__).with_name("fixtures") / "state-1"
STORED = json.loads((FIXTURE / "state/g.json").read_text())


@pytest.fixture
def config(tmp_path):
    return shutil.copytree(FIXTURE, tmp_path / "lab") / "config.yaml"


def test_it_is_listed_reported_exported_and_replayed(config, tmp_path):
    listed = as_json("runs", config)
    assert (listed["run"], listed["status"], listed["maps"]) == (STORED["run"], "done", True)
    exported = json.loads(run("export", config).stdout)
    # The inverse is computed anew, and its last digit depends on the processor.
    np.testing.assert_allclose(exported["g_inverse"], STORED["g_inverse"], atol=1e-12)
    assert all(exported[key] == STORED[key] for key in STORED.keys() - {"g_inverse"})
    assert exported["spacing"] == [None] * 12
    assert "no spacing" in run("export", config, "--per-electron", status=2).stderr
    run("report", config, "-o", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"{STORED['g'][4][6]:.4f}" in page and page.count("data:image/png") == 3
    replay = as_json("replay", config)
    assert replay["verdict"] == "refitted" and len(replay["refits"]) == 3


@pytest.mark.parametrize(("action", "dots"), [("verify", None), ("track", None), ("tune", ["P5"])])
def test_a_run_goes_on_from_its_memory(config, action, dots):
    settings = load_config(config)
    with open_rack(settings) as rack:
        session = Session(settings, rack)
        job = session.job_for(Command("", action, dots))
        name, ending = session.perform(job, Runner(rack), lambda *_: None)
    assert ending.status == "done" and name.startswith("0002"), ending.message
    errors = np.abs(ending.matrix.g - Emulator(settings.device, settings.backend).truth)
    assert errors[settings.device.distance == 1].max() < 0.01
