"""From a map to G."""

import numpy as np
from numpy.typing import ArrayLike

from orthogate.extraction.cleaning import cleaned
from orthogate.extraction.directions import likely_angles
from orthogate.extraction.families import ends_of, fitted, trace_all
from orthogate.extraction.grid import to_grid
from orthogate.extraction.pairing import choose
from orthogate.extraction.result import Fit, Refused, Segment
from orthogate.extraction.views import angle_of


def extract(x: ArrayLike, y: ArrayLike, signal: ArrayLike) -> Fit:
    """Fit both dots' lines in signal[len(y), len(x)], which is real or I + 1j*Q."""
    grid = to_grid(x, y, signal)
    planes = cleaned(grid.planes)
    pair = choose(trace_all(planes, likely_angles(planes)))
    g, sigma, segments = np.eye(2), np.zeros((2, 2)), []
    for dot, family in enumerate(pair):
        pooled = fitted(family, [pair[1 - dot]], grid.measured)
        if pooled is None:
            raise Refused("unresolved")
        angle = angle_of(pooled.slope, family.view.turned)
        ratio = np.tan(np.pi / 2 - angle if dot else angle)
        units = grid.step[dot] / grid.step[1 - dot]
        g[dot, 1 - dot] = ratio * units
        sigma[dot, 1 - dot] = pooled.sigma / (1 + pooled.slope**2) * (1 + ratio**2) * units
        segments += [
            Segment(dot, grid.volts(*start), grid.volts(*end))
            for start, end in ends_of(family.view, pooled.pieces)
        ]
    return Fit(g, sigma, tuple(segments))


def warm_up() -> None:
    """Compile or load every kernel and model, so that the first real map is not kept waiting."""
    axis = np.arange(120.0)
    x, y = np.meshgrid(axis, axis)
    first, second = (x + 0.3 * y) / 40, (y + 0.3 * x) / 40
    ridges = np.cos(np.pi * first) ** 40 + np.cos(np.pi * second) ** 40
    extract(axis, axis, ridges * (1 + 1j))
