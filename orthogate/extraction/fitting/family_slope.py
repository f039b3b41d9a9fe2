"""Fit a family's segments to a fraction of a pixel."""

from dataclasses import dataclass

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.extraction.fitting.line_fit import GAIN, cut
from orthogate.extraction.fitting.pooling import Pooled, pool
from orthogate.extraction.tracing.families import SHARP, Family, ends_of
from orthogate.extraction.tracing.views import filters

SMALLEST_JUMP, SMALLEST_SHARP_JUMP = 0.25, 1.3  # pixels; less is a line's own meander


@dataclass(frozen=True, eq=False)
class Lines:
    """One dot's lines, in pixels."""

    angle: float
    sigma: float
    ends: Floats  # [stretch, end, (column, row)]
    noise: Floats  # the error of the angle, as read from each stretch alone


def lines_of(family: Family, fit: Pooled) -> Lines:
    ends, noise = ends_of(family.view, fit.pieces[fit.kept]), fit.noise[fit.kept]
    return Lines(fit.angle, fit.sigma, ends, noise / (1 + fit.slope**2))


def fitted(family: Family, others: list[Family], measured: Mask) -> Pooled | None:
    """The family's slope, from the stretches of its segments that the others leave clear.

    The first of `others` is the other dot's.
    """
    view = family.view
    obstacles, start = np.empty((sum(len(other.ends) for other in others), 5)), 0
    for other in others:
        ends = other.ends if view.turned else other.ends[..., ::-1]
        rows, start = obstacles[start : start + len(ends)], start + len(ends)
        rows[:, :4], rows[:, 4] = ends.reshape(-1, 4), 1.0 + 1.5 * other.width
    # A step's derivative is noisier at small scales than a ridge is.
    matched = family.width * (1.5 if view.step else 1.2)
    scale = round(4 * min(max(matched, 0.6 * family.scale, 1.0), 10.0)) / 4
    pieces = cut(
        view.image,
        filters(scale),
        measured,
        view.turned,
        family.segments,
        obstacles,
        scale,
        round(1.0 + 1.5 * family.width),
        SMALLEST_JUMP if family.width > SHARP else SMALLEST_SHARP_JUMP,
    )
    pieces = pieces[pieces[:, GAIN] > 0]
    if not len(pieces):
        return None
    spacing = min(f.spacing for f in (family, others[0])) if others else np.inf
    return pool(pieces, max(family.width, 0.4 * family.scale), spacing, view.turned)
