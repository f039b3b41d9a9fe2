"""The order in which a map is searched for its two families. A clear map needs one pass."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from orthogate.ensemble import Opinion
from orthogate.extraction.directions import likely_angles
from orthogate.extraction.families import Family, Tracer
from orthogate.extraction.filters import Image
from orthogate.extraction.grid import Grid
from orthogate.extraction.hough import peak_angles
from orthogate.extraction.pairing import Pair, choose, pinched_off
from orthogate.extraction.result import Refused

# A family too weak to make a peak of its own is looked for in every direction.
SWEEP = np.radians([15, 75, 25, 65, 5, 85, 35, 55, 45, -5, 95, -15, 105])
# The ensemble disagrees beyond this many sigmas, and this angle. A chain or a stray family taken
# for a dot's lines is off by more, and a right answer on an emulated map hardly ever is.
DISAGREE, TOLERATED = 4.0, np.radians(2.5)


def find_pair(grid: Grid, histogram: Image, opinion: Opinion | None) -> Pair:
    """Raises Refused, with the reason from the most thorough pass."""
    prior = None if opinion is None else opinion.angles
    refusals = []
    for families in _passes(grid.planes, histogram, [] if prior is None else prior.tolist()):
        try:
            pair = choose(families, grid.measured, prior)
        except Refused as refusal:
            if refusal.reason == "ambiguous":
                raise
            refusals.append(refusal.reason)
            continue
        if prior is not None and not agrees(pair, opinion):
            # What was traced first may have claimed the lines that the ensemble means.
            guided = Tracer(grid.planes)
            guided.search(prior)
            with suppress(Refused):
                rival = choose(guided.families, grid.measured, prior)
                return max(pair, rival, key=lambda one: one.rank)
        return pair
    raise Refused("pinch_off" if pinched_off(grid.planes[0]) else refusals[1])


def agrees(pair: Pair, opinion: Opinion | None) -> bool:
    if opinion is None:
        return True
    allowed = np.maximum(DISAGREE * np.hypot(pair.sigma, opinion.sigma), TOLERATED)
    return bool((np.abs(pair.angles - opinion.angles) < allowed).all())


def _passes(planes: Image, histogram: Image, prior: list[float]) -> Iterator[list[Family]]:
    likely = [*likely_angles(planes), *prior]
    first = Tracer(planes)
    first.search(likely)
    yield first.families

    genuine = [family for family in first.families if not family.artefact]
    anchor = max(genuine, key=lambda family: (not family.level, family.evidence), default=None)
    thorough = Tracer(planes, anchor)
    thorough.search([*prior, *(f.angle for f in genuine), *peak_angles(histogram), *SWEEP])
    yield thorough.families

    coarse = Tracer(planes, coarse=True)
    coarse.search(likely)
    yield coarse.families
