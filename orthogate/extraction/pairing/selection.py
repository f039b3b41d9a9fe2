"""Decide which two families are the two dots, or refuse."""

from itertools import combinations

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.extraction.directions.orientation import BACKWARD, DISTINCT
from orthogate.extraction.pairing.honeycomb import LOOSE, MINOR, SHORTEST, STRAY, Pair, judged
from orthogate.extraction.pairing.strays import share_cornered
from orthogate.extraction.result import Refused
from orthogate.extraction.tracing.families import Family, same_lines

# Lines lean backward only in virtual gates, which leave both families near the axes. Two families
# either side of one axis are a dot's lines and the interdot lines between them.
LEANING, SQUARE = np.radians(5), np.radians(55)
UNLIKE = 4.5  # ratio of line widths beyond which one family is pick-up, or the sensor's own peak
# A long, narrow scan makes the widths of real lines as unlike. Each family then has more than this
# share of its ends at the other's corners.
INTERLOCKED = 0.35
FAINTEST = 1 / 30  # of the strongest family's contrast; pick-up and rounding draw fainter lines
SURE, SURE_OF_ONE = 24.0, 100.0  # evidence for a dot's lines, and for a single segment of them
DWARFED = 1 / 300  # of the clearest family's; so far below it, what is left of real noise rules
RIVAL = 0.6  # of the best pair's score, at which another pair cannot be ruled out
# When several pairs fail, the user is told of the one that came nearest.
_NEAREST = ("unresolved", "pinch_off", "no_anticrossing", "one_family")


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
        if a.view.step != b.view.step or b.angle - a.angle <= (SQUARE if backward else DISTINCT):
            continue
        alike = 1 / UNLIKE < (a.width + 0.7) / (b.width + 0.7) < UNLIKE
        if alike or _interlocked(a, b):
            try:
                pairs.append(judged(a, b, families, measured, prior))
            except Refused as refusal:
                reasons.append(refusal.reason)
    if not pairs:
        raise Refused(min(reasons, key=_NEAREST.index))
    best, *rest = sorted(pairs, key=lambda pair: pair.rank, reverse=True)
    rest = [pair for pair in rest if not all(map(same_lines, pair.families, best.families))]
    if rest and rest[0].coupled == best.coupled and rest[0].score > RIVAL * best.score:
        raise Refused("ambiguous")
    # Nor can a pair stand while a far clearer family of a dot's lines goes unexplained.
    weaker = min(f.evidence for f in best.families) / (MINOR if best.loose.max() < LOOSE else 1)
    if any(
        f.evidence > weaker and len(f.segments) > STRAY and 0 < f.angle < np.pi / 2
        for f in usable
        if not f.level and f not in best.families
    ):
        raise Refused("ambiguous")
    return best


def _interlocked(a: Family, b: Family) -> bool:
    several = min(len(a.segments), len(b.segments)) > 2
    return several and min(share_cornered(a, b), share_cornered(b, a)) > INTERLOCKED
