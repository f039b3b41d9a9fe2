"""Ridges and steps in a single line scan. Positions and widths are in pixels."""

from dataclasses import dataclass
from math import log, sqrt

import numpy as np

from orthogate.arrays import Complexes, Floats
from orthogate.strips.lines import filter_tops, fit_ridge
from orthogate.strips.shapes import REACH, Shape, binning, matched, profile, white_noise

SIGNIFICANT = 6.0  # standard deviations; white noise alone gets there in under 1 of 10,000 scans
NARROWEST = 2.0  # pixels


@dataclass(frozen=True)
class Feature:
    position: float
    width: float
    height: complex  # its phase is the direction in the IQ plane in which the ridge points
    significance: float


def features(
    trace: np.ndarray, shape: Shape, width: float, noise: float, reach: float = REACH
) -> list[Feature]:
    """Every significant feature of one width. A real trace counts positive heights only."""
    factor = binning(width)
    kernel = matched(shape, max(width / factor, 1.0), reach)
    unit = noise * kernel.gain / sqrt(factor)
    signed = trace.dtype.kind != "c"
    tops = filter_tops(_plain(trace), factor, kernel.taps, SIGNIFICANT * unit, signed)
    found = [Feature(at, width, complex(i, q), top / unit) for at, i, q, top in tops.tolist()]
    return _strongest(found)


def _plain(trace: np.ndarray) -> Complexes:
    """The one kind of array that the kernels are compiled for."""
    return np.ascontiguousarray(trace, dtype=np.complex128)


def _strongest(found: list[Feature]) -> list[Feature]:
    """Drop side lobes, and second sightings of one feature."""
    kept: list[Feature] = []
    for one in sorted(found, key=lambda feature: -feature.significance):
        if all(abs(one.position - k.position) > REACH * max(one.width, k.width) for k in kept):
            kept.append(one)
    return sorted(kept, key=lambda feature: feature.position)


def is_sharp(trace: Floats, step: Feature) -> bool:
    """Whether a step is nearer to the width that was looked for than to three times that."""
    reach = 1.25 * REACH * step.width
    pixels = np.arange(max(0, round(step.position - reach)), round(step.position + reach) + 1)
    pixels = pixels[pixels < len(trace)]
    shapes = profile("step", (pixels - step.position) / (step.width * np.array([[1.3], [3.0]])))
    shapes -= shapes.mean(axis=1, keepdims=True)
    sharp, broad = shapes @ trace[pixels] / np.sqrt((shapes * shapes).sum(axis=1))
    return bool(sharp >= broad)


def ridges(trace: Complexes, widest: float) -> list[Feature]:
    """Ridges of unknown width and IQ phase."""
    noise = white_noise(trace)
    widths = [NARROWEST * 1.6**k for k in range(int(log(max(widest / NARROWEST, 1), 1.6)) + 1)]
    rough = _strongest([one for w in widths for one in features(trace, "ridge", w, noise)])
    return [fit for one in rough if (fit := refined(trace, one)) and _stands_out(trace, fit)]


def _stands_out(trace: Complexes, ridge: Feature) -> bool:
    """The ground beside a ridge can look like a ridge of the other sign, but is no higher."""
    middle, reach, top = round(ridge.position), round(8 * ridge.width), round(ridge.width / 4)
    along = (trace * (1 / ridge.height)).real
    around = np.sort(along[max(0, middle - reach) : middle + reach + 1])
    ground = around[len(around) // 2] if len(around) else np.inf
    return 0 <= middle < len(trace) and along[max(0, middle - top) : middle + top + 1].mean() > (
        ground + 0.4
    )


def refined(trace: np.ndarray, rough: Feature) -> Feature | None:
    """Fit a ridge on a sloping ground. None if the feature is no ridge."""
    position, width, height = fit_ridge(_plain(trace), rough.position, rough.width)
    if height == 0 or abs(position - rough.position) > rough.width or width > 2.2 * rough.width:
        return None
    return Feature(position, width, height, rough.significance)
