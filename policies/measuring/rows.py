"""Measure a dot's row: planes in one charge state after another, until they agree."""

from dataclasses import dataclass, field, replace

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.estimation.rows import Plane
from policies.measuring.bridging import bridge, far_end
from policies.measuring.finding import (
    CLEAR,
    find_ridge,
    find_step,
    next_ridge,
    next_step,
    sharpen,
    step_like,
)
from policies.measuring.regime import Lost, Regime, Spot
from policies.measuring.starting import Start, start
from policies.measuring.sweeps import Work, together
from policies.measuring.transition import Transition
from policies.measuring.visiting import gates_for, settle, visit

MOST_VISITS = 7  # for each way of seeing a dot, failed ones included
# Of `target_sigma`: the error bar to aim at in one plane, and that at which a row is good enough.
PLANE_GOAL, GOOD_ENOUGH = 1.25, 1.6
# A second sensor is used if it shows the dot this well beside the best. Below that, the far end of
# the dot's line takes fewer pixels.
WORTH_HOLDING = 0.65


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
    findings = Findings()
    first = [_ridges(regime, dot, findings, 0, pair=True)]
    if regime.sizes.scattered and not regime.sizes.slow:
        # Two neighbouring lines may both meet a stray dot's. A third, far off, is cheap.
        first.append(_ridges(regime, dot, findings, 2, pair=False))
    yield from together(first)
    for attempt in range(1, MOST_VISITS - 1):
        dark = sum("no line" in cause for cause in findings.trouble) > 1 and not findings.spots
        if dark or not (_wanted(regime, dot, None) or (not findings.gaps and attempt < 3)):
            break
        yield from _ridges(regime, dot, findings, attempt, pair=not findings.gaps)
    return findings


def _ridges(regime: Regime, dot: int, findings: Findings, attempt: int, pair: bool) -> Work[None]:
    """Visit a line in some new charge state. For a `pair`, visit the next one too."""
    gates, goal = gates_for(regime, dot), _goal(regime)
    try:
        transition = yield from find_ridge(regime, dot, regime.level.channel_of(dot), attempt)
        first = yield from visit(regime, transition, gates, goal)
        findings.note(first)
        if pair:
            upward = regime.steering[dot] @ (first[0].spot.point - regime.base) < 0
            transition = yield from next_ridge(regime, first[0].spot, 1 if upward else -1)
            findings.note(
                (yield from visit(regime, transition.after(first[0]), gates, goal)), first
            )
    except Lost as lost:
        findings.trouble.append(str(lost))


def sensed_row(regime: Regime, dot: int, sensors: list[int]) -> Work[Findings]:
    """Measure a dot that shows only by kicking a held sensor."""
    findings = Findings()
    for attempt in range(3):
        steps = yield from first_steps(regime, dot, sensors, attempt, regime.sizes.efforts)
        if steps:
            break
    else:
        effort = regime.sizes.efforts[-1]
        findings.trouble.append(f"it kicks no sensor, even with {effort} times the usual averaging")
        return findings
    tours = [_Tour(regime, step, findings, alone=len(steps) == 1) for step in steps]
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

    def locked(sensor: int) -> Work[Start | None]:
        try:
            return (yield from start(regime, dot, sensor, attempt))
        except Lost:
            return None

    def looked(at: Start, effort: int) -> Work[Transition | None]:
        try:
            step = yield from find_step(regime, dot, at.hold, at.point, effort, far=effort > 1)
            return step and at.informs((yield from sharpen(regime, step)))
        except Lost:
            return None

    waiting = [at for at in (yield from together(map(locked, sensors))) if at]
    steps: list[Transition] = []
    for effort in efforts:
        had_one = bool(steps)
        found = yield from together(looked(at, effort) for at in waiting)
        steps += [step for step in found if step]
        waiting = [at for at, step in zip(waiting, found, strict=True) if not step]
        steps.sort(key=lambda step: -step.spot.signature.snr)
        if len(steps) > 1 or not waiting or had_one:
            break
        if steps:
            best = steps[0].spot.signature
            density = 4 * effort * regime.sizes.search_density * best.width / regime.additions[dot]
            if density > best.density(CLEAR / worth):
                break  # a second one that is worth holding would have shown
    best_snr = steps[0].spot.signature.snr if steps else 0.0
    return [step for step in steps[:2] if step.spot.signature.snr >= worth * best_snr]


class _Tour:
    """The visits to one dot through one sensor: a step, the next one, and then a fresh start."""

    def __init__(self, regime: Regime, first: Transition, findings: Findings, alone: bool) -> None:
        self.regime, self.findings, self.alone = regime, findings, alone
        self.like, self.first = first, [first]
        self.dot, self.sensor = first.spot.dot, first.spot.held
        self.visits = self.starts = 0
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
        regime = self.regime
        near = regime.charged & (regime.distance[self.dot] == 1)
        gates = [j for j in np.flatnonzero(near).tolist() if j != self.sensor]
        other = (yield from far_end(regime, transition)).after(transition)
        if gates:
            other = yield from settle(regime, other, gates)
        plane = yield from bridge(regime, (transition, other), _goal(regime))
        regime.estimate.add(self.dot, plane)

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
                return at.informs((yield from sharpen(regime, step)))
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
    if any(count < 2 for count in states.values()):
        return False  # the other sensor's turn
    sigma = float(np.max(verdict.row.sigma, where=crucial(regime, dot), initial=0.0))
    return not verdict.confirmed or (
        sigma > GOOD_ENOUGH * regime.tuning.target_sigma and states[held, False] < 4
    )
