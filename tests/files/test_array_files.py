import pickle
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import xarray

from orthogate import BadFile, load
from orthogate.files import quantities


@pytest.fixture(params=["npz", "mat", "h5"])
def read(request, tmp_path):
    path = tmp_path / f"map.{request.param}"

    def read(arrays, **flags):
        if request.param == "npz":
            np.savez(path, **arrays)
        elif request.param == "mat":
            scipy.io.savemat(path, arrays)
        else:
            with h5py.File(path, "w") as file:
                file.update(arrays)
        return load(path, **flags)

    return read


def test_axes_are_found_from_names_or_lengths(sample, read):
    x, y, signal = sample.x, sample.y, sample.signal
    sample.check(read({"x": x, "y": y, "signal": signal}))
    sample.check(read({"x": x, "y": y, "signal": signal.T}))
    sample.check(read({"P2": y, "P1": x, "I": signal.real, "Q": signal.imag}))
    extras = {"trace": signal.real[0], "time": np.arange(24.0), "dacs": np.eye(3)}
    sample.check(read({"P1_mV": 1e3 * x, "P2_V": y, "demod": signal, **extras}))


def test_meshes_and_flat_points(sample, read):
    x, y = np.meshgrid(sample.x, sample.y)
    sample.check(read({"a": x, "b": y, "c": sample.signal}))
    sample.check(read({"X": x.T, "Y": y.T, "Z": sample.signal.T}))
    xs, ys, values = map(np.array, zip(*sample.points(snake=True), strict=True))
    sample.check(read({"a": xs, "b": ys, "c": values}))
    sample.check(read({"a": xs.reshape(24, 31), "b": y, "c": values.reshape(24, 31)}))
    sample.check(read({"points": np.column_stack([xs, ys, values.real])}), sample.signal.real)


def test_a_square_map_needs_names_or_flags(sample, read):
    sample.x, sample.signal = sample.x[:24], sample.signal[:, :24]
    sample.check(read({"y_array": sample.y, "x_array": sample.x, "data": sample.signal}))
    arrays = {"P1": sample.x, "P2": sample.y, "data": sample.signal}
    with pytest.raises(BadFile, match="--x and --y from: P1, P2"):
        read(arrays)
    sample.check(read(arrays, x="P1"))


def test_rows_stored_as_they_were_swept_are_turned_round(sample, read):
    snake = sample.signal.copy()
    snake[1::2] = sample.signal[1::2, ::-1]
    loaded = read({"x": sample.x, "y": sample.y, "signal": snake})
    sample.check(loaded)
    assert "snake" in loaded.notes[0]


def test_mains_pickup_is_not_taken_for_a_snake(sample, read):
    hum = np.sin(np.arange(31) * 0.9 + np.arange(24)[:, None] * 3.0)
    sample.signal += 3 * hum
    sample.check(read({"x": sample.x, "y": sample.y, "signal": sample.signal}))


def test_channels_are_named_and_can_be_chosen(sample, read):
    arrays = {"x": sample.x, "y": sample.y, "rf": np.stack([sample.signal**2, sample.signal])}
    assert "Of the channels 0, 1" in read(arrays).notes[0]
    sample.check(read(arrays, signal="1"))
    sample.check(read(arrays, signal="rf[1]"))


def test_axes_that_do_not_fit_are_named(sample, read):
    with pytest.raises(BadFile, match=r"24×31 pixels.*x \(30\)"):
        read({"x": sample.x[1:], "y": sample.y, "signal": sample.signal})


def test_groups_and_unit_attributes(sample, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, scale in (("first", 2), ("second", 1)):
            file[f"{name}/x"], file[f"{name}/y"] = 1e3 * scale * sample.x, sample.y
            file[f"{name}/signal"] = scale * sample.signal
            file[f"{name}/x"].attrs["units"], file[f"{name}/y"].attrs["Unit"] = "mV", b"V"
    with pytest.raises(BadFile, match="'first/signal', 'second/signal'"):
        load(tmp_path / "a.h5")
    sample.check(load(tmp_path / "a.h5", run="second"))
    sample.check(load(tmp_path / "a.h5", signal="second/signal"))


def test_matlab_structs_and_version_7_3(sample, tmp_path):
    sample.x, sample.signal = sample.x[:24], sample.signal[:, :24]
    scan = {"x": sample.x, "y": sample.y, "data": sample.signal, "comment": "cold"}
    scipy.io.savemat(tmp_path / "old.mat", {"scan": scan})
    sample.check(load(tmp_path / "old.mat"))
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file["x"], file["y"] = sample.x[:, None], sample.y[:, None]
        file["data"] = np.rec.fromarrays(
            [sample.signal.real.T, sample.signal.imag.T], names="real,imag"
        )
    with (tmp_path / "new.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    sample.check(load(tmp_path / "new.mat"))


def test_legacy_qcodes_hdf5_that_stopped_early(sample, tmp_path):
    arrays = {
        "P2": (sample.y[:13], [], [24], "P2 (V)"),
        "P1": (np.tile(1e3 * sample.x, 24)[:400], ["P2"], [24, 31], "P1 (mV)"),
        "m": (sample.signal.real.ravel()[:400], ["P2", "P1"], [24, 31], "m"),
    }
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        for name, (values, setpoints, shape, label) in arrays.items():
            stored = file.create_dataset(f"Data Arrays/{name}", data=values[:, None])
            stored.attrs.update(shape=shape, label=label, units="['']")
            stored.attrs.update(is_setpoint=str(name != "m"), set_arrays=np.array(setpoints, "S"))
    left = sample.stopped(400)
    left.check(load(tmp_path / "a.hdf5"), left.signal.real)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_xarray_and_core_tools_netcdf(sample, tmp_path, engine):
    dims = ("P2", "P1")
    xarray.Dataset(
        {
            "SD1_I": (dims, sample.signal.real),
            "SD1_Q": (dims, sample.signal.imag),
            "trace": ("P1", sample.signal.real[0]),
        },
        {"P1": ("P1", 1e3 * sample.x, {"units": "mV"}), "P2": ("P2", sample.y, {"units": "V"})},
    ).to_netcdf(tmp_path / "a.nc", engine=engine)
    sample.check(load(tmp_path / "a.nc"))


def test_quantify_dataset(sample, tmp_path):
    x, y, signal = map(np.array, zip(*sample.points(), strict=True))

    def column(values, name, unit):
        return "dim_0", values, {"name": name, "long_name": name.upper(), "units": unit}

    xarray.Dataset(
        {
            "y0": column(abs(signal), "magn", "V"),
            "y1": column(np.angle(signal, True), "phase", "deg"),
        },
        {"x0": column(1e3 * x, "p1", "mV"), "x1": column(y, "p2", "V")},
    ).to_netcdf(tmp_path / "dataset.hdf5", engine="h5netcdf")
    loaded = load(tmp_path / "dataset.hdf5")
    sample.check(loaded)
    assert loaded.gates == ("p1", "p2")
    sample.check(load(tmp_path / "dataset.hdf5", signal="y0"), abs(sample.signal))


class Marker:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(sample, tmp_path):
    marker = Marker(tmp_path / "unpickled")
    np.savez(tmp_path / "a.npz", x=sample.x, y=sample.y, signal=np.array([marker]))
    (tmp_path / "b.npz").write_bytes(pickle.dumps(marker))
    np.save(tmp_path / "c.npy", np.array([marker]))
    for name in ("a.npz", "b.npz", "c.npy"):
        with pytest.raises(BadFile, match=r"(?i)pickle"):
            load(tmp_path / name)
    np.savez(tmp_path / "d.npz", x=sample.x, y=sample.y, signal=sample.signal, about=marker)
    sample.check(load(tmp_path / "d.npz"))
    assert not marker.path.exists()


def test_files_past_the_limit_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(quantities, "LARGEST", 1_000_000)
    (tmp_path / "a.csv").write_text("1,2,3\n" * 200_000)
    np.savez_compressed(tmp_path / "a.npz", signal=np.zeros((500, 500)))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("signal", (10**6, 10**6), "f8", chunks=(10, 10))
    for name in ("a.csv", "a.npz", "a.h5"):
        with pytest.raises(BadFile, match="the limit is 1 MB"):
            load(tmp_path / name)


def test_damaged_and_foreign_files(sample, read, tmp_path):
    read({"x": sample.x, "y": sample.y, "signal": sample.signal})
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:5000])
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as sheet:
        sheet.writestr("xl/workbook.xml", "")
    for name, message in (
        (path, "damaged"),
        (tmp_path / "a.xlsx", "as CSV"),
        (tmp_path / "missing", "Check the path"),
        (tmp_path, "not a file"),
    ):
        with pytest.raises(BadFile, match=message):
            load(name)
