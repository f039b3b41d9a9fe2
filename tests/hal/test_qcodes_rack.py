"""The `qcodes` backend, through real Station files."""

import threading
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from qcodes.instrument import Instrument
from stations import SENSED, pointwise

from agent.records.jobs import Job
from agent.running.runner import Runner
from agent.running.session import open_rack
from hal.backend import Misconfigured
from hal.calls import BackendFault
from hal.conformance import examine
from hal.emulator.layouts import changed
from hal.racks import connecting
from hal.scan import Scan


def tuned(config, rack, runner=None):
    plan = Job("tune").plan(config.device, config.tuning)
    return (runner or Runner(rack)).run(plan, lambda _: None)


def state_of(name):
    """Closing an instrument strips it of its attributes."""
    return SimpleNamespace(**vars(Instrument.find_instrument(name)))


def test_a_2x2_is_tuned_in_millivolts(tmp_path):
    config = pointwise(tmp_path, 2, dac={"chip": {"snr": 20}}, tuning={"target_sigma": 0.003})
    with open_rack(config) as rack:
        ending = tuned(config, rack)
        dac = state_of("dac")
    assert ending.status == "done", ending.message
    assert np.abs(ending.matrix.g - dac.chip.truth)[config.device.distance == 1].max() < 0.015
    assert ending.pixels < 100_000  # a fast rack would take several times that
    assert 0 <= dac.lowest < dac.highest <= 0.6 and dac.largest_step <= config.device.max_step
    np.testing.assert_allclose(dac.volts, config.device.operating, atol=1e-12)
    assert not Instrument.exist("dac")


def test_a_chip_with_a_barrier_and_a_real_current_through_its_sensor_is_tuned(tmp_path):
    chip, wiring = {"snr": 20, "sensor_readout": "current"}, {"drain": "lockin.current"}
    config = pointwise(tmp_path, SENSED, dac={"chip": chip}, backend={"resonators": wiring})
    with open_rack(config) as rack:
        ending, dac = tuned(config, rack), state_of("dac")
    assert ending.status == "done", ending.message
    assert np.abs(ending.matrix.g - dac.chip.truth).max() < 0.015


def test_it_conforms(tmp_path):
    config = pointwise(tmp_path, SENSED)
    with open_rack(config) as rack:
        findings = rack.do(examine(rack.guard, config.tuning.pixel_time))
    assert len(findings) == 9 and not [one for one in findings if one.problem]


def test_i_and_q_come_from_one_multiparameter_by_their_names(tmp_path):
    data = []
    for source in ("lockin.both", {"i": "lockin.X", "q": "lockin.Y"}):
        config = pointwise(tmp_path, backend={"resonators": {"source": source}})
        at = config.device.operating
        with open_rack(config) as rack:
            rack.do(rack.guard.ramp(at))
            data.append(rack.do(rack.guard.scan(Scan(at, at / 100, 0 * at, (1, 20))))[1])
    np.testing.assert_array_equal(*data)


def test_each_pixel_waits_for_the_filters_from_when_the_dac_has_acted(tmp_path):
    config = pointwise(tmp_path)
    config = replace(config, device=changed(config.device, filter_time=0.002))
    at, log = config.device.operating, []
    with open_rack(config) as rack:
        rack.do(rack.guard.ramp(at))
        dac, lockin = map(Instrument.find_instrument, ("dac", "lockin"))
        for name, parameter in (("acted", dac.ch1), ("read", lockin.X)):
            get = parameter.get
            parameter.get = lambda n=name, get=get: log.append((n, time.perf_counter())) or get()
        rack.do(rack.guard.scan(Scan(at + np.eye(4)[0] / 1e3, np.eye(4)[0] / 1e3, 0 * at, (1, 4))))
    assert [name for name, _ in log] == ["acted", "read"] * 4
    waits = np.diff([when for _, when in log])[::2]
    assert (1e-3 * np.exp(-waits / 0.002) < 13e-6).all()


def test_abort_does_not_wait_for_a_whole_map(tmp_path):
    config = pointwise(tmp_path, lockin={"delay": 0.02})
    with open_rack(config) as rack:
        lockin = Instrument.find_instrument("lockin")
        runner = Runner(rack)

        def abort():
            while lockin.readings < 3:
                time.sleep(0.005)
            runner.abort("Enough.")

        threading.Thread(target=abort, daemon=True).start()
        ending = tuned(config, rack, runner)
        dac, lockin = state_of("dac"), state_of("lockin")
    assert ending.status == "aborted" and ending.pixels == 0 and lockin.readings < 200
    assert dac.largest_step <= config.device.max_step
    np.testing.assert_allclose(dac.volts, config.device.operating, atol=1e-12)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"backend": {"station": "none.yaml"}}, "backend.station: there is no file"),
        ({"backend": {"station": "config.yaml"}}, "not a QCoDeS Station file"),
        ({"backend": {"gates": {"P2": "dak.ch2"}}}, "no instrument 'dak'"),
        ({"backend": {"gates": {"P2": "dac.ch22"}}}, "backend.gates.P2: there is no 'ch22'"),
        ({"backend": {"gates": {"P2": "dac.ch1"}}}, "already sets P1"),
        ({"backend": {"gates": {"P2": "lockin.X"}}}, "both set and read back"),
        ({"backend": {"gates": {"P9": "dac.ch1"}}}, "P9 is not one of device.gates"),
        ({"backend": {"gates": {"P2": {"parameter": "dac.ch2", "unit": "V"}}}}, "takes mV"),
        ({"backend": {"resonators": {"drain": {"i": "lockin.X"}}}}, "both i and q"),
        ({"dac": {"unit": ""}}, "unit is missing"),
        ({"declared": {"parameters": {"ch3": {"initial_value": 0}}}}, "initial_value"),
        ({"declared": {"parameters": {"ch3": {"limits": [0, 900]}}}}, "P3.limits are"),
    ],
)
def test_wrong_wiring_is_named_and_leaves_nothing_open(tmp_path, changes, words):
    with pytest.raises(Misconfigured, match=words), open_rack(pointwise(tmp_path, **changes)):
        pass
    assert not Instrument.exist("dac")


def test_a_signal_that_is_no_number_is_named(tmp_path):
    config = pointwise(tmp_path, backend={"resonators": {"drain": "lockin.trace"}})
    at = config.device.operating
    with open_rack(config) as rack, pytest.raises(BackendFault, match="lockin_trace gave"):
        rack.do(rack.guard.ramp(at))
        rack.do(rack.guard.scan(Scan(at, 0 * at, 0 * at, (1, 2))))


def test_a_missing_library_gets_its_install_command(tmp_path, monkeypatch):
    monkeypatch.setattr(connecting, "find_spec", lambda _: None)
    with pytest.raises(Misconfigured, match=r'pip install "\.\[qcodes\]"'):
        connecting.connect(pointwise(tmp_path).backend, None, tmp_path)


def behind_a_wrapper(folder, cached=False, **changes):
    gates = {f"P{k}": {"parameter": f"gates.P{k}", "divider": 5} for k in range(1, 5)}
    config = pointwise(folder, backend={"gates": gates, "also_load": ["dac"]}, **changes)
    station = yaml.safe_load((folder / "station.yaml").read_text())
    init = {"dac": "dac", "cached": cached}
    station["instruments"]["gates"] = {"type": "emulated_instruments.Gates", "init": init}
    (folder / "station.yaml").write_text(yaml.safe_dump(station))
    return config


def test_an_initial_value_is_refused_behind_a_labs_own_gates(tmp_path):
    config = behind_a_wrapper(tmp_path, declared={"parameters": {"ch3": {"initial_value": 0}}})
    with pytest.raises(Misconfigured, match="make P3 jump"), open_rack(config):
        pass


@pytest.mark.parametrize("cached", [False, True])
def test_gates_that_read_back_a_cache_are_named(tmp_path, caplog, cached):
    with open_rack(behind_a_wrapper(tmp_path, True) if cached else pointwise(tmp_path)):
        assert ("P1, P2, P3, P4 read back a cache" in caplog.text) == cached
