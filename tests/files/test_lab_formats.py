"""Files laid out as the labs' own programs write them."""

import gzip
import json

import h5py
import numpy as np
import pytest
import scipy.io
import xarray
from igorwriter import IgorWave

from orthogate import BadFile, load
from orthogate.files import quantities

TEXT = h5py.string_dtype()


def table(rows, *fields):
    return np.array(rows, dtype=[(field, TEXT) for field in fields])


def labber_log(file, names, data, loops, logged):
    file["Channels"] = table(
        [("DAC - P1", "mV"), ("DAC - P2", "V"), ("DAC - S", "V"), (logged, "V")], "name", "unitPhys"
    )
    file["Log list"] = table([(logged,)], "channel_name")
    file["Data/Channel names"] = table(names, "name", "info")
    file["Data/Data"] = np.transpose(data, (2, 0, 1))
    file["Data"].attrs["Step dimensions"] = loops


def test_labber_log_with_a_complex_channel_and_a_gate_that_follows(tmp_path, sample):
    x, y = np.meshgrid(sample.x, sample.y)
    names = [("DAC - P1", ""), ("DAC - P2", ""), ("DAC - S", "")]
    names += [("Lockin - Value", "Real"), ("Lockin - Value", "Imaginary")]
    data = [1000 * x, y, -0.1 * (x + y), sample.signal.real, sample.signal.imag]
    with h5py.File(tmp_path / "log.hdf5", "w") as file:
        labber_log(file, names, data, [31, 24, 1], "Lockin - Value")
    loaded = load(tmp_path / "log.hdf5")
    assert (loaded.gates, loaded.unit, loaded.notes) == (("P1", "P2"), "V", ())
    sample.check(loaded)
    assert load(tmp_path / "log.hdf5", x="DAC - P2").gates == ("P2", "P1")


def test_labber_log_whose_rows_are_traces(tmp_path, sample):
    with h5py.File(tmp_path / "log.hdf5", "w") as file:
        labber_log(file, [("DAC - P2", "")], sample.y[None, None], [24], "Card - Trace")
        parts = np.array([sample.signal.real, sample.signal.imag])
        file["Traces/Card - Trace"] = parts.transpose(2, 0, 1)
        file["Traces/Card - Trace"].attrs.update({"x, name": "P1", "x, unit": "mV"})
        file["Traces/Card - Trace_t0dt"] = [[100.0, 1.0]]
    loaded = load(tmp_path / "log.hdf5")
    assert loaded.gates == ("P1", "P2")
    sample.check(loaded)


def rows_of(sample):
    return "".join(f"{1000 * y:.9g}\t{x:.9g}\t{z.real}\n" for x, y, z in sample.points())


def test_qtlab_header_gives_names_and_units(tmp_path, sample):
    names = ["P2 (mV)", "P1 [V]", "Current (pA)"]
    head = "".join(f"# Column {k}:\n#\tname: {n}\n#\tsize: 9\n" for k, n in enumerate(names, 1))
    (tmp_path / "a.dat").write_text(f"# Filename: a.dat\n\n{head}\n{rows_of(sample)}")
    loaded = load(tmp_path / "a.dat")
    assert (loaded.gates, loaded.unit, loaded.notes) == (("P1", "P2"), "V", ())
    sample.check(loaded, sample.signal.real)


@pytest.mark.parametrize("voltages", [True, False])
def test_spyview_meta_file_names_the_loops(tmp_path, sample, voltages):
    bare = "".join(f"{z.real}\t{z.imag}\n" for *_, z in sample.points())
    (tmp_path / "a.dat").write_text(rows_of(sample) if voltages else bare)
    loops = "#inner\n31\n0.1\n0.13\nP1 (V)\n#outer\n24\n-200\n-177\nP2 (mV)\n1\n0\n1\nNothing\n"
    (tmp_path / "a.meta.txt").write_text(loops + ("3\nCurrent\n" if voltages else "1\nI\n2\nQ\n"))
    loaded = load(tmp_path / "a.dat")
    assert (loaded.gates, loaded.unit) == (("P1", "P2"), "V")
    sample.check(loaded, sample.signal.real if voltages else None)


@pytest.mark.parametrize("suffix", ["ibw", "itx"])
@pytest.mark.parametrize("named", [False, True])
def test_igor_waves_take_their_axes_from_the_scaling(tmp_path, sample, suffix, named):
    values = sample.signal if named else sample.signal.real
    wave = IgorWave(values.T, name="my map")
    wave.set_dimscale("x", 100, 1, "P1 (mV)" if named else "mV")
    wave.set_dimscale("y", -0.2, 0.001, "V")
    if named:
        wave.set_dimlabel(1, -1, "P2")
    (wave.save if suffix == "ibw" else wave.save_itx)(tmp_path / "wave")
    loaded = load(tmp_path / "wave")
    sample.check(loaded, values)
    assert loaded.gates == (("P1", "P2") if named else ("x", "y"))
    assert ("x is the wave's rows" in "".join(loaded.notes)) != named


def test_igor_text_as_igor_writes_it(tmp_path, sample):
    body = "".join("\t" + "\t".join(map(str, row)) + "\r" for row in sample.signal.real.T)
    scales = 'X SetScale/I x 0.1,0.13,"V", m; SetScale y -0.2,-0.176,"V", m; SetScale d 0,0,"", m'
    (tmp_path / "m.itx").write_text(f"IGOR\rWAVES/D/N=(31,24)\tm\rBEGIN\r{body}END\r{scales}\r")
    sample.check(load(tmp_path / "m.itx"), sample.signal.real)


def test_igor_hdf5_with_wave_scaling(tmp_path, sample):
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file["m"] = sample.signal.real.T
        file["m"].attrs["IGORWaveScaling"] = [[0, 0], [1, 100], [0.001, -0.2]]
        file["m"].attrs["IGORWaveUnits"] = np.array([[b"A", b"mV", b"V"]])
    sample.check(load(tmp_path / "m.h5"), sample.signal.real)


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    "axes",
    [
        {"xmin": 0.1, "xrez": 0.001, "xmax": 0.13, "ymin": -0.2, "yrez": 0.001, "ymax": -0.177},
        {"x0": 0.1, "dx": 0.001, "nx": 31, "y0": -0.2, "dy": 0.001, "ny": 24},
        {"x": {"start": 0.1, "stop": 0.13, "n": 31}, "y": {"start": -0.2, "step": 1e-3, "n": 24}},
    ],
)
def test_matlab_struct_with_start_and_step(tmp_path, sample, axes, turned):
    values = sample.signal.T if turned else sample.signal
    scipy.io.savemat(tmp_path / "m.mat", {"D": {"m": values, **axes}})
    sample.check(load(tmp_path / "m.mat"))


def test_ranges_without_a_count_are_guessed_only_for_x_and_y(tmp_path, sample):
    ranges = [0.1, 0.13], [-0.2, -0.177]
    scipy.io.savemat(
        tmp_path / "a.mat", {"z": sample.signal, "xrange": ranges[0], "ylim": ranges[1]}
    )
    sample.check(loaded := load(tmp_path / "a.mat"))
    assert "x is x, with 31 points" in loaded.notes[0]
    np.savez(tmp_path / "b.npz", z=sample.signal, P1_range=ranges[0], P2_range=ranges[1])
    with pytest.raises(BadFile, match="which axis is which"):
        load(tmp_path / "b.npz")
    sample.check(load(tmp_path / "b.npz", x="P1", y="P2"))


def loops_of(sample):
    return [
        {"rng": [0.1, 0.13], "npoints": 31, "setchan": "P1", "getchan": []},
        {"rng": sample.y, "npoints": [], "setchan": "P2", "getchan": "DAQ"},
    ]


def test_special_measure(tmp_path, sample):
    loops = loops_of(sample)
    array = np.array([tuple(one.values()) for one in loops], [(key, object) for key in loops[0]])
    data = np.empty(1, object)
    data[0] = sample.signal.real
    saved = {"scan": {"loops": array}, "data": data, "configvals": np.arange(31.0)}
    scipy.io.savemat(tmp_path / "sm.mat", saved, do_compression=True)
    loaded = load(tmp_path / "sm.mat")
    assert loaded.gates == ("P1", "P2")
    sample.check(loaded, sample.signal.real)


def test_special_measure_in_version_7_3(tmp_path, sample):
    with h5py.File(tmp_path / "sm.mat", "w", userblock_size=512) as file:

        def stored(value):
            text = isinstance(value, str)
            values = np.array([*map(ord, value)], np.uint16) if text else np.array(value, float)
            item = file.create_dataset(
                f"#refs#/{len(file.get('#refs#', ()))}", data=np.atleast_2d(values).T
            )
            item.attrs["MATLAB_class"] = np.bytes_("char" if text else "double")
            if not values.size:
                item.attrs["MATLAB_empty"] = 1
            return [item.ref]

        for key in loops_of(sample)[0]:
            links = [stored(loop[key]) for loop in loops_of(sample)]
            file.create_dataset(f"scan/loops/{key}", data=links, dtype=h5py.ref_dtype)
        file.create_dataset("data", data=[stored(sample.signal.real)], dtype=h5py.ref_dtype)
        file["data"].attrs["MATLAB_class"] = np.bytes_("cell")
    with (tmp_path / "sm.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    loaded = load(tmp_path / "sm.mat")
    assert loaded.gates == ("P1", "P2")
    sample.check(loaded, sample.signal.real)


def test_core_tools_hdf5(tmp_path, sample):
    """As its `save_hdf5` writes: the slow gate first, and a compressed snapshot."""
    coords = {
        name: (name, 1000 * values, {"units": "mV", "long_name": name})
        for name, values in (("vP2", sample.y), ("vP1", sample.x))
    }
    variables = {
        name: (("vP2", "vP1"), part, {"units": "mV", "_param_index": (0, at), "param_name": name})
        for at, (name, part) in enumerate(
            [("SD1_I", sample.signal.real), ("SD1_Q", sample.signal.imag)]
        )
    }
    attrs = {"snapshot-gzip": np.array(bytearray(gzip.compress(b"{}"))), "keywords": ["vP1", "vP2"]}
    packed = {name: {"compression": "gzip"} for name in (*coords, *variables)}
    dataset = xarray.Dataset(variables, coords, attrs)
    dataset.to_netcdf(tmp_path / "ds_1.hdf5", engine="h5netcdf", encoding=packed)
    loaded = load(tmp_path / "ds_1.hdf5")
    assert (loaded.gates, loaded.unit) == (("vP1", "vP2"), "mV")
    np.testing.assert_allclose(loaded.signal, sample.signal)


@pytest.mark.parametrize("dump", [str, json.dumps])
def test_quantify_dataset(tmp_path, sample, dump):
    """As its `write_dataset` writes: flat arrays, whose attributes are JSON from version 2 on."""
    x, y, signal = np.array(list(sample.points())).T

    def flat(values, name, unit):
        return "dim_0", values, {"name": dump(name), "long_name": dump(name), "units": dump(unit)}

    variables = {
        "y0": flat(np.abs(signal), "magn", "V"),
        "y1": flat(np.angle(signal, deg=True), "phase", "deg"),
    }
    coords = {"x0": flat(1000 * x.real, "P1", "mV"), "x1": flat(y.real, "P2", "V")}
    xarray.Dataset(variables, coords).to_netcdf(tmp_path / "dataset.hdf5", engine="h5netcdf")
    loaded = load(tmp_path / "dataset.hdf5")
    assert loaded.gates == ("P1", "P2")
    sample.check(loaded)


@pytest.mark.parametrize("name", ["m.npy", "m.csv"])
def test_a_bare_matrix_takes_its_ranges_from_the_caller(tmp_path, sample, name):
    (np.save if name == "m.npy" else np.savetxt)(tmp_path / name, sample.signal.real)
    with pytest.raises(BadFile, match="--x-range FIRST LAST"):
        load(tmp_path / name)
    with pytest.raises(BadFile, match="together"):
        load(tmp_path / name, x_range=(0.1, 0.13))
    loaded = load(tmp_path / name, x_range=(0.1, 0.13), y_range=(-0.2, -0.177))
    sample.check(loaded, sample.signal.real)
    assert "x is the 31 points along each row" in loaded.notes[0]


def test_a_table_without_a_header_says_which_column_is_x(tmp_path, sample):
    (tmp_path / "a.csv").write_text(rows_of(sample))
    assert "x is column 1, and y is column 2" in load(tmp_path / "a.csv").notes[0]


def test_a_few_long_rows_are_a_map(tmp_path):
    signal = np.random.default_rng(0).normal(size=(5, 300))
    np.savez(tmp_path / "a.npz", x=np.arange(300.0), y=np.arange(5.0), signal=signal)
    np.testing.assert_array_equal(load(tmp_path / "a.npz").signal, signal)


def test_a_pickled_npy_is_not_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}, {}], object))
    with pytest.raises(BadFile, match="Pickled objects are never loaded"):
        load(tmp_path / "a.npy")


def test_a_struct_that_unpacks_beyond_the_limit_is_refused_unopened(tmp_path, monkeypatch):
    scipy.io.savemat(tmp_path / "a.mat", {"D": {"m": np.zeros((600, 600))}}, do_compression=True)
    monkeypatch.setattr(quantities, "LARGEST", 1e6)
    monkeypatch.setattr(scipy.io, "loadmat", None)
    with pytest.raises(BadFile, match="unpacks to 3 MB"):
        load(tmp_path / "a.mat")


@pytest.mark.parametrize("name", ["log.hdf5", "wave.ibw", "wave.itx", "bare.npy"])
def test_a_small_file_that_would_grow_beyond_the_limit_is_refused(tmp_path, monkeypatch, name):
    path, counts = tmp_path / name, np.zeros((400, 400), np.int8)
    if name == "log.hdf5":
        with h5py.File(path, "w") as file:
            file["Data/Channel names"] = np.array([("P1", ""), ("P2", ""), ("I", "")], "S2,S1")
            file.create_dataset("Data/Data", (10**5, 3, 10**5), "f8", chunks=(10, 3, 10))
    elif name == "bare.npy":
        np.save(path, counts)
    else:
        wave = IgorWave(counts, name="map")
        (wave.save if name == "wave.ibw" else wave.save_itx)(path)
    monkeypatch.setattr(quantities, "LARGEST", 1_000_000)
    assert path.stat().st_size < quantities.LARGEST
    with pytest.raises(BadFile, match="the limit is 1 MB"):
        load(path, x_range=(0, 1), y_range=(0, 1))


@pytest.mark.parametrize("names", ["pairs", "plain"])
@pytest.mark.parametrize("home", ["Data", "/"])
def test_labber_log_with_nothing_but_its_data(tmp_path, sample, names, home):
    x, y = np.meshgrid(sample.x, sample.y)
    channels = ["DAC - P1", "DAC - B", "DAC - P2", "DAC - S", "Lockin - Value"]
    data = [x, 0 * x + 0.4, y, -0.1 * (x + y), sample.signal.real]
    with h5py.File(tmp_path / "log.hdf5", "w") as file:
        pairs = table([(name, "") for name in channels], "name", "info")
        file["Data/Channel names"] = pairs if names == "pairs" else np.array(channels, "S")
        file["Data/Data"] = np.transpose(data, (2, 0, 1))
        file[home].attrs["Step dimensions"] = [31, 1, 24, 1]
    loaded = load(tmp_path / "log.hdf5")
    assert loaded.gates == ("P1", "P2")
    sample.check(loaded, sample.signal.real)


@pytest.mark.parametrize("order", ["S P1 P2", "P1 S P2"])
def test_a_labber_channel_that_follows_the_loops_is_no_axis(tmp_path, sample, order):
    x, y = np.meshgrid(sample.x, sample.y)
    steps = {"P1": (x, 31), "P2": (y, 24), "S": (-0.1 * x - 0.23 * y, 1)}
    data, sizes = zip(*map(steps.get, order.split()), strict=True)
    with h5py.File(tmp_path / "log.hdf5", "w") as file:
        file["Data/Channel names"] = np.array([*order.split(), "I"], "S")
        file["Data/Data"] = np.transpose([*data, sample.signal.real], (2, 0, 1))
        file["Data"].attrs["Step dimensions"] = sizes
    loaded = load(tmp_path / "log.hdf5")
    assert loaded.gates == ("P1", "P2")
    sample.check(loaded, sample.signal.real)


@pytest.mark.parametrize("size", [4, 8])
@pytest.mark.parametrize("units", [True, False])
def test_spyview_binary_matrix(tmp_path, sample, size, units):
    head = "Units, I (pA),P1, left (mV), 1.0e+02, 130,P2 (V), -0.2, -0.177,Nothing, 0, 1\n" * units
    content = (
        f"{head}31 24 1 {size}\n".encode() + sample.signal.real.T.astype(f"<f{size}").tobytes()
    )
    (tmp_path / "map").write_bytes(content)
    ranges = {} if units else {"x_range": (0.1, 0.13), "y_range": (-0.2, -0.177)}
    loaded = load(tmp_path / "map", **ranges)
    assert loaded.gates == (("P1, left", "P2") if units else ("x", "y"))
    sample.check(loaded, sample.signal.real)
    (tmp_path / "cut.mtx").write_bytes(content[:-100])
    with pytest.raises(BadFile, match="promises 31×24×1 values"):
        load(tmp_path / "cut.mtx")


@pytest.mark.parametrize("form", ["SD{}_{}", "{1}_SD{0}", "digitiser.SD{}{}"])
def test_a_sensors_name_picks_both_of_its_quadratures(tmp_path, sample, form):
    arrays = {
        form.format(number, part): (("vP2", "vP1"), number * values)
        for number in (1, 2, 10)
        for part, values in (("I", sample.signal.real), ("Q", sample.signal.imag))
    }
    xarray.Dataset(arrays, {"vP1": sample.x, "vP2": sample.y}).to_netcdf(
        tmp_path / "a.hdf5", engine="h5netcdf"
    )
    for number in (1, 2):
        sample.check(load(tmp_path / "a.hdf5", signal=f"SD{number}"), number * sample.signal)
    for name, said in (("SD3", "names nothing"), ("SD", "Choose")):
        with pytest.raises(BadFile, match=said):
            load(tmp_path / "a.hdf5", signal=name)
