"""netCDF as xarray writes it, and so the exports of QCoDeS, Quantify, core_tools and QUAlibrate."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import xarray

from orthogate.files.channels import FEW
from orthogate.files.formats.arrays import parts
from orthogate.files.formats.attributes import text_of
from orthogate.files.quantities import Quantity, is_numeric, quantity


def read_netcdf(
    path: Path, engine: Literal["scipy", "h5netcdf"], group: str | None = None
) -> list[Quantity]:
    with xarray.open_dataset(
        path, engine=engine, group=group, decode_times=False, decode_timedelta=False
    ) as dataset:
        dataset = _unpacked(dataset.load())
    found = []
    for key, array in dataset.variables.items():
        name, unit, labels = _described(str(key), array)
        pieces = parts(name, array.values, unit, labels)
        axes = _axes(dataset, dataset[key]) if key in dataset.data_vars else ()
        if len(axes) > 1 and is_numeric(array.dtype):
            pieces = [replace(quantity(name, array.values, unit, labels), axes=axes)]
        found += pieces
    return found


def _unpacked(dataset: xarray.Dataset) -> xarray.Dataset:
    """QCoDeS stores an unfinished grid as one index into it (CF's compression by gathering)."""
    for key, index in list(dataset.coords.items()):
        if names := index.attrs.get("compress", "").split():
            places = np.unravel_index(index.values, [dataset.sizes[name] for name in names])
            spread = {
                name: (key, dataset[name].values[at], dataset[name].attrs)
                for name, at in zip(names, places, strict=True)
            }
            dataset = dataset.drop_vars([key, *names]).assign_coords(spread)
    return dataset


def _described(key: str, array: xarray.Variable | xarray.DataArray) -> tuple[str, str, list[str]]:
    """Quantify calls its arrays x0, x1, y0…, and keeps the parameter's name in an attribute."""
    attrs = {name: str(value).strip('"') for name, value in array.attrs.items()}
    numbered = key[:1] in "xy" and key[1:].isdigit() and attrs.get("name")
    labels = [attrs.get("long_name", ""), attrs.get("label", "")]
    unit = attrs.get("units") or attrs.get("unit", "")
    return (attrs["name"], unit, [*labels, key]) if numbered else (key, unit, labels)


def _axes(dataset: xarray.Dataset, array: xarray.DataArray) -> tuple[Quantity, ...]:
    """The coordinates of the dimensions or, if they have none, those that lie along them.

    A further dimension with names, or a short one with no coordinate, lists sensors or channels.
    """
    numeric = {str(k): one for k, one in array.coords.items() if one.ndim and is_numeric(one.dtype)}
    own = {key: numeric[str(key)] for key in array.dims if key in numeric}
    others = {key: one for key, one in numeric.items() if key not in own}
    complete = len(own) == array.ndim > 1
    axes = []
    for key, one in (own if complete else others if len(others) > 1 else numeric).items():
        name, unit, labels = _described(str(key), one)
        shape = [dataset.sizes[dim] if dim in one.dims else 1 for dim in array.dims]
        values = one.transpose(*(dim for dim in array.dims if dim in one.dims)).values
        axes.append(quantity(name, values.real.reshape(shape), unit, labels))
    for dim in array.dims if len(axes) > 1 else ():
        swept = any(axis.values.shape[array.get_axis_num(dim)] > 1 for axis in axes)
        if not swept and (dim in array.coords or array.sizes[dim] <= FEW):
            shape = [-1 if other == dim else 1 for other in array.dims]
            ticks = tuple(text_of(one) for one in array[dim].values)
            axes.append(
                Quantity(str(dim), np.arange(float(len(ticks))).reshape(shape), ticks=ticks)
            )
    return tuple(axes)
