"""Measure one plane of a dot: centre on its transition, and take a cloud there."""

from dataclasses import replace

import numpy as np

from orthogate.estimation.arms import KICKED
from orthogate.estimation.rows import Plane
from policies.measuring.centring import centre
from policies.measuring.clouds import measure_plane
from policies.measuring.edges import sensed_edges
from policies.measuring.finding import step_like
from policies.measuring.regime import Lost, Regime
from policies.measuring.sweeps import Work
from policies.measuring.transition import Transition

HARMLESS = 2.0  # a kick below this many `target_sigma`, in spacings, is not looked for
TRIES = 3  # of centring, for one plane
SURPRISE = 0.15  # a slope that differs this much from what steered its star makes the star unsure
CRAMPED = 0.15  # spacings; an edge this near is looked at again before the cloud
# A gate farther than two sites is stepped if the model's error bar is this many `target_sigma`.
VAGUE = {False: 3.0, True: 5.0}  # by whether the rack is lean
# A slope that is in more doubt than this gets an arm. A charge sensor's faint steps make arms dear.
ROUGH, ROUGH_BESIDE_SENSORS = 0.015, 0.08
SWEEPABLE = 0.3  # spacings that a raised gate needs to each side


def gates_for(regime: Regime, dot: int, held: int | None = None) -> list[int]:
    """First and second neighbours, and farther gates where the model is too vague."""
    distance, lean = regime.distance[dot], regime.sizes.lean
    vague = regime.estimate.priors.spread[regime.depth][dot]
    stepped = (distance <= 2) | (vague > VAGUE[lean] * regime.tuning.target_sigma)
    merged = list(regime.level.merged)
    room = np.minimum(*regime.room(regime.base)) >= SWEEPABLE * regime.additions
    stepped[merged] &= room[merged] & (distance[merged] <= (1 if lean else 2))
    return [gate for gate in np.flatnonzero(stepped).tolist() if gate not in (dot, held)]


def visit(
    regime: Regime, transition: Transition, gates: list[int], goal: float, centred: bool = False
) -> Work[tuple[Transition, Plane]]:
    """The plane goes into the estimate. Raises Lost.

    A transition that was reached from the middle of a charge state may be taken as `centred`, if
    the edges of that state are known for all of the dot's neighbours.
    """
    near = regime.charged[gates] & (regime.distance[transition.spot.dot, gates] == 1)
    for tries_left in reversed(range(TRIES)):
        if not (centred and transition.spot.edged[gates][near].all()):
            transition = yield from settle(regime, transition, gates)
        centred = False
        transition = yield from find_faint_edges(regime, transition, gates)
        try:
            transition, plane = yield from measure_plane(regime, transition, gates, goal)
            break
        except Lost:
            if not tries_left:
                raise
            transition = replace(transition, doubt=np.maximum(transition.doubt, 0.03))
    regime.estimate.add(transition.spot.dot, plane)
    return transition, plane


def settle(regime: Regime, transition: Transition, gates: list[int]) -> Work[Transition]:
    """Centre on the transition, with an arm for each gate that has a dot or an unknown slope."""
    dot = transition.spot.dot
    sensed = transition.spot.held in regime.device.sensor_gates
    near = regime.distance[dot] <= (1 if regime.sizes.lean or sensed else 2)
    for tries_left in reversed(range(TRIES)):
        unknown = transition.doubt > (ROUGH_BESIDE_SENSORS if sensed else ROUGH)
        arms = [j for j in gates if unknown[j] or (regime.charged[j] and near[j])] or gates
        try:
            before, transition = transition, (yield from centre(regime, transition, arms))
        except Lost as lost:
            if lost.gate is None or transition.hold is None or not tries_left:
                raise
            transition = yield from _beside(regime, transition, lost.gate)
            continue
        cramped = transition.spot.reach < CRAMPED * regime.spacing
        surprised = np.abs(transition.row - before.row).max() > SURPRISE
        if tries_left < TRIES - 1 or not (surprised or (cramped & regime.charged).any()):
            break
    return transition


def find_faint_edges(regime: Regime, transition: Transition, gates: list[int]) -> Work[Transition]:
    """Look harder for the edges that a star has missed. Even a small kick tilts a cloud."""
    dot, sizes, spacing = transition.spot.dot, regime.sizes, regime.spacing
    harmless = HARMLESS * regime.tuning.target_sigma * spacing
    unsure = transition.hidden_kicks(regime) > 0
    if sensed := [j for j in gates if unsure[j] and regime.step_of(j)]:
        transition = yield from sensed_edges(regime, transition, sensed)
    density = (
        np.where((regime.distance[dot] == 1) | (transition.hold is None), 4, 1)
        * sizes.finest_density
    )
    for turn in range(1 if sizes.lean else 2):
        kicks = transition.hidden_kicks(regime) * ~(regime.deferred(dot) | transition.spot.edged)
        # The smallest kicks that are worth finding, and that can be afforded.
        least = np.maximum(harmless, KICKED * transition.spot.signature.jitter(1.0) / density**0.5)
        if not (faint := [j for j in gates if kicks[j] > 1.5 * least[j]]):
            break
        # The first look would show half of the largest kick there can be, and the second any.
        wanted = least if turn or sizes.lean else np.maximum(least, kicks / 2)
        precision = wanted[faint].min() / KICKED / spacing[dot]
        transition = yield from centre(regime, transition, faint, precision)
    return transition


def _beside(regime: Regime, transition: Transition, gate: int) -> Work[Transition]:
    """The step was an electron coming over from another dot. Give that dot a firmer hold on it."""
    spot, hold, spacing = transition.spot, transition.hold, regime.spacing
    assert hold is not None
    shift = 0.3 * spacing[gate] * regime.virtual[gate]
    point = spot.point + spot.side * (shift - 0.15 * spacing[spot.dot] * regime.virtual[spot.dot])
    ends = sorted([0.0, 0.8 * spot.side * spacing[spot.dot]])
    return (yield from step_like(regime, spot, hold, point, *ends))
