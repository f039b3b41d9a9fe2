"""The row of a dot that a resonator sees."""

from dataclasses import replace
from statistics import median

import numpy as np

from orthogate.arrays import Floats
from orthogate.strips import counting
from orthogate.strips.peaks import features, ridges
from orthogate.strips.shapes import white_noise
from policies.follow import Demand, follow
from policies.lanes import Picture, Work
from policies.strip import Edge
from policies.survey import Patch, Peak

ATTEMPTS = 6
# In guessed line spacings:
SEARCH = 1.7  # to each side: the next line, even if the guess is 1.5 times too small
BROADEST = 0.3
FINEST = 0.01  # a sharper line is filtered as if it were this wide
# Other dots' lines cross a search too. They feel this gate less than half as much, so are broader.
SAME_WIDTH, OTHER_WIDTH = 1.5, 1.9


def find_peak(patch: Patch, start: Floats, attempt: int) -> Work[tuple[Peak, Floats] | None]:
    """Sweep the dot's own gate. Returns its line nearest to `start`, and volts to its others.

    Later attempts go farther and average more.
    """
    survey, dot = patch.survey, patch.dot
    guess, direction = survey.device.addition_voltage, patch.virtual()[dot]
    span = SEARCH * guess * (1.0 if attempt < 2 else 2.0)
    shape = (1 if survey.sizes.slow else 4) * 2**attempt, survey.sizes.search_columns
    picture: Picture = yield patch.line(start, direction, -span, span, shape)
    data = picture.data[survey.level.resonator_of(dot)]
    pitch = patch.pitch(picture.scan.fast, direction)
    found = ridges(data.mean(axis=0, dtype=np.complex128), BROADEST * guess / pitch)
    tallest = max((abs(one.height) for one in found), default=0.0)
    found = [one for one in found if abs(one.height) > 0.35 * tallest]
    if not found:
        return None
    narrowest = min(one.width for one in found)
    survey.widths.append(narrowest * pitch)
    if attempt < ATTEMPTS - 2 and narrowest * pitch > OTHER_WIDTH * median(survey.widths):
        return None
    own = [one for one in found if one.width < SAME_WIDTH * narrowest]
    tallest = max(abs(one.height) for one in own)
    origin = patch.pitch(start - patch.own(picture.scan.start), direction) / pitch
    best = min(
        (one for one in own if abs(one.height) > 0.6 * tallest),
        key=lambda one: abs(one.position - origin),
    )
    height = abs(best.height)
    point = patch.located(picture, 0, best.position)
    width = max(best.width * pitch, FINEST * guess)
    gaps = np.array([abs(one.position - best.position) * pitch for one in own if one is not best])
    return Peak(point, width, best.height / height, height, white_noise(data)), gaps


def refind_peak(patch: Patch, known: Peak, start: Floats) -> Work[Peak | None]:
    """Find a line of known shape again, wherever it has drifted to."""
    survey, direction = patch.survey, patch.virtual()[patch.dot]
    span = 0.6 * survey.spacing + 2 * known.width
    density = max(5.0, (20 * known.noise / known.height) ** 2)
    shape = 1, counting.down(2 * span / known.width * min(density, 400))
    picture: Picture = yield patch.line(start, direction, -span, span, shape)
    signal = known.signal(picture.data[survey.level.resonator_of(patch.dot)])
    width = known.width / patch.pitch(picture.scan.fast, direction)
    found = features(signal, "ridge", width, white_noise(signal), patch.reach(known.width))
    best = max(found, key=lambda one: one.height.real, default=None)
    if best is None or best.height.real < 0.6 * known.height:
        return None
    return replace(known, point=patch.located(picture, 0, best.position))


def edge_of(patch: Patch, peak: Peak) -> Edge:
    return Edge(peak.point, "ridge", peak.height, peak, patch.survey.level.resonator_of(patch.dot))


def acquire(patch: Patch, gates: list[int], attempt: int) -> Work[Edge | None]:
    """Find a line, centre the dots around it, and then measure its shape and spacing unblurred."""
    survey = patch.survey
    rough = yield from find_peak(patch, patch.scattered(attempt), attempt)
    if rough is None:
        return None
    edge = edge_of(patch, rough[0])
    yield from follow(patch, edge, Demand(gates, [], [], "watch"))
    clean = yield from find_peak(patch, edge.point, min(attempt, 1))
    if clean is None:
        return edge
    peak, gaps = clean
    guess = survey.device.addition_voltage
    if patch.depth == 0 and len(survey.spacings) < len(patch.inside):
        survey.spacings += sorted(float(gap) for gap in gaps if 0.55 < gap / guess < SEARCH)[:1]
    return replace(edge_of(patch, peak), extents=edge.extents)


def direct_row(patch: Patch, demand: Demand) -> Work[None]:
    """Follow one of the dot's lines against the gates near it."""
    survey, dot = patch.survey, patch.dot
    names = survey.device.names
    known = survey.peaks.get((dot, patch.depth))
    missing: list[int] = []
    for attempt in range(-1 if known else 0, ATTEMPTS):
        if known and attempt < 0:
            peak = yield from refind_peak(patch, known, patch.own(known.point))
            edge = edge_of(patch, peak) if peak else None
        else:
            edge = yield from acquire(patch, demand.gates, attempt)
        if edge:
            missing = yield from follow(patch, edge, demand)
        survey.ledger.evidence[dot, patch.depth].forget()
        if edge and not missing:
            survey.found(dot, patch.depth, replace(edge.peak, height=edge.height))
            return
    reservoir = list(survey.device.reservoirs)[survey.level.resonator_of(dot)]
    cause = f"the {reservoir} resonator shows no line that belongs to it"
    if missing:
        cause += f" and keeps its slope against {', '.join(names[j] for j in missing)}"
    if survey.level.merged:
        raised = ", ".join(names[o] for o in sorted(survey.level.merged))
        advice = f"It should be a sensor with {raised} raised: check their extend_at."
    else:
        advice = "The dot may be dead, empty or off this reservoir: check it, and addition_voltage."
    raise survey.failure(dot, f"{cause}. {advice}")
