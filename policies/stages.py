"""The stages of a walk: which dots are measured together, against which gates."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from policies.direct import direct_row
from policies.follow import Demand, Purpose
from policies.lanes import Lane, Work
from policies.outer import pair_lanes
from policies.route import sensors_for
from policies.sensed import sensed_row
from policies.steps import Plan, Unmeasurable, Update
from policies.survey import Patch, Survey

SWEEPABLE = 0.8  # spacings that a raised gate needs between extend_at and its limit
# A gate three sites away is stepped if the model's error bar is this many times `target_sigma`.
# Below that, the model knows its entry better than two strips do.
VAGUE = {"ridge": 2.0, "step": 7.0}


def demand_for(patch: Patch, purpose: Purpose = "measure") -> Demand:
    """First and second neighbours, and farther gates where the model is too vague."""
    survey = patch.survey
    evidence = survey.ledger.evidence[patch.dot, patch.depth]
    unmerged = survey.ledger.evidence[patch.dot, 0]
    sites, merged = survey.device.sites, survey.level.merged
    span = np.linalg.norm(sites - sites[patch.dot], axis=1)
    room = (survey.rig.high - survey.rig.low) / survey.spacing
    vague = VAGUE["ridge" if patch.dot in survey.level.direct else "step"]
    gates = [
        j
        for j in sorted(patch.block, key=lambda j: (j in merged, span[j]))
        if j != patch.dot
        and room[j] >= (SWEEPABLE if j in merged else 0)
        and (
            patch.distance[j] <= (1 if j in merged else 2)
            or (j not in merged and evidence.spread[j] > vague * survey.tuning.target_sigma)
            or (patch.distance[j] == 2 and unmerged.mean[j] > 2 * survey.tuning.target_sigma)
        )
    ]
    needed = [j for j in gates if patch.distance[j] == 1 and j not in merged]
    if purpose != "measure":
        gates = [j for j in gates if patch.distance[j] <= 2 and j not in merged]
    return Demand(gates, gates, needed, purpose)


def map_pairs(survey: Survey, dots: list[int]) -> Plan[None]:
    yield from survey.rig.run(pair_lanes(survey, dots))
    survey.ledger.reconsider()


def measure(survey: Survey, dots: Collection[int], purpose: Purpose = "measure") -> Plan[None]:
    """Measure dots at the present level: all of them visible, or all of them behind sensors."""
    lanes = []
    for dot in dots:
        patch = Patch(survey, dot)
        demand = demand_for(patch, purpose)
        if dot in survey.level.direct:
            lanes.append(Lane(dot, survey.level.resonator_of(dot), direct_row(patch, demand)))
        else:
            lanes.append(Lane(dot, _resonator_for(survey, dot, 1), sensed_row(patch, demand)))
    yield from _run(survey, lanes, purpose)


def look_deeper(survey: Survey, dots: Collection[int]) -> Plan[None]:
    """Sight dots of the next level from this one, to measure what merging the sensors hid.

    That part of a row matters just when the dot kicks the sensors from two sites away.
    """
    lanes = []
    front = survey.levels[survey.depth + 1].merged - survey.level.merged
    for dot in dots:
        patch = Patch(survey, dot)
        hidden = [o for o in sorted(front) if patch.distance[o] == 2]
        share = max((survey.ledger.hidden_share(dot, o) for o in hidden), default=0.0)
        sensors = sensors_for(survey.device, survey.level.fronts, dot, within=2)
        if share > survey.tuning.target_sigma and sensors:
            near = [j for j in demand_for(patch).gates if j not in survey.level.merged]
            gates = [j for j in near if patch.distance[j] <= 2 and j not in hidden] + hidden
            demand = Demand(gates, hidden, hidden)
            work = sensed_row(patch, demand, optional=True)
            lanes.append(Lane(dot, _resonator_for(survey, dot, 2), work))
    yield from _run(survey, lanes, "measure")


def _resonator_for(survey: Survey, dot: int, within: int) -> int:
    level = survey.level
    return level.resonator_of(sensors_for(survey.device, level.fronts, dot, within)[0])


def _run(survey: Survey, lanes: list[Lane], purpose: Purpose) -> Plan[None]:
    if not lanes:
        return
    failures: list[Unmeasurable] = []

    def apart(work: Work[None]) -> Work[None]:
        """One dot's failure lets the others finish their rows."""
        try:
            yield from work
        except Unmeasurable as failure:
            failures.append(failure)

    yield from survey.rig.run([replace(lane, work=apart(lane.work)) for lane in lanes])
    if failures:
        survey.ledger.settle()
        raise Unmeasurable(str(failures[0]), survey.ledger.matrix())
    if purpose == "measure":  # a check changes too little to keep the next stage waiting for it
        survey.ledger.refit()
        if entries := survey.ledger.news():
            yield Update(survey.stage, entries)
