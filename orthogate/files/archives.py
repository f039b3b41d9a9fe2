"""NumPy and MATLAB files: arrays with names, and nothing about their axes."""

import zipfile
from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from orthogate.files.quantities import BadFile, Quantity, check_size, is_numeric, quantity

FEW = 8  # a dimension this short, in a large array, lists channels or columns


def read_numpy(path: Path, notes: list[str]) -> list[Quantity]:
    if not zipfile.is_zipfile(path):
        with path.open("rb") as file:
            if file.read(2) == b"PK":
                raise zipfile.BadZipFile("the archive has no end")
        return loose({"data": np.load(path, allow_pickle=False)})
    with np.load(path, allow_pickle=False) as archive:
        members = archive.zip.infolist()
        if not any(member.filename.endswith(".npy") for member in members):
            raise BadFile("This archive holds no NumPy arrays. Save a spreadsheet as CSV first.")
        check_size(sum(member.file_size for member in members))
        arrays, skipped = {}, []
        for name in archive.files:
            try:
                arrays[name] = archive[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                skipped.append(name)
    found = loose(arrays)
    if skipped:
        cause = f"Pickled objects are never loaded ({', '.join(skipped)})"
        if len(found) < 3:
            raise BadFile(f"{cause}. Save x, y and signal as plain numeric arrays.")
        notes.append(f"{cause}.")
    return found


def read_matlab(path: Path) -> list[Quantity]:
    from scipy.io import loadmat, whosmat

    check_size(sum(8 * prod(shape) for _, shape, _ in whosmat(path, appendmat=False)))
    return loose(dict(_leaves("", loadmat(path, appendmat=False, simplify_cells=True))))


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            if not key.startswith("__"):
                yield from _leaves(f"{name}/{key}".lstrip("/"), inner)
    else:
        yield name, value


def loose(arrays: dict[str, Any]) -> list[Quantity]:
    """The numeric arrays. A text such as `x_unit` or `x_label` describes the array x."""
    texts = {
        name.replace("_", "").lower(): str(np.asarray(value).item())
        for name, value in arrays.items()
        if isinstance(value, str | np.ndarray)
        and np.asarray(value).dtype.kind == "U"
        and np.size(value) == 1
    }
    found = []
    for name, values in arrays.items():
        if isinstance(values, np.ndarray):
            key = name.replace("_", "").lower()
            unit = texts.get(f"{key}unit") or texts.get(f"{key}units", "")
            found += parts(name, values, unit, [texts.get(f"{key}label", "")])
    return found


def parts(name: str, values: np.ndarray, unit: str, labels: list[str]) -> list[Quantity]:
    """An array as it is, or split into its fields, channels or columns."""
    values = np.squeeze(values)
    if fields := values.dtype.names:
        if fields in (("real", "imag"), ("re", "im")):
            return parts(name, values[fields[0]] + 1j * values[fields[1]], unit, labels)
        return [one for key in fields for one in parts(f"{name}/{key}", values[key], unit, [])]
    if not is_numeric(values.dtype) or values.size < 2:
        return []
    shortest = min(values.shape)
    if shortest <= FEW and (values.ndim == 3 or (values.ndim == 2 and max(values.shape) > 250)):
        slices = np.moveaxis(values, values.shape.index(shortest), 0)
        return [quantity(f"{name}[{at}]", one, unit) for at, one in enumerate(slices)]
    return [quantity(name, values, unit, labels)]
