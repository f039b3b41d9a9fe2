"""The measured shape of a charge sensor's peak: its steepest flank, and what a reading means."""

import numpy as np
from numpy.polynomial import Polynomial
from scipy.ndimage import gaussian_filter1d

from orthogate.arrays import Floats

BLUR = 0.1  # widths over which the shape is smoothed; that lowers a Lorentzian's slope by a tenth
# In widths: how far beyond the readings a flank is fitted, and what takes one more degree.
MARGIN, DEGREE = 0.25, 0.2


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

    The part of the flank that the readings cover is fitted by a polynomial. A curve that followed
    the shape's noise would print it on the readings.
    """
    slope, middle = smoothed(volts, signal, width, 1), int(np.abs(volts - flank).argmin())
    way = np.sign(slope[middle])
    flat = np.flatnonzero(way * slope < 0.05 * abs(slope[middle]))
    side = slice(max(flat[flat < middle], default=0), min(flat[flat > middle], default=None))

    def inverted(at: Floats, shape: Floats) -> Floats:
        return np.interp(way * readings, np.maximum.accumulate(way * shape), at)

    low, high = np.quantile(inverted(volts[side], smoothed(volts, signal, width)[side]), [0.1, 0.9])
    near = (volts > low - MARGIN * width) & (volts < high + MARGIN * width)
    curve = Polynomial.fit(volts[near], signal[near], 3 + int((high - low) / (DEGREE * width)))
    fine = np.linspace(volts[near][0], volts[near][-1], 400)
    places = inverted(fine, curve(fine))
    return places, np.maximum(np.abs(curve.deriv()(places)), 0.05 * abs(slope[middle]))
