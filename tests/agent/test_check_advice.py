"""What `check` advises about a fast line's attenuation, which the guard cannot see."""

from pathlib import Path

import pytest

from agent.cli.checking import _about
from agent.config.loading import load_config
from hal.calibration.gains import Gain
from hal.calibration.pace import Pace
from hal.calibration.rack import Calibration

CONFIG = Path(__file__).parents[2] / "deploy/examples/qblox.yaml"


def advised(gain):
    config = load_config(CONFIG)
    said = _about(Calibration(Pace(0.1, 1e-6), 0.0, {"P1": Gain(gain, 0.002)}), config)
    return said, config.backend.gates["P1"].attenuation_db


def test_a_line_that_is_a_little_strong_gets_its_attenuation_corrected():
    said, before = advised(1.1)
    now = said["config"]["backend"]["gates"]["P1"]["attenuation_db"]
    assert now == pytest.approx(before - 0.83, abs=0.01)


def test_a_line_that_reads_far_too_weak_is_not_driven_harder_on_that_word_alone():
    said, _ = advised(0.5)
    assert "backend" not in said["config"] and "oscilloscope" in said["advice"][0]
