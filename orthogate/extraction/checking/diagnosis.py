"""Why a map gave no pair of slopes, judged from the whole picture and from every line found."""

import numpy as np

from orthogate.extraction.checking.spectrum import periodic_families
from orthogate.extraction.cleaning.grid import Grid
from orthogate.extraction.directions.orientation import DISTINCT, apart
from orthogate.extraction.kernels.filters import Image, blur
from orthogate.extraction.pairing.honeycomb import SLENDER, STANDING
from orthogate.extraction.pairing.selection import choose
from orthogate.extraction.pairing.triple_points import stagger, zigzag
from orthogate.extraction.result import Refused
from orthogate.extraction.tracing.families import Family
from orthogate.extraction.tracing.tracer import Tracer

# Lines that lean this far the wrong way are seldom those of virtual gates that overshoot.
STEEPLY = np.radians(10)
RISING = np.radians(2)  # how far lines must lean the wrong way to count as rising
MANY = 5  # lines side by side; the barriers of a pinched-off channel have fewer resonances
BAND = 8  # a map's margin or corner is one part in so many of its side
CLOSED = 0.08  # of the map's range: how near the level of no current a closed channel lies
BREAKS = 2  # segments in each line; a few charge jumps make fewer
STREAKS = np.radians(8)  # from the rows: as far as a chain of streaks may lean
CLEAR = 150.0  # evidence of a family that is certainly there
_NEAREST = ("ambiguous", "unresolved", "no_anticrossing", "pinch_off", "one_family", "no_lines")


def leans_backward(angles: list[float]) -> bool:
    """Whether a pair at these angles may be part of a honeycomb with a reversed axis."""
    return min(angles[0], np.pi / 2 - angles[1]) < -STEEPLY


def lines_rise(grid: Grid, likely: list[float], *, both: bool = False) -> bool:
    """Whether the map is a honeycomb once one axis is reversed, in which one or `both` fall."""
    if not any(angle < -RISING or angle > np.pi / 2 + RISING for angle in likely[:2]):
        return False
    mirrored = [-angle if angle < np.pi / 4 else np.pi - angle for angle in likely]
    # A direction near the diagonal may be either dot's.
    mirrored += [np.pi - angle for angle in likely if angle > np.pi / 2] + [-a for a in likely]
    tracer = Tracer(np.ascontiguousarray(grid.planes[..., ::-1]))
    try:
        pair = choose(tracer.search(mirrored), np.ascontiguousarray(grid.measured[:, ::-1]), None)
    except Refused:
        return False
    leans = pair.angles[0], np.pi / 2 - pair.angles[1]
    falling = max(leans) > RISING and min(leans) > (RISING if both else -2 * RISING)
    return bool(falling and not zigzag(*pair.families))


def cause(raw: Grid, grid: Grid, families: list[Family], failures: list[str]) -> str:
    """The reason to give. `failures` are why each pass of the search gave no pair."""
    nearest = min(failures, key=_NEAREST.index)
    clear = [family for family in families if family.evidence > CLEAR and not family.artefact]
    few = all(one.abreast < MANY and len(one.segments) <= 2 * MANY for one in clear)
    (left, low), (tall, wide) = np.rint((grid.origin - raw.origin) / raw.step), grid.measured.shape
    # Cleaning takes an edge along the rows for a stripe, so only its cropping is used.
    if few and pinched_off(raw.planes[:, int(low) :, int(left) :][:, :tall, :wide].copy()):
        return "pinch_off"
    reason = _from_lines(families, clear, nearest)
    # Lines that were traced beyond doubt say more than the spectrum, which folds sharp ones.
    if reason in _NEAREST[-2:] and not any(map(_is_plain, clear)):
        return (reason, "one_family", "unresolved")[periodic_families(grid.planes)]
    return reason


def _from_lines(families: list[Family], clear: list[Family], nearest: str) -> str:
    if nearest == "no_lines" or not (clear or any(map(_is_faint_dot, families))):
        return "no_lines"
    clear = [one for one in clear if not one.level]
    real = [one for one in clear if _is_real(one)]
    if not real:
        return "unresolved" if clear else "one_family"
    first = max(real, key=lambda family: family.evidence)
    crowded = [f for f in clear if f.abreast > MANY + 2 and f.evidence > first.evidence]
    if any(apart(f.angle, first.angle) > DISTINCT and f.abreast > 1 for f in real + crowded):
        long = sum(f.usual_length > SLENDER * f.scale for f in real) > 1
        return nearest if long and nearest in _NEAREST[:3] else "unresolved"
    # Lines that step aside again and again have a second dot beside them, however faint.
    broken = len(first.segments) > BREAKS * first.abreast > BREAKS
    return "unresolved" if broken and stagger(first) > first.abreast else "one_family"


def _is_faint_dot(family: Family) -> bool:
    """Slow noise draws faint lines too, but along the rows."""
    slanted = apart(family.angle, np.pi / 2) > STREAKS and not (family.level or family.artefact)
    return slanted and family.evidence > CLEAR / 3 and _is_real(family)


def _is_plain(family: Family) -> bool:
    long = family.usual_length > min(2 * SLENDER * family.scale, 0.8 * len(family.view.image))
    return long and not family.level and family.standing > 2 * STANDING


def _is_real(family: Family) -> bool:
    slender = family.usual_length / family.scale
    return slender > SLENDER or (slender > SLENDER / 2 and family.standing > STANDING)


def pinched_off(planes: Image) -> bool:
    """Whether the signal keeps to one level along two sides of the map, and rises beyond them."""
    plane = blur(max(planes, key=np.ptp), 1.5)
    tall, wide = plane.shape[0] // BAND, plane.shape[1] // BAND
    for turned in (plane[::up, ::across] for up in (1, -1) for across in (1, -1)):
        away = turned - np.median(turned[:tall, :wide])
        far = np.median(away[-2 * tall :, -2 * wide :])
        sides = max(np.quantile(np.abs(side), 0.8) for side in (away[:tall], away[:, :wide]))
        if sides < CLOSED * np.ptp(plane) < abs(far) / 2:
            return True
    return False
