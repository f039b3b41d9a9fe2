"""Check a map, and put it on the small, even, ascending float32 grid that the rest works on."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from orthogate.arrays import Floats, Mask
from orthogate.extraction.kernels.compiling import kernel
from orthogate.extraction.kernels.filters import Image, blur
from orthogate.extraction.result import Refused

SMALLEST = 16  # pixels a side: two segments and the gap between them
LARGEST = 400  # pixels a side after binning, which leaves 40 a cell in a map of ten
UNEVEN = 0.02  # steps by which a setpoint may miss the even grid without resampling
SPIKE = 3.0  # ranges of the other pixels by which a glitch lies outside them


@dataclass(frozen=True, eq=False)
class Grid:
    planes: Image  # [I and Q or the one real signal, row, column], with its gaps filled in
    measured: Mask  # [row, column]
    origin: Floats  # (x, y) of pixel (0, 0)
    step: Floats  # (x, y), both positive
    striped: int | None = None  # 1 if cleaning took an offset out of each row, and 0 for columns

    def volts(self, column: float, row: float) -> tuple[float, float]:
        x, y = self.origin + self.step * (column, row)
        return float(x), float(y)


def checked(x: ArrayLike, y: ArrayLike, signal: ArrayLike) -> tuple[Floats, Floats, np.ndarray]:
    """The map with ascending axes and signal[y, x]. Raises ValueError if it is not a map."""
    kind: type = np.complex128 if np.iscomplexobj(signal) else np.float64
    if getattr(signal, "dtype", None) == np.complex64:  # a digitiser's; widening it takes long
        kind = np.complex64
    values = _numbers("signal", signal, kind)
    if values.ndim != 2:
        raise ValueError(f"signal has shape {values.shape}; give one map, signal[len(y), len(x)].")
    across, up = _axis("x", x), _axis("y", y)
    if values.shape != (len(up), len(across)):
        if values.shape != (len(across), len(up)):
            raise ValueError(
                f"signal has shape {values.shape}, but x has {len(across)} values and y has "
                f"{len(up)}; give signal[len(y), len(x)]."
            )
        values = values.T
    up, values = _ascending(up, values)
    across, turned = _ascending(across, values.T)
    return across, up, turned.T


def to_grid(x: ArrayLike, y: ArrayLike, signal: ArrayLike) -> Grid:
    across, up, values = checked(x, y, signal)
    _require_size(values.shape)
    rows, columns = _taken(values)
    across, up, values = across[columns], up[rows], values[rows, columns]
    _require_size(values.shape)
    values = np.ascontiguousarray(_evenly(across, _evenly(up, values).T).T)
    step = np.array([(axis[-1] - axis[0]) / (len(axis) - 1) for axis in (across, up)])
    bins = _bins(values.shape[::-1], step.tolist())
    parts = values.view(values.real.dtype).reshape(*values.shape, -1)
    parts = parts if parts.flags.writeable else parts.copy()  # or every kernel compiles again
    if bins.max() > 1:
        parts = _bin(parts.astype(np.float64, copy=False), *bins[::-1].tolist())
    planes, measured = _scaled(parts)
    origin = np.array([across[0], up[0]]) + step * (bins - 1) / 2
    return Grid(planes, measured, origin, step * bins)


def _numbers(name: str, values: ArrayLike, kind: type) -> np.ndarray:
    try:
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(kind), np.nan)
        return np.asarray(values, dtype=kind)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers ({error}).") from error


def _axis(name: str, values: ArrayLike) -> Floats:
    if np.iscomplexobj(values):
        raise ValueError(f"{name} is complex; give the gate's voltages, and I + 1j*Q as signal.")
    axis = _numbers(name, values, np.float64)
    if axis.ndim != 1:
        raise ValueError(f"{name} has shape {axis.shape}; give the setpoints as a 1-D array.")
    if _runs(axis):
        return axis
    known = axis[np.isfinite(axis)]
    if len(known) > 1 and known.min() == known.max():
        raise ValueError(f"{name} never changes; give the voltages that the gate was swept over.")
    return axis


def _runs(axis: Floats) -> bool:
    """Whether its ends are two different numbers."""
    return len(axis) > 1 and 0 < abs(axis.item(-1) - axis.item(0)) < np.inf


def _ascending(axis: Floats, values: np.ndarray) -> tuple[Floats, np.ndarray]:
    """Sort the rows by setpoint, averaging repeats and dropping those that were never set."""
    if _runs(axis):
        if (axis[1:] > axis[:-1]).all():
            return axis, values
        if (axis[1:] < axis[:-1]).all():
            return axis[::-1], values[::-1]
    known = np.isfinite(axis)
    axis, which = np.unique(axis[known], return_inverse=True)
    total, count = np.zeros((2, len(axis), values.shape[1]), values.dtype)
    finite = np.isfinite(values[known])
    np.add.at(total, which, np.where(finite, values[known], 0))
    np.add.at(count, which, finite)
    return axis, np.divide(total, count, out=np.full_like(total, np.nan), where=count != 0)


def _require_size(shape: tuple[int, ...]) -> None:
    if min(shape) < SMALLEST:
        size = f"Only {shape[1]}×{shape[0]} pixels were measured."
        raise Refused("too_small", f"{size} Take at least 40 along each axis.")


def _taken(values: np.ndarray) -> tuple[slice, slice]:
    """Leave out the margins that an interrupted scan left as NaN or as zeros."""
    if all(0 < abs(values.item(corner)) < np.inf for corner in (0, -1)):
        return slice(None), slice(None)
    edges = (values[0], values[-1], values[:, 0], values[:, -1])
    if all((np.isfinite(edge) & (edge != 0)).any() for edge in edges):
        return slice(None), slice(None)
    finite = np.isfinite(values)
    filled = finite & (values != 0)
    if not filled.any():
        raise Refused("no_data")
    rows, columns = np.flatnonzero(filled.any(axis=1)), np.flatnonzero(filled.any(axis=0))
    # The row in which the scan stopped is part zeros.
    low, high = rows[0] + (rows[0] > 0), rows[-1] + (rows[-1] == len(values) - 1)
    return slice(low, high), slice(columns[0], columns[-1] + 1)


def _evenly(axis: Floats, values: np.ndarray) -> np.ndarray:
    """Interpolate the rows onto as many even steps."""
    even = axis[0] + np.arange(len(axis)) * ((axis[-1] - axis[0]) / (len(axis) - 1))
    if np.abs(axis - even).max() <= UNEVEN * (even[1] - even[0]):
        return values
    place = np.interp(even, axis, np.arange(len(axis)))
    below = np.minimum(place.astype(int), len(axis) - 2)
    share = (place - below)[:, None]
    values = np.where(np.isfinite(values), values, np.nan)
    return values[below] * (1 - share) + values[below + 1] * share


def _bins(counts: tuple[int, ...], step: list[float]) -> np.ndarray:
    """Pixels to average along (x, y), so that a cell comes out about as wide as it is tall."""
    long, short = (1, 0) if counts[1] > counts[0] else (0, 1)
    oblong = counts[long] / counts[short]
    # A long, thin scan of square pixels is left so. Any other ratio of steps may be one of units.
    if 1 / 3 < step[short] / step[long] < oblong:
        oblong = step[short] / step[long]
    bins = [-(-count // LARGEST) for count in counts]
    bins[long] = max(bins[long], int(bins[short] * oblong / 1.25))
    return np.minimum(bins, [count // SMALLEST for count in counts])


@kernel
def _bin(values: Floats, tall: int, wide: int) -> Floats:
    """Mean of the finite pixels in each block of values[row, column, plane]."""
    rows, columns, planes = values.shape[0] // tall, values.shape[1] // wide, values.shape[2]
    out = np.empty((rows, columns, planes))
    for r in range(rows):
        for c in range(columns):
            for plane in range(planes):
                total, count = 0.0, 0
                for i in range(r * tall, (r + 1) * tall):
                    for j in range(c * wide, (c + 1) * wide):
                        if np.isfinite(values[i, j, plane]):
                            total += values[i, j, plane]
                            count += 1
                out[r, c, plane] = total / count if count else np.nan
    return out


def _scaled(values: Floats) -> tuple[Image, Mask]:
    """Centre and scale before rounding to float32: offsets dwarf signals, and amperes are tiny."""
    flat = values.reshape(-1, values.shape[2])
    sample = flat[:: len(flat) // 4000 * 6 + 1]
    sample = sample.T.copy()
    if not np.isfinite(sample).all():
        sample = sample[:, np.isfinite(sample).all(axis=0)]
    sample.sort()
    count = sample.shape[1]
    if count < SMALLEST:
        raise Refused("no_data")
    low, middle, high = sample[:, [count // 300, count // 2, -(-count * 299 // 300) - 1]].T.copy()
    span = (high - low).max() or np.abs(flat - middle)[np.isfinite(flat)].max()
    if span == 0:
        raise Refused("no_data")
    planes, measured = _narrowed(values, middle, values.dtype.type(1) / span)
    if not measured.all():
        planes = np.stack([_filled(plane, measured) for plane in planes])
    return planes, measured


@kernel
def _narrowed(values: Floats, middle: Floats, factor: float) -> tuple[Image, Mask]:
    """The planes, and the pixels that are neither NaN nor a glitch in any of them."""
    rows, columns, planes = values.shape
    measured = np.empty(rows * columns, np.bool_)
    out = np.empty((planes, rows, columns), np.float32)
    source, first, last = values.reshape(-1), out[0].reshape(-1), out[-1].reshape(-1)
    if planes == 1:
        for i in range(len(first)):
            first[i] = (source[i] - middle[0]) * factor
    else:  # a stride that the compiler knows lets it vectorise
        for i in range(len(first)):
            first[i] = (source[2 * i] - middle[0]) * factor
            last[i] = (source[2 * i + 1] - middle[1]) * factor
    for i in range(len(first)):
        measured[i] = (abs(first[i]) <= 1 + SPIKE) & (abs(last[i]) <= 1 + SPIKE)
    return out, measured.reshape(rows, columns)


def _filled(plane: Image, measured: Mask) -> Image:
    """Fill each gap from the nearest measured pixels."""
    known, weight = np.where(measured, plane, np.float32(0)), measured.astype(np.float32)
    out, missing = known.copy(), ~measured
    for width in (0.8, 3.0, 12.0):
        share = blur(weight, width)
        reached = missing & (share > 0.05)
        out[reached] = blur(known, width)[reached] / share[reached]
        missing &= ~reached
        if not missing.any():
            break
    return out
