"""The state folders of earlier releases open whole, and runs go on from their memory."""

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

FIXTURES = Path(__file__).with_name("fixtures")
PAIRS = {"state-1": 3, "state-2": 0}  # the maps of pairs in each, from 38828a3 and from c2bd478


@pytest.fixture(params=PAIRS)
def config(request, tmp_path):
    return shutil.copytree(FIXTURES / request.param, tmp_path / request.param) / "config.yaml"


def test_it_is_listed_reported_exported_and_replayed(config, tmp_path):
    stored = json.loads((config.parent / "state/g.json").read_text())
    listed = as_json("runs", config)
    assert (listed["run"], listed["status"], listed["maps"]) == (stored["run"], "done", True)
    exporting = run("export", config)
    exported = json.loads(exporting.stdout)
    # The inverse is computed anew, and its last digit depends on the processor.
    np.testing.assert_allclose(exported["g_inverse"], stored["g_inverse"], atol=1e-12)
    assert all(exported[key] == stored[key] for key in stored.keys() - {"g_inverse"})
    assert not exporting.stderr and exported["electrons"] == [None] * len(stored["gates"])
    if "spacing" not in stored:
        assert "no spacing" in run("export", config, "--per-electron", status=2).stderr
    run("report", config, "-o", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"{stored['g'][1][3]:.4f}" in page and page.count("data:image/png") >= 3
    replay = as_json("replay", config)
    assert replay["verdict"] == "refitted" and len(replay["refits"]) == PAIRS[config.parent.name]
    assert "earlier release" in replay["message"] and replay["matrix"]["g"] == stored["g"]


@pytest.mark.parametrize(("action", "dots"), [("verify", None), ("track", None), ("tune", ["P3"])])
def test_a_run_goes_on_from_its_memory(config, action, dots):
    settings = load_config(config)
    with open_rack(settings) as rack:
        session = Session(settings, rack)
        job = session.job_for(Command("", action, dots))
        assert job.action == action and job.memory["point"] == settings.device.operating.tolist()
        name, ending = session.perform(job, Runner(rack), lambda *_: None)
    assert ending.status == "done" and name.startswith("0002"), ending.message
    errors = np.abs(ending.matrix.g - Emulator(settings.device, settings.backend).truth)
    assert errors[settings.device.distance == 1].max() < 0.01
