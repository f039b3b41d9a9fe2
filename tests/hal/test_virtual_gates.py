"""`orthogate.VirtualGates`, on a DAC in millivolts."""

import json
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from qcodes.dataset import LinSweep, dond, initialised_database_at, new_experiment
from qcodes.instrument import Instrument
from qcodes.station import Station
from stations import pointwise

import orthogate
from agent.running.locks import exclusive
from orthogate import CommandError, Matrix

GATES = ["P1", "P2", "P3", "P4"]
G = np.where(np.eye(4), 1, np.random.default_rng(0).uniform(0.05, 0.4, (4, 4)))
MATRIX = Matrix(GATES, G, 0 * G, [["measured"] * 4] * 4, run="0007-first")
AXES = {"detuning": {"P1": 0.5, "P2": -0.5}, "level": {"P1": 1, "P2": 0.8}}


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """The config, and a live Station."""
    monkeypatch.syspath_prepend(tmp_path)
    config = pointwise(tmp_path)
    station = Station(config_file=str(tmp_path / "station.yaml"), use_monitor=False)
    station.load_instrument("dac"), station.load_instrument("lockin")
    yield config, station
    Instrument.close_all()
    Station.default = None


@pytest.fixture
def virtual(lab, tmp_path):
    made = orthogate.VirtualGates("virtual", tmp_path / "config.yaml", lab[1], MATRIX, axes=AXES)
    with closing(made):
        yield made


def moved(station):
    """How far each dot has moved."""
    return G @ (np.array(station.dac.volts) - 0.11)


def test_a_virtual_gate_moves_one_dot_in_safe_steps(lab, virtual):
    config, station = lab
    virtual.vP2(0.08)
    np.testing.assert_allclose(moved(station), [0, 0.08, 0, 0], atol=1e-12)
    assert station.dac.largest_step <= config.device.max_step
    assert [virtual.vP1(), virtual.vP2()] == pytest.approx([0, 0.08])
    virtual.home()
    np.testing.assert_allclose(station.dac.volts, 0.11, atol=1e-12)


@pytest.mark.parametrize("value", [0.45, np.nan, np.inf])
def test_a_set_beyond_any_gates_limits_moves_nothing(lab, virtual, value):
    with pytest.raises(ValueError):
        virtual.vP1(value)
    assert not lab[1].dac.moved


def test_nothing_moves_while_a_run_has_the_rack(lab, virtual):
    with exclusive(lab[0]), pytest.raises(CommandError, match="already running"):
        virtual.vP1(0.01)
    assert not lab[1].dac.moved


def test_a_gate_that_was_moved_by_hand_stays_moved(lab, virtual):
    dac = lab[1].dac
    virtual.vP1(0.001)
    dac.ch3(dac.ch3() + 0.5)  # 0.1 mV at the gate, which is within the guard's tolerance
    before = moved(lab[1])
    virtual.vP1(0.002)
    np.testing.assert_allclose(moved(lab[1]), [0.002, *before[1:]], atol=1e-12)


def test_a_new_matrix_moves_no_gate_and_may_list_its_gates_in_any_order(lab, virtual):
    station = lab[1]
    virtual.update(replace(MATRIX, g=np.eye(4)))
    virtual.vP1(0.01)
    volts = list(station.dac.volts)
    virtual.update(replace(MATRIX, gates=GATES[::-1], g=G[::-1, ::-1], run="0008-second"))
    assert station.dac.volts == volts and virtual.snapshot()["run"] == "0008-second"
    virtual.vP2(0.0)
    np.testing.assert_allclose(moved(station), G[:, 0] * [0.01, 0, 0.01, 0.01], atol=1e-12)
    with pytest.raises(ValueError, match="the config's gates"):
        virtual.update(replace(MATRIX, gates=["P1", "P2", "P3", "B1"]))
    assert virtual.matrix.run == "0008-second"


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_dond_sweeps_two_axes_and_its_dataset_records_the_matrix(lab, virtual, tmp_path):
    station, seen = lab[1], []
    sweeps = LinSweep(virtual.level, 0, 0.004, 3), LinSweep(virtual.detuning, -0.01, 0.01, 4)
    with initialised_database_at(tmp_path / "data.db"):
        experiment = new_experiment("sweep", "chip")
        data, *_ = dond(
            *sweeps, station.lockin.X, lambda: seen.append(moved(station)), exp=experiment
        )
    level, detuning = (sweep.get_setpoints() for sweep in sweeps)
    wanted = level[:, None, None] * [1, 0.8, 0, 0] + detuning[:, None] * [0.5, -0.5, 0, 0]
    np.testing.assert_allclose(seen, wanted.reshape(-1, 4), atol=1e-12)
    recorded = json.loads(data.snapshot_raw)["station"]["instruments"]["virtual"]
    data.conn.close()
    assert recorded["run"] == MATRIX.run and recorded["axes"] == AXES
    np.testing.assert_array_equal(Matrix.from_message(recorded["matrix"]).g, G)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"matrix": None}, "Call tune first"),
        ({"axes": {"e": {"P9": 1}}}, "names P9"),
        ({"axes": {"e": {"P1": 1}, "f": {"P1": -2}}}, "combination of the others"),
        ({"axes": {"close": {"P1": 1}}}, "is taken"),
    ],
)
def test_a_mistake_is_named_and_leaves_the_name_free(lab, tmp_path, keys, words):
    with pytest.raises(ValueError, match=words):
        orthogate.VirtualGates("v", tmp_path / "config.yaml", lab[1], **{"matrix": MATRIX} | keys)
    assert not Instrument.exist("v")
