"""Measure a dot's row: planes in one charge state after another, until they agree."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.estimation.rows import Plane
from orthogate.estimation.transitions import Signature
from policies.measuring.bridging import bridge
from policies.measuring.finding import (
    CLEAR,
    find_ridges,
    find_step,
    next_ridge,
    next_step,
    step_like,
)
from policies.measuring.regime import Foreign, Lost, Regime, Spot
from policies.measuring.starting import start
from policies.measuring.sweeps import Work, together
from policies.measuring.transition import Transition
from policies.measuring.visiting import gates_for, visit

MOST_VISITS = 7  # for each way of seeing a dot, failed ones included
# Of `target_sigma`: the error bar to aim at in one plane, and that at which a row is good enough.
PLANE_GOAL, GOOD_ENOUGH = 1.25, 1.6
# A second sensor is used if it shows the dot this well beside the best. Below that, the far end of
# the dot's line takes fewer pixels.
WORTH_HOLDING = 0.65
# It is also used if it loses this share of its height. The far end is less sure with large kicks.
WELL_KICKED = 0.45


@dataclass
class Findings:
    """What the visits to one dot have left, beside its planes."""

    spots: list[tuple[Spot, Plane]] = field(default_factory=list)
    # From one of its lines to the next, with the planes at both ends.
    gaps: list[tuple[Floats, Plane, Plane]] = field(default_factory=list)
    trouble: list[str] = field(default_factory=list)  # why visits failed

    def note(
        self, visited: tuple[Transition, Plane], before: tuple[Transition, Plane] | None = None
    ) -> None:
        spot, plane = visited[0].spot, visited[1]
        self.spots.append((spot, plane))
        if before:
            self.gaps.append((spot.point - before[0].spot.point, before[1], plane))


def direct_row(regime: Regime, dot: int) -> Work[Findings]:
    """Measure a dot that a resonator sees, or a charge sensor."""
    findings, again = Findings(), dot in regime.reopened
    foreign: list[Signature] = []
    for attempt in range(MOST_VISITS - 2):
        unspaced = not (findings.gaps or again) and attempt < 3
        if not (unspaced or _wanted(regime, dot, None)):
            break
        try:
            found = yield from find_ridges(regime, dot, regime.level.channel_of(dot), foreign)
        except Lost as lost:
            findings.trouble.append(str(lost))
            if not (findings.spots or foreign):
                break
            foreign.clear()
            continue
        # Two neighbouring lines may both meet a stray dot's. A third, far off, is cheap.
        lines = found[: 1 if regime.sizes.lean else 2]
        pairs = [unspaced, False]
        mistaken = yield from together(map(partial(_ridges, regime, findings), lines, pairs))
        if all(mistaken):
            foreign.append(found[0].spot.signature)
    return findings


def _ridges(regime: Regime, findings: Findings, line: Transition, pair: bool) -> Work[bool]:
    """Visit a line, and for a `pair` the next one too. Returns whether it was another dot's."""
    dot = line.spot.dot
    gates, goal = gates_for(regime, dot), _goal(regime) * (2 if regime.provisional(dot) else 1)
    try:
        first = yield from visit(regime, line, gates, goal)
        findings.note(first)
        if pair:
            upward = regime.steering[dot] @ (first[0].spot.point - regime.base) < 0
            line = yield from next_ridge(regime, first[0].spot, 1 if upward else -1)
            findings.note((yield from visit(regime, line.after(first[0]), gates, goal)), first)
    except Lost as lost:
        findings.trouble.append(str(lost))
        return isinstance(lost, Foreign)
    return False


def sensed_row(regime: Regime, dot: int, sensors: list[int]) -> Work[Findings]:
    """Measure a dot that shows only by kicking a held sensor."""
    findings = Findings()
    first = 2 * (dot in regime.reopened)
    held = {plane.held for plane in regime.estimate.planes.get((dot, regime.depth), ())} - {None}
    sensors = [sensor for sensor in sensors if sensor in held] or sensors
    regime.sought.add(dot)
    try:
        for attempt in range(first, first + 3):
            steps = yield from first_steps(
                regime, dot, sensors, attempt, regime.sizes.efforts, 0.0 if held else WORTH_HOLDING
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
        findings.trouble.append(f"it kicks no sensor, even with {effort} times the usual averaging")
        return findings
    tours = [
        _Tour(regime, step, findings, attempt, alone=max(len(steps), len(held)) == 1)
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
) -> Work[list[Transition]]:
    """The dot's step in the one or two sensors that show it best."""

    def looked(sensor: int, turn: int, effort: int) -> Work[Transition | None]:
        try:
            at = yield from start(regime, dot, sensor, attempt + turn)
            step = yield from find_step(regime, dot, at.hold, at.point, effort, far=effort > 1)
            return step and at.informs(step)
        except Lost:
            return None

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


class _Tour:
    """The visits to one dot through one sensor: a step, the next one, and then a fresh start."""

    def __init__(
        self, regime: Regime, first: Transition, findings: Findings, start: int, alone: bool
    ) -> None:
        self.regime, self.findings, self.alone = regime, findings, alone
        self.like, self.first = first, [first]
        self.dot, self.sensor = first.spot.dot, first.spot.held
        self.visits, self.starts = 0, start
        self.last: tuple[Transition, Plane] | None = None
        self.unbridged: Transition | None = None

    @property
    def wanted(self) -> bool:
        going = self.visits < MOST_VISITS or self.unbridged is not None
        return going and _wanted(self.regime, self.dot, self.sensor, self.alone)

    def go(self) -> Work[None]:
        """A bridge is taken beside the next visit, in the same calls."""
        while self.wanted:
            unbridged, self.unbridged = self.unbridged, None
            works = [self._bridge(unbridged)] if unbridged else []
            if not unbridged or self.last:
                self.visits += 1
                works.append(self._visit())
            yield from together(map(self._patiently, works))

    def _patiently(self, work: Work[None]) -> Work[None]:
        try:
            yield from work
        except Lost as lost:
            self.findings.trouble.append(str(lost))

    def _visit(self) -> Work[None]:
        regime, (before, self.last) = self.regime, (self.last, None)
        if self.first:
            transition = self.first.pop()
        elif before:
            transition = (yield from next_step(regime, before[0])).after(before[0])
        else:
            transition = replace((yield from self._afresh()), excess=self.like.excess)
        gates = gates_for(regime, self.dot, self.sensor)
        if before and not regime.sizes.scattered and not self.alone:
            gates = [j for j in gates if regime.distance[self.dot, j] == 1]
        visited = yield from visit(regime, transition, gates, _goal(regime))
        self.findings.note(visited, before)
        self.like, self.last = visited[0], None if before else visited
        self.unbridged = visited[0] if self.alone else None

    def _bridge(self, transition: Transition) -> Work[None]:
        plane = yield from bridge(self.regime, transition, _goal(self.regime))
        self.regime.estimate.add(self.dot, plane)

    def _afresh(self) -> Work[Transition]:
        assert self.sensor is not None
        regime, self.starts = self.regime, self.starts + 1
        at = yield from start(regime, self.dot, self.sensor, self.starts)
        guess = at.hold.side * regime.additions[self.dot]
        if any(spot.held == self.sensor for spot, _ in self.findings.spots):
            ends = sorted([-0.1 * guess, 2.2 * guess])
            return at.informs(
                (yield from step_like(regime, self.like.spot, at.hold, at.point, *ends))
            )
        for effort in regime.sizes.efforts:  # the first step may not have been this dot's
            if step := (
                yield from find_step(regime, self.dot, at.hold, at.point, effort, far=True)
            ):
                return at.informs(step)
        raise Lost("it kicks no sensor")


def crucial(regime: Regime, dot: int) -> Mask:
    """The entries of a row that must be sharp by now. Some can wait until the dot is a sensor."""
    near = (regime.distance[dot] == 1) | regime.estimate.geometry.sensor[dot]
    near[list(regime.level.merged)] = False
    return near & ~regime.deferred(dot)


def _goal(regime: Regime) -> float:
    return PLANE_GOAL * regime.tuning.target_sigma * (1.3 if regime.sizes.slow else 1.0)


def _wanted(regime: Regime, dot: int, held: int | None, alone: bool = False) -> bool:
    """Whether the row needs another plane with this sensor held."""
    verdict = regime.estimate.verdict(dot, regime.depth)
    states = verdict.states(regime.depth)
    if len(regime.estimate.planes.get((dot, regime.depth), ())) == regime.reopened.get(dot):
        return True
    if states[held, False] < 2 or (alone and states[held, True] < 2):
        return True
    if any(count < 2 for count in states.values()) or regime.provisional(dot):
        return False  # the other sensor's turn, or a later one
    sigma = float(np.max(verdict.row.sigma, where=crucial(regime, dot), initial=0.0))
    return not verdict.confirmed or (
        sigma > GOOD_ENOUGH * regime.tuning.target_sigma and states[held, False] < 4
    )
