"""The row of a dot that a resonator sees."""

import numpy as np

from orthogate.strips.peaks import ridges
from orthogate.strips.shapes import white_noise
from policies.follow import Demand, Edge, follow
from policies.lanes import Picture, Work
from policies.survey import Patch, Peak

ATTEMPTS = 6
SEARCH = 1.6  # guessed spacings to each side: two lines, even if the guess is 1.5 times too small
BROADEST = 0.3  # spacings
# Other dots' lines cross the search too, but feel this gate less than half as much.
SAME_WIDTH = 1.5
FINEST = 0.01  # spacings; a sharper line is filtered as if it were this wide


def find_peak(patch: Patch, attempt: int) -> Work[Peak | None]:
    """Sweep the dot's own gate. Each attempt starts elsewhere, goes farther and averages more."""
    survey, dot = patch.survey, patch.dot
    guess = survey.device.addition_voltage
    start, direction = patch.scattered(attempt), patch.virtual()[dot]
    span = SEARCH * guess * (1.0 if attempt < 2 else 2.0)
    shape = (1 if survey.sizes.slow else 3) * 2**attempt, survey.sizes.search_columns
    picture: Picture = yield patch.line(start, direction, -span, span, shape)
    data = picture.data[survey.level.resonator_of(dot)]
    pitch = patch.pitch(picture.scan.fast, direction)
    found = ridges(data.mean(axis=0), BROADEST * guess / pitch)
    tallest = max((abs(one.height) for one in found), default=0.0)
    found = [one for one in found if abs(one.height) > 0.35 * tallest]
    if not found:
        return None
    narrowest = min(one.width for one in found)
    own = [one for one in found if one.width < SAME_WIDTH * narrowest]
    gaps = np.diff([one.position for one in own]) * pitch
    if patch.depth == 0 and len(survey.spacings) < 30:
        survey.spacings += [float(gap) for gap in gaps if 0.6 < gap / guess < 1.7]
    tallest = max(abs(one.height) for one in own)
    middle = (data.shape[1] - 1) / 2
    best = min(
        (one for one in own if abs(one.height) > 0.7 * tallest),
        key=lambda one: abs(one.position - middle),
    )
    height = abs(best.height)
    return Peak(
        point=patch.located(picture, 0, best.position),
        width=max(best.width * pitch, FINEST * guess),
        axis=best.height / height,
        height=height,
        noise=white_noise(data),
    )


def follow_peak(patch: Patch, peak: Peak, demand: Demand) -> Work[list[int]]:
    survey = patch.survey
    edge = Edge(peak.point, "ridge", peak.height, peak, survey.level.resonator_of(patch.dot))
    missing = yield from follow(patch, edge, demand)
    if not missing:
        peak.height = edge.height
        survey.peaks[patch.dot, patch.depth] = peak
    return missing


def direct_row(patch: Patch, demand: Demand) -> Work[None]:
    """Find one of the dot's lines, and follow it against the gates near it."""
    survey, dot = patch.survey, patch.dot
    names = survey.device.names
    missing: list[int] = []
    for attempt in range(ATTEMPTS):
        if peak := (yield from find_peak(patch, attempt)):
            missing = yield from follow_peak(patch, peak, demand)
            survey.ledger.evidence[dot, patch.depth].forget()
            if not missing:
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
