"""One map from a file, whose format is told by its first bytes."""

import stat
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from orthogate.arrays import Floats
from orthogate.files.choosing import Wanted, choose
from orthogate.files.gridding import best_grid, gridded, levels_of, unsnaked
from orthogate.files.quantities import BadFile, Quantity, check_size
from orthogate.files.units import in_volts

SUFFIXES = (
    *(".npz", ".mat", ".db", ".nc", ".h5", ".hdf5", ".hdf"),
    *(".csv", ".tsv", ".dat", ".txt"),
)
HDF5 = b"\x89HDF\r\n\x1a\n"
LOPSIDED = 200  # with no units given, sweeps that differ this much suggest mV against V


@dataclass(frozen=True, eq=False)
class Map:
    x: Floats
    y: Floats
    signal: np.ndarray  # [len(y), len(x)], real or I + 1j*Q; NaN where nothing was measured
    gates: tuple[str, str]
    unit: str = ""  # of both axes; empty if the file does not say
    notes: tuple[str, ...] = ()  # what had to be assumed or put right


def load(
    path: str | PathLike[str],
    x: str | None = None,
    y: str | None = None,
    signal: str | None = None,
    run: int | str | None = None,
) -> Map:
    """Read a map. The other arguments choose where the file holds several. Raises BadFile."""
    notes: list[str] = []
    arrays = _read(Path(path), None if run is None else str(run), notes)
    (across, up), measured = choose(arrays, Wanted(x, y, signal), notes)
    xs, ys, image = _image(across, up, measured, notes)
    x_scale, y_scale, unit = _common_unit(across, up, notes)
    spans = sorted(float(np.ptp(axis[np.isfinite(axis)])) for axis in (xs, ys))
    if not (across.unit and up.unit) and spans[1] > LOPSIDED * spans[0] > 0:
        notes.append(
            f"One sweep is {spans[1] / spans[0]:.0f} times as wide as the other. If one is in mV "
            "and one in V, G is off by 1,000: name the units in the file, as in `P1 (mV)`."
        )
    return Map(xs * x_scale, ys * y_scale, image, (across.name, up.name), unit, tuple(notes))


def _read(path: Path, run: str | None, notes: list[str]) -> list[Quantity]:
    try:
        facts = path.stat()
        if not stat.S_ISREG(facts.st_mode):
            raise BadFile("This is not a file. Name the file that holds the map.")
        with path.open("rb") as file:
            head = file.read(520)
    except OSError as error:
        raise BadFile(f"Cannot open the file: {error.strerror}. Check the path.") from error
    if not head.startswith(b"SQLite format 3"):
        check_size(facts.st_size, "The file has")
    try:
        return _by_format(path, head, run, notes)
    except (BadFile, ImportError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise BadFile(
            f"The file is damaged or only partly written ({error}). Save or copy it again."
        ) from error


def _by_format(path: Path, head: bytes, run: str | None, notes: list[str]) -> list[Quantity]:
    """Readers are imported as needed: some take a second."""
    if head.startswith(b"SQLite format 3"):
        from orthogate.files.database import read_database

        return read_database(path, run, notes)
    if HDF5 in (head[:8], head[512:]):
        from orthogate.files.hdf5 import read_hdf5

        return read_hdf5(path, run, matlab=head.startswith(b"MATLAB"))
    if run is not None:
        notes.append("--run has no effect on this kind of file.")
    if head[:3] == b"CDF" and head[3:4] in (b"\x01", b"\x02"):
        from orthogate.files.netcdf import read_netcdf

        return read_netcdf(path, "scipy")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x93NUMPY")):
        from orthogate.files.archives import read_numpy

        return read_numpy(path, notes)
    if (head[126:128] in (b"IM", b"MI") and b"\0" in head[124:126]) or (
        path.suffix.lower() == ".mat" and b"\0" in head
    ):
        from orthogate.files.archives import read_matlab

        return read_matlab(path)
    from orthogate.files.tables import read_table

    return read_table(path, notes)


def _image(
    x: Quantity, y: Quantity, signal: Quantity, notes: list[str]
) -> tuple[Floats, Floats, np.ndarray]:
    shape = signal.values.shape
    if len(shape) == 2 and sorted([x.values.size, y.values.size]) == sorted(shape):
        for axis in (x, y):
            if not axis.varies:
                raise BadFile(f"{axis.name} never changes. Save the voltages of the sweep.")
        image = unsnaked(signal.values, notes)
        xs, ys = x.values.ravel(), y.values.ravel()
        image = image if x.values.shape[0] == 1 else image.T
        columns, rows = np.isfinite(xs), np.isfinite(ys)
        if np.isfinite(image[~rows]).any() or np.isfinite(image[:, ~columns]).any():
            notes.append("Rows or columns whose voltage is not a number are left out.")
        return xs[columns], ys[rows], image[np.ix_(rows, columns)]
    xs, ys = (np.broadcast_to(axis.values, shape).ravel() for axis in (x, y))
    known = np.isfinite(xs) & np.isfinite(ys)
    if lost := np.count_nonzero(np.isfinite(signal.values).ravel() & ~known):
        notes.append(f"Points whose voltage is not a number are left out: {lost}.")
    grid = best_grid(levels_of(xs[known]), levels_of(ys[known]))
    if grid is None:
        raise BadFile(
            f"The points of {signal.name} do not lie on a grid of {x.name} and {y.name}. "
            "Choose the two swept setpoints with --x and --y, or interpolate onto a grid first."
        )
    return gridded(grid[1], grid[2], signal.values.ravel()[known], notes)


def _common_unit(x: Quantity, y: Quantity, notes: list[str]) -> tuple[float, float, str]:
    """Factors for x and y, and their unit: the file's own, or volts if the two differ."""
    first, second = in_volts(x.unit), in_volts(y.unit)
    if x.unit == y.unit or (first and first == second):
        return 1.0, 1.0, x.unit
    if first and second:
        return first, second, "V"
    if x.unit and y.unit:
        raise BadFile(
            f"{x.name} is in {x.unit} and {y.name} is in {y.unit}, but G needs two voltages. "
            "Choose other axes with --x and --y, or correct the unit to V, mV or uV."
        )
    bare, other = (y, x) if x.unit else (x, y)
    notes.append(f"{bare.name} has no unit, and is taken to be in {other.unit} like {other.name}.")
    return 1.0, 1.0, other.unit
