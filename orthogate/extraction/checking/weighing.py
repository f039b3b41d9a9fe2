"""How far a pair of families can be trusted, and what several readings of one map add up to."""

from dataclasses import dataclass, replace
from math import hypot

import numpy as np

from orthogate.arrays import Mask
from orthogate.ensemble import Opinion
from orthogate.extraction.fitting.family_slope import Lines, lines_of
from orthogate.extraction.pairing.honeycomb import PRECISE, STRAY, TIDY, VAGUE, Pair
from orthogate.extraction.result import Refused

# The ensemble disagrees beyond this many sigmas, and this angle. A chain or a stray family taken
# for a dot's lines is off by more, and a right answer on an emulated map hardly ever is.
DISAGREE, TOLERATED = 4.0, np.radians(2.5)
# It has a veto when it sees another family altogether for a dot whose segments are not sound.
ANOTHER_FAMILY = np.radians(8)
DOUBT = np.radians(1.0)  # the most that it adds to the error bar of a dot whose segments are sound
CORNERED = 0.25  # see Pair; streaks and stray lines give less, and a dot's lines 0.4 to 0.9
OPEN, UNCORNERED = 0.45, 0.2  # loose and cornered, for lines whose partner is a stray or a streak
UNCOUPLED = 0.3  # what is left of a pair's merit if its lines cross without a jump
FINEST = np.radians(0.25)  # error bars below this do not tell a better reading from a worse one
# A line with less evidence than this for each pixel can be drawn off by streaks and strays, by more
# than its error bar says. That bar must then be within this angle times ⁴√(evidence × score).
# Beyond that, about one in three answers on cluttered emulated maps is off by over 0.03.
FAINT, SUPPORTED = 2.0, np.radians(0.075)
# Grains of speckle can be clear against the rest of the map. They stand out less than this from
# their surroundings (see Family), and scatter by more than this. So does 1 real family in 2,000.
GRAINY, SCATTERED = 4.6, np.radians(1.0)
# If the families hardly meet at corners and the ensemble is this far off, one of them is a stray
# dot's in most cluttered emulated maps.
ELSEWHERE = np.radians(5)


@dataclass(frozen=True, eq=False)
class Reading:
    lines: tuple[Lines, Lines]  # dot 1's, dot 2's
    steps: bool
    agreed: bool = True  # by the ensemble
    hidden: int | None = None  # see Fit


def sound(pair: Pair) -> Mask:
    """For each dot: its segments end at the other's corners, and agree on a slope."""
    cornered = (pair.cornered > CORNERED) | (not pair.coupled)
    return (pair.loose < TIDY) & (pair.sigma < PRECISE) & cornered


def plausible(pair: Pair) -> bool:
    """A few stray lines or streaks leave the other family's ends in the open."""
    few = np.array([len(family.segments) <= 2 * STRAY for family in pair.families[::-1]])
    return not ((pair.loose > OPEN) & (pair.cornered < UNCORNERED) & few).any()


def merit(pair: Pair) -> float:
    """Streaks or a stray line within a family show as scatter, and so in its error bar."""
    meeting = (0.05 + pair.cornered).prod() * (1 if pair.coupled else UNCOUPLED)
    return float(pair.score * meeting / hypot(*pair.sigma, PRECISE))


def disputed(pair: Pair, opinion: Opinion | None) -> Mask:
    """For each dot: the ensemble sees another slope."""
    if opinion is None:
        return np.zeros(2, dtype=bool)
    allowed = np.maximum(DISAGREE * np.hypot(pair.sigma, opinion.sigma), TOLERATED)
    return np.abs(pair.angles - opinion.angles) > allowed


def verdict(found: list[Pair], opinion: Opinion | None) -> Reading:
    """The slopes that the pairs add up to, with every doubt in the error bars. Raises Refused."""
    best = max(found, key=merit)
    lines = [_among_rivals(found, dot) for dot in (0, 1)]
    if max(one.sigma for one in lines) > VAGUE:
        raise Refused("ambiguous")
    _require_support(best, max(one.sigma for one in lines), opinion)
    doubted = disputed(best, opinion)
    for dot, angle in enumerate(opinion.angles if opinion else ()):
        if not doubted[dot]:
            continue
        off = abs(lines[dot].angle - angle)
        trusted = sound(best)[dot] or _woven(best, dot)
        if off > ANOTHER_FAMILY and not trusted:
            raise Refused("ambiguous")
        doubt = min(off / 3, DOUBT if trusted else VAGUE)
        lines[dot] = replace(lines[dot], sigma=hypot(lines[dot].sigma, doubt))
    return Reading((lines[0], lines[1]), best.families[0].view.step, not doubted.any())


def _require_support(pair: Pair, sigma: float, opinion: Opinion | None) -> None:
    """Refuse a pair whose doubts no error bar can cover. `sigma` is the wider of its two."""
    if any(family.evidence < FAINT * family.length for family in pair.families):
        support = (min(family.evidence for family in pair.families) * pair.score) ** 0.25
        if sigma > SUPPORTED * support:
            raise Refused("unresolved")
    for family, fit in zip(pair.families, pair.fits, strict=True):
        if fit.sigma > SCATTERED and family.standing < GRAINY:
            raise Refused("one_family")
    apart = opinion is not None and np.abs(pair.angles - opinion.angles).max() > ELSEWHERE
    if apart and pair.cornered.min() < CORNERED and not sound(pair).all():
        raise Refused("no_anticrossing")


def _woven(pair: Pair, dot: int) -> bool:
    """Many of the dot's segments end at the other's corners, or all ends in the map do."""
    many = len(pair.families[dot].segments) > STRAY and pair.cornered[dot] > 2 * CORNERED
    return bool(many or (pair.loose.max() < TIDY and pair.cornered.min() >= 2 * CORNERED))


def _among_rivals(found: list[Pair], dot: int) -> Lines:
    """The readings' weighted mean, with an error bar that holds their spread."""
    if len(found) == 1:
        return lines_of(found[0].families[dot], found[0].fits[dot])
    angles, sigma = np.array([(pair.angles[dot], pair.sigma[dot]) for pair in found]).T
    weight = (np.array([merit(pair) for pair in found]) / np.hypot(sigma, FINEST)) ** 2
    weight /= weight.sum()
    top = found[weight.argmax()]
    angle = float(weight @ angles)
    spread = float(weight @ ((angles - angle) ** 2 + sigma**2)) ** 0.5
    return replace(lines_of(top.families[dot], top.fits[dot]), angle=angle, sigma=spread)
