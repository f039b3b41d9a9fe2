"""Read a map that is known to hold both dots, and was taken in nearly right virtual gates.

One pass is enough then, and the lines need not prove that they form a honeycomb: a held sensor
shows a single cell of it.
"""

import numpy as np

from orthogate.ensemble import Opinion
from orthogate.extraction.checking.weighing import Reading
from orthogate.extraction.cleaning.grid import Grid
from orthogate.extraction.directions.orientation import BACKWARD, apart
from orthogate.extraction.fitting.family_slope import Lines, fitted, lines_of
from orthogate.extraction.pairing.honeycomb import AGREEING, SHORTEST, STANDING, VAGUE
from orthogate.extraction.pairing.selection import SURE
from orthogate.extraction.result import Refused
from orthogate.extraction.tracing.families import Family
from orthogate.extraction.tracing.tracer import Tracer

AXES = (0.0, np.pi / 2)


def read_near_axes(grid: Grid, opinion: Opinion) -> Reading:
    """The clearest family near each axis. Raises Refused."""
    tracer = Tracer(grid.planes)
    for angles in (opinion.angles.tolist(), AXES):
        usable = [f for f in tracer.search(angles) if _is_usable(f, min(grid.measured.shape))]
        first, second = (_clearest(usable, axis) for axis in AXES)
        if first and second:
            lines = _lines(first, second, grid), _lines(second, first, grid)
            return Reading(lines, first.view.step)
    raise Refused("one_family" if tracer.families else "no_lines")


def _is_usable(family: Family, side: int) -> bool:
    long = family.length > SHORTEST * side
    return long and family.evidence > SURE and family.standing > STANDING


def _clearest(families: list[Family], axis: float) -> Family | None:
    """Whole rows or columns come last: a sensor's jumps draw them, but so does an uncoupled dot."""
    near = (family for family in families if apart(family.angle, axis) < BACKWARD)
    return max(near, key=lambda family: (not family.artefact, family.evidence), default=None)


def _lines(family: Family, other: Family, grid: Grid) -> Lines:
    fit = fitted(family, [other], grid.measured)
    if fit is None or fit.sigma > VAGUE or fit.agreeing < AGREEING:
        raise Refused("unresolved")
    return lines_of(family, fit)
