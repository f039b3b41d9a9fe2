"""Count a map's families of lines in its spectrum, where they are too crowded to be traced."""

import numpy as np
from scipy.fft import fft2, fftshift

from orthogate.extraction.directions.orientation import apart
from orthogate.extraction.kernels.filters import Image, blur

FEWEST = 4.0  # lines across the map; slower waves may be background
FINEST = 0.25  # cycles per pixel; beyond it lie the folded harmonics of sharp lines
PEAK = 40.0  # times the power around it; noise and speckle reach about 25
FAINTEST = 0.05  # of the first peak's power
ASKEW = np.radians(25)  # charge jumps spread one dot's peak over a smaller angle than this
GROUND, AROUND = 6.0, 4.0  # pixels of the map, and of its spectrum, over which each is smooth


def periodic_families(planes: Image) -> int:
    """In how many directions it has sharp peaks: 2 for a honeycomb, 1 for a single dot, or 0."""
    rows, columns = planes.shape[1:]
    window = np.outer(np.hanning(rows), np.hanning(columns)).astype(np.float32)
    spectra = fft2(np.array([plane - blur(plane, GROUND) for plane in planes]) * window)
    power = fftshift((np.abs(spectra) ** 2).sum(axis=0))
    around = blur(np.log(power + np.float32(1e-6 * power.max() + 1e-30)), AROUND)
    r, c = np.nonzero(power > PEAK * np.exp(around))
    up, across = r - rows // 2, c - columns // 2  # cycles in the map
    # Stripes and the jumps of a sensor lie on the axis of the slow gate.
    kept = (across > 0) & (np.hypot(up, across) > FEWEST)
    kept &= np.hypot(up / rows, across / columns) < FINEST
    heights, angles = power[r, c][kept], np.arctan2(up / rows, across / columns)[kept]
    if not len(heights):
        return 0
    strong, first = angles[heights > FAINTEST * heights.max()], angles[heights.argmax()]
    return 1 + any(apart(angle, first) > ASKEW for angle in strong)
