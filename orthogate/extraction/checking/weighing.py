"""How far a pair of families can be trusted, and what several readings of one map add up to."""

from dataclasses import dataclass, replace
from math import hypot

import numpy as np

from orthogate.arrays import Mask
from orthogate.ensemble import Opinion
from orthogate.extraction.cleaning.grid import Grid
from orthogate.extraction.fitting.family_slope import Lines, lines_of
from orthogate.extraction.pairing.honeycomb import PRECISE, SLENDER, STRAY, TIDY, VAGUE, Pair, plain
from orthogate.extraction.result import NOTES, Refused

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
# Lines that are thinner than a filter of this scale have little evidence because the pixels miss
# them. The corners of lines with this much evidence a pixel keep a faint family in its place, and
# so do the corners of any lines, if most of them are met.
# If such lines form a honeycomb, their errors are within this many times their error bars.
THIN, LEADING, UNSUPPORTED = 1.0, 10.0, 1.5
# Grains of speckle can be clear against the rest of the map. They stand out less than this from
# their surroundings (see Family), and scatter by more than this. So does 1 real family in 2,000.
GRAINY, SCATTERED = 4.6, np.radians(1.0)
# If the families hardly meet at corners and the ensemble is this far off, one of them is a stray
# dot's in most cluttered emulated maps.
ELSEWHERE = np.radians(5)
# Lines within this angle of a map's stripes are partly taken out with them. On simulated maps that
# tilts them by about so many pixels over the length of a stripe.
SHALLOW, TILT = np.radians(7), 1.2


@dataclass(frozen=True, eq=False)
class Reading:
    lines: tuple[Lines, Lines]  # dot 1's, dot 2's
    steps: bool
    agreed: bool = True  # by the ensemble
    hidden: int | None = None  # see Fit
    notes: tuple[str, ...] = ()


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
    meeting = (0.05 + pair.cornered).prod() * (
        1 if pair.coupled and not pair.unproven else UNCOUPLED
    )
    return float(pair.score * meeting / hypot(*pair.sigma, PRECISE))


def disputed(pair: Pair, opinion: Opinion | None) -> Mask:
    """For each dot: the ensemble sees another slope."""
    if opinion is None or pair.merging:  # the ensemble reads the whole map
        return np.zeros(2, dtype=bool)
    allowed = np.maximum(DISAGREE * np.hypot(pair.sigma, opinion.sigma), TOLERATED)
    return np.abs(pair.angles - opinion.angles) > allowed


def verdict(found: list[Pair], opinion: Opinion | None) -> Reading:
    """The slopes that the pairs add up to, with every doubt in the error bars. Raises Refused."""
    best = max(found, key=merit)
    found = [pair for pair in found if pair.merging or not best.merging]
    lines = [_among_rivals(found, dot) for dot in (0, 1)]
    if max(one.sigma for one in lines) > VAGUE:
        raise Refused("ambiguous")
    for family, fit in zip(best.families, best.fits, strict=True):
        if fit.sigma > SCATTERED and family.standing < GRAINY:
            crowded = family.usual_length > SLENDER * family.scale
            raise Refused("unresolved" if crowded else "one_family")
    notes = [NOTES["merging"]] if best.merging else []
    if best.unproven or _like_a_stray(best, opinion):
        if not _stands_alone(best, opinion):
            raise Refused("no_anticrossing")
        notes.append(NOTES["crossing"])
    if not _supported(best, max(one.sigma for one in lines)):
        if not _faint_honeycomb(best, max(one.sigma for one in lines)):
            raise Refused("unresolved")
        lines = [replace(one, sigma=UNSUPPORTED * one.sigma) for one in lines]
        notes.append(NOTES["faint"])
    doubted = disputed(best, opinion)
    for dot, angle in enumerate(opinion.angles if opinion else ()):
        if not doubted[dot]:
            continue
        off = abs(lines[dot].angle - angle)
        trusted = sound(best)[dot] or _woven(best, dot) or _stands_alone(best, opinion)
        if off > ANOTHER_FAMILY and not trusted:
            raise Refused("ambiguous")
        doubt = min(off / 3, DOUBT if trusted else VAGUE)
        lines[dot] = replace(lines[dot], sigma=hypot(lines[dot].sigma, doubt))
    steps = best.families[0].view.step
    return Reading((lines[0], lines[1]), steps, not doubted.any(), notes=tuple(notes))


def with_tilt(reading: Reading, grid: Grid) -> Reading:
    """With a wider error bar for lines that nearly follow the stripes that cleaning took out."""
    lines, dot = list(reading.lines), grid.striped
    if dot is not None and abs(lines[dot].angle - dot * np.pi / 2) < SHALLOW:
        sigma = hypot(lines[dot].sigma, TILT / grid.measured.shape[dot])
        lines[dot] = replace(lines[dot], sigma=sigma)
    return replace(reading, lines=(lines[0], lines[1]))


def _supported(pair: Pair, sigma: float) -> bool:
    """`sigma` is the wider of the pair's two error bars."""
    if all(family.evidence >= FAINT * family.length for family in pair.families):
        return True
    support = (min(family.evidence for family in pair.families) * pair.score) ** 0.25
    return bool(sigma <= SUPPORTED * support)


def _faint_honeycomb(pair: Pair, sigma: float) -> bool:
    led = sigma < VAGUE / 2 and any(f.evidence > LEADING * f.length for f in pair.families)
    thin = min(family.scale for family in pair.families) < THIN
    firm = led or thin or (_woven(pair, 0) and _woven(pair, 1))
    counts = [len(family.segments) for family in pair.families]
    return bool(firm and min(counts) >= 3 and pair.coupled and pair.cornered.min() > UNCORNERED)


def _like_a_stray(pair: Pair, opinion: Opinion | None) -> bool:
    if opinion is None or pair.merging or sound(pair).all():
        return False
    elsewhere = np.abs(pair.angles - opinion.angles).max() > ELSEWHERE
    return bool(elsewhere and pair.cornered.min() < CORNERED)


def _stands_alone(pair: Pair, opinion: Opinion | None) -> bool:
    """The ensemble may miss the fainter of two plain families. If it misses both, they stray."""
    seen = opinion is None or np.abs(pair.angles - opinion.angles).min() < ELSEWHERE
    return bool(seen and plain(*pair.families))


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
