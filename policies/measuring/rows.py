"""Measure a dot's row: planes in one charge state after another, until they agree."""

from dataclasses import replace

from orthogate.estimation.transitions import Signature
from policies.measuring.finding import (
    CLEAR,
    find_ridges,
    find_step,
    next_ridge,
)
from policies.measuring.findings import MOST_VISITS, Findings, plane_goal, wanted
from policies.measuring.regime import Foreign, Lost, Regime
from policies.measuring.starting import start
from policies.measuring.sweeps import Work, together
from policies.measuring.tours import Tour
from policies.measuring.transition import Transition
from policies.measuring.visiting import gates_for, visit

# A second sensor is used if it shows the dot this well beside the best. Below that, the far end of
# the dot's line takes fewer pixels.
WORTH_HOLDING = 0.65
# It is also used if it loses this share of its height. The far end is less sure with large kicks.
WELL_KICKED = 0.45


def direct_row(regime: Regime, dot: int) -> Work[Findings]:
    """Measure a dot that a resonator sees, or a charge sensor."""
    findings, again = Findings(), dot in regime.reopened
    foreign: list[Signature] = []
    for attempt in range(MOST_VISITS - 2):
        kept = regime.estimate.verdict(dot, regime.depth).kept
        unspaced = not (again or any(plane in kept for _, plane in findings.gaps)) and attempt < 3
        if not (unspaced or wanted(regime, dot, None)):
            break
        try:
            found = yield from find_ridges(regime, dot, regime.level.channel_of(dot), foreign)
        except Lost as lost:
            findings.trouble.append(str(lost))
            if not (findings.spots or foreign):
                break
            foreign.clear()
            continue
        if regime.sizes.lean:
            lines = found[: 1 if findings.spots else None]
            mistaken = yield from _one_by_one(regime, findings, lines, unspaced)
        else:
            mistaken = yield from together(_ridge(regime, findings, one, unspaced) for one in found)
        if all(mistaken):
            foreign.append(found[0].spot.signature)
    return findings


def _one_by_one(
    regime: Regime, findings: Findings, lines: list[Transition], spaced: bool
) -> Work[list[bool]]:
    """Each line is steered by the plane before it, which spares it arms and pixels."""
    mistaken, gaps = [], len(findings.gaps)
    for line in lines:
        if findings.latest and findings.latest.spot.signature.resembles(line.spot.signature):
            line = replace(line, row=findings.latest.row, doubt=findings.latest.doubt)
        spaced &= len(findings.gaps) == gaps
        mistaken.append((yield from _ridge(regime, findings, line, spaced)))
    return mistaken


def _ridge(regime: Regime, findings: Findings, line: Transition, spaced: bool) -> Work[bool]:
    """Visit a line, and find the next if it is to be `spaced`. Returns whether it was another's."""
    dot = line.spot.dot
    gates, goal = gates_for(regime, dot), plane_goal(regime) * (2 if regime.provisional(dot) else 1)
    try:
        line, plane = yield from visit(regime, line, gates, goal)
        findings.spots.append((line.spot, plane))
        findings.latest = line
        if spaced:
            upward = regime.steering[dot] @ (line.spot.point - regime.base) < 0
            point = yield from next_ridge(regime, line.spot, 1 if upward else -1)
            findings.gaps.append((point - line.spot.point, plane))
    except Lost as lost:
        findings.trouble.append(str(lost))
        return isinstance(lost, Foreign)
    return False


def sensed_row(regime: Regime, dot: int, sensors: list[int]) -> Work[Findings]:
    """Measure a dot that shows only by kicking a held sensor."""
    findings = Findings()
    first = 2 * (dot in regime.reopened) + (dot in regime.astray)
    held = {plane.held for plane in regime.estimate.planes.get((dot, regime.depth), ())} - {None}
    sensors = [sensor for sensor in sensors if sensor in held] or sensors
    worth = 0.0 if held or dot in regime.astray else WORTH_HOLDING
    looks: list[str | None] = []
    regime.sought.add(dot)
    try:
        for attempt in range(first, first + 3):
            steps = yield from first_steps(
                regime, dot, sensors, attempt, regime.sizes.efforts, worth, looks
            )
            if steps:
                break
    finally:
        regime.sought.discard(dot)
    regime.glimpsed[dot] = [step.spot for step in steps]
    while regime.sought and regime.device.sensors:  # the other dots' steps will show their edges
        yield []
    if not steps:
        effort = regime.sizes.efforts[-1]
        unseen = f"it kicks no sensor, even with {effort} times the usual averaging"
        findings.trouble += [unseen] * looks.count(None) + [cause for cause in looks if cause]
        return findings
    tours = [
        Tour(regime, step, findings, attempt, alone=max(len(steps), len(held)) == 1)
        for step in steps
    ]
    while busy := [tour for tour in tours if tour.wanted]:
        yield from together(tour.go() for tour in busy)
    return findings


def first_steps(
    regime: Regime,
    dot: int,
    sensors: list[int],
    attempt: int,
    efforts: tuple[int, ...],
    worth: float = WORTH_HOLDING,
    looks: list[str | None] | None = None,
) -> Work[list[Transition]]:
    """The dot's step in the one or two sensors that show it best.

    Each look adds to `looks` why it could not be made, or None if it could.
    """
    looks = [] if looks is None else looks

    def looked(sensor: int, turn: int, effort: int) -> Work[Transition | None]:
        try:
            at = yield from start(regime, dot, sensor, attempt + turn)
            step = yield from find_step(regime, dot, at.hold, at.point, effort, far=effort > 1)
        except Lost as lost:
            looks.append(str(lost))
            return None
        looks.append(None)
        return step and at.informs(step)

    steps: list[Transition] = []
    waiting, last = sensors, len(efforts) - 1
    for turn, effort in enumerate(efforts):
        found = yield from together(looked(sensor, turn, effort) for sensor in waiting)
        steps += [step for step in found if step]
        waiting = [sensor for sensor, step in zip(waiting, found, strict=True) if not step]
        steps.sort(key=lambda step: -step.spot.signature.snr)
        if steps:
            best = steps[0].spot.signature
            density = 4 * effort * regime.sizes.search_density * best.width / regime.additions[dot]
            # Beside a large kick there should be a second one. Beside a small one, it would have
            # shown by now if it were worth holding.
            hopeless = density > best.density(CLEAR / max(worth, 0.25))
            last = min(last, turn + (2 if steps[0].depth > WELL_KICKED else 1 - hopeless))
        if len(steps) > 1 or not waiting or turn >= last:
            break
    best_snr = steps[0].spot.signature.snr if steps else 0.0
    return [
        step
        for step in steps[:2]
        if step.spot.signature.snr >= worth * best_snr or step.depth > WELL_KICKED
    ]
