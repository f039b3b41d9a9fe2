"""A single sweep, in each format that holds maps."""

import h5py
import numpy as np
import pytest
import scipy.io
import xarray
from igorwriter import IgorWave
from qcodes.dataset import Measurement, connect, new_experiment

from orthogate import BadFile, load
from orthogate.files.sweeps import load_sweep

X = np.linspace(0.1, 0.104, 41)
SIGNAL = np.round(np.tanh((X - 0.102) / 4e-4) + np.random.default_rng(0).normal(0, 0.05, 41), 6)
TEXT = h5py.string_dtype()


def npz(path):
    with path.open("wb") as file:
        np.savez(file, x=X, signal=SIGNAL)


def npy(path):
    with path.open("wb") as file:
        np.save(file, [X, SIGNAL])


def csv(path):
    columns = np.transpose([np.arange(41), 1e3 * X, SIGNAL])
    np.savetxt(path, columns, delimiter=",", header="time (s),P1 (mV),I (pA)", comments="")


def bare_table(path):
    np.savetxt(path, np.transpose([X, SIGNAL]))


def spyview(path):
    bare_table(path)
    loops = "41\n0.1\n0.104\nP1 (V)\n" + "1\n0\n1\nNothing\n" * 2
    path.with_suffix(".meta.txt").write_text(loops + "2\nCurrent\n")


def matlab(path):
    scipy.io.savemat(path, {"D": {"gate": X, "current": SIGNAL}}, appendmat=False)


def special_measure(path):
    loop = {"rng": [0.1, 0.104], "npoints": 41, "setchan": "P1", "getchan": "DAQ"}
    scipy.io.savemat(path, {"scan": {"loops": loop}, "data": SIGNAL}, appendmat=False)


def hdf5(path):
    with h5py.File(path, "w") as file:
        file["P1"], file["current"] = 1e3 * X, SIGNAL
        file["P1"].attrs["units"] = "mV"


def netcdf(path):
    coords = {"P1": ("P1", 1e3 * X, {"units": "mV"})}
    xarray.Dataset({"I": ("P1", SIGNAL)}, coords).to_netcdf(path, engine="h5netcdf")


def labber(path):
    def table(rows, *fields):
        return np.array(rows, dtype=[(field, TEXT) for field in fields])

    with h5py.File(path, "w") as file:
        file["Channels"] = table([("DAC - P1", "mV"), ("DMM - I", "A")], "name", "unitPhys")
        file["Log list"] = table([("DMM - I",)], "channel_name")
        file["Data/Channel names"] = table([("DAC - P1", ""), ("DMM - I", "")], "name", "info")
        file["Data/Data"] = np.transpose([1e3 * X, SIGNAL])[..., None]
        file["Data"].attrs["Step dimensions"] = [41, 1]


def igor_wave():
    wave = IgorWave(SIGNAL, name="current")
    wave.set_dimscale("x", 100, 0.1, "mV")
    return wave


def igor_binary(path):
    igor_wave().save(path)


def igor_text(path):
    igor_wave().save_itx(path)


def igor_hdf5(path):
    with h5py.File(path, "w") as file:
        file["current"] = SIGNAL
        file["current"].attrs["IGORWaveScaling"] = [[0, 0], [0.1, 100]]
        file["current"].attrs["IGORWaveUnits"] = np.array([[b"A", b"mV"]])


def qcodes(path):
    connection = connect(path)
    measurement = Measurement(new_experiment("sweeps", "chip", conn=connection))
    measurement.register_custom_parameter("P1", unit="mV")
    measurement.register_custom_parameter("I", setpoints=["P1"])
    with measurement.run() as saver:
        saver.add_result(("P1", 1e3 * X), ("I", SIGNAL))
    connection.close()


@pytest.mark.parametrize(
    "write",
    [
        *(npz, npy, csv, bare_table, spyview, matlab, special_measure, hdf5, netcdf, labber),
        *(igor_binary, igor_text, igor_hdf5, qcodes),
    ],
)
def test_a_sweep_is_read_in_volts_and_is_no_map(tmp_path, write):
    write(tmp_path / "sweep.dat")
    sweep = load_sweep(tmp_path / "sweep.dat")
    np.testing.assert_allclose([sweep.x, sweep.signal], [X, SIGNAL], atol=1e-9)
    with pytest.raises(BadFile):
        load(tmp_path / "sweep.dat")


def test_i_and_q_join_and_flags_choose(tmp_path):
    np.savez(tmp_path / "a.npz", P1=X, P2=-X, I=SIGNAL, Q=2 * SIGNAL)
    with pytest.raises(BadFile, match="Choose --x from: P1, P2"):
        load_sweep(tmp_path / "a.npz")
    sweep = load_sweep(tmp_path / "a.npz", x="P2")
    np.testing.assert_allclose([sweep.x, sweep.signal], [-X, SIGNAL * (1 + 2j)])
    assert "taken to be in volts" in sweep.notes[0]
    np.testing.assert_allclose(load_sweep(tmp_path / "a.npz", "P1", "Q").signal, 2 * SIGNAL)


def test_a_bare_signal_takes_its_range_from_the_caller(tmp_path):
    np.save(tmp_path / "a.npy", SIGNAL)
    with pytest.raises(BadFile, match="--x-range FIRST LAST"):
        load_sweep(tmp_path / "a.npy")
    np.testing.assert_allclose(load_sweep(tmp_path / "a.npy", x_range=(0.1, 0.104)).x, X)


def test_a_phase_that_wraps_is_unwrapped(tmp_path):
    np.savez(tmp_path / "a.npz", x=X, phase=np.angle(np.exp(1j * (3 + SIGNAL))))
    np.testing.assert_allclose(load_sweep(tmp_path / "a.npz").signal, 3 + SIGNAL)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"x": 1e3 * X, "signal": SIGNAL}, "too much for volts"),
        ({"x": X, "x_unit": "Hz", "signal": SIGNAL}, "needs a voltage"),
        ({"x": X, "y": X, "signal": np.outer(SIGNAL, X)}, "leave out --trace"),
        ({"x": np.tile(X, 41), "y": np.repeat(X, 41), "signal": np.tile(SIGNAL, 41)}, "a map"),
    ],
)
def test_what_is_no_sweep_in_volts_is_named(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(BadFile, match=message):
        load_sweep(tmp_path / "a.npz")
