"""Whether one family's lines curve, from how far each row is shifted against an earlier one."""

from math import hypot

import numpy as np
from scipy.fft import irfft, rfft

from orthogate.arrays import Floats, Ints
from orthogate.extraction.fitting.family_slope import Lines
from orthogate.extraction.kernels.filters import Image
from orthogate.extraction.kernels.ranks import MAD
from orthogate.extraction.tracing.families import Family
from orthogate.extraction.tracing.matched_filter import filtered
from orthogate.extraction.tracing.views import SCALES, angle_of, filters, ridges, slope_of

# The share of all rows between two that are compared, and the bands of rows that each give a slope.
# The first pair resolves a sharp bend, and the second a gentle one.
COMPARED = ((1 / 32, 8), (1 / 12, 3))
FEWEST = 6  # rows in a band
TURN = 1.3  # the largest change of slope that is looked for
SHALLOW = np.radians(70)  # lines beyond this angle are compared from column to column
ALIKE = 0.5  # the correlation from which two rows show the same lines, and not mostly noise
SIGNIFICANT = 4.0  # standard deviations by which two bands must differ
BIAS = 0.1  # pixels by which the grid, the map's edges and other lines may move a shift


def turning(plane: Image, family: Family, lines: Lines) -> tuple[float, float] | None:
    """The least and the greatest angle of the lines, or None if they are straight."""
    turned = family.angle > SHALLOW
    slope = slope_of(family.angle, turned)
    # Lines are wider and further apart along the axis that they lean toward.
    stretch = 1.0 if turned == family.view.turned else abs(slope)
    scale = min(SCALES, key=lambda one: abs(one - stretch * family.scale))
    image = ridges(plane.T.copy() if turned else plane, family.view.step, 1.0)
    height = filtered(image, filters(scale)[0, 0])
    for share, count in COMPARED:
        apart = max(2, round(share * len(height)))
        turn = max(TURN, 1.2 * abs(slope)) * apart
        reach = int(min(turn, stretch * family.spacing / 2, height.shape[1] / 4)) + 2
        tried = round(slope * apart) + np.arange(-reach, reach + 1)
        if extremes := _extremes(_shifts(height, scale, apart, tried), count):
            angles = [angle_of(shift / apart, turned) for shift in extremes]
            return min(*angles, lines.angle), max(*angles, lines.angle)
    return None


def _extremes(shifts: Floats, count: int) -> tuple[float, float] | None:
    """The least and the greatest shift among so many bands of rows, if they really differ."""
    bands = np.array_split(shifts, max(1, min(count, len(shifts) // FEWEST)))
    # Medians pass over the rows in which a charge jump or another dot kicks the lines.
    bands = [band[np.isfinite(band)] for band in bands if np.isfinite(band).mean() > 0.7]
    if len(bands) < 3:
        return None
    usual = np.array([np.median(band) for band in bands])
    noise = np.array([MAD * np.median(abs(np.diff(b))) / (2 * len(b)) ** 0.5 for b in bands])
    noise = np.maximum(noise, np.median(noise))
    low, high = (usual + noise).argmin(), (usual - noise).argmax()
    if usual[high] - usual[low] < SIGNIFICANT * hypot(noise[low], noise[high]) + BIAS:
        return None
    return usual[low], usual[high]


def _shifts(height: Image, scale: float, apart: int, tried: Ints) -> Floats:
    """Pixels by which each row's lines have moved `apart` rows on, or NaN if they do not go on."""
    rows, columns = len(height) - apart, height.shape[1]
    # Lines that enter or leave the map would pull at the match.
    edge = np.minimum(np.arange(columns), np.arange(columns)[::-1]) / (3 * scale)
    height = height * np.minimum(edge, 1)
    spectra = rfft(height, 2 * columns)
    match = irfft(spectra[:rows].conj() * spectra[apart:])[:, tried % (2 * columns)]
    best = match[:, 1:-1].argmax(axis=1) + 1
    before, here, after = (match[np.arange(rows), best + k] for k in (-1, 0, 1))
    power = (height**2).sum(axis=1)
    alike = here > np.maximum(
        np.maximum(before, after), ALIKE * np.sqrt(power[:rows] * power[apart:])
    )
    return tried[best] + (after - before) / np.where(alike, 4 * here - 2 * (before + after), np.nan)
