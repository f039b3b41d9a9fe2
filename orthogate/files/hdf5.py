"""HDF5 files: plain, MATLAB 7.3, legacy QCoDeS, and netCDF 4, which is handed on."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from orthogate.files.archives import parts
from orthogate.files.quantities import BadFile, Quantity, check_size, listed, quantity


def read_hdf5(path: Path, run: str | None, *, matlab: bool) -> list[Quantity]:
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
        if any("is_setpoint" in item.attrs for item in datasets.values()):
            return _legacy_qcodes(datasets)
        is_netcdf = "_NCProperties" in file.attrs or any(
            "_Netcdf4Dimid" in item.attrs for item in datasets.values()
        )
        if not is_netcdf or any("/" in name.removeprefix(f"{group}/") for name in datasets):
            return [one for name, item in datasets.items() for one in _plain(name, item, matlab)]
    from orthogate.files.netcdf import read_netcdf

    return read_netcdf(path, "h5netcdf", group or None)


def _opened(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r")
    except OSError:  # a measurement that is still writing holds a lock
        return h5py.File(path, "r", locking=False)


def _text(value: Any) -> str:
    """An attribute as text. Legacy QCoDeS wrote units as the text of a list."""
    value = np.ravel(value)[0] if np.size(value) else ""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text.strip("[]'\"") if text.startswith("['") or text == "[]" else text


def _described(item: h5py.Dataset) -> tuple[str, list[str]]:
    def texts(*keys: str) -> list[str]:
        return [_text(item.attrs[key]) for key in item.attrs if key.lower() in keys]

    unit = next((one for one in texts("unit", "units") if one not in ("", "None")), "")
    return unit, texts("label", "long_name")


def _plain(name: str, item: h5py.Dataset, matlab: bool) -> list[Quantity]:
    if matlab and (name.startswith("#") or _text(item.attrs.get("MATLAB_class", "")) == "char"):
        return []
    found = parts(name, item[()].T if matlab else item[()], *_described(item))
    if len(found) == 1 and found[0].values.ndim == item.ndim == 2 and all(map(len, item.dims)):
        scales = [dimension[0] for dimension in item.dims]
        if tuple(scale.size for scale in scales) == item.shape:
            axes = tuple(
                quantity(scale.name.lstrip("/"), scale[()].reshape(shape), *_described(scale))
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
        return quantity(name, padded, *_described(item), axes)

    measured = []
    for name, item in arrays.items():
        if _text(item.attrs.get("is_setpoint", "True")) != "True":
            setpoints = [_text(one) for one in item.attrs["set_arrays"]]
            axes = tuple(read(one, len(item.attrs["shape"])) for one in setpoints)
            measured.append(read(name, axes=axes))
    return measured
