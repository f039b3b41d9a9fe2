"""The buffered mode of the `qcodes` backend, through the real QDAC-II and SR860 drivers."""

from dataclasses import replace

import numpy as np
import pytest
from qcodes.instrument import Instrument
from qcodes.validators import Numbers
from stations import SENSED, buffered
from wired_qdac import QdacWire

from agent.records.jobs import Job
from agent.running.runner import Runner
from agent.running.session import open_rack
from hal.backend import Misconfigured
from hal.calls import BackendFault
from hal.emulator.layouts import changed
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


def each_gate(**options):
    return {"parameters": {f"ch{k:02}.dc_constant_V": options for k in (1, 2, 3, 4)}}


def scanned(config, before=lambda: None):
    """The QDAC-II's wire after RAYS, and their data."""
    with open_rack(config) as rack:
        rack.do(rack.guard.ramp(config.device.operating))
        before()
        _, data = rack.do(rack.guard.scan(RAYS))
        return Instrument.find_instrument("qdac").visa_handle, data


@pytest.mark.parametrize("keys", [{"scale": 0.1}, {"offset": -0.5}, {"scale": -4, "offset": 1.0}])
def test_lists_follow_the_stations_scale_and_offset(tmp_path, keys):
    plain, _ = scanned(buffered(tmp_path))
    wire, _ = scanned(buffered(tmp_path, qdac=keys, declared=each_gate(**keys)))
    np.testing.assert_allclose(max(wire.visited, key=len), max(plain.visited, key=len), atol=1e-6)
    np.testing.assert_allclose(wire.volts, 0.11, atol=1e-9)


def test_lists_follow_the_stations_step_and_delay(tmp_path):
    wire, _ = scanned(buffered(tmp_path, declared=each_gate(step=0.002, inter_delay=1e-4)))
    largest = np.abs(np.diff(np.concatenate(wire.visited), axis=0)).max()
    assert largest <= 0.002 and largest / wire.dwell <= 20.1


def test_station_limits_that_are_narrower_are_refused_on_connecting(tmp_path):
    with pytest.raises(Misconfigured, match=r"P1.limits .* between 0 and 0.12"):
        scanned(buffered(tmp_path, declared=each_gate(limits=[0, 0.12])))


def test_limits_that_a_notebook_narrows_later_stop_a_list(tmp_path):
    wires = []

    def narrow():
        wires.append((qdac := Instrument.find_instrument("qdac")).visa_handle)
        qdac.ch02.dc_constant_V.vals = Numbers(0, 0.12)

    with pytest.raises(BackendFault, match="list for P2 was not sent"):
        scanned(buffered(tmp_path, guard={"retries": 0}), narrow)
    assert np.concatenate(wires[0].visited).max() <= 0.12


@pytest.mark.parametrize(
    "declared",
    [
        {"parameters": {"ch01.dc_constant_V": {"initial_value": 0.5}}},
        {"parameters": {"channels.dc_constant_V": {"initial_value": 0.5}}},
        {"add_parameters": {"left": {"source": "ch01.dc_constant_V", "initial_value": 0.5}}},
    ],
)
def test_an_initial_value_is_refused_however_the_gate_is_spelled(tmp_path, monkeypatch, declared):
    written = []
    monkeypatch.setattr(QdacWire, "write", lambda _, command: written.append(command))
    gates = {f"P{k + 1}": f"qdac.channels[{k}].dc_constant_V" for k in range(4)}
    with pytest.raises(Misconfigured, match="initial_value, which would make P1 jump"):
        scanned(buffered(tmp_path, declared=declared, backend={"gates": gates}))
    assert not [command for command in written if ":volt" in command]


def test_the_initial_value_of_another_setting_is_set(tmp_path):
    declared = {"parameters": {"ch01.output_filter": {"initial_value": "med"}}}
    assert scanned(buffered(tmp_path, declared=declared))[0].settings["sour1:filt"] == "med"


def test_the_trigger_lasts_a_microsecond_and_is_left_as_it_was(tmp_path):
    wire, _ = scanned(buffered(tmp_path))
    assert wire.width >= 1e-6 and wire.delay > 0
    assert [float(wire.settings[f"outp:trig2:{key}"]) for key in ("del", "widt")] == [0, 1e-5]


def test_an_exact_zero_from_the_lockin_is_a_reading(tmp_path):
    def zero_y():
        wire = Instrument.find_instrument("qdac").visa_handle
        wire.listeners.insert(0, lambda signals: signals.imag.fill(0))

    _, plain = scanned(buffered(tmp_path))
    _, data = scanned(buffered(tmp_path), zero_y)
    np.testing.assert_array_equal(data[0], plain[0].real)


def test_connecting_without_operating_sets_no_gate(tmp_path):
    config = buffered(tmp_path)
    gates = {name: {"limits": gate.limits} for name, gate in config.device.gates.items()}
    with open_rack(replace(config, device=changed(config.device, gates=gates))) as rack:
        assert rack.do(rack.guard.read()) == pytest.approx(0.11)
        wire = Instrument.find_instrument("qdac").visa_handle
    assert len(wire.visited) == 1
