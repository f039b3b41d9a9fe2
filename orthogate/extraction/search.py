"""The order in which a map is searched for its two families. A clear map needs one pass."""

from collections.abc import Iterator
from dataclasses import replace
from math import hypot

import numpy as np

from orthogate.arrays import Floats
from orthogate.ensemble import Opinion
from orthogate.extraction.directions import likely_angles
from orthogate.extraction.families import Family
from orthogate.extraction.filters import Image
from orthogate.extraction.grid import Grid
from orthogate.extraction.honeycomb import STRAY, VAGUE, Pair
from orthogate.extraction.hough import peak_angles
from orthogate.extraction.pairing import choose, pinched_off
from orthogate.extraction.result import Refused
from orthogate.extraction.strays import running_through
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
# It has a veto when it sees another family altogether, and the pair's own segments end in the open,
# miss the corners, or scatter. On cluttered emulated maps most such pairs are wrong.
ANOTHER_FAMILY, RAGGED, UNSURE = np.radians(10), 0.4, np.radians(1.5)
# A pair with fewer loose ends and a smaller error bar than this ends the search. Nearly all clean
# emulated maps give one, and on cluttered ones a further search seldom betters it.
TIDY, PRECISE = 0.3, np.radians(0.5)
CORNERED = 0.25  # see Pair; streaks and stray lines give less, and a dot's lines 0.4 to 0.9
UNCOUPLED = 0.3  # what is left of a pair's merit if its lines cross without a jump
AROUND = np.radians([0, -8, 8, -16, 16, -24, 24])  # where a stray line may have hidden a dot's


def find_pair(grid: Grid, histogram: Image, opinion: Opinion | None) -> Pair:
    """The first pair that is beyond doubt, or else the best of all passes.

    Raises Refused, with the reason from the most thorough pass.
    """
    prior = None if opinion is None else opinion.angles
    refusals, found = [], list[Pair]()
    for families in _passes(grid.planes, histogram, prior, found):
        try:
            pair = choose(families, grid.measured, prior)
        except Refused as refusal:
            if refusal.reason == "ambiguous" and not found:
                raise
            refusals.append(refusal.reason)
            continue
        found.append(pair)
        if _sound(pair) and agrees(pair, opinion) and pair is max(found, key=_merit):
            break
    if not found:
        thorough = refusals[1 if prior is None else 2]
        raise Refused("pinch_off" if pinched_off(grid.planes[0]) else thorough)
    pair = _best(found)
    if opinion is not None and not agrees(pair, opinion):
        shaky = pair.loose > RAGGED or pair.sigma.max() > UNSURE or _cornerless(pair)
        if shaky and np.abs(pair.angles - opinion.angles).max() > ANOTHER_FAMILY:
            raise Refused("ambiguous")
    return pair


def _sound(pair: Pair) -> bool:
    return pair.loose < TIDY and pair.sigma.max() < PRECISE and not _cornerless(pair)


def _cornerless(pair: Pair) -> bool:
    return pair.coupled and pair.cornered < CORNERED


def _merit(pair: Pair) -> float:
    """Streaks or a stray line within a family show as scatter, and so in its error bar."""
    return pair.score / hypot(*pair.sigma) * (1 if pair.coupled else UNCOUPLED)


def _best(found: list[Pair]) -> Pair:
    """The pair of most merit. Its error bars reach toward the others, as far as they rival it."""
    if len(found) == 1:
        return found[0]
    best = max(found, key=_merit)
    rivalry = [np.abs(pair.angles - best.angles) * _merit(pair) / _merit(best) for pair in found]
    sigma = np.hypot(best.sigma, np.max(rivalry, axis=0)).tolist()
    if max(sigma) > VAGUE:
        raise Refused("ambiguous")
    return replace(
        best, fits=(replace(best.fits[0], sigma=sigma[0]), replace(best.fits[1], sigma=sigma[1]))
    )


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
    likely, quick = likely_angles(planes), Tracer(planes)
    first = quick.search(likely)
    yield first

    if prior:  # only now, so that a map which needs no help gives the plain segment fit
        likely += prior
        first = quick.search(prior)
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

    # Stray lines or streaks may have drawn one family of the best pair off its dot's lines.
    for dot in (0, 1) if found else ():
        best, again = max(found, key=_merit), Tracer(planes)
        family, other = best.families[dot], best.families[1 - dot]
        again.anchor(other)
        again.ignore(running_through(family, other))
        yield again.search(best.angles[dot] + AROUND)

    if strongest and strongest.spacing > JAGGED_SPACING and any(map(_jagged, first)) and not found:
        coarse = Tracer(planes, SCALES[SCALES.index(JAGGED_SCALE) :]).search(likely)
        yield [family for family in coarse if family.evidence > JAGGED_EVIDENCE]


def _jagged(family: Family) -> bool:
    broken = len(family.segments) > 2 * STRAY and family.usual_length < JAGGED_SPACING
    return broken and family.evidence > JAGGED_EVIDENCE and not family.level


def _lone(family: Family) -> bool:
    return len(family.segments) <= STRAY and family.usual_length > ACROSS * len(family.view.image)
