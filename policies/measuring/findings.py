"""What the visits to one dot have left beside its planes, and whether its row needs more."""

from dataclasses import dataclass, field

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.estimation.estimate import Verdict
from orthogate.estimation.rows import Plane
from policies.measuring.regime import Lost, Regime, Spot
from policies.measuring.sweeps import Work
from policies.measuring.transition import Transition

MOST_VISITS = 7  # for each way of seeing a dot, failed ones included
# Of `target_sigma`: the error bar to aim at in one plane, that at which a row is good enough, and
# that at which it is worth further planes while the budget lasts.
PLANE_GOAL, GOOD_ENOUGH, POOR = 1.25, 1.6, 2.0
SHELLS = 1.4  # one dot's spacings differ by up to this factor, from one electron to the next


@dataclass
class Findings:
    spots: list[tuple[Spot, Plane]] = field(default_factory=list)
    gaps: list[tuple[Floats, Plane]] = field(default_factory=list)  # from such a line to the next
    trouble: list[str] = field(default_factory=list)  # why visits failed
    latest: Transition | None = None  # of a dot that a readout sees directly

    def patiently(self, work: Work[None]) -> Work[None]:
        try:
            yield from work
        except Lost as lost:
            self.trouble.append(str(lost))

    def kept(self, verdict: Verdict) -> list[Spot]:
        return [spot for spot, plane in self.spots if plane in verdict.kept]

    def spacings(self, verdict: Verdict, guess: float) -> Floats:
        """The gaps that agree with the longest one. A shorter gap has ended on a stray dot's line.

        Skipping a line is far rarer. It is only supposed of a lone gap far beyond the `guess`.
        """
        gaps = [gap for gap, plane in self.gaps if plane in verdict.kept]
        volts = np.abs([gap @ verdict.row.value for gap in gaps or [gap for gap, _ in self.gaps]])
        volts = np.sort(volts)
        if len(volts) > 1 and volts[-1] > SHELLS * max(volts[-2], 1.1 * guess):
            volts = volts[:-1]
        return volts[volts * SHELLS > volts.max(initial=0.0)]


def crucial(regime: Regime, dot: int) -> Mask:
    """The entries of a row that must be sharp by now. Some can wait until the dot is a sensor."""
    near = (regime.distance[dot] == 1) | regime.estimate.geometry.sensor[dot]
    near[list(regime.level.merged)] = False
    return near & ~regime.deferred(dot)


def plane_goal(regime: Regime) -> float:
    return PLANE_GOAL * regime.tuning.target_sigma * (1.3 if regime.sizes.slow else 1.0)


def wanted(regime: Regime, dot: int, held: int | None, alone: bool = False) -> bool:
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
    sigma /= regime.tuning.target_sigma
    most = 6 if sigma > POOR and regime.spent < 0.4 else 4
    return not verdict.confirmed or (sigma > GOOD_ENOUGH and states[held, False] < most)
