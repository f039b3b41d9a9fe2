"""Whether two families meet as the lines of two neighbouring dots do."""

from dataclasses import dataclass

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.extraction.directions.orientation import apart
from orthogate.extraction.fitting.family_slope import fitted
from orthogate.extraction.fitting.merging import weakly_coupled
from orthogate.extraction.fitting.pooling import Pooled, lengths
from orthogate.extraction.pairing.strays import share_cornered, without_strays
from orthogate.extraction.pairing.triple_points import (
    Meetings,
    meetings,
    side_by_side,
    stagger,
    zigzag,
)
from orthogate.extraction.result import Refused
from orthogate.extraction.tracing.families import Family, same_lines

SHORTEST = 0.2  # of the map's shorter side: the least that a family's segments add up to
LOPSIDED = 0.6  # see Meetings; the edges and resonances of pinch-off give 0.7 to 1
ALIKE = 2.0  # lines this many times wider than the pair's are ground, and not in its way
MEETING = 0.25  # ends at the other dot's lines for each piece: 2 in a clean map, 0.5 in a faint one
FILLED = 0.3  # see Meetings; 1 in a clean map, 0.5 in a faint one, and under 0.25 for noise
LOOSE = 0.5  # see Meetings; streaks of 1/f and telegraph noise give 0.55 to 0.9
ADRIFT, CLEAR = 0.65, 50.0  # the same for any segments with so much evidence each that none fades
NEAR_AXIS, SLANTED = np.radians(4), 3.5  # a lean, and its sigmas, that no fit of streaks reaches
TREAD = 1.5  # pixels over a segment's length, by which a line along the scan may turn when fitted
MINOR = 0.1  # a family with less than this share of another's evidence is nothing beside it
STRAY = 4  # segments: the most into which a stray line or two fall
PRIOR = 1.5  # the factor by which the ensemble's agreement raises a pair's score
NEAR_PRIOR = np.radians(5)
VAGUE = np.radians(3)  # an error bar beyond which the lines were not really resolved
# A pair with fewer loose ends and a smaller error bar than this is beyond doubt. Nearly all clean
# emulated maps give one, and on cluttered ones a further search seldom betters it.
TIDY, PRECISE = 0.3, np.radians(0.5)
STANDING = 3.5  # see Family; the best grains of speckle give 2 to 3, and the faintest lines over 4
SLENDER = 17.0  # filter scales; no grain of speckle is this long
# Both gates act about alike on a stray dot, so its lines lie nearer than this to either dot's.
WIDE_APART = np.radians(55)
RESOLVED = 9.0  # pixels between lines; in a smaller cell only the chain of segments is traced
STUB = 9  # pixels; where a charge jump shifts a line, it leaves a shorter one along the row
SCRAPS = 0.3  # of a family's length must be left to fit; a dot's lines leave 0.4 to 0.8
AGREEING = 0.6  # of a family's length must share one slope


@dataclass(frozen=True, eq=False)
class Pair:
    families: tuple[Family, Family]  # dot 1's, dot 2's
    fits: tuple[Pooled, Pooled]
    coupled: bool  # each dot's lines jump at the other's
    loose: Floats  # for each family; see Meetings
    cornered: Floats  # for each family; see share_cornered
    score: float
    merging: bool  # the dots merge toward one side of the map, and were fitted on the other
    unproven: bool  # the families are `plain`, but do not meet as two dots' lines should

    @property
    def rank(self) -> tuple[bool, float]:
        return self.coupled, self.score

    @property
    def angles(self) -> Floats:
        return np.array([fit.angle for fit in self.fits])

    @property
    def sigma(self) -> Floats:
        return np.array([fit.sigma for fit in self.fits])


def judged(
    a: Family, b: Family, families: list[Family], measured: Mask, prior: Floats | None
) -> Pair:
    """Fit `a` as dot 1's lines and `b` as dot 2's, among all the `families`. Raises Refused."""
    if not 0 < a.angle < b.angle < np.pi / 2 and zigzag(a, b):
        raise Refused("one_family")
    near = [f for f in families if _in_the_way(f, a, b, min(measured.shape))]
    traced, a, b = (a, b), without_strays(a, b), without_strays(b, a)
    first, second = fitted(a, [traced[1], *near], measured), fitted(b, [traced[0], *near], measured)
    if first is None or second is None:
        raise Refused("unresolved" if min(len(a.segments), len(b.segments)) > 2 else "one_family")
    both = meetings(a, first, b, measured.shape), meetings(b, second, a, measured.shape)
    # An anticrossing has two triple points: both dots' lines stop at one and start at the other.
    # A faint line may fade before one of those four ends.
    seen = sorted(count - m.passes / 3 for m in both for count in (m.starts, m.stops))
    coupled = seen[1] > 0
    _require_lattice(both, seen[0] > 0, coupled)
    if side_by_side(a, b):
        raise Refused("one_family")
    _require_dot(traced[0], first, *both)
    _require_dot(traced[1], second, *both[::-1])
    unproven = not all(map(_meet, traced, (first, second), both, (coupled, coupled)))
    if unproven and not plain(*traced):
        raise Refused("no_anticrossing")
    length = np.sqrt(lengths(first.pieces).sum() * lengths(second.pieces).sum())
    if weak := min(first.sigma, second.sigma) > PRECISE and weakly_coupled((a, b), (first, second)):
        first, second = weak
    split = min(first.agreeing, second.agreeing) < AGREEING
    if max(first.sigma, second.sigma) > VAGUE or (split and not plain(*traced)):
        raise Refused("unresolved")

    anticrossings = max((seen[0] + seen[1]) / 2, 0.3) if coupled else 1
    loose = np.array([m.loose for m in both])
    score = length * anticrossings * (1.1 - loose.max()) ** 2
    if prior is not None and max(map(apart, prior, (first.angle, second.angle))) < NEAR_PRIOR:
        score *= PRIOR
    cornered = np.array([share_cornered(a, traced[1]), share_cornered(b, traced[0])])
    return Pair(
        traced, (first, second), coupled, loose, cornered, float(score), bool(weak), unproven
    )


def plain(a: Family, b: Family) -> bool:
    """Both families are clear by themselves, and far from parallel.

    Small kicks or a fading line can hide the anticrossings of such a pair.
    """
    resolved = b.angle - a.angle > WIDE_APART and min(a.spacing, b.spacing) > RESOLVED
    return resolved and all(
        len(f.segments) > 1 and not f.level and f.evidence > 3 * CLEAR and f.standing > STANDING
        for f in (a, b)
    )


def _in_the_way(third: Family, a: Family, b: Family, side: int) -> bool:
    """Whether it has real lines of its own, which would pull at the pair's where they cross."""
    return (
        third not in (a, b)
        and third.width < ALIKE * (max(a.width, b.width) + 0.5)
        and third.length > SHORTEST * side
        and third.evidence > MINOR * min(a.evidence, b.evidence)
        and not (third.level or same_lines(third, a) or same_lines(third, b))
    )


def _steps_up(family: Family, fit: Pooled) -> bool:
    """With too few segments to show a stagger, they must stand out all the more."""
    steps = stagger(family)
    long = np.quantile(lengths(fit.pieces[fit.kept]), 0.75) > STUB
    return bool(long) and steps >= 0 and family.standing > STANDING * (1 if steps else 2)


def _grating(family: Family) -> bool:
    """Long lines side by side lie in each other's surroundings, and so hardly stand out."""
    long = family.usual_length > SLENDER * family.scale and family.evidence > 3 * CLEAR
    return long and family.abreast > 2 and family.spacing > RESOLVED


def _require_lattice(both: tuple[Meetings, Meetings], all_ends: bool, coupled: bool) -> None:
    if min(m.lopsided for m in both) > LOPSIDED and any(min(m.starts, m.stops) == 0 for m in both):
        raise Refused("pinch_off")
    # One straight line is a dot's only if it runs from one of the other dot's lines to the next.
    few, most = sorted(both, key=lambda m: m.lines)
    if few.lines < 2 and (few.passes or not all_ends or most.lines < 3):
        raise Refused("one_family")
    if min(m.filled for m in both) < FILLED:
        raise Refused("one_family")
    if not coupled and max(m.lopsided for m in both) > LOPSIDED:
        raise Refused("pinch_off")
    # The lines of one dot that curve: each family stops where the other starts, and nowhere else.
    if all(m.passes == min(m.starts, m.stops) == 0 for m in both):
        raise Refused("one_family")


def _require_dot(family: Family, fit: Pooled, own: Meetings, other: Meetings) -> None:
    # Lines along the scan are a dot's only if they end at the other dot's, and make those jump.
    lean = min(apart(fit.angle, 0), apart(fit.angle, np.pi / 2))
    if family.level or lean < max(NEAR_AXIS, 2 * fit.sigma):
        jumps = own.corners >= 2 and 2 * other.passes <= other.starts + other.stops
        slanted = not family.level and lean > SLANTED * fit.sigma
        if own.loose > LOOSE or not (slanted or (jumps and _steps_up(family, fit))):
            raise Refused("one_family")
    doubtful = own.loose > TIDY or fit.sigma > PRECISE
    if doubtful and family.standing < STANDING and not _grating(family):
        raise Refused("one_family")
    if lengths(fit.pieces) @ fit.kept < SCRAPS * family.length:
        raise Refused("unresolved")
    if family.level and apart(fit.angle, family.angle) * family.usual_length > TREAD:
        raise Refused("unresolved")  # streaks, mixed with the treads of a shallow line


def _meet(family: Family, fit: Pooled, own: Meetings, coupled: bool) -> bool:
    """Whether the family's lines end at the other's, or cross them."""
    # Clear segments that end in the open end at a family that has not been found.
    if own.loose > ADRIFT and family.evidence > CLEAR * len(family.segments) > CLEAR * STRAY:
        return False
    if not coupled and own.passes + own.starts + own.stops < 2:
        return False
    return own.starts + own.stops + 2 * own.passes >= MEETING * len(fit.pieces)
