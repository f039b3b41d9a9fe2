"""Several sensors or channels in one array: part them, and use those that show lines."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from orthogate.arrays import Floats
from orthogate.files.quantities import Quantity

FEW = 8  # a dimension this short, in a large array, lists channels or columns
MOST = 32  # channels that a file may list by name
LONG = 250  # rows of a table of points; a map of 16×16 pixels has more
WORDS = ("sensor", "sensors", "channel", "channels", "chan", "ch", "resonator", "resonators")
SIGNIFICANT = 12.0  # likeness times √pixels; smoothed noise reaches about 6
CLEAREST = 0.999  # likeness of a map without noise


def parted(arrays: list[Quantity]) -> list[Quantity]:
    """Each stack of channels as one array for each, and each table as its columns."""
    lengths = {one.values.size for one in arrays if one.values.ndim == 1}
    return [
        part
        for one in arrays
        for part in (_along_channels(one) if one.axes else _along_short_side(one, lengths))
    ]


def lists_channels(axis: Quantity) -> bool:
    named = bool(axis.ticks) or (axis.says(*WORDS) and not axis.unit)
    return named and 1 < len(np.unique(axis.values[np.isfinite(axis.values)])) <= MOST


def _along_short_side(one: Quantity, lengths: set[int]) -> list[Quantity]:
    shape = one.values.shape
    # With an axis for each side, a few long rows are a scan that was stopped.
    table = len(shape) == 2 and max(shape) > LONG and not set(shape) <= lengths
    if min(shape) > FEW or not (table or len(shape) == 3):
        return [one]
    slices = np.moveaxis(one.values, shape.index(min(shape)), 0)
    if table:
        return [Quantity(f"{one.name}[{at}]", part, one.unit) for at, part in enumerate(slices)]
    return [_channel(one, str(at), part, ()) for at, part in enumerate(slices)]


def _along_channels(one: Quantity) -> list[Quantity]:
    for axis in one.axes:
        rest = tuple(other for other in one.axes if other is not axis)
        if len(rest) < 2 or not lists_channels(axis):
            continue
        levels = np.unique(axis.values[np.isfinite(axis.values)])
        names = axis.ticks or [f"{level:g}" for level in levels]
        return [
            _channel(one, name, *_where(axis.values == level, one.values, rest))
            for name, level in zip(names, levels, strict=True)
        ]
    return [one]


def _where(
    chosen: np.ndarray, values: np.ndarray, axes: tuple[Quantity, ...]
) -> tuple[np.ndarray, tuple[Quantity, ...]]:
    if chosen.ndim > 1 and chosen.size == max(chosen.shape):  # the channels have a dimension
        side, at = int(np.argmax(chosen.shape)), int(chosen.argmax())
        return values.take(at, side), tuple(
            replace(axis, values=axis.values.take(at, side, mode="clip")) for axis in axes
        )
    chosen = np.broadcast_to(chosen, values.shape)
    return values[chosen], tuple(
        replace(axis, values=np.broadcast_to(axis.values, values.shape)[chosen]) for axis in axes
    )


def _channel(one: Quantity, name: str, values: np.ndarray, axes: tuple[Quantity, ...]) -> Quantity:
    return replace(
        one,
        name=f"{one.name}[{name}]",
        values=values,
        aliases=(*(f"{alias}[{name}]" for alias in one.names[1:]), *one.names),
        axes=axes,
        channel=name,
    )


def with_lines(images: Sequence[np.ndarray]) -> list[int]:
    """The places of the maps that show lines, or of the likeliest one if none does."""
    scores = [_likeness(image) * np.sqrt(image.size) for image in images]
    clear = [at for at, score in enumerate(scores) if score > SIGNIFICANT]
    return clear or [int(np.argmax(scores))]


def contrast(image: np.ndarray) -> float:
    """The power of the lines over that of the noise, or 0 if no lines show."""
    alike = min(_likeness(image), CLEAREST)
    return alike / (1 - alike) if alike * np.sqrt(image.size) > SIGNIFICANT else 0.0


def combined(images: Sequence[np.ndarray]) -> np.ndarray:
    """The two mixtures of these maps that hold most of their lines, as I + iQ.

    They are principal components, so lines add up whichever sign each sensor gives them.
    """
    if len(images) == 1:
        return images[0]
    planes = [part for one in images for part in _planes(one)]
    planes = [plane / _noise(plane) for plane in planes]
    details = np.array([np.append(_detail(plane), _detail(plane.T)) for plane in planes])
    weights = np.linalg.eigh(details @ details.T)[1]
    return np.tensordot(weights[:, -1] + 1j * weights[:, -2], planes, 1)


def _planes(image: np.ndarray) -> list[Floats]:
    return [image.real, image.imag] if np.iscomplexobj(image) else [image]


def _bends(plane: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.diff(plane, 2), nan=0.0, posinf=0.0, neginf=0.0)


def _noise(plane: Floats) -> float:
    """In proportion to the noise along the quieter axis, with a floor for maps that have none."""
    sizes = [np.abs(_bends(one)) for one in (plane, plane.T)]
    usual = min(np.median(size[size > 0]) if size.any() else 0.0 for size in sizes)
    return float(max(usual, 1e-3 * sizes[0].max())) or 1.0


def _detail(plane: Floats) -> Floats:
    """Curvature along the rows, less what a whole column shares: that is noise of the slow axis."""
    bends = _bends(plane)
    return gaussian_filter(bends - np.median(bends, axis=0), (0, max(1.2, plane.shape[1] / 200)))


def _likeness(image: np.ndarray) -> float:
    """The correlation of detail in neighbouring rows or columns: lines go on, noise does not."""
    best = 0.0
    for plane in _planes(image) if min(image.shape) > 3 else ():
        for detail in (_detail(plane), _detail(plane.T)):
            detail /= np.abs(detail).max() or 1.0
            shared, power = np.vdot(detail[1:], detail[:-1]), np.vdot(detail, detail)
            best = max(best, float(shared / (power or 1.0)))
    return best
