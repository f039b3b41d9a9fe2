"""Find the edges of a charge state through the charge sensors.

A distant dot kicks a transition too little for a star to show, and yet enough to tilt a cloud. The
sensor beside that dot shows its steps plainly, so they are looked for there.
"""

import numpy as np

from orthogate.arrays import Floats
from policies.measuring.centring import FAR_ENOUGH, to_middle
from policies.measuring.finding import step_position
from policies.measuring.holding import SOME_PEAK, Hold
from policies.measuring.regime import Lost, Regime, Spot
from policies.measuring.sweeps import Work, together
from policies.measuring.transition import Transition

# All in spacings.
LOOK, BEHIND = 0.85, 0.12  # how far a step is looked for, ahead of the point and behind it
SAME = 0.2  # steps that lie closer than this are one step, seen from both sides
CLEAR_OF = 0.2  # from the transition, so that its own dot keeps its charge


def sensed_edges(regime: Regime, transition: Transition, dots: list[int]) -> Work[Transition]:
    """Move to the middle of these dots' charge states. Each must have a `regime.step_of`."""
    spot, spacing = transition.spot, regime.spacing
    point = spot.point
    if regime.charged[spot.dot]:
        point = point - spot.side * CLEAR_OF * spacing[spot.dot] * regime.virtual[spot.dot]
    steps = [step for dot in dots if (step := regime.step_of(dot))]
    sensors = sorted({step.held for step in steps if step.held is not None})
    flanks = [(sensor, side) for sensor in sensors for side in (-1, 1)]
    found = yield from together(_edges(regime, point, steps, *flank) for flank in flanks)
    edges = {key: volts for some in found for key, volts in some.items()}
    dots = [dot for dot in dots if (dot, -1) in edges or (dot, 1) in edges]
    if not dots:
        return transition
    look = LOOK * spacing[dots]
    low, high = (
        np.array([edges.get((dot, side), side * far) for dot, far in zip(dots, look, strict=True)])
        for side in (-1, 1)
    )
    same, above = high - low < SAME * spacing[dots], low + high < 0
    low, high = np.where(same & ~above, high - look, low), np.where(same & above, low + look, high)
    shift = to_middle(low, high, look, FAR_ENOUGH * spacing[dots])
    reach, edged, unseen = spot.reach.copy(), spot.edged.copy(), spot.unseen.copy()
    reach[dots], edged[dots], unseen[dots] = np.minimum(high - shift, shift - low), True, 0.0
    point = spot.point + shift @ transition.along(regime, dots)
    return transition.moved(point=point, reach=reach, edged=edged, unseen=unseen)


def _edges(
    regime: Regime, point: Floats, steps: list[Spot], sensor: int, side: int
) -> Work[dict[tuple[int, int], float]]:
    """By dot and side: the volts from `point` to the next step that this sensor shows."""
    hold, reach = Hold(regime, regime.spots[sensor][0], side), SOME_PEAK * regime.spacing[sensor]
    try:
        flank = yield from hold.lock(point, -reach, reach)
    except Lost:
        return {}

    def edge(step: Spot) -> Work[float | None]:
        ends = sorted(side * regime.spacing[step.dot] * one for one in (-BEHIND, LOOK))
        try:
            return (yield from step_position(regime, step, hold, flank, *ends))
        except Lost:
            return None

    shown = [step for step in steps if step.held == sensor]
    found = zip(shown, (yield from together(map(edge, shown))), strict=True)
    return {(step.dot, side): volts for step, volts in found if volts is not None}
