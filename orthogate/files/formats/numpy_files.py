"""NumPy's .npz and .npy files."""

import zipfile
from pathlib import Path

import numpy as np

from orthogate.files.formats.arrays import loose
from orthogate.files.quantities import BadFile, Quantity, check_size


def read_numpy(path: Path, notes: list[str]) -> list[Quantity]:
    if not zipfile.is_zipfile(path):
        with path.open("rb") as file:
            if file.read(2) == b"PK":
                raise zipfile.BadZipFile("the archive has no end")
        try:  # mapping the file checks the size that its header claims
            return loose({"data": np.array(np.load(path, "r", allow_pickle=False))})
        except ValueError as error:
            if "Python objects" not in str(error):
                raise
            raise BadFile("Pickled objects are never loaded. Save a numeric array.") from error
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
