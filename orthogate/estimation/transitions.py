"""Where a transition crosses a ray, by matched filters.

A dot at a reservoir, or a charge sensor, shows as a ridge. A dot behind a held sensor shows as a
step. Both have a width: that of the ridge, or of the step's slope, at half its height.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from math import sqrt
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import correlate1d, maximum_filter1d, uniform_filter1d

from orthogate.arrays import Complexes, Floats, Mask

Shape = Literal["ridge", "step"]
SHARPNESS = 1.7627  # 1/cosh²(SHARPNESS·x) is at half its height for x = ½
REACH = 2.2  # widths to each side that a filter spans
# With p pixels to a width, a filter sees a transition at SNR·√(p/DILUTION) standard deviations,
# and places it to JITTER/(SNR·√p) widths. Both follow from the filters' shapes.
DILUTION = {"ridge": 2.2, "step": 1.6}
JITTER = {"ridge": 0.85, "step": 1.6}
SEEN = 0.5  # of its usual height, from which a transition counts as there
SIGNIFICANT = 5.5  # standard deviations: noise reaches this once in millions of tries
OVERSHOOT = 0.65  # widths from a step to the top of its overshoot
MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True)
class Signature:
    """What one dot's transition looks like."""

    shape: Shape
    width: float  # volts of the dot's virtual gate
    height: complex  # in the IQ plane; a step's is the signal after it less that before
    noise: float  # of one pixel, along that height

    @property
    def snr(self) -> float:
        return abs(self.height) / self.noise

    def resembles(self, other: "Signature", within: float = 0.35) -> bool:
        """As two noisy lines of one dot do. Their heights may differ by the share `within`."""
        wider = max(self.width, other.width) / min(self.width, other.width)
        return wider < 1.6 and abs(self.height - other.height) < within * abs(self.height)

    def density(self, significance: float) -> float:
        """Pixels to a width, for one ray to show it at so many standard deviations."""
        return DILUTION[self.shape] * (significance / self.snr) ** 2

    def jitter(self, density: float) -> float:
        """Volts to which one ray with so many pixels to a width places it, in white noise."""
        return JITTER[self.shape] * self.width / (self.snr * sqrt(density))


class Crossings(NamedTuple):
    """All three are [..., ray, column]."""

    found: Mask  # a transition lies in this column
    position: Floats  # volts, to a fraction of a column
    height: Floats  # as a share of the signature's


class Feature(NamedTuple):
    ray: int
    position: float
    signature: Signature
    significance: float

    @property
    def sharpness(self) -> float:
        return abs(self.signature.height) / self.signature.width


def profile(shape: Shape, widths: Floats) -> Floats:
    if shape == "step":
        return np.tanh(SHARPNESS * widths) / 2
    return np.cosh(np.minimum(SHARPNESS * np.abs(widths), 30.0)) ** -2


def spread(values: NDArray[np.floating]) -> float:
    """A standard deviation about zero that a minority of wild values does not change."""
    sizes = np.abs(values).ravel()
    return MAD_TO_SIGMA * float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2])


def crossings(
    data: Complexes, volts: Floats, signature: Signature, seen: float = SEEN
) -> Crossings:
    """Every place in `data[..., column]` where the signature shows. Columns lie at `volts`."""
    pitch = float(volts[1] - volts[0])
    width = _columns(signature.width, pitch)
    height = correlate1d((data / signature.height).real, _filter(signature.shape, round(width, 1)))
    found = (height > seen) & (height == maximum_filter1d(height, 2 * round(width) + 1))
    edge = max(1, round(width / 2))
    found[..., :edge] = found[..., -edge:] = False
    return Crossings(found, volts + pitch * _vertex(height), height)


def nearest(crossed: Crossings, to: float = 0.0) -> tuple[Floats, Floats]:
    """The position and the height of each ray's crossing that is nearest `to`. NaN without one."""
    away = np.where(crossed.found, np.abs(crossed.position - to), np.inf)
    best = away.argmin(axis=-1)[..., None]
    found, position, height = (np.take_along_axis(one, best, -1)[..., 0] for one in crossed)
    return np.where(found, position, np.nan), np.where(found, height, np.nan)


def features(
    data: Complexes, volts: Floats, averaged: int, shape: Shape, widest: float
) -> list[Feature]:
    """Transitions of any width and phase in `data[ray, column]`, the most significant first.

    Each column is the mean of `averaged` pixels.
    """
    pitch = float(volts[1] - volts[0])
    white = white_noise(data)
    count = int(np.log(_columns(widest, pitch) / 1.6) / np.log(1.5)) + 2
    widths = 1.6 * 1.5 ** np.arange(max(1, count))
    peaks = sorted(peak for width in widths for peak in _peaks(data, shape, width, white))
    kept: dict[int, list[tuple[float, float]]] = {}
    result = []
    for against, ray, column, width in peaks:
        beside = kept.setdefault(ray, [])
        if all(abs(column - other) > REACH * max(width, wide) for other, wide in beside):
            beside.append((column, width))
            column, width, height = _best_fit(data[ray], shape, column, width)
            signature = Signature(shape, width * pitch, height, white * sqrt(averaged))
            result.append(Feature(ray, float(volts[0]) + column * pitch, signature, -against))
    return result


def levelled(rays: Floats, volts: Floats, lag: float) -> Floats:
    """Less the slope that most stretches of `lag` volts have, which is that between two steps.

    A sensor whose row is a little off slides along its flank, and its steps become a sawtooth.
    """
    columns = int(np.clip(_columns(lag, float(volts[1] - volts[0])), 1, len(volts) // 2))
    smooth = uniform_filter1d(rays, max(1, columns // 2))
    slope = np.median(smooth[:, columns:] - smooth[:, :-columns], axis=1, keepdims=True) / columns
    return np.asarray(rays - slope * np.arange(len(volts)))


def resolved(ray: Complexes, volts: Floats, like: Signature) -> tuple[float, Signature]:
    """The position and the signature of the one transition amid a closer look at it."""
    pitch, axis = float(volts[1] - volts[0]), like.height / abs(like.height)
    along = (ray / axis).real + 0j
    middle, width = (len(ray) - 1) / 2, _columns(like.width, pitch)
    column, width, height = _best_fit(along, like.shape, middle, width)
    return float(volts[0]) + column * pitch, replace(
        like, width=width * pitch, height=height * axis
    )


def stacked(data: Complexes, volts: Floats, positions: Floats, like: Signature) -> Signature:
    """The signature of a transition that many rays have crossed, each at its known position."""
    pitch = float(volts[1] - volts[0]) / 2
    half = int(0.8 * REACH * _columns(like.width, pitch))
    places = (positions.reshape(-1, 1) + pitch * np.arange(-half, half + 1) - volts[0]) / pitch / 2
    whole = (places[:, 0] >= -1) & (places[:, -1] <= len(volts))
    if whole.mean() < 0.3:
        return like
    columns = np.clip(np.rint(places[whole]).astype(np.int64), 0, len(volts) - 1)
    mean = np.take_along_axis(data.reshape(-1, len(volts))[whole], columns, 1).mean(axis=0)
    return resolved(mean, pitch * np.arange(-half, half + 1.0), like)[1]


def foot(ray: Complexes, volts: Floats, step: Signature, bright: int) -> tuple[float, float]:
    """Where a step lies, and by what share it overshoots on its `bright` side (-1 before it).

    A line between two dots begins there, and would pull a plain fit toward the dark side.
    """
    signal = (ray / step.height).real
    tried = np.meshgrid(np.linspace(-1.5, 1.5, 91), 1.15 ** np.arange(-3, 3))
    centres, width = (step.width * one.ravel() for one in tried)
    widths = (volts - centres[:, None]) / width[:, None]
    shapes = np.stack([profile("step", widths), profile("ridge", widths - OVERSHOOT * bright)], 2)
    shapes -= shapes.mean(axis=1, keepdims=True)
    overlap = signal @ shapes
    heights = np.linalg.solve(shapes.transpose(0, 2, 1) @ shapes, overlap[..., None])[..., 0]
    dips = bright * heights[:, 1] * heights[:, 0] < 0  # that would be the same step, misplaced
    heights[dips] = (overlap / (shapes**2).sum(axis=1))[dips] * [1, 0]
    best = (heights * overlap).sum(axis=1).argmax()
    return float(centres[best]), float(bright * heights[best, 1] / heights[best, 0])


def white_noise(data: Complexes) -> float:
    """Of one column, in I or Q. A real signal, with nothing in Q, has it all in I."""
    steps = np.diff(data, axis=-1)
    noise = max(spread(steps.real), spread(steps.imag)) / sqrt(2)
    # A signal without noise is still rounded, and its filters are not exact.
    return max(noise, 1e-3 * float(np.abs(data - data.mean()).max()), 1e-30)


def _columns(width: float, pitch: float) -> float:
    """Rays are cut to widths, so this is often whole. Its last bit must not decide a rounding."""
    return round(width / pitch, 6)


@lru_cache(maxsize=512)
def _filter(shape: Shape, width: float) -> Floats:
    """It gives the height of a transition that is `width` columns wide, whatever the offset."""
    half = max(2, round(REACH * width))
    x = np.arange(-half, half + 1.0)
    line, taper = profile(shape, x / width), 1 - (x / (half + 1)) ** 4
    kernel = taper * (line - taper @ line / taper.sum())
    return kernel / (kernel @ line)


def _vertex(values: Floats) -> Floats:
    """How many columns from each value the top of a parabola through its neighbours lies."""
    shift = np.zeros(values.shape)
    left, middle, right = values[..., :-2], values[..., 1:-1], values[..., 2:]
    shift[..., 1:-1] = (right - left) / np.maximum(2 * (2 * middle - left - right), 1e-12)
    return shift


def _peaks(
    data: Complexes, shape: Shape, width: float, white: float
) -> list[tuple[float, int, float, float]]:
    """Minus the significance, the ray, the column and the width of what one filter shows."""
    factor = max(1, int(width / 2.5))
    columns = data.shape[1] // factor
    coarse = data[:, : columns * factor].reshape(len(data), columns, factor).mean(axis=2)
    kernel = _filter(shape, round(width / factor, 1))
    if columns < len(kernel):
        return []
    height = np.abs(correlate1d(coarse, kernel))
    # Slow noise and backgrounds outweigh white noise in a broad filter. So can the lines.
    noise = white * sqrt(kernel @ kernel / factor)
    score = height / min(max(noise, spread(height) / 1.75), 2.5 * noise)
    found = (score > SIGNIFICANT) & (score == maximum_filter1d(score, len(kernel) // 2 | 1))
    found[:, : len(kernel) // 3] = found[:, -len(kernel) // 3 :] = False
    return [
        (-float(score[ray, column]), ray, (column + 0.5) * factor - 0.5, float(width))
        for ray, column in np.argwhere(found).tolist()
    ]


def _best_fit(
    ray: Complexes, shape: Shape, column: float, width: float
) -> tuple[float, float, complex]:
    """A broad filter shows a sharp step best, and says little of its width. So this goes on."""
    for _ in range(5):
        column, better, height = _refined(ray, shape, column, width)
        width, settled = max(better, 1.0), 0.65 * width < better < 1.4 * width or better < 1.0
        if settled:
            break
    return column, width, height


def _refined(
    ray: Complexes, shape: Shape, column: float, width: float
) -> tuple[float, float, complex]:
    """The column, width and height that fit best nearby, by least squares."""
    first = max(0, round(column - 1.3 * REACH * width) - 2)
    near = ray[first : round(column + 1.3 * REACH * width) + 3]
    factor = max(1, int(width / 6))
    near = near[: len(near) // factor * factor].reshape(-1, factor).mean(axis=1)
    x = first + (np.arange(len(near)) + 0.5) * factor - 0.5
    centres, widths = column + width * _TRIED_CENTRES, width * _TRIED_WIDTHS
    lines = profile(shape, (x - centres[:, None]) / widths[:, None])
    lines -= lines.mean(axis=1, keepdims=True)
    power, overlap = (lines**2).sum(axis=1), lines @ near
    best = int((np.abs(overlap) ** 2 / power).argmax())
    return float(centres[best]), float(widths[best]), complex(overlap[best] / power[best])


_TRIED_CENTRES, _TRIED_WIDTHS = (
    grid.ravel() for grid in np.meshgrid(np.linspace(-0.4, 0.4, 9), 1.13 ** np.arange(-5, 4))
)
