"""`orthogate extract`"""

import csv
import io
import re
import socket
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from distributed import LocalCluster
from PIL import Image
from second_simulator import honeycomb

from agent.cli.offline.training_maps import DEFAULT, examples
from agent.cli.offline.workers import workers
from hal.samples import Ranges, bent
from orthogate.files import load
from orthogate.plots.labels import COLOURS, with_error


@pytest.fixture
def mixed(saved, tmp_path):
    (tmp_path / "torn.npz").write_bytes(b"PK\x03\x04 and no more")
    return saved("good.npz", honeycomb(0)), saved("one.npz", honeycomb(0, second=0)), "torn.npz"


@pytest.fixture
def folder(saved):
    for seed in range(3):
        saved(f"chips/{seed}.npz", honeycomb(seed))
    return "chips"


def shows(path, colour):
    with Image.open(path) as picture:
        return colour in {"#{:02x}{:02x}{:02x}".format(*c[:3]) for _, c in picture.getcolors(10**7)}


def test_json_has_one_object_for_each_file_and_the_worst_sets_the_status(command, mixed):
    result = command("extract", *mixed, "missing.npz", "--json")
    good, refused, torn, missing = result.objects
    assert (good["file"], good["status"], good["gates"]) == ("good.npz", "ok", ["x", "y"])
    np.testing.assert_allclose(good["g"], honeycomb(0).g, atol=0.01)
    assert good["sigma"][0][0] == 0 < good["sigma"][0][1]
    assert (refused["status"], refused["reason"]) == ("refused", "one_family")
    assert "Widen" in refused["message"]
    assert torn["status"] == missing["status"] == "error"
    assert "Check the path" in missing["message"]
    assert [command("extract", *mixed[:n]).exit_code for n in (1, 2, 3)] == [0, 1, 2]


def test_text_gives_each_entry_with_its_error(command, mixed):
    found = command("extract", mixed[0], "--json").objects[0]
    text = command("extract", mixed[0]).stdout
    assert f"g21 = {with_error(found['g'][1][0], found['sigma'][1][0])}" in text
    assert with_error(0.26431, 0.00042) == "0.2643 ± 0.0004"
    assert with_error(-0.0001, 0.012) == "0.000 ± 0.012"


def test_flags_choose_the_arrays(command, tmp_path):
    made = honeycomb(0, shape=(120, 160))
    np.savez(tmp_path / "two.npz", P1=made.x, P2=made.y, left=made.signal, right=made.signal**2)
    assert "--signal" in command("extract", "two.npz").stderr
    words = ("--x", "P2", "--y", "P1", "--signal", "left", "--json")
    (found,) = command("extract", "two.npz", *words).objects
    assert found["gates"] == ["P2", "P1"]
    np.testing.assert_allclose(found["g"], made.g[::-1, ::-1], atol=0.01)


def test_the_plot_shows_both_dots_segments_or_the_refusal(command, mixed, tmp_path):
    assert command("extract", mixed[0], "--plot", "new/fit.png").exit_code == 0
    assert all(shows(tmp_path / "new/fit.png", colour) for colour in COLOURS)
    assert command("extract", mixed[1], "--plot", "no.svg").exit_code == 1
    assert "Refused: one_family" in (tmp_path / "no.svg").read_text(encoding="utf-8")


def test_names_stay_text(command, tmp_path):
    made, name = honeycomb(0), "=1+1 $^{ 量$.npz"
    np.savez(tmp_path / name, **{"@$\\bad{$": made.x, "-P2": made.y, "signal": made.signal})
    assert load(tmp_path / name, x="@$\\bad{$", y="-P2").gates == ("@$\\bad{$", "-P2")
    words = ("--x=@$\\bad{$", "--y=-P2", "--plot", "out", "--table", "g.csv")
    assert command("extract", name, name, *words).exit_code == 0
    row = (tmp_path / "g.csv").read_text(encoding="utf-8-sig").splitlines()[1]
    assert row.startswith(f"'{name},ok,'@$\\bad{{$,'-P2,0.")
    assert len(list((tmp_path / "out").iterdir())) == 3


def test_a_folder_gives_one_table_and_a_plot_of_the_variation(command, folder, saved, tmp_path):
    saved("chips/more/one.npz", honeycomb(0, second=0))
    (tmp_path / "chips/._0.npz").write_bytes(b"left by a Mac")
    assert command("extract", folder, "--table", "chips/g.csv").exit_code == 1
    result = command("extract", folder, "--table", "chips/g.csv", "--plot", "spread.png")
    assert "3 fitted, 1 refused, 0 not read" in result.stdout  # its own table is not a map
    rows = list(csv.DictReader(io.StringIO((tmp_path / "chips/g.csv").read_text("utf-8-sig"))))
    assert [row["status"] for row in rows] == ["ok", "ok", "ok", "refused"]
    true = [honeycomb(seed).g[1, 0] for seed in range(3)]
    np.testing.assert_allclose([float(row["g21"]) for row in rows[:3]], true, atol=0.01)
    assert all(shows(tmp_path / "spread.png", colour) for colour in COLOURS)


def test_windows_give_a_trend_and_carry_g(command, saved, tmp_path):
    made, true = bent(0, 8.0, Ranges(cells=(7.0, 7.5), pixels=(400, 400)))
    words = ("--windows", 9, "--at", -0.1, 0.0, "--json", "--plot", "trend.svg")
    (found,) = command("extract", saved("wide.npz", made), *words).objects
    assert [window["status"] for window in found["windows"]] == ["ok"] * 9
    assert found["trend"]["per_y"]["g"][0][1] == pytest.approx(true[0], rel=0.2)
    expected = made.g[1, 0] + true[1] * (-0.1 - made.x.mean())
    carried = found["carried"]
    assert carried["g"][1][0] == pytest.approx(expected, abs=3 * carried["sigma"][1][0])
    assert "carried: " in (tmp_path / "trend.svg").read_text(encoding="utf-8")


def test_too_many_windows_keep_the_whole_maps_answer(command, mixed):
    result = command("extract", mixed[0], "--windows", 144, "--json")
    assert (result.exit_code, result.objects[0]["reason"]) == (1, "no_trend")
    np.testing.assert_allclose(result.objects[0]["g"], honeycomb(0).g, atol=0.01)


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["--at", 0, 0], "--windows"),
        (["--windows", 3], "9 (3×3)"),
        (["--windows", 4, "--at", "nan", 0], "two voltages"),
        (["--plot", "good.npz"], ".png"),
        (["--plot", "good.npz/a.png"], "another --plot"),
        (["--table", "data.csv"], "not a table of results"),
        (["--models", "nowhere"], "orthogate train"),
        (["--scheduler", "no such://thing"], "tcp://"),
        (["empty"], "holds no maps"),
    ],
)
def test_wrong_usage_is_named_and_harms_no_file(command, mixed, tmp_path, words, named):
    (tmp_path / "data.csv").write_text("1,2,3\n")
    (tmp_path / "empty").mkdir()
    result = command("extract", mixed[0], *words)
    assert (result.exit_code, result.stdout) == (2, "")
    assert named in result.stderr
    assert (tmp_path / "data.csv").read_text() == "1,2,3\n"


def test_jobs_give_the_same_results_in_the_same_order(command, folder, tmp_path):
    words = [sys.executable, "-m", "agent", "extract", folder, "--json", "--jobs", "2"]
    spread = subprocess.run(words, capture_output=True, text=True, cwd=tmp_path, check=True)
    alone = command("extract", folder, "--json").stdout
    # Kernels that were just compiled and kernels from the cache may differ in the last digits.
    decimal = re.compile(r"-?\d+\.\d+(?:e-?\d+)?")
    assert decimal.sub("", spread.stdout) == decimal.sub("", alone)
    numbers = (np.array(decimal.findall(text), dtype=float) for text in (spread.stdout, alone))
    np.testing.assert_allclose(*numbers, atol=1e-5)


def test_a_dask_cluster_does_the_work(command, folder):
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        spread = command("extract", folder, "--json", "--scheduler", cluster.scheduler_address)
        assert cluster.workers[0].state.executed_count > 0
        with workers(1, cluster.scheduler_address) as on_cluster:
            (remote,) = on_cluster([partial(examples, 0, range(2), DEFAULT)])
    np.testing.assert_array_equal(remote[0], examples(0, range(2), DEFAULT)[0])
    assert spread.exit_code == 0
    assert spread.stdout == command("extract", folder, "--json").stdout


def test_a_scheduler_that_does_not_answer(command, folder, monkeypatch):
    monkeypatch.setattr("agent.cli.offline.workers.PATIENCE", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        result = command(
            "extract", folder, "--scheduler", "tcp://{}:{}".format(*ours.getsockname())
        )
    assert result.exit_code == 1
    assert "No Dask scheduler answers" in result.stderr


def test_one_dot_gives_the_one_slope_of_a_bare_matrix(command, tmp_path):
    made = honeycomb(0, second=0)
    np.save(tmp_path / "a.npy", made.signal)
    flags = ["a.npy", "--x-range", *made.x[[0, -1]], "--y-range", *made.y[[0, -1]], "--one-dot"]
    (found,) = command("extract", *flags, "--json", "--plot", "a.png").objects
    assert found["one_dot"]
    np.testing.assert_allclose(found["g"], [made.g[0], [0, 1]], atol=0.003)
    assert 0 < found["sigma"][0][1] < 0.003
    assert "g21" not in command("extract", *flags).stdout
    assert command("extract", *flags, "--windows", 4).exit_code == 2


def test_a_slope_from_corners_has_a_note(command, saved):
    name = saved("a.npz", honeycomb(0, second=1e-9, mutual=0.25))
    (found,) = command("extract", name, "--json").objects
    assert "The lines of the dot of y do not show" in found["notes"][0]
