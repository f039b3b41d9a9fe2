"""The map as one family of lines sees it: turned so that they cross every row, and as ridges.

In a view a line is u = centre + slope·t, with t the row and u the column. Every filter runs along
the rows only, so it never mixes a line's position at one t with that at another.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from orthogate.arrays import Floats
from orthogate.extraction.directions.orientation import wrapped
from orthogate.extraction.kernels.compiling import kernel
from orthogate.extraction.kernels.filters import Image, gaussian

SCALES = (0.9, 1.35, 2.0, 3.0, 4.5, 6.75, 10.0)  # pixels; standard deviations of the filters
MARGIN = 56  # mirrored columns on each side: the widest filter's reach, and a few more
PHASES = 16  # positions within a pixel for which each filter is tabulated


@dataclass(frozen=True, eq=False)
class View:
    image: Image  # [t, MARGIN + u], in which the lines are positive ridges
    turned: bool  # t is the map's column, and u its row
    step: bool  # the lines are steps, and the image is the map's derivative
    sign: float = 1.0  # −1 if they are dips in the map

    @property
    def columns(self) -> int:
        return int(self.image.shape[1] - 2 * MARGIN)


def is_turned(angle: float) -> bool:
    return wrapped(angle) > np.pi / 4


def slope_of(angle: float, turned: bool) -> float:
    return float(-np.tan(np.pi / 2 - angle if turned else angle))


def angle_of(slope: float, turned: bool) -> float:
    return wrapped(np.pi / 2 + np.arctan(slope) if turned else -np.arctan(slope))


@kernel(fastmath=True)
def ridges(image: Image, step: bool, sign: float) -> Image:
    """A View's image: these rows or their derivative, times the sign, with mirrored margins."""
    columns, factor = image.shape[1] - step, np.float32(sign)
    out = np.empty((len(image), columns + 2 * MARGIN), np.float32)
    for t in range(len(image)):
        row, after, line, inner = image[t], image[t, 1:], out[t], out[t, MARGIN:]
        if step:
            for u in range(columns):
                inner[u] = factor * (after[u] - row[u])
        else:
            for u in range(columns):
                inner[u] = factor * row[u]
        for k in range(MARGIN):
            line[MARGIN - 1 - k], inner[columns + k] = inner[k], line[MARGIN + columns - 1 - k]
    return out


@cache
def filters(scale: float) -> Image:
    """[phase, filter, tap], for a line phase/PHASES of a pixel beyond tap number taps // 2.

    Filter 0 gives a ridge's height above its surroundings, 1 its slope there, which is zero on the
    crest, and 2 its curvature. Slope over curvature is the distance to the crest. Each is a
    difference of two Gaussians, so that a sloping background moves no crest.
    """
    reach = int(np.ceil(5 * scale))
    offsets = np.arange(-reach, reach + 1) - np.arange(PHASES)[:, None] / PHASES
    narrow, wide = (_derivatives(offsets, width) for width in (scale, 2 * scale))
    spare = -(reach + 1) % 4  # zero taps, to a multiple of 8 that fills the processor's vectors
    return np.pad(narrow - wide, ((0, 0), (0, 0), (spare + 1, spare))).astype(np.float32)


def _derivatives(offsets: Floats, width: float) -> Floats:
    """Filters for a smoothed signal and its first two derivatives, exact on a sloping ground."""
    bell = gaussian(offsets, width)
    centred = offsets - (bell * offsets).sum(axis=1, keepdims=True)
    variance = (bell * centred**2).sum(axis=1, keepdims=True)
    curvature = bell * (1 - centred**2 / variance) / variance
    return np.stack([bell, bell * centred / variance, curvature], axis=1)
