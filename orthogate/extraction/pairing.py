"""Decide which two families are the two dots, or refuse."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.extraction.directions import BACKWARD, apart
from orthogate.extraction.families import Family, fitted, same_lines
from orthogate.extraction.filters import Image
from orthogate.extraction.junctions import meetings, zigzag
from orthogate.extraction.pooling import Pooled, lengths
from orthogate.extraction.result import Refused

DISTINCT = np.radians(14)  # the least angle between two dots' lines
# Lines lean backward only in virtual gates, which leave both families near the axes. Two families
# either side of one axis are a dot's lines and the interdot lines between them.
LEANING, SQUARE = np.radians(5), np.radians(55)
SHORTEST = 0.2  # of the map's shorter side: the least that a family's segments add up to
LOPSIDED = 0.6  # see Meetings; the edges and resonances of pinch-off give 0.7 to 1
ALIKE = 2.0  # lines this many times wider than the pair's are ground, and not in its way
UNLIKE = 4.5  # ratio of line widths beyond which one family is pick-up, or the sensor's own peak
MEETING = 0.25  # ends at the other dot's lines for each piece: 2 in a clean map, 0.5 in a faint one
FILLED = 0.3  # see Meetings; 1 in a clean map, 0.5 in a faint one, and under 0.25 for noise
LOOSE = 0.5  # see Meetings; streaks of 1/f and telegraph noise give 0.55 to 0.9
ADRIFT, CLEAR = 0.65, 50.0  # the same for any segments with so much evidence each that none fades
TREAD = 1.5  # pixels over a segment's length, by which a line along the scan may turn when fitted
FAINTEST = 1 / 30  # of the strongest family's contrast; pick-up and rounding draw fainter lines
SURE, SURE_OF_ONE = 24.0, 100.0  # evidence for a dot's lines, and for a single segment of them
DWARFED = 1 / 300  # of the clearest family's; so far below it, what is left of real noise rules
MINOR = 0.1  # a family with less than this share of another's evidence is nothing beside it
STRAY = 4  # segments: the most into which a stray line or two fall
RIVAL = 0.6  # of the best pair's score, at which another pair cannot be ruled out
PRIOR = 1.5  # the factor by which the ensemble's agreement raises a pair's score
NEAR_PRIOR = np.radians(5)
VAGUE = np.radians(3)  # an error bar beyond which the lines were not really resolved
AGREEING = 0.6  # of a family's length must share one slope
# When several pairs fail, the user is told of the one that came nearest.
_NEAREST = ("unresolved", "pinch_off", "no_anticrossing", "one_family")


@dataclass(frozen=True, eq=False)
class Pair:
    families: tuple[Family, Family]  # dot 1's, dot 2's
    fits: tuple[Pooled, Pooled]
    coupled: bool  # each dot's lines jump at the other's
    loose: float  # see Meetings; the larger of the two
    score: float

    @property
    def rank(self) -> tuple[bool, float]:
        return self.coupled, self.score

    @property
    def angles(self) -> Floats:
        return np.array([fit.angle for fit in self.fits])

    @property
    def sigma(self) -> Floats:
        return np.array([fit.sigma for fit in self.fits])


def choose(families: list[Family], measured: Mask, prior: Floats | None) -> Pair:
    """The pair that most clearly forms a honeycomb. `prior` is the ensemble's two angles."""
    faintest = FAINTEST * max((f.contrast for f in families if not f.artefact), default=0)
    dwarfed = min(DWARFED * max((f.evidence for f in families), default=0), SURE_OF_ONE)
    usable = [
        f
        for f in sorted(families, key=lambda f: f.angle)
        if -BACKWARD < f.angle < np.pi / 2 + BACKWARD
        and not f.artefact
        and f.contrast > faintest
        and f.evidence > (max(SURE, dwarfed) if len(f.segments) > 1 else SURE_OF_ONE)
        and f.length > SHORTEST * min(measured.shape)
    ]
    if not usable:
        raise Refused("no_lines")
    pairs, reasons = [], ["one_family"]
    for a, b in combinations(usable, 2):
        backward = a.angle < -LEANING or b.angle > np.pi / 2 + LEANING
        alike = 1 / UNLIKE < (a.width + 0.7) / (b.width + 0.7) < UNLIKE
        alike &= a.view.step == b.view.step
        if alike and b.angle - a.angle > (SQUARE if backward else DISTINCT):
            try:
                pairs.append(_judged(a, b, families, measured, prior))
            except Refused as refusal:
                reasons.append(refusal.reason)
    if not pairs:
        raise Refused(min(reasons, key=_NEAREST.index))
    best, *rest = sorted(pairs, key=lambda pair: pair.rank, reverse=True)
    rest = [pair for pair in rest if not all(map(same_lines, pair.families, best.families))]
    if rest and rest[0].coupled == best.coupled and rest[0].score > RIVAL * best.score:
        raise Refused("ambiguous")
    # Nor can a pair stand while a far clearer family of a dot's lines goes unexplained.
    weaker = min(f.evidence for f in best.families) / (MINOR if best.loose < LOOSE else 1)
    if any(
        f.evidence > weaker and len(f.segments) > STRAY and 0 < f.angle < np.pi / 2
        for f in usable
        if not f.level and f not in best.families
    ):
        raise Refused("ambiguous")
    return best


def _judged(
    a: Family, b: Family, families: list[Family], measured: Mask, prior: Floats | None
) -> Pair:
    widest = ALIKE * (max(a.width, b.width) + 0.5)
    near = [f for f in families if f.width < widest and f.length > SHORTEST * min(measured.shape)]
    near = [f for f in near if f not in (a, b) and f.evidence > MINOR * min(a.evidence, b.evidence)]
    near = [f for f in near if not (f.level or same_lines(f, a) or same_lines(f, b))]
    if not 0 < a.angle < b.angle < np.pi / 2 and zigzag(a, b):
        raise Refused("one_family")
    first, second = fitted(a, [b, *near], measured), fitted(b, [a, *near], measured)
    if first is None or second is None:
        raise Refused("unresolved" if min(len(a.segments), len(b.segments)) > 2 else "one_family")
    both = meetings(a, first, b, measured.shape), meetings(b, second, a, measured.shape)
    if min(m.lopsided for m in both) > LOPSIDED and any(min(m.starts, m.stops) == 0 for m in both):
        raise Refused("pinch_off")
    # An anticrossing has two triple points: both dots' lines stop at one and start at the other.
    # A faint line may fade before one of those four ends.
    seen = sorted(count - m.passes / 3 for m in both for count in (m.starts, m.stops))
    anticrossings = (seen[0] + seen[1]) / 2
    coupled = seen[1] > 0
    # One straight line is a dot's only if it runs from one of the other dot's lines to the next.
    few, most = sorted(both, key=lambda m: m.lines)
    if few.lines < 2 and (few.passes or seen[0] <= 0 or most.lines < 3):
        raise Refused("one_family")
    if min(m.filled for m in both) < FILLED:
        raise Refused("one_family")
    for family, fit, own, other in ((a, first, *both), (b, second, *both[::-1])):
        # Lines along the scan are a dot's only if they end at the other dot's, and make those jump.
        if family.level and (own.loose > LOOSE or 2 * other.passes > other.starts + other.stops):
            raise Refused("one_family")
        if family.level and apart(fit.angle, family.angle) * family.usual_length > TREAD:
            raise Refused("unresolved")  # streaks, mixed with the treads of a shallow line
        # Clear segments that end in the open end at a family that has not been found.
        if own.loose > ADRIFT and family.evidence > CLEAR * len(family.segments) > CLEAR * STRAY:
            raise Refused("no_anticrossing")
    if not coupled:
        if max(m.lopsided for m in both) > LOPSIDED:
            raise Refused("pinch_off")
        if min(m.passes + m.starts + m.stops for m in both) < 2:
            raise Refused("no_anticrossing")
    if any(
        m.starts + m.stops + 2 * m.passes < MEETING * len(f.pieces)
        for m, f in zip(both, (first, second), strict=True)
    ):
        raise Refused("no_anticrossing")
    if any(fit.sigma > VAGUE or fit.agreeing < AGREEING for fit in (first, second)):
        raise Refused("unresolved")
    length = np.sqrt(lengths(first.pieces).sum() * lengths(second.pieces).sum())
    loose = max(m.loose for m in both)
    score = length * (max(anticrossings, 0.3) if coupled else 1) * (1.1 - loose) ** 2
    if prior is not None and max(map(apart, prior, (first.angle, second.angle))) < NEAR_PRIOR:
        score *= PRIOR
    return Pair((a, b), (first, second), coupled, loose, float(score))


def pinched_off(plane: Image) -> bool:
    """Whether three corners of the map lie at one level, and the fourth far from it."""
    tall, wide = plane.shape[0] // 8, plane.shape[1] // 8
    corners = [plane[::up, ::across][:tall, :wide] for up in (1, -1) for across in (1, -1)]
    levels = np.array([corner.mean() for corner in corners])
    away = np.sort(np.abs(levels - np.median(levels)))
    return bool(away[3] > 0.4 * np.ptp(plane) and away[2] < 0.1 * away[3])
