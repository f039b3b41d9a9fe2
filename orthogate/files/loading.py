"""One map from a file, whose format is told by its first bytes."""

import re
import stat
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from orthogate.arrays import Floats
from orthogate.files.assembling import assembled
from orthogate.files.choosing import Range, Wanted, choose
from orthogate.files.formats import igor, spyview
from orthogate.files.quantities import BadFile, Quantity, check_size
from orthogate.files.units import in_volts

SUFFIXES = (
    *(".npz", ".mat", ".db", ".nc", ".h5", ".hdf5", ".hdf", ".ibw", ".itx", ".mtx"),
    *(".csv", ".tsv", ".dat", ".txt"),
)
HDF5 = b"\x89HDF\r\n\x1a\n"
LOPSIDED = 200  # with no units given, sweeps that differ this much suggest mV against V
# What NumPy, xarray and a table's reader call an array that was given no name.
UNNAMED = re.compile(r"(arr|dim|phony_dim)_\d+|(column|loop) \d+|.*\[\d+\]")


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
    *,
    x_range: Range | None = None,
    y_range: Range | None = None,
) -> Map:
    """Read a map. Raises BadFile.

    `x`, `y`, `signal` and `run` choose where the file holds several. The ranges are the first and
    last voltage of each axis, for a bare matrix signal[y, x].
    """
    notes: list[str] = []
    wanted = Wanted(x, y, signal, _ranges(x_range, y_range))
    arrays = read_arrays(Path(path), None if run is None else str(run), notes)
    (across, up), channels = choose(arrays, wanted, notes)
    places = [
        one.place or (one.name if UNNAMED.fullmatch(one.name) else "") for one in (across, up)
    ]
    if all(places) and (wanted.ranges or not (x or y)):
        notes.append(f"The file does not name its axes. x is {places[0]}, and y is {places[1]}.")
    xs, ys, image = assembled((across, up), channels, notes)
    x_scale, y_scale, unit = _common_unit(across, up, notes)
    spans = sorted(float(np.ptp(axis[np.isfinite(axis)])) for axis in (xs, ys))
    if not (across.unit and up.unit) and spans[1] > LOPSIDED * spans[0] > 0:
        notes.append(
            f"One sweep is {spans[1] / spans[0]:.0f} times as wide as the other. If one is in mV "
            "and one in V, G is off by 1,000: name the units in the file, as in `P1 (mV)`."
        )
    gates = across.name, up.name
    return Map(xs * x_scale, ys * y_scale, image, gates, unit, tuple(dict.fromkeys(notes)))


def _ranges(across: Range | None, up: Range | None) -> tuple[Range, Range] | None:
    if across is None and up is None:
        return None
    if across is None or up is None:
        raise BadFile("Give --x-range and --y-range together, in one unit.")
    for flag, ends in (("--x-range", across), ("--y-range", up)):
        if np.shape(ends) != (2,) or not np.isfinite(ends).all() or ends[0] == ends[1]:
            raise BadFile(f"{flag} takes two different voltages: the first and the last.")
    return across, up


def read_arrays(path: Path, run: str | None, notes: list[str], swept: int = 2) -> list[Quantity]:
    """All that the file holds. Of a database, the run that sweeps two parameters, or just one."""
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
        return _by_format(path, head, run, notes, swept)
    except (BadFile, ImportError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise BadFile(
            f"The file is damaged or only partly written ({error}). Save or copy it again."
        ) from error


def _by_format(
    path: Path, head: bytes, run: str | None, notes: list[str], swept: int
) -> list[Quantity]:
    """Readers are imported as needed: some take a second."""
    if head.startswith(b"SQLite format 3"):
        from orthogate.files.formats.qcodes_database import read_database

        return read_database(path, run, notes, swept)
    if HDF5 in (head[:8], head[512:]):
        from orthogate.files.formats.hdf5 import read_hdf5

        return read_hdf5(path, run, notes, matlab=head.startswith(b"MATLAB"))
    if run is not None:
        notes.append("--run has no effect on this kind of file.")
    if head[:3] == b"CDF" and head[3:4] in (b"\x01", b"\x02"):
        from orthogate.files.formats.netcdf import read_netcdf

        return read_netcdf(path, "scipy")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x93NUMPY")):
        from orthogate.files.formats.numpy_files import read_numpy

        return read_numpy(path, notes)
    if spyview.is_mtx(head, path):
        return spyview.read_mtx(path)
    if (head[126:128] in (b"IM", b"MI") and b"\0" in head[124:126]) or (
        path.suffix.lower() == ".mat" and b"\0" in head
    ):
        from orthogate.files.formats.matlab import read_matlab

        return read_matlab(path, notes)
    if igor.is_binary_wave(head) or path.suffix.lower() == ".ibw":
        return igor.read_binary_wave(path)
    if re.match(rb"(\xef\xbb\xbf)?IGOR[ \t]*[\r\n]", head):
        return igor.read_text_waves(path)
    from orthogate.files.formats.tables import read_table

    return read_table(path, notes)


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
