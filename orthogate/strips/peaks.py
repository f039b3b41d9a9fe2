"""Ridges and steps in a single line scan. Positions and widths are in pixels."""

from dataclasses import dataclass

import numpy as np

from orthogate.arrays import Complexes, Floats
from orthogate.strips.shapes import (
    REACH,
    SHARPNESS,
    Shape,
    binned,
    matched,
    profile,
    white_noise,
)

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
    coarse, factor = binned(trace, width)
    kernel = matched(shape, max(width / factor, 1.0), reach)
    if len(coarse) < len(kernel.taps) + 2:
        return []
    answer = np.correlate(coarse, kernel.taps)
    size = np.abs(answer) if np.iscomplexobj(answer) else answer
    unit = noise * kernel.gain / np.sqrt(factor)
    middle = size[1:-1]
    tops = 1 + np.flatnonzero(
        (middle > SIGNIFICANT * unit) & (middle > size[:-2]) & (middle >= size[2:])
    )
    found = []
    for i in tops:
        left, top, right = size[i - 1 : i + 2]
        place = i + len(kernel.taps) // 2 + (left - right) / (2 * (left - 2 * top + right))
        found.append(Feature((place + 0.5) * factor - 0.5, width, answer[i], top / unit))
    return _strongest(found)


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
    shapes = [profile("step", (pixels - step.position) / (k * step.width)) for k in (1.3, 3.0)]
    sharp, broad = np.asarray(np.corrcoef([trace[pixels], *shapes]))[0, 1:]
    return bool(sharp >= broad)


def ridges(trace: Complexes, widest: float) -> list[Feature]:
    """Ridges of unknown width and IQ phase."""
    noise = white_noise(trace)
    widths = NARROWEST * 1.6 ** np.arange(int(np.log(max(widest / NARROWEST, 1)) / np.log(1.6)) + 1)
    rough = _strongest([one for w in widths for one in features(trace, "ridge", w, noise)])
    return [fit for one in rough if (fit := refined(trace, one)) and _stands_out(trace, fit)]


def _stands_out(trace: Complexes, ridge: Feature) -> bool:
    """The ground beside a ridge can look like a ridge of the other sign, but is no higher."""
    middle, reach, top = round(ridge.position), round(8 * ridge.width), round(ridge.width / 4)
    along = (trace / ridge.height).real
    ground = np.median(along[max(0, middle - reach) : middle + reach + 1])
    return 0 <= middle < len(trace) and along[max(0, middle - top) : middle + top + 1].mean() > (
        ground + 0.4
    )


def refined(trace: np.ndarray, rough: Feature) -> Feature | None:
    """Fit a ridge on a sloping ground by Gauss-Newton. None if the feature is no ridge."""
    position, width = rough.position, rough.width
    reach = 1.25 * REACH * width + 2
    first, end = max(0, round(position - reach)), min(len(trace), round(position + reach) + 1)
    pixels = np.arange(first, end, dtype=np.float64)
    data = trace[first:end]
    height = rough.height
    for _ in range(4):
        x = (pixels - position) / width
        ridge = profile("ridge", x)
        flank = 2 * SHARPNESS * ridge * np.tanh(SHARPNESS * x)
        terms: Floats = np.array([ridge, flank, flank * x, x, np.ones_like(x)])
        height, shift, stretch = np.linalg.solve(terms @ terms.T + 1e-9 * np.eye(5), terms @ data)[
            :3
        ]
        if height == 0:
            return None
        position += width * min(0.5, max(-0.5, (shift / height).real))
        width = max(1.0, width * np.exp(min(0.5, max(-0.5, (stretch / height).real))))
    if abs(position - rough.position) > rough.width or width > 2.2 * rough.width:
        return None
    return Feature(float(position), float(width), complex(height), rough.significance)
