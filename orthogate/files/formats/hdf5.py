"""HDF5 files: plain, Igor's and legacy QCoDeS. Labber, MATLAB 7.3 and netCDF are handed on."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from orthogate.files.formats.arrays import parts, sweeps
from orthogate.files.formats.attributes import described, text_of
from orthogate.files.formats.igor import Scale, wave
from orthogate.files.formats.labber import is_labber, read_labber
from orthogate.files.formats.matlab import read_matlab_hdf5
from orthogate.files.quantities import BadFile, Quantity, check_size, listed, quantity


def read_hdf5(path: Path, run: str | None, notes: list[str], *, matlab: bool) -> list[Quantity]:
    """`run` names a group."""
    with _opened(path) as file:
        found: dict[str, h5py.Dataset] = {}
        file.visititems(lambda name, item: found.update({name: item}))
        group = (run or "").strip("/")
        datasets = {
            name: item
            for name, item in found.items()
            if isinstance(item, h5py.Dataset)
            and (not group or name.startswith(f"{group}/"))
            and item.dtype.kind in "biufcV"
            and item.shape
        }
        if group and not datasets:
            groups = [name for name, item in found.items() if isinstance(item, h5py.Group)]
            raise BadFile(f"--run {run!r} names no group. Choose from: {listed(groups) or 'none'}.")
        check_size(sum(item.nbytes for item in datasets.values()))
        if is_labber(file[group or "/"]):
            return read_labber(file[group or "/"], notes)
        if matlab:
            return read_matlab_hdf5(file[group or "/"], notes)
        if any("is_setpoint" in item.attrs for item in datasets.values()):
            return _legacy_qcodes(datasets)
        is_netcdf = "_NCProperties" in file.attrs or any(
            "_Netcdf4Dimid" in item.attrs for item in datasets.values()
        )
        if not is_netcdf or any("/" in name.removeprefix(f"{group}/") for name in datasets):
            return _with_axes(found, datasets)
    from orthogate.files.formats.netcdf import read_netcdf

    return read_netcdf(path, "h5netcdf", group or None)


def _opened(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r")
    except OSError:  # a measurement that is still writing holds a lock
        return h5py.File(path, "r", locking=False)


def _with_axes(
    found: dict[str, h5py.HLObject], datasets: dict[str, h5py.Dataset]
) -> list[Quantity]:
    """The arrays. A map with no vectors beside it takes its axes from a scaling or from ranges."""
    lengths = {item.size for item in datasets.values() if item.size == max(item.shape)}
    arrays = []
    for name, item in datasets.items():
        scaled = "IGORWaveScaling" in item.attrs and (
            item.ndim == 1 or not set(item.shape[:2]) <= lengths
        )
        arrays += [_igor_wave(name, item)] if scaled else _plain(name, item)
    numbers = {
        name: item[()]
        for name, item in found.items()
        if isinstance(item, h5py.Dataset) and item.size in (1, 2)
    }
    return arrays + [
        replace(quantity(name, values), place=place)
        for name, values, place in sweeps(numbers, arrays)
    ]


def _igor_wave(name: str, item: h5py.Dataset) -> Quantity:
    """Each attribute's first entry is for the data, and the others are for the dimensions."""
    units = [text_of(one) for one in np.ravel(item.attrs.get("IGORWaveUnits", ()))]
    units += [""] * (item.ndim + 1)
    scales = [
        Scale(start, step, unit)
        for (step, start), unit in zip(item.attrs["IGORWaveScaling"][1:], units[1:], strict=False)
    ]
    return wave(name, item[()], units[0], scales)


def _plain(name: str, item: h5py.Dataset) -> list[Quantity]:
    found = parts(name, item[()], *described(item))
    if len(found) == 1 and found[0].values.ndim == item.ndim == 2 and all(map(len, item.dims)):
        scales = [dimension[0] for dimension in item.dims]
        if tuple(scale.size for scale in scales) == item.shape:
            axes = tuple(
                quantity(scale.name.lstrip("/"), scale[()].reshape(shape), *described(scale))
                for scale, shape in zip(scales, ((-1, 1), (1, -1)), strict=True)
            )
            return [replace(found[0], axes=axes)]
    return found


def _legacy_qcodes(datasets: dict[str, h5py.Dataset]) -> list[Quantity]:
    """Each array is one column, as long as the scan got, with its shape in an attribute."""
    arrays = {name.rpartition("/")[2]: item for name, item in datasets.items()}

    def read(name: str, dimensions: int = 0, axes: tuple[Quantity, ...] = ()) -> Quantity:
        item = arrays[name]
        shape = tuple(int(size) for size in item.attrs["shape"])
        check_size(8 * np.prod(shape, dtype=float))
        values, stored = np.full(shape, np.nan), item[()].ravel()
        values.flat[: len(stored)] = stored
        padded = values.reshape(shape + (1,) * (dimensions - len(shape)))
        return quantity(name, padded, *described(item), axes)

    measured = []
    for name, item in arrays.items():
        if text_of(item.attrs.get("is_setpoint", "True")) != "True":
            setpoints = [text_of(one) for one in item.attrs["set_arrays"]]
            axes = tuple(read(one, len(item.attrs["shape"])) for one in setpoints)
            measured.append(read(name, axes=axes))
    return measured
