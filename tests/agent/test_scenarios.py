"""The scenario files: the project's regression suite."""

from pathlib import Path

import pytest
from in_process import run

FOLDER = Path(__file__).parents[2] / "scenarios"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.yaml")), ids=lambda path: path.stem)
def test_a_shipped_scenario_passes(path, needs_mosquitto):
    assert run("scenario", path).stdout.startswith("pass")


def test_a_scenario_of_the_first_format_passes_as_it_was_written():
    path = Path(__file__).with_name("fixtures") / "scenario-1.yaml"
    assert run("scenario", path).stdout.startswith("pass")


def test_a_scenario_that_expects_something_else_fails_and_says_what(tmp_path):
    text = (FOLDER / "flaky-digitiser.yaml").read_text(encoding="utf-8")
    path = tmp_path / "mine.yaml"
    path.write_text(text.replace("tune: done", "tune: failed").replace("0.01", "0.000001"))
    said = run("scenario", path, status=1).stdout
    assert "ended as done, not failed" in said and "more than 1e-06" in said
    path.write_text(text.replace("at_scan: 9", "at_scan: 900"))
    assert "there is no scan 900" in run("scenario", path, status=1).stdout
    path.write_text(text.replace("at_scan: 2", "at_scam: 2"))
    assert "Did you mean at_scan" in run("scenario", path, status=2).stdout
    text = (FOLDER / "chain-with-sensors.yaml").read_text(encoding="utf-8")
    path.write_text(text.replace("{dot: P2", "{dot: S1"))
    assert "Name a dot of the layout" in run("scenario", path, status=2).stdout
