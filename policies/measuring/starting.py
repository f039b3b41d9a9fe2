"""Where the search for a sensed dot starts: amid a charge state that a sensor has mapped."""

from dataclasses import dataclass, replace

import numpy as np

from orthogate.arrays import Floats
from policies.measuring.holding import SOME_PEAK, Hold
from policies.measuring.regime import Lost, Regime, Spot
from policies.measuring.sweeps import Work
from policies.measuring.transition import Transition

INHERITED = 0.8  # of a sensor's reach, which the kicks of the measured dot shorten


@dataclass(frozen=True, eq=False)
class Start:
    hold: Hold
    point: Floats  # on the sensor's flank
    amid: Spot  # what is known there of the other dots' edges

    def informs(self, transition: Transition) -> Transition:
        """A sensor shows small kicks more cheaply than the step of a dot behind it does."""
        seen = self.amid.edged
        reach = np.where(seen, INHERITED * self.amid.reach, np.nan)
        unseen = np.where(seen & (self.amid.unseen == 0), 0.0, np.inf)  # if they showed plainly
        return transition.moved(reach=reach, edged=seen, unseen=unseen)


def start(regime: Regime, dot: int, sensor: int, attempt: int) -> Work[Start]:
    """Hold the sensor amid one of its known charge states: each in turn, and on either flank."""
    peaks = regime.spots[sensor]
    turns, peak = divmod(attempt, len(peaks))
    amid = _completed(regime, dot, peaks[peak])
    if attempt:
        amid = _off_stray(regime, dot, amid, attempt)
    hold, near = Hold(regime, amid, -1 if turns % 2 else 1), 0.3 * regime.spacing[sensor]
    try:
        return Start(hold, (yield from hold.lock(amid.point, -near, near)), amid)
    except Lost:  # the chip has jumped or drifted, and the edges are no longer where they were
        far, amid = SOME_PEAK * regime.spacing[sensor], _unmapped(amid, amid.point)
        return Start(hold, (yield from hold.lock(amid.point, -far, far)), amid)


def _unmapped(amid: Spot, point: Floats) -> Spot:
    return replace(amid, point=point, edged=np.zeros(len(point), dtype=bool))


def _off_stray(regime: Regime, dot: int, amid: Spot, attempt: int) -> Spot:
    """Where planes disagree, change the charge of the dot that they disagree about most.

    A stray dot under that gate is then somewhere else between its own transitions.
    """
    discord = np.abs(regime.estimate.verdict(dot, regime.depth).discord) * regime.charged
    discord[[dot, amid.dot]] = 0.0
    if not discord.any() or attempt % 3 == 0:
        return amid
    gate = int(discord.argmax())
    way = (1 if amid.point[gate] < regime.base[gate] else -1) * (1 if attempt % 3 == 1 else -1)
    point = amid.point + way * regime.spacing[gate] * regime.onward(gate)
    room = 0.8 * regime.spacing * regime.charged
    if ((point < regime.low + room) | (point > regime.high - room)).any():
        return amid
    return _unmapped(amid, point)


def _completed(regime: Regime, dot: int, own: Spot) -> Spot:
    """Put dots that this sensor cannot see where another one found the middle of their state."""
    wanted = regime.charged & ~own.edged & (regime.distance[dot] <= 2)
    wanted[[dot, own.dot]] = False
    worth = wanted * np.abs(regime.steering[dot])
    others = [
        spot
        for other in regime.level.direct
        for spot in regime.spots.get(other, ())
        if regime.distance[other, own.dot] > 2 and (worth * spot.edged).any()
    ]
    if not others:
        return own
    other = max(others, key=lambda spot: round(float(worth @ spot.edged), 6))
    nearer = regime.distance[other.dot] < regime.distance[own.dot]
    taken = regime.charged & ~own.edged & (nearer | (wanted & other.edged))
    taken[[dot, own.dot]] = False
    there = other.point
    if regime.charged[other.dot]:  # a box must not stay on its own line
        there = there - 0.3 * regime.spacing[other.dot] * regime.onward(other.dot)
    if regime.charged[own.dot]:  # a box misses these dots because their kicks are small
        shift = (taken * (regime.steering @ (there - own.point))) @ regime.virtual
    else:  # where kicks are large, a dot's real gate and its electrons cancel in their pull
        shift = taken * (there - own.point)
        shift -= (regime.steering[own.dot] @ shift) * regime.virtual[own.dot]
    point = own.point + shift
    if ((point < regime.low) | (point > regime.high)).any():
        return own
    reach, edged = np.where(taken, other.reach, own.reach), np.where(taken, other.edged, own.edged)
    unseen = np.where(taken, other.unseen, own.unseen)
    return replace(own, point=point, reach=reach, edged=edged, unseen=unseen)
