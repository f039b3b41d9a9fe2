"""The lines of a map that is meant to show one dot or one sensor."""

import numpy as np

from orthogate.extraction.cleaning.background import cleaned
from orthogate.extraction.cleaning.grid import SMALLEST, Grid
from orthogate.extraction.directions.orientation import apart, likely_angles
from orthogate.extraction.fitting.family_slope import Lines, fitted, lines_of
from orthogate.extraction.kernels.filters import halve
from orthogate.extraction.pairing.honeycomb import AGREEING, SHORTEST, VAGUE
from orthogate.extraction.pairing.selection import SURE_OF_ONE
from orthogate.extraction.result import Refused
from orthogate.extraction.tracing.families import Family, same_lines
from orthogate.extraction.tracing.tracer import Tracer

SWEEP = np.radians([0, 12, -12, 24, 36, 48, 60, 72])
ALONG_ROWS = np.radians(4)  # lines this near the rows do not depend on gate x
RIVAL = 0.25  # of the clearest family's evidence, from which a steeper family is gate x's dot
SLENDER = 8.0  # length over filter scale, below which a segment may be a grain of speckle


def single_family(raw: Grid) -> tuple[Grid, Family, Lines]:
    """The lines as traced and as fitted, after the grid that they lie on. Raises Refused."""
    reason = "no_lines"
    # Lines that gate y does not move look like the stripes of a scan along y, until nothing else
    # is found. A sensor's peaks may be too broad for any filter, until the map is binned.
    for upright in (False, True):
        grid = cleaned(raw, along_x=upright)
        while min(grid.measured.shape) >= 2 * SMALLEST or grid.step[0] == raw.step[0]:
            families = Tracer(grid.planes).search([*likely_angles(grid.planes), *SWEEP])
            if family := _of_gate_x(families, min(grid.measured.shape), upright):
                others = [f for f in families if not (f.level or same_lines(f, family))]
                others = [f for f in others if f.evidence > RIVAL * family.evidence]
                fit = fitted(family, others, grid.measured)
                if fit and fit.sigma < VAGUE and fit.agreeing > AGREEING:
                    return grid, family, lines_of(family, fit)
                reason = "unresolved"
            grid = _halved(grid)
    raise Refused(reason)


def _of_gate_x(families: list[Family], side: int, upright: bool) -> Family | None:
    usable = [
        f
        for f in families
        if f.evidence > SURE_OF_ONE
        and f.length > 2 * SHORTEST * side
        and f.usual_length > SLENDER * f.scale
        and apart(f.angle, np.pi / 2) > ALONG_ROWS
        and (upright or not f.artefact)
    ]
    least = RIVAL * max((f.evidence for f in usable), default=0)
    return min((f for f in usable if f.evidence > least), key=lambda f: abs(f.angle), default=None)


def _halved(grid: Grid) -> Grid:
    planes = np.stack([halve(plane) for plane in grid.planes])
    measured = grid.measured[1::2, 1::2].copy()
    return Grid(planes, measured, grid.origin + grid.step / 2, 2 * grid.step)
