"""The buffered mode of the `qcodes` backend, through the real QDAC-II and SR860 drivers."""

import numpy as np
import pytest
from qcodes.instrument import Instrument
from stations import SENSED, buffered

from agent.records.jobs import Job
from agent.running.runner import Runner
from agent.running.session import open_rack
from hal.backend import Misconfigured
from hal.calls import BackendFault
from hal.racks import buffers
from hal.scan import Rays

STEP = np.array([[4e-4, 0, 0, 0], [0, -4e-4, 0, 0]])
RAYS = Rays(0.11 + np.array([[0.04] * 4, [-0.04] * 4]), STEP, 30)


@pytest.mark.parametrize("columns", [4, SENSED], ids=["2x4", "sensor and barrier"])
def test_a_chip_is_tuned_and_every_point_of_every_list_is_safe(tmp_path, columns):
    config = buffered(tmp_path, columns, {"snr": 20}, tuning={"pixel_time": 1e-3})
    device = config.device
    with open_rack(config) as rack:
        ending = Runner(rack).run(Job("tune").plan(device, config.tuning), lambda _: None)
        qdac = Instrument.find_instrument("qdac")
        wire, free = qdac.visa_handle, len(qdac._internal_triggers)
    assert ending.status == "done", ending.message
    assert np.abs(ending.matrix.g - wire.chip.truth)[device.distance == 1].max() < 0.01
    visited = np.concatenate(wire.visited)
    assert visited.min() >= 0 and visited.max() <= 0.6
    assert np.abs(np.diff(visited, axis=0)).max() <= device.max_step
    np.testing.assert_array_equal(wire.volts, device.operating)
    assert free == 14 and wire.settings["outp:trig2:sour"] == "hold"


def test_lists_keep_to_the_ramp_rate_and_wait_for_the_filters(tmp_path):
    config = buffered(tmp_path, device={"ramp_rate": 2.0, "filter_time": 1e-3})
    with open_rack(config) as rack:
        rack.do(rack.guard.ramp(config.device.operating))
        rack.do(rack.guard.scan(RAYS))
        wire = Instrument.find_instrument("qdac").visa_handle
    points = max(wire.visited, key=len)
    assert np.abs(np.diff(points, axis=0)).max() / wire.dwell <= 2.01
    at, lags = config.device.operating, []
    for point in points:  # what is left of the steps so far, when each trigger comes
        lags.append((at - point) * np.exp(-wire.delay / 1e-3))
        at = point + (at - point) * np.exp(-wire.dwell / 1e-3)
    for pixel in (RAYS.starts[:, None] + np.arange(30)[:, None] * STEP[:, None]).reshape(-1, 4):
        read = np.flatnonzero(np.abs(points - pixel).max(axis=1) < 1e-7)[-1]
        assert np.abs(lags[read]).max() < 13e-6


def test_a_lost_trigger_fails_the_scan_with_the_gates_back(tmp_path, monkeypatch):
    monkeypatch.setattr(buffers, "LAST_POINT", 0.0)
    config = buffered(tmp_path, guard={"retries": 0})
    with open_rack(config) as rack:
        rack.do(rack.guard.ramp(config.device.operating))
        Instrument.find_instrument("lockin").visa_handle.loses = 1
        with pytest.raises(BackendFault, match=r"lockin stored \d+ points .* Check the cable"):
            rack.do(rack.guard.scan(RAYS))
        wire = Instrument.find_instrument("qdac").visa_handle
    np.testing.assert_array_equal(wire.volts, config.device.operating)
    assert {wire.settings[f"sour{k}:volt:mode"] for k in (1, 2, 3, 4)} == {"fix"}


@pytest.mark.parametrize(
    ("backend", "words"),
    [
        ({"resonators": {"source": "lockin.X", "drain": "lockin.Y"}}, "needs a buffer"),
        (
            {"resonators": {"source": {"buffer": "meter"}, "drain": {"buffer": "meter"}}},
            "add a hook",
        ),
        ({"buffered": None}, "needs buffered"),
    ],
)
def test_wrong_wiring_is_named(tmp_path, backend, words):
    with pytest.raises(Misconfigured, match=words), open_rack(buffered(tmp_path, backend=backend)):
        pass
