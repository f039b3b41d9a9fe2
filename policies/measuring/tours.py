"""The visits to one dot through one held sensor, each from another charge state of that sensor."""

from dataclasses import replace

from orthogate.estimation.estimate import Verdict
from orthogate.estimation.rows import Plane
from policies.measuring.bridging import bridge
from policies.measuring.finding import find_step, next_step, step_like
from policies.measuring.findings import MOST_VISITS, Findings, plane_goal, wanted
from policies.measuring.regime import Lost, Regime
from policies.measuring.starting import start
from policies.measuring.sweeps import Work, together
from policies.measuring.transition import Transition
from policies.measuring.visiting import gates_for, visit

EVEN = 1.05  # gaps that differ by less than this factor need no further one


class Tour:
    """A sensor that is `alone` needs bridges too, for the entry of its own gate."""

    def __init__(
        self, regime: Regime, first: Transition, findings: Findings, start: int, alone: bool
    ) -> None:
        assert first.spot.held is not None
        self.regime, self.findings, self.alone = regime, findings, alone
        self.dot, self.sensor, self.first = first.spot.dot, first.spot.held, first
        self.visits, self.starts = 0, start
        self.last: tuple[Transition, Plane] | None = None  # the latest visit, unless it failed
        self.followed = True  # by its gap and its bridge

    @property
    def wanted(self) -> bool:
        return self._unvisited or not self.followed

    def go(self) -> Work[None]:
        """What follows from one visit is taken beside the next, in the same calls."""
        while self.wanted:
            works, bridges = [], self._verdict.states(self.regime.depth)[self.sensor, True]
            bridging = False
            if self.last and not self.followed:
                if self._unspaced:
                    works.append(self._space(*self.last))
                if bridging := self.alone and (bridges < 2 or self._unvisited):
                    works.append(self._bridge(self.last[0]))
            self.followed = True
            if self._unvisited and not (bridging and self.visits > 1):  # a bridge may be enough
                self.visits += 1
                works.append(self._visit())
            yield from together(map(self.findings.patiently, works))

    @property
    def _verdict(self) -> Verdict:
        return self.regime.estimate.verdict(self.dot, self.regime.depth)

    @property
    def _unvisited(self) -> bool:
        return self.visits < MOST_VISITS and wanted(self.regime, self.dot, self.sensor, self.alone)

    @property
    def _unspaced(self) -> bool:
        if self.dot in self.regime.reopened:
            return False
        gaps = self.findings.spacings(self._verdict, self.regime.additions[self.dot])
        if self.regime.sizes.lean:
            return not len(gaps)
        return len(gaps) < 2 or (len(gaps) < 4 and gaps.max() > EVEN * gaps.min())

    def _visit(self) -> Work[None]:
        regime, (before, self.last) = self.regime, (self.last, None)
        transition = self.first if self.visits == 1 else (yield from self._afresh())
        gates, familiar = gates_for(regime, self.dot, self.sensor), False
        if before and before[1] in self._verdict.kept:
            like, familiar = before[0], self.visits == 2
            transition = replace(transition, row=like.row, doubt=like.doubt, excess=like.excess)
        if familiar and not regime.sizes.scattered and not self.alone:
            gates = [j for j in gates if regime.distance[self.dot, j] == 1]
        centred = familiar and regime.sizes.lean
        self.last = yield from visit(regime, transition, gates, plane_goal(regime), centred)
        self.findings.spots.append((self.last[0].spot, self.last[1]))
        self.followed = False

    def _space(self, transition: Transition, plane: Plane) -> Work[None]:
        point = yield from next_step(self.regime, transition)
        self.findings.gaps.append((point - transition.spot.point, plane))

    def _bridge(self, transition: Transition) -> Work[None]:
        plane = yield from bridge(self.regime, transition, plane_goal(self.regime))
        self.regime.estimate.add(self.dot, plane)

    def _afresh(self) -> Work[Transition]:
        regime, self.starts = self.regime, self.starts + 1
        at = yield from start(regime, self.dot, self.sensor, self.starts)
        guess = at.hold.side * regime.additions[self.dot]
        if own := [one for one in self.findings.kept(self._verdict) if one.held == self.sensor]:
            ends = sorted([-0.1 * guess, 2.2 * guess])
            return at.informs((yield from step_like(regime, own[-1], at.hold, at.point, *ends)))
        for effort in regime.sizes.efforts:  # the first step may not have been this dot's
            step = yield from find_step(regime, self.dot, at.hold, at.point, effort, far=True)
            if step:
                return at.informs(step)
        raise Lost("it kicks no sensor")
