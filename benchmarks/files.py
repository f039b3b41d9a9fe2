"""Time and peak memory of `load` for a map ten times the usual size, in each format.

python benchmarks/files.py
"""

import contextlib
import io
import tempfile
import time
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import scipy.io
import xarray
from igorwriter import IgorWave
from qcodes.dataset import Measurement, connect, new_experiment

from orthogate import load

USUAL, LARGE = 300, 949  # pixels a side
REPEATS = 3
BOUND = 12.0  # on the growth of time and of memory


def points(x, y, signal):
    return np.column_stack([*(axis.ravel() for axis in np.meshgrid(x, y)), signal.ravel()])


def write_columns(path, x, y, signal):
    np.savetxt(path, points(x, y, signal), "%.8g", ",", header="P1 (V),P2 (V),I", comments="")


def write_commas(path, x, y, signal):
    write_columns(path, x, y, signal)
    path.write_text(path.read_text().replace(",", ";").replace(".", ","))


def write_matrix(path, x, y, signal):
    np.savetxt(path, np.block([[np.nan, x], [y[:, None], signal]]), "%.8g", "\t")


def write_hdf5(path, x, y, signal):
    with h5py.File(path, "w") as file:
        file.update(x=x, y=y, signal=signal)


def write_netcdf(path, x, y, signal):
    xarray.Dataset({"I": (("y", "x"), signal)}, {"x": x, "y": y}).to_netcdf(path, engine="h5netcdf")


def write_database(path, x, y, signal):
    with contextlib.closing(connect(path)) as connection, contextlib.redirect_stdout(io.StringIO()):
        measurement = Measurement(new_experiment("map", "chip", conn=connection))
        for name, setpoints in (("y", None), ("x", None), ("s", ["y", "x"])):
            measurement.register_custom_parameter(name, setpoints=setpoints)
        with measurement.run(in_memory_cache=False) as saver:
            saver.add_result(*zip("xys", points(x, y, signal).T, strict=True))


def write_labber(path, x, y, signal):
    names = np.array([(name, "") for name in ("P1", "P2", "I")], "S2,S1")
    with h5py.File(path, "w") as file:
        file["Data/Channel names"], file["Log list"] = names, names[2:]
        file["Data/Data"] = np.transpose([*np.meshgrid(x, y), signal], (2, 0, 1))


def write_qtlab(path, x, y, signal):
    names = ("P1 (V)", "P2 (V)", "I (A)")
    header = "\n".join(f"Column {k}:\n\tname: {name}" for k, name in enumerate(names, 1))
    np.savetxt(path, points(x, y, signal), "%.8g", "\t", header=header)


def write_igor(path, x, y, signal):
    wave = IgorWave(signal.T, name="map")
    wave.set_dimscale("x", x[0], x[1] - x[0], "V")
    wave.set_dimscale("y", y[0], y[1] - y[0], "V")
    (wave.save if path.suffix == ".ibw" else wave.save_itx)(path)


def write_struct(path, x, y, signal):
    scipy.io.savemat(path, {"D": {"m": signal, "xrange": x[[0, -1]], "yrange": y[[0, -1]]}})


def write_sensors(path, x, y, signal):
    stack = ("sensors", "x", "y"), [signal.T, signal]
    dataset = xarray.Dataset({"I": stack, "Q": stack}, {"sensors": ["a", "b"], "x": x, "y": y})
    dataset.to_netcdf(path, engine="h5netcdf")


def write_slanted(path, x, y, signal):
    np.savez(path, x=x - 0.3 * y[:, None], y=y[:, None] - 0.2 * x, signal=signal)


WRITERS = {
    "columns.csv": write_columns,
    "decimal-commas.csv": write_commas,
    "matrix.tsv": write_matrix,
    "map.npz": lambda path, x, y, signal: np.savez(path, x=x, y=y, signal=signal),
    "map.mat": lambda path, x, y, signal: scipy.io.savemat(path, {"x": x, "y": y, "s": signal}),
    "map.h5": write_hdf5,
    "map.nc": write_netcdf,
    "qcodes.db": write_database,
    "labber.hdf5": write_labber,
    "qtlab.dat": write_qtlab,
    "igor.ibw": write_igor,
    "igor.itx": write_igor,
    "struct.mat": write_struct,
    "two-sensors.h5": write_sensors,
    "parallelogram.npz": write_slanted,
    "bare.npy": lambda path, x, y, signal: np.save(path, signal),
}


def read(path):
    return load(
        path, **dict.fromkeys(["x_range", "y_range"], (0, 1)) if "bare" in path.name else {}
    )


def seconds(path):
    start = time.process_time()
    read(path)
    return time.process_time() - start


def peak_bytes(path):
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    print("| file | 300×300 | time, 10 times the size | memory, 10 times the size |")
    print("|---" * 4 + "|")
    missed = False
    for name, write in WRITERS.items():
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, f"{side}-{name}") for side in (USUAL, LARGE)]
            for path, side in zip(paths, (USUAL, LARGE), strict=True):
                axis = np.linspace(0.1, 0.2, side)
                write(path, axis, axis + 0.1, np.random.default_rng(0).normal(size=(side, side)))
            read(paths[0])  # imports the reader
            times = np.median([[seconds(path) for path in paths] for _ in range(REPEATS)], axis=0)
            usual, large = map(peak_bytes, paths)
        print(
            f"| {name} | {times[0] * 1e3:.0f} ms, {usual / 1e6:.0f} MB "
            f"| ×{times[1] / times[0]:.1f} | ×{large / usual:.1f} |",
            flush=True,
        )
        missed |= max(times[1] / times[0], large / usual) > BOUND
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
