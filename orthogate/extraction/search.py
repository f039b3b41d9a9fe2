"""The order in which a map is searched for its two families. A clear map needs one pass."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from orthogate.arrays import Floats
from orthogate.ensemble import Opinion
from orthogate.extraction.directions import likely_angles
from orthogate.extraction.families import Family
from orthogate.extraction.filters import Image
from orthogate.extraction.grid import Grid
from orthogate.extraction.honeycomb import STRAY, Pair
from orthogate.extraction.hough import peak_angles
from orthogate.extraction.pairing import choose, pinched_off
from orthogate.extraction.result import Refused
from orthogate.extraction.tracer import Tracer
from orthogate.extraction.views import SCALES

# A family too weak to make a peak of its own is looked for in every direction.
SWEEP = np.radians([15, 75, 25, 65, 5, 85, 35, 55, 45, -5, 95, -15, 105])
ACROSS = 0.5  # of the map: a stray line runs at least this far without a break
# Latching and charge noise make strong lines jagged. A filter this many pixels wide smooths over
# that, and over much else: its families need this much evidence, and lines this far apart.
JAGGED_SCALE, JAGGED_EVIDENCE, JAGGED_SPACING = 3.0, 150.0, 24.0
# The ensemble disagrees beyond this many sigmas, and this angle. A chain or a stray family taken
# for a dot's lines is off by more, and a right answer on an emulated map hardly ever is.
DISAGREE, TOLERATED = 4.0, np.radians(2.5)
# It has a veto when it sees another family altogether, and the pair's own segments end in the open
# or scatter. On cluttered emulated maps five such pairs in six are wrong.
ANOTHER_FAMILY, RAGGED, UNSURE = np.radians(10), 0.4, np.radians(1.5)


def find_pair(grid: Grid, histogram: Image, opinion: Opinion | None) -> Pair:
    """Raises Refused, with the reason from the most thorough pass."""
    prior = None if opinion is None else opinion.angles
    refusals, doubted = [], list[Pair]()
    for families in _passes(grid.planes, histogram, prior, doubted):
        try:
            pair = choose(families, grid.measured, prior)
        except Refused as refusal:
            if refusal.reason == "ambiguous" and not doubted:
                raise
            refusals.append(refusal.reason)
            continue
        # While the ensemble sees other slopes, the search goes on for a better pair that has them.
        if agrees(pair, opinion) and all(pair.rank > other.rank for other in doubted):
            return pair
        doubted.append(pair)
    if doubted and prior is not None:
        pair = doubted[0]
        shaky = pair.loose > RAGGED or pair.sigma.max() > UNSURE
        if shaky and np.abs(pair.angles - prior).max() > ANOTHER_FAMILY:
            raise Refused("ambiguous")
        return pair
    raise Refused("pinch_off" if pinched_off(grid.planes[0]) else refusals[1])


def agrees(pair: Pair, opinion: Opinion | None) -> bool:
    if opinion is None:
        return True
    allowed = np.maximum(DISAGREE * np.hypot(pair.sigma, opinion.sigma), TOLERATED)
    return bool((np.abs(pair.angles - opinion.angles) < allowed).all())


def _passes(
    planes: Image, histogram: Image, opinion: Floats | None, found: list[Pair]
) -> Iterator[list[Family]]:
    """Each pass's families. `found` fills up with the pairs that the passes so far gave."""
    prior = [] if opinion is None else opinion.tolist()
    likely = [*likely_angles(planes), *prior]
    first = Tracer(planes).search(likely)
    yield first

    genuine = [family for family in first if not family.artefact]
    thorough = Tracer(planes)
    strongest = max(genuine, key=lambda family: (not family.level, family.evidence), default=None)
    if strongest:
        thorough.anchor(strongest)
    yield thorough.search([*(f.angle for f in genuine), *peak_angles(histogram), *SWEEP])

    if prior:  # what was traced first may have claimed the lines that the ensemble means
        yield Tracer(planes).search(prior)

    for stray in sorted(filter(_lone, first), key=lambda family: -family.evidence)[:1]:
        beside = Tracer(planes)
        beside.ignore(stray)
        yield [*beside.search([*prior, *likely, *SWEEP[:4]]), replace(stray, artefact=True)]

    if strongest and strongest.spacing > JAGGED_SPACING and any(map(_jagged, first)) and not found:
        coarse = Tracer(planes, SCALES[SCALES.index(JAGGED_SCALE) :]).search(likely)
        yield [family for family in coarse if family.evidence > JAGGED_EVIDENCE]


def _jagged(family: Family) -> bool:
    broken = len(family.segments) > 2 * STRAY and family.usual_length < JAGGED_SPACING
    return broken and family.evidence > JAGGED_EVIDENCE and not family.level


def _lone(family: Family) -> bool:
    return len(family.segments) <= STRAY and family.usual_length > ACROSS * len(family.view.image)
