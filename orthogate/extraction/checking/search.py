"""The order in which a map is searched for its two families. A clear map needs one pass."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from orthogate.ensemble import Opinion
from orthogate.extraction.checking.diagnosis import cause, leans_backward, lines_rise
from orthogate.extraction.checking.torn_rows import drawn_by_jumps
from orthogate.extraction.checking.weighing import (
    GRAINY,
    Reading,
    disputed,
    merit,
    plausible,
    sound,
    verdict,
    with_tilt,
)
from orthogate.extraction.cleaning.background import cleaned
from orthogate.extraction.cleaning.grid import Grid
from orthogate.extraction.directions.orientation import likely_angles
from orthogate.extraction.fitting.corners import hidden_lines
from orthogate.extraction.fitting.family_slope import fitted, lines_of
from orthogate.extraction.pairing.honeycomb import PRECISE, STRAY, VAGUE, Pair
from orthogate.extraction.pairing.selection import choose
from orthogate.extraction.result import Refused
from orthogate.extraction.tracing.coarse import traced_coarsely
from orthogate.extraction.tracing.families import Family, in_other_view
from orthogate.extraction.tracing.guided import from_corners
from orthogate.extraction.tracing.tracer import Tracer
from orthogate.extraction.tracing.views import SCALES

# A family too weak to make a peak of its own is looked for in every direction.
SWEEP = np.radians([15, 75, 25, 65, 5, 85, 35, 55, 45, -5, 95, -15, 105])
GUIDES = 2  # families whose corners are followed
# Evidence for each pixel of a line, below which what cleaning leaves of the rows' offsets pulls
# lines toward the rows.
FAINT = 4.0
# Latching and charge noise make strong lines jagged. A filter this many pixels wide smooths over
# that, and over much else: its families need this much evidence, and lines this far apart.
JAGGED_SCALE, JAGGED_EVIDENCE, JAGGED_SPACING = 3.0, 150.0, 24.0
# Maps of fewer pixels a side may have lines thinner than a pixel, which suit a filter this fine.
SMALL, THIN_SCALE = 150, 0.6


def read_map(raw: Grid, grid: Grid, opinion: Opinion | None) -> Reading:
    """Both dots' lines on the `grid`, which is the `raw` one cleaned. Raises Refused."""
    try:
        return _checked(raw, grid, opinion)
    except Refused:
        # Thin lines in the weaker of I and Q can pass for noise, which cleaning has then dropped.
        if len(grid.planes) < len(raw.planes) and min(grid.measured.shape) < SMALL:
            with suppress(Refused):
                return _checked(raw, cleaned(raw, both=True), opinion)
        raise


def _checked(raw: Grid, grid: Grid, opinion: Opinion | None) -> Reading:
    reading = _read(raw, grid, opinion)
    if any(drawn_by_jumps(raw, grid, reading, dot) for dot in (0, 1)):
        raise Refused("one_family")
    angles = [lines.angle for lines in reading.lines]
    if leans_backward(angles) and lines_rise(grid, angles + likely_angles(grid.planes), both=True):
        raise Refused("rising_lines")
    return with_tilt(reading, grid)


def _read(raw: Grid, grid: Grid, opinion: Opinion | None) -> Reading:
    likely = [] if opinion else likely_angles(grid.planes)
    first = opinion.angles.tolist() if opinion else likely
    search, tracer = _Search(grid, opinion), Tracer(grid.planes)
    if (coarse := traced_coarsely(grid.planes, first)) and search.weigh(coarse) and search.settled:
        return verdict(search.found, opinion)
    search.weigh(tracer.search(first))
    if opinion and (not search.found or disputed(search.best, opinion).any()):
        before, likely = tracer.families, likely_angles(grid.planes)
        if tracer.search(likely) != before:
            search.weigh(tracer.families)
    families = tracer.families
    if not search.found and lines_rise(grid, likely):
        raise Refused("rising_lines")
    search.follow_corners(families)
    if not search.found:
        if reading := _from_corners_alone(grid, _strongest(families)):
            return reading
        families = search.sweep(families)
    if not search.found:
        search.smooth_over(families, likely)
    if min(grid.measured.shape) < SMALL and not (
        search.found and search.best.sigma.max() < PRECISE
    ):
        search.sharpen([*first, *likely])
    if not search.found:
        raise Refused(cause(raw, grid, families, search.reasons))
    return verdict(search.found, opinion)


class _Search:
    """The pairs that the passes so far gave, and why the others gave none."""

    def __init__(self, grid: Grid, opinion: Opinion | None) -> None:
        self.found: list[Pair] = []
        self.reasons: list[str] = []
        self._planes, self._measured, self._opinion = grid.planes, grid.measured, opinion
        self._followed: list[Family] = []

    @property
    def best(self) -> Pair:
        return max(self.found, key=merit)

    @property
    def settled(self) -> bool:
        best = self.best if self.found else None
        return best is not None and bool((sound(best) & ~disputed(best, self._opinion)).all())

    def weigh(self, families: list[Family]) -> Pair | None:
        try:
            pair = choose(families, self._measured, self._opinion.angles if self._opinion else None)
        except Refused as refusal:
            self.reasons.append(refusal.reason)
            return None
        if not plausible(pair):
            self.reasons.append("ambiguous")
            return None
        self.found.append(pair)
        return pair

    def follow_corners(self, families: list[Family]) -> None:
        """Trace each dot afresh from the other's corners, past stray lines and streaks."""
        if self.settled:
            return
        strongest = _strongest(families)
        if strongest and strongest.evidence < FAINT * strongest.length and not self._followed:
            self._planes = self._planes - self._planes.mean(axis=2, keepdims=True)
        if self.found:
            guides = [self.best.families[dot] for dot in np.argsort(self.best.sigma)]
        else:
            guides = [f for f in families if not (f.artefact or f.level)]
            guides.sort(key=lambda f: -f.evidence * min(len(f.segments), 2 * STRAY))
        for guide in [f for f in guides if f not in self._followed][:GUIDES]:
            if self.settled:
                return
            self._followed.append(guide)
            partner, pair = self._follow(guide, families)
            if partner and not (pair and sound(pair)[int(pair.families[1] is guide)]):
                pair = self._follow(partner, families)[1] or pair
            if pair and pair is self.best:
                return

    def _follow(self, guide: Family, families: list[Family]) -> tuple[Family | None, Pair | None]:
        if (partner := from_corners(self._planes, guide)) is None:
            return None, None
        obstacles = [replace(f, artefact=True) for f in families if f is not guide]
        return partner, self.weigh([guide, partner, *obstacles])

    def sweep(self, families: list[Family]) -> list[Family]:
        """Look in every direction for a partner of the strongest family. Returns all families."""
        tracer = Tracer(self._planes)
        if strongest := _strongest(families):
            tracer.anchor(strongest)
        swept = tracer.search([*(f.angle for f in families if not f.artefact), *SWEEP])
        self.weigh(swept)
        self.follow_corners(swept)
        return swept

    def sharpen(self, angles: list[float]) -> None:
        if not self.found or min(family.width for family in self.best.families) < THIN_SCALE:
            thin = Tracer(self._planes, [THIN_SCALE]).search(angles)
            self.weigh(thin := [family for family in thin if not family.level])
            if not self.found:
                self.follow_corners(thin)
                # So fine a filter also draws lines from what is left of a sensor's jumps.
                self.found = [p for p in self.found if not any(f.level for f in p.families)]

    def smooth_over(self, families: list[Family], angles: list[float]) -> None:
        strongest = _strongest(families)
        if strongest and strongest.spacing > JAGGED_SPACING and any(map(_jagged, families)):
            coarse = Tracer(self._planes, SCALES[SCALES.index(JAGGED_SCALE) :]).search(angles)
            self.weigh([family for family in coarse if family.evidence > JAGGED_EVIDENCE])


def _from_corners_alone(grid: Grid, family: Family | None) -> Reading | None:
    if family is None or family.evidence < FAINT * family.length or family.standing < GRAINY:
        return None
    # Each dot follows its own gate most, in volts if not in pixels.
    dot = int(abs(np.tan(family.angle)) * grid.step[0] > grid.step[1])
    if dot != family.view.turned:
        family = in_other_view(grid.planes, family)
    if family is None or not (fit := fitted(family, [], grid.measured)):
        return None
    hidden = hidden_lines(family, fit, grid.step[dot] / grid.step[1 - dot])
    if hidden is None or max(hidden.sigma, fit.sigma) > VAGUE:
        return None
    seen = lines_of(family, fit)
    return Reading((hidden, seen) if dot else (seen, hidden), family.view.step, hidden=1 - dot)


def _strongest(families: list[Family]) -> Family | None:
    genuine = (family for family in families if not family.artefact)
    return max(genuine, key=lambda family: (not family.level, family.evidence), default=None)


def _jagged(family: Family) -> bool:
    broken = len(family.segments) > 2 * STRAY and family.usual_length < JAGGED_SPACING
    return broken and family.evidence > JAGGED_EVIDENCE and not family.level
