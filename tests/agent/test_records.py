"""Stored runs: replay, the report, and the quota."""

import json
import re
import shutil
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from in_process import as_json, emulated, run

from agent.records import disk
from agent.records.jobs import Job
from agent.records.run_folder import FORMAT, StoredRun
from hal.emulator import Emulator, EmulatorSettings
from hal.emulator.layouts import grid
from hal.scan import Rays
from orthogate.device import Device
from policies.playing import play
from policies.settings import Tuning
from policies.steps import Fitted, Unmeasurable

FIXTURES = Path(__file__).with_name("fixtures")
DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """The folder of a 2×6 run on a drifting chip, recorded by today's code."""
    folder = tmp_path_factory.mktemp("recorded")
    message = as_json("tune", emulated(folder, grid(2, 6), {"seed": 1, "drift": 0.2}))
    return folder / "state/runs" / message["run"]


def edited(source, target, change):
    """A copy of a run, after `change(event)` has had its way with each event."""
    shutil.copytree(source, target)
    events = list(StoredRun(source).events())
    for event in events:
        change(event)
    (target / "events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
    return target


def test_replaying_a_2x6_gives_the_same_matrix(recorded):
    replay = as_json("replay", recorded)
    assert replay["verdict"] == "same" and not replay["differences"]
    assert np.abs(np.array(replay["matrix"]["g"]) - StoredRun(recorded).matrix.g).max() <= 1e-9


@pytest.mark.parametrize("rounding", [-3e-15, 1e-15, 1e-14])
def test_a_replay_does_not_hang_on_how_a_processor_rounds(recorded, tmp_path, rounding):
    folder = shutil.copytree(recorded, tmp_path / "elsewhere")
    head = json.loads((folder / "run.json").read_text())
    head["device"]["addition_voltage"] *= 1 + rounding
    (folder / "run.json").write_text(json.dumps(head))
    replay = as_json("replay", folder)
    assert replay["verdict"] == "same" and not replay["differences"]


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_run_of_each_format_opens_and_is_fitted_again(version, tmp_path):
    """Today's policy may ask for other scans than the one that recorded it, or for the same."""
    folder = FIXTURES / f"format-{version}"
    stored = StoredRun(folder)
    assert stored.head["format"] == version and stored.matrix.gates == ["P1", "P2"]

    other = shutil.copytree(folder, tmp_path / "other")  # so that it surely asks for others
    head = json.loads((other / "run.json").read_text())
    head["device"]["addition_voltage"] *= 1.05
    (other / "run.json").write_text(json.dumps(head))
    earlier = version < FORMAT
    replay = as_json("replay", other, status=int(not earlier))
    assert replay["verdict"] == ("refitted" if earlier else "diverged")
    today = replay["refits"][0]["now"]
    for name in ("g12", "g21"):
        assert today[name] == pytest.approx(replay["refits"][0]["was"][name], abs=0.01)
    run("report", folder, "-o", tmp_path / "report.html")
    entry = f"{stored.matrix.g[0, 1]:.4f}± {stored.matrix.sigma[0, 1]:.4f}"
    assert entry in Page(tmp_path / "report.html").text
    assert json.loads(run("export", folder).stdout)["g"] == stored.result["matrix"]["g"]


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_verify_goes_on_from_a_memory_of_each_format(version):
    folder = FIXTURES / f"format-{version}"
    stored = StoredRun(folder)
    memory = stored.memory
    device = Device(**stored.head["device"])
    rack = Emulator(device, EmulatorSettings(snr=20))
    after = play(Job("verify", memory=memory).plan(device, Tuning()), rack.render).matrix
    np.testing.assert_allclose(after.g, stored.matrix.g, atol=0.005)


def test_rays_are_stored_as_asked_and_as_taken_and_replay(tmp_path, monkeypatch):
    device = grid(2, 2)
    starts = device.operating + np.array([[0.0], [0.01], [0.09]])  # the last leaves the swing
    asked, frames = Rays(starts, np.full((3, 4), 1e-3), 40), []

    def plan(*_):
        frames.append((yield asked))
        yield Fitted(0, "outer", "cloud", 1, "A cloud", ("P3", "P4"), rows=(1, 3))
        raise Unmeasurable("That is all.")

    async def rays(_, starts, steps, columns):
        return np.array([starts[:, :1] + steps[:, :1] * np.arange(columns)] * 2)

    monkeypatch.setattr(Job, "plan", plan)
    monkeypatch.setattr(Emulator, "rays", rays, raising=False)
    config = emulated(tmp_path, device)
    stored = StoredRun(tmp_path / "state/runs" / as_json("tune", config, status=1)["run"])
    (event,) = (event for event in stored.events() if event["event"] == "rays")
    np.testing.assert_array_equal(stored.asked(event).starts, starts)
    assert as_json("replay", config)["verdict"] == "same" and len(frames) == 2
    for frame in frames:
        assert frame.scan.starts[2, 0] == pytest.approx(0.171)
        np.testing.assert_allclose(frame.data[0, :, 0], frame.scan.starts[:, 0], rtol=1e-6)
    run("report", config, "-o", tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert "Rays across a line of P3" in page.text and len(page.links) == 1
    asked = Rays(starts + 1e-6, asked.steps, 40)
    assert as_json("replay", config, status=1)["verdict"] == "diverged"


def test_the_manual_opens_a_run_with_numpy_alone(monkeypatch):
    page = (DOCS / "records.md").read_text(encoding="utf-8")
    code = re.search(r"```python\n(.*?)```", page, re.S)[1]
    assert "orthogate" not in code
    monkeypatch.chdir(FIXTURES)
    exec(re.sub(r'Path\(".*?"\)', 'Path("format-1")', code), names := {})
    stored = StoredRun(FIXTURES / "format-1")
    frame = stored.frame(next(event for event in stored.events() if event["event"] == "scan"))
    np.testing.assert_array_equal(names["signal"], frame.data)
    np.testing.assert_allclose(names["volts"][3, 5], frame.scan.at(3, 5))


def test_replay_says_where_a_result_differs_and_what_is_missing(tmp_path):
    message = as_json("tune", emulated(tmp_path))
    folder = tmp_path / "state/runs" / message["run"]
    result = json.loads((folder / "result.json").read_text())
    result["matrix"]["g"][1][2] += 0.001
    (folder / "result.json").write_text(json.dumps(result))
    assert "G[P2, P3]" in run("replay", tmp_path / "config.yaml", status=1).stdout

    maps = (folder / "maps.c64").read_bytes()
    (folder / "maps.c64").write_bytes(maps[: len(maps) * 3 // 4])
    assert as_json("replay", folder)["verdict"] == "incomplete"
    (folder / "maps.c64").unlink()
    assert "are gone" in run("replay", folder, status=2).stderr
    head = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(head | {"format": FORMAT + 1}))
    assert "Upgrade" in run("report", folder, status=2).stderr


def test_a_record_is_strict_json_whatever_text_it_holds():
    for text in ("µ\n\u2028", "\ud800"):
        line = disk.as_json({"id": text, "g": np.array([0.1, np.nan]), "n": np.int64(3)})
        assert line.isascii() and b"\n" not in line
        assert json.loads(line) == {"id": text, "g": [0.1, None], "n": 3}


def test_the_quota_drops_the_oldest_maps_and_no_matrix(tmp_path):
    first = as_json("tune", emulated(tmp_path))
    size = (tmp_path / "state/runs" / first["run"] / "maps.c64").stat().st_size
    config = emulated(tmp_path, quota_gb=2.9 * size / 1e9)
    for _ in range(3):
        run("tune", config)
    listed = [json.loads(line) for line in run("runs", config, "--json").stdout.splitlines()]
    assert [one["maps"] for one in listed] == [False, False, True, True]
    assert sum(p.stat().st_size for p in (tmp_path / "state").rglob("*.*")) < 2.9 * size
    assert json.loads(run("export", "1", "--config", config).stdout) == first
    assert "exceed quota_gb" in run("tune", emulated(tmp_path, quota_gb=0)).stdout


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("href", "src")]

    def handle_data(self, data):
        self.text += data


def test_the_report_stands_alone_shows_refusals_and_keeps_names_as_text(tmp_path):
    name = "<script>P3&"
    device = Device(**json.loads(grid(2, 2).model_dump_json().replace("P3", name)))
    config = emulated(tmp_path, device, {"dead": [name]})
    run("tune", config, status=1)
    run("report", config, "-o", tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert "script" not in page.tags and f"{name} cannot be measured" in page.text
    assert page.links and all(link.startswith("data:image/png") for link in page.links)
    assert "Refused: " in page.text
