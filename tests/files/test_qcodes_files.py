"""Databases and exports that QCoDeS itself writes."""

from itertools import islice

import numpy as np
import pytest
from qcodes.dataset import Measurement, connect, new_experiment
from qcodes.parameters import ManualParameter

from orthogate import BadFile, load


class Lab:
    def __init__(self, path):
        self.path, self.connection = path, connect(path)
        self.experiment = new_experiment("maps", "chip", conn=self.connection)

    def measurement(self, signals, kind="numeric", trace=False):
        measurement = Measurement(self.experiment)
        measurement.register_parameter(ManualParameter("P2", unit="V"))
        along = "array" if kind == "array" else "numeric"
        measurement.register_parameter(ManualParameter("P1", unit="mV"), paramtype=along)
        for name in signals:
            measurement.register_custom_parameter(name, setpoints=["P2", "P1"], paramtype=kind)
        if trace:
            measurement.register_custom_parameter("leak", setpoints=["P2"])
        return measurement

    def complex_map(self, points):
        with self.measurement(["rf"], "complex").run() as saver:
            for x, y, value in points:
                saver.add_result(("P1", 1e3 * x), ("P2", y), ("rf", value))
        return saver.dataset


@pytest.fixture
def lab(tmp_path):
    lab = Lab(tmp_path / "lab.db")
    yield lab
    lab.connection.close()


def test_a_run_with_a_map_and_a_trace(sample, lab, tmp_path):
    sample.signal[3, 4] = sample.signal[9] = np.nan
    with lab.measurement(["I", "Q"], trace=True).run() as saver:
        for x, y, value in sample.points(snake=True):
            saver.add_result(("P1", 1e3 * x), ("P2", y), ("I", value.real), ("Q", value.imag))
        for y in sample.y:
            saver.add_result(("P2", y), ("leak", y**2))
    loaded = load(lab.path)
    sample.check(loaded)
    assert loaded.gates == ("P1", "P2")


def test_rows_stored_as_arrays(sample, lab):
    with lab.measurement(["rf"], "array").run() as saver:
        for y, row in zip(sample.y, sample.signal, strict=True):
            saver.add_result(("P1", 1e3 * sample.x), ("P2", y), ("rf", row))
    sample.check(load(lab.path))


def test_a_run_is_read_while_it_is_written(sample, lab):
    points = sample.points()
    with lab.measurement(["rf"], "complex").run() as saver:
        for count, total in ((400, 400), (None, sample.signal.size)):
            for x, y, value in islice(points, count):
                saver.add_result(("P1", 1e3 * x), ("P2", y), ("rf", value))
            saver.flush_data_to_database(block=True)
            loaded = load(lab.path)
            sample.stopped(total).check(loaded)
            assert "not finished" in loaded.notes[0]


def test_reading_changes_nothing(sample, lab):
    lab.complex_map(sample.points())
    lab.connection.close()
    lab.path = lab.path.rename(lab.path.with_name("50% of what's #1.db"))
    before = {path: path.read_bytes() for path in lab.path.parent.iterdir()}
    sample.check(load(lab.path))
    assert {path: path.read_bytes() for path in lab.path.parent.iterdir()} == before


def test_several_runs_are_listed(sample, lab):
    lab.complex_map(islice(sample.points(), 100))
    second = lab.complex_map(sample.points())
    for run in (None, 7, "1 OR 1=1"):
        with pytest.raises(BadFile, match=r"--run from: 2 \(results\), 1 \(results\)"):
            load(lab.path, run=run)
    sample.check(load(lab.path, run=2))
    sample.check(load(lab.path, run=second.guid))


@pytest.mark.filterwarnings("ignore:You are writing invalid netcdf")
@pytest.mark.parametrize("count", [24 * 31, 400])
def test_netcdf_export(sample, lab, tmp_path, count):
    """An unfinished grid is exported as a list of points."""
    lab.complex_map(islice(sample.points(), count)).export("netcdf", tmp_path)
    sample.stopped(count).check(load(next(tmp_path.glob("*.nc"))))


def test_csv_export(sample, lab, tmp_path):
    """It has no header, so no units either."""
    with lab.measurement(["current"]).run() as saver:
        for x, y, value in sample.points():
            saver.add_result(("P1", x), ("P2", y), ("current", value.real))
    saver.dataset.export("csv", tmp_path)
    sample.check(load(next(tmp_path.glob("*.csv")), x="2"), sample.signal.real)


@pytest.mark.filterwarnings("ignore:You are writing invalid netcdf")
@pytest.mark.parametrize("stored", ["each point", "read back", "before", "after", "arrays"])
def test_a_slow_gate_that_is_stored_as_a_reading(sample, lab, tmp_path, stored):
    """As MeasureIt does it. A repeated sweep with two signals is no such map."""
    rng, kind = np.random.default_rng(0), "array" if stored == "arrays" else "numeric"
    for names in (["I", "Q"], ["time", "P2", "current"]):
        measurement = Measurement(lab.experiment)
        measurement.register_custom_parameter("P1", unit="V", paramtype=kind)
        for name in names:
            alone = name == "P2" and stored in ("before", "after", "arrays")
            measurement.register_custom_parameter(
                name,
                unit={"P2": "V", "time": "s"}.get(name, "A"),
                setpoints=None if alone else ["P1"],
                paramtype="numeric" if alone else kind,
            )
        with measurement.run() as saver:
            for row, (y, values) in enumerate(zip(sample.y, sample.signal, strict=True)):
                read = y + rng.normal(0, 1e-5, 31) * (stored == "read back")
                each = {"I": values.real, "Q": values.imag, "current": values.real, "P2": read}
                each["time"] = 31.0 * row + np.arange(31)
                once = "P2" in names and stored in ("before", "after", "arrays")
                if once and stored != "after":
                    saver.add_result(("P2", y))
                along = [name for name in names if not (once and name == "P2")]
                saver.add_result(("P1", sample.x), *((name, each[name]) for name in along))
                if once and stored == "after":
                    saver.add_result(("P2", y))
    files = [lab.path]
    if stored == "each point":
        saver.dataset.export("netcdf", tmp_path)
        files += tmp_path.glob("*.nc")
    for loaded in map(load, files):
        assert loaded.gates == ("P1", "P2")
        np.testing.assert_allclose(loaded.y, sample.y, atol=1e-5)
        np.testing.assert_allclose(loaded.signal, sample.signal.real)
    with pytest.raises(BadFile, match=r"no run '1' with a map. Choose with --run from: 2 "):
        load(lab.path, run=1)


@pytest.mark.parametrize("follows", [(-0.1, -0.07), (-0.1, 0.0), (0.0, 0.2)])
@pytest.mark.parametrize("stored", ["reading", "read back", "coarse DAC", "setpoint"])
def test_a_gate_that_compensates_the_sensor_is_no_signal_and_no_axis(
    sample, lab, tmp_path, stored, follows
):
    x, y = (mesh.ravel() for mesh in np.meshgrid(sample.x, sample.y))
    gate = 0.9 + follows[0] * x + follows[1] * y
    noise = np.random.default_rng(0).normal(0, 2e-5, (2, len(x))) * (stored == "read back")
    gate = np.round(gate / 1.5e-4) * 1.5e-4 if stored == "coarse DAC" else gate + noise[0]
    columns = {"P2": y, "P1": x, "SP": gate, "B1": 0.3 + noise[1], "rf": sample.signal.real.ravel()}
    swept, measurement = (
        ["P2", "P1", "SP"][: 2 + (stored == "setpoint")],
        Measurement(lab.experiment),
    )
    for name in columns:
        measurement.register_custom_parameter(
            name, unit="V", setpoints=None if name in swept else swept
        )
    with measurement.run() as saver:
        saver.add_result(*columns.items())
    header = ",".join(f"{name} (V)" for name in columns)
    np.savetxt(tmp_path / "a.csv", np.transpose([*columns.values()]), delimiter=",", header=header)
    for loaded in map(load, (lab.path, tmp_path / "a.csv")):
        assert loaded.gates == ("P1", "P2")
        sample.check(loaded, sample.signal.real)
    if stored == "reading":
        np.testing.assert_allclose(load(lab.path, signal="SP").signal.ravel(), gate)
