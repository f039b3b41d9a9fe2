"""The measured shape of a charge sensor's peak: its steepest flank, and what a reading means."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from orthogate.arrays import Floats

BLUR = 0.1  # widths over which the shape is smoothed; that lowers a Lorentzian's slope by a tenth


def smoothed(volts: Floats, signal: Floats, width: float, order: int = 0) -> Floats:
    """The shape, or with `order` 1 its slope for each volt."""
    pitch = float(volts[1] - volts[0])
    blur = max(BLUR * width / pitch, 0.7)
    return np.asarray(gaussian_filter1d(signal, blur, order=order, mode="nearest") / pitch**order)


def flanks(volts: Floats, signal: Floats, top: float, width: float) -> list[tuple[float, float]]:
    """The place and the slope of the steepest point on each side of the peak near `top`."""
    slope, found = smoothed(volts, signal, width, order=1), []
    for side in (-1, 1):
        steep = -side * slope * (np.abs(volts - top - side * 0.35 * width) < 0.65 * width)
        if steep.max() > 0:  # the middle of the steep part is surer than its very top
            weight = np.maximum(steep - 0.75 * steep.max(), 0)
            found.append((float(weight @ volts / weight.sum()), float(-side * steep.max())))
    return found


def unfolded(
    volts: Floats, signal: Floats, width: float, flank: float, readings: Floats
) -> tuple[Floats, Floats]:
    """Where on the `flank` of that shape each reading lies, in volts, and the slope there.

    Half of the smoothing is taken back, since it would flatten the very curve that is wanted.
    """
    once = smoothed(volts, signal, width / 2)
    shape, slope = 2 * once - smoothed(volts, once, width / 2), smoothed(volts, signal, width, 1)
    middle = int(np.abs(volts - flank).argmin())
    way = np.sign(slope[middle])
    flat = np.flatnonzero(way * slope < 0.05 * abs(slope[middle]))
    first, last = (
        max(flat[flat < middle], default=0),
        min(flat[flat > middle], default=len(volts) - 1),
    )
    part = slice(first, last + 1)
    rising = np.maximum.accumulate(way * shape[part])
    places = np.interp(way * readings, rising, volts[part])
    return places, np.maximum(np.abs(np.interp(places, volts, slope)), 0.05 * abs(slope[middle]))
