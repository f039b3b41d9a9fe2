"""What instruments do to a reading: overload codes, wrapped phase, degrees called radians."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from orthogate.arrays import Floats
from orthogate.files.quantities import Quantity

OVERLOAD = 1e30  # SCPI instruments answer ±9.9e37 beyond their range, and 9.91e37 for no reading
APART = 30.0  # ranges of all other readings, by which a code such as 9999 lies outside them
VARIED = 16  # distinct readings; a map with fewer has levels, and no codes
ROUNDING = 1.001  # of a phase's limits, as written in a file
STRIDE = 3  # pixels, about the width of a line
ABRUPT = np.pi / 2  # no resonator's phase turns this far within that stride in much of a map
WRAP = 0.75  # of a turn: a jump this large between neighbouring pixels is a wrap


def without_overloads(one: Quantity, notes: list[str]) -> Quantity:
    values = one.values
    with np.errstate(all="ignore"):
        lost = np.isfinite(values) & (np.abs(values) > OVERLOAD)
    known = values.real[np.isfinite(values) & ~lost]
    for code in (known.min(), known.max()) if known.size else ():
        rest = known[known != code]
        if len(rest) < known.size - 1 and len(np.unique(rest[:5000])) > VARIED:
            gap = max(code - rest.max(), rest.min() - code)
            if gap > APART * np.ptp(rest):
                lost |= values.real == code
    if not lost.any():
        return one
    notes.append(
        f"{np.count_nonzero(lost)} readings of {one.name} are {values.real[lost][0]:.3g} or the "
        "like, as from an overloaded instrument. They are left out."
    )
    return replace(one, values=np.where(lost, np.nan, values))


def in_radians(phase: Quantity, notes: list[str]) -> Floats:
    unit, known = phase.unit.lower(), phase.values[np.isfinite(phase.values)]
    if unit.startswith(("deg", "°")):
        return np.radians(phase.values)
    if not unit.startswith("rad"):
        unit = "degrees" if np.abs(known).max(initial=0.0) > ROUNDING * 2 * np.pi else "radians"
        notes.append(f"{phase.name} has no unit. From its range it is taken to be in {unit}.")
    elif len(known) > STRIDE and not _within(known, 2 * np.pi) and np.abs(known).max() <= 360:
        # Radians that were unwrapped also leave that range, but they do so gradually.
        turns = np.abs(known[STRIDE:] - known[:-STRIDE])
        if np.quantile(turns, 0.95) > ABRUPT:
            unit = "degrees"
            notes.append(
                f"{phase.name} is said to be in radians, but runs from {known.min():.3g} to "
                f"{known.max():.3g}. It is taken to be in degrees."
            )
    return phase.values if unit.startswith("rad") else np.radians(phase.values)


def _within(known: Floats, turn: float) -> bool:
    """Whether the values keep to one turn, about zero or from zero on."""
    low, high = known.min(), known.max()
    return bool(max(-low, high) <= ROUNDING * turn / 2 or 0 <= low <= high <= ROUNDING * turn)


def unwrapped(image: np.ndarray, name: str, is_phase: bool, notes: list[str]) -> np.ndarray:
    """A real map without the jumps of a whole turn, if it is a phase by its name or its values."""
    finite = np.isfinite(image)
    if np.iscomplexobj(image) or min(image.shape) < 2 or not finite.any():
        return image
    known = image[finite]
    for turn in (2 * np.pi, 360.0):
        if not _within(known, turn) or np.ptp(known) < (WRAP if is_phase else 0.98) * turn:
            continue
        angle = np.where(finite, image, np.nan) * (2 * np.pi / turn)
        smooth = _unwrapped(angle)
        if _wraps(smooth) < _wraps(angle) / 4:
            whole = "360°" if turn == 360 else "2π"
            notes.append(f"{name} is a phase that wraps round by {whole}. It was unwrapped.")
            return smooth * (turn / (2 * np.pi))
    return image


def _wraps(angle: Floats) -> int:
    steps = (np.abs(np.diff(angle, axis=axis)) for axis in (0, 1))
    return sum(int((step > WRAP * 2 * np.pi).sum()) for step in steps)


def _unwrapped(angle: Floats) -> Floats:
    """Each pixel within half a turn of the smoothed phase, so that noise cannot slip a row."""
    guide = np.unwrap(np.angle(gaussian_filter(np.nan_to_num(np.exp(1j * angle)), 1.5)), axis=1)
    slips = np.round(np.median(np.diff(guide, axis=0), axis=1) / (2 * np.pi))
    guide[1:] -= 2 * np.pi * np.cumsum(slips)[:, None]
    return angle + 2 * np.pi * np.round((guide - angle) / (2 * np.pi))
