"""Scan every dot once more, in the new virtual gates, and measure what merging hid."""

from collections.abc import Collection

import numpy as np

from orthogate.estimation.rows import Plane, surprise
from policies.measuring.bridging import bridge
from policies.measuring.clouds import measure_plane
from policies.measuring.finding import find_again, find_ridges
from policies.measuring.regime import Lost, Regime, Spot, TooFaint
from policies.measuring.rows import first_steps
from policies.measuring.sweeps import Work, together
from policies.measuring.transition import Transition
from policies.measuring.visiting import find_faint_edges, gates_for, settle, visit
from policies.planning.route import boxes_for
from policies.run import Run
from policies.stages.rows import measure, reopen
from policies.steps import Plan, Update

CHECK_GOAL = 1.8  # of `target_sigma`: the error bar of the slopes in one check
MOST_SPOTS = 4  # that are remembered for a dot and a sensor
# Standard deviations of one entry: at which its row has moved, and at which a lone sighting is not
# believed against the model.
MOVED, SURPRISING = 3.0, 3.5


def confirm(run: Run, regime: Regime, dots: list[int]) -> Plan[None]:
    """The end of a walk: a brief check of each row, and a closer one near a suspected stray dot.

    Two charge states may both lie on its transition, and then agree on a wrong slope.
    """
    yield from measure(run, regime, [k for k in regime.level.direct if k not in regime.spots])
    near = [k for k in dots if any(regime.distance[k, gate] <= 2 for gate in run.suspects)]
    yield from reopen(run, regime, near if regime.spent < 1 else [])
    yield from check(run, regime, dots, keep=True, brief=True)


def check(
    run: Run, regime: Regime, dots: Collection[int], *, keep: bool, brief: bool = False
) -> Plan[list[int]]:
    """Take a fresh plane of each dot, and measure those again whose row it contradicts.

    Returns those. With `keep`, a plane that agrees corrects its row. A `brief` check holds one
    sensor for each dot, and not each in turn.
    """
    sound = yield from regime.serve(together(_check(run, regime, k, keep, brief) for k in dots))
    moved = [dot for dot, agrees in zip(dots, sound, strict=True) if not agrees]
    yield from afresh(run, regime, moved)
    return moved


def afresh(run: Run, regime: Regime, dots: Collection[int]) -> Plan[None]:
    """Forget what these dots showed, as sensors here or else anywhere, and measure them here."""
    for dot in dots:
        own = regime.depth == run.estimate.depth[dot]
        for level in range(len(run.levels)) if own else [regime.depth]:
            run.estimate.replace(dot, level, [])
    yield from measure(run, regime, dots)


def sight(run: Run, regime: Regime, dots: Collection[int]) -> Plan[None]:
    """See dots of the next level from this one, to measure what merging the sensors hid.

    That part of a row matters just when the dot kicks the sensors from two sites away.
    """
    yield from regime.serve(together(_sight(run, regime, dot) for dot in dots))
    run.estimate.settle()
    if entries := run.news():
        yield Update(regime.stage, entries)


def _check(run: Run, regime: Regime, dot: int, keep: bool, brief: bool) -> Work[bool]:
    estimate, goal = run.estimate, CHECK_GOAL * run.tuning.target_sigma
    spots = list({spot.held: spot for spot in regime.spots.get(dot, [])}.values())
    before = estimate.planes.get((dot, regime.depth), [])
    steering, row = regime.steering[dot].copy(), estimate.verdict(dot, regime.depth).row

    def again(spot: Spot) -> Work[tuple[Transition, Plane] | None]:
        gates = gates_for(regime, dot, spot.held)
        try:
            transition = yield from find_again(regime, spot)
            # The model may since have turned out too vague for a far gate. Its edges are unknown.
            if new := [j for j in gates if regime.charged[j] and np.isnan(spot.reach[j])]:
                if spot.held is None and not regime.sizes.lean:
                    transition = yield from find_faint_edges(regime, transition, new)
                else:
                    gates = [j for j in gates if j not in new or regime.distance[dot, j] <= 2]
            try:
                lines = 2 if brief else None
                return (yield from measure_plane(regime, transition, gates, goal, lines))
            except Lost:
                transition = yield from settle(regime, transition, gates)
                return (yield from measure_plane(regime, transition, gates, goal))
        except (Lost, TooFaint):
            return None

    if spots:
        visits = yield from together(again(spot) for spot in (spots[:1] if brief else spots))
    else:
        visits = yield from _from_scratch(regime, dot, goal)
    first = next(filter(None, visits), None)
    if first and not brief and any(plane.held in plane.gates for plane in before):
        visits.append((yield from _bridge_again(regime, first[0], goal)))
    fresh = [one for one in visits if one]
    estimate.replace(dot, regime.depth, [*before, *(plane for _, plane in fresh)])
    verdict = estimate.verdict(dot, regime.depth)
    fits = all(plane in verdict.kept for _, plane in fresh) and not (
        verdict.discord.any() and len(before) == 1
    )
    fits = fits and (brief or all(surprise(row, plane) < MOVED for _, plane in fresh))
    if fresh and fits:
        seen = list(dict.fromkeys(transition.spot for transition, _ in fresh))
        regime.spots[dot] = _latest([*seen, *regime.spots.get(dot, [])])
        if regime.depth == estimate.depth[dot]:
            for _, plane in fresh:  # what the row left, along each direction that was sharp enough
                sigma = 1 / np.linalg.norm(plane.directions, axis=1)
                left = np.abs(plane.directions @ steering) * sigma
                run.residuals += left[sigma <= 1.5 * goal].tolist()
    if not keep:
        estimate.replace(dot, regime.depth, before)
    if brief:  # a row that was just measured stands, unless its planes no longer confirm it
        return verdict.confirmed or fits
    return bool(visits) and all(visits) and fits  # each sensor shows entries that the other hides


def _bridge_again(
    regime: Regime, transition: Transition, goal: float
) -> Work[tuple[Transition, Plane] | None]:
    """No cloud shows the entry for a lone sensor's own gate."""
    try:
        return transition, (yield from bridge(regime, transition, goal))
    except (Lost, TooFaint):
        return None


def _latest(spots: list[Spot]) -> list[Spot]:
    """The first few for each sensor."""
    helds = [spot.held for spot in spots]
    return [spot for n, spot in enumerate(spots) if helds[:n].count(spot.held) < MOST_SPOTS]


def _from_scratch(
    regime: Regime, dot: int, goal: float
) -> Work[list[tuple[Transition, Plane] | None]]:
    """For a row that was stored without the places of its transitions."""

    def once(transition: Transition) -> Work[tuple[Transition, Plane] | None]:
        try:
            gates = gates_for(regime, dot, transition.spot.held)
            return (yield from visit(regime, transition, gates, goal))
        except (Lost, TooFaint):
            return None

    level, found = regime.level, []
    try:
        if dot in level.sensors:
            found = yield from first_steps(regime, dot, level.sensors[dot], 0, regime.sizes.efforts)
        else:
            found = (yield from find_ridges(regime, dot, level.channel_of(dot)))[:1]
    except (Lost, TooFaint):
        pass
    return (yield from together(map(once, found)))


def _sight(run: Run, regime: Regime, dot: int) -> Work[None]:
    estimate, target = run.estimate, run.tuning.target_sigma
    front = run.levels[regime.depth + 1].merged - regime.level.merged
    hidden = [o for o in sorted(front) if regime.distance[dot, o] == 2]
    if estimate.priors.hidden_spread(dot, hidden).max(initial=0.0) < 2 * target:
        return
    sensors = [s for s in boxes_for(run.device, regime.level.fronts, dot, 2) if s in regime.spots]
    near = [j for j in np.flatnonzero(regime.distance[dot] == 1).tolist() if regime.charged[j]]

    doubted: dict[int | None, Plane] = {}  # by sensor, until a second charge state bears it out

    def once(transition: Transition) -> Work[bool]:
        gates = [o for o in hidden if o != transition.spot.held]
        # A step that another unseen dot trades with this one shows in that dot's arm.
        unseen = [j for j in near if estimate.depth[j] > regime.depth]
        try:
            transition = yield from settle(regime, transition, gates + unseen or near)
            if gates:
                _, plane = yield from measure_plane(regime, transition, gates, 1.5 * target)
            else:
                plane = yield from bridge(regime, transition, 1.5 * target)
        except (Lost, TooFaint):
            return False
        if surprise(estimate.verdict(dot, regime.depth).row, plane) > SURPRISING:
            first = doubted.setdefault(transition.spot.held, plane)
            if first is plane:
                return False
            estimate.add(dot, first)
        estimate.add(dot, plane)
        return True

    alone = len(sensors) == 1  # as in a chain; its own gate then takes a bridge
    for attempt in range(2):
        if not sensors:
            return
        steps = yield from first_steps(regime, dot, sensors, attempt, regime.sizes.efforts[:1], 0.3)
        steps = [step for step in steps if alone or hidden != [step.spot.held]]
        seen = yield from together(map(once, steps))
        sensors = [
            step.spot.held
            for step, ok in zip(steps, seen, strict=True)
            if not ok and step.spot.held is not None
        ]
