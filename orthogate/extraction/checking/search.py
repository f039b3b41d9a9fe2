"""The order in which a map is searched for its two families. A clear map needs one pass."""

from collections.abc import Iterator
from dataclasses import replace
from math import hypot

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.ensemble import Opinion
from orthogate.extraction.cleaning.grid import Grid
from orthogate.extraction.directions.hough import peak_angles
from orthogate.extraction.directions.orientation import likely_angles
from orthogate.extraction.kernels.filters import Image
from orthogate.extraction.pairing.honeycomb import STRAY, VAGUE, Pair
from orthogate.extraction.pairing.selection import choose, pinched_off
from orthogate.extraction.pairing.strays import running_through
from orthogate.extraction.result import Refused
from orthogate.extraction.tracing.families import Family
from orthogate.extraction.tracing.tracer import Tracer
from orthogate.extraction.tracing.views import SCALES

# A family too weak to make a peak of its own is looked for in every direction.
SWEEP = np.radians([15, 75, 25, 65, 5, 85, 35, 55, 45, -5, 95, -15, 105])
ACROSS = 0.5  # of the map: a stray line runs at least this far without a break
# Latching and charge noise make strong lines jagged. A filter this many pixels wide smooths over
# that, and over much else: its families need this much evidence, and lines this far apart.
JAGGED_SCALE, JAGGED_EVIDENCE, JAGGED_SPACING = 3.0, 150.0, 24.0
# The ensemble disagrees beyond this many sigmas, and this angle. A chain or a stray family taken
# for a dot's lines is off by more, and a right answer on an emulated map hardly ever is.
DISAGREE, TOLERATED = 4.0, np.radians(2.5)
# It has a veto when it sees another family altogether for a dot whose segments end in the open,
# miss the corners, or scatter. On cluttered emulated maps most such pairs are wrong.
ANOTHER_FAMILY, RAGGED, UNSURE = np.radians(10), 0.4, np.radians(1.5)
# A pair with fewer loose ends and a smaller error bar than this ends the search. Nearly all clean
# emulated maps give one, and on cluttered ones a further search seldom betters it.
TIDY, PRECISE = 0.3, np.radians(0.5)
CORNERED = 0.25  # see Pair; streaks and stray lines give less, and a dot's lines 0.4 to 0.9
UNCOUPLED = 0.3  # what is left of a pair's merit if its lines cross without a jump
AROUND = np.radians([0, -8, 8, -16, 16, -24, 24])  # where a stray line may have hidden a dot's


def find_pair(grid: Grid, histogram: Image, opinion: Opinion | None, *, hasty: bool) -> Pair:
    """The first pair that is beyond doubt, or else the best of all passes.

    If `hasty`, the ensemble's agreement alone puts a pair beyond doubt.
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
        if (hasty or _sound(pair)) and agrees(pair, opinion) and pair is max(found, key=_merit):
            break
    if not found:
        raise Refused("pinch_off" if pinched_off(grid.planes[0]) else refusals[1])
    best = max(found, key=_merit)
    # Once a pair with the ensemble's slopes has been weighed and has lost, it is only a rival.
    if opinion is not None and not any(agrees(pair, opinion) for pair in found):
        shaky = (best.loose > RAGGED) | (best.sigma > UNSURE) | _cornerless(best)
        if (shaky & (np.abs(best.angles - opinion.angles) > ANOTHER_FAMILY)).any():
            raise Refused("ambiguous")
    return _among_rivals(best, found) if len(found) > 1 else best


def _sound(pair: Pair) -> bool:
    return bool(((pair.loose < TIDY) & (pair.sigma < PRECISE) & ~_cornerless(pair)).all())


def _cornerless(pair: Pair) -> Mask:
    return (pair.cornered < CORNERED) & pair.coupled


def _merit(pair: Pair) -> float:
    """Streaks or a stray line within a family show as scatter, and so in its error bar."""
    return pair.score / hypot(*pair.sigma) * (1 if pair.coupled else UNCOUPLED)


def _among_rivals(best: Pair, found: list[Pair]) -> Pair:
    """The pair with error bars that reach toward the others, as far as they rival it."""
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
    planes: Image, histogram: Image, prior: Floats | None, found: list[Pair]
) -> Iterator[list[Family]]:
    """Each pass's families. `found` fills up with the pairs that the passes so far gave.

    The ensemble's passes come after the others, so that it never replaces a sound segment fit.
    """
    likely, quick = likely_angles(planes), Tracer(planes)
    first = quick.search(likely)
    yield first
    plain = found[0] if found and _sound(found[0]) else None  # then only the ensemble doubts it
    if plain is None:
        yield _thorough(planes, histogram, first)
        yield from _beside_stray(planes, first, likely)
        if plain := max(found, key=_merit, default=None):
            yield from _retraced(planes, plain)

    if prior is not None:
        likely = [*prior.tolist(), *likely]
        before, first = first, quick.search(prior.tolist())
        if first != before:
            yield first
            if _strongest(first) is not _strongest(before):
                yield _thorough(planes, histogram, first)
        # What was traced first may have claimed the lines that the ensemble means.
        yield Tracer(planes).search(prior.tolist())
        yield from _beside_stray(planes, first, likely)
        if found and (best := max(found, key=_merit)) is not plain:
            yield from _retraced(planes, best)

    strongest = _strongest(first)
    if strongest and strongest.spacing > JAGGED_SPACING and any(map(_jagged, first)) and not found:
        coarse = Tracer(planes, SCALES[SCALES.index(JAGGED_SCALE) :]).search(likely)
        yield [family for family in coarse if family.evidence > JAGGED_EVIDENCE]


def _strongest(families: list[Family]) -> Family | None:
    genuine = (family for family in families if not family.artefact)
    return max(genuine, key=lambda family: (not family.level, family.evidence), default=None)


def _thorough(planes: Image, histogram: Image, first: list[Family]) -> list[Family]:
    tracer = Tracer(planes)
    if strongest := _strongest(first):
        tracer.anchor(strongest)
    genuine = (family.angle for family in first if not family.artefact)
    return tracer.search([*genuine, *peak_angles(histogram), *SWEEP])


def _beside_stray(
    planes: Image, first: list[Family], likely: list[float]
) -> Iterator[list[Family]]:
    if stray := max(filter(_lone, first), key=lambda family: family.evidence, default=None):
        tracer = Tracer(planes)
        tracer.ignore(stray)
        yield [*tracer.search([*likely, *SWEEP[:4]]), replace(stray, artefact=True)]


def _retraced(planes: Image, pair: Pair) -> Iterator[list[Family]]:
    """Each family afresh: stray lines or streaks may have drawn it off its dot's lines."""
    for dot in (0, 1):
        family, other, tracer = pair.families[dot], pair.families[1 - dot], Tracer(planes)
        tracer.anchor(other)
        tracer.ignore(running_through(family, other))
        yield tracer.search(pair.angles[dot] + AROUND)


def _jagged(family: Family) -> bool:
    broken = len(family.segments) > 2 * STRAY and family.usual_length < JAGGED_SPACING
    return broken and family.evidence > JAGGED_EVIDENCE and not family.level


def _lone(family: Family) -> bool:
    return len(family.segments) <= STRAY and family.usual_length > ACROSS * len(family.view.image)
