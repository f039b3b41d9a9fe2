"""Trace a large map at half its size, which takes half as long. The fit still uses every pixel."""

from dataclasses import replace

import numpy as np

from orthogate.extraction.kernels.filters import Image, halve
from orthogate.extraction.tracing.families import Family
from orthogate.extraction.tracing.segments import CENTRE, FIRST, LAST, OWN, SLOPE
from orthogate.extraction.tracing.tracer import Tracer
from orthogate.extraction.tracing.views import SCALES, ridges

LARGE = 240  # pixels a side
BINNING = 0.25  # pixels²: what averaging two pixels adds to the square of a line's width


def traced_coarsely(planes: Image, angles: list[float]) -> list[Family]:
    """The families at these angles, or none if the map is small or has lines in two planes."""
    if len(planes) > 1 or min(planes.shape[1:]) < LARGE:
        return []
    return [_doubled(one, planes[0]) for one in Tracer(halve(planes[0])[None]).search(angles)]


def _doubled(family: Family, plane: Image) -> Family:
    view, segments = family.view, family.segments.copy()
    segments[:, [FIRST, LAST, CENTRE, OWN]] *= 2
    segments[:, LAST] += 1
    segments[:, CENTRE] += 0.5 * (1 + view.step - segments[:, SLOPE])
    image = ridges(plane.T.copy() if view.turned else plane, view.step, view.sign)
    width = float(np.sqrt(max(4 * family.width**2 - BINNING, 0)))
    scale = 2 * family.scale if family.scale > SCALES[0] else SCALES[1]
    return replace(
        family, view=replace(view, image=image), segments=segments, scale=scale, width=width
    )
