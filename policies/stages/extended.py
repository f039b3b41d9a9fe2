"""Extend the reservoirs: raise the outer gates until their dots join them.

The next column then shows on the resonator, and becomes the sensors for the column behind it.
Merging changes its rows, so they are measured afresh. They serve for holding, and are never
published as they are. What merging hides of the rows behind is measured on the way out.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from orthogate.estimation.rows import Plane, surprise
from policies.measuring.axes import attempt
from policies.measuring.pair import measure_face
from policies.measuring.star import star
from policies.measuring.sweeps import Work, together
from policies.planning.route import boxes_for
from policies.run import Run
from policies.stages.agreement import PER_ELECTRON
from policies.stages.sensed import peaks
from policies.stages.survey import first_step
from policies.steps import Plan, Stage

LOOSER = 1.3  # than a face's error bar: these entries are small
SURPRISING = 3.5  # standard deviations at which a lone sighting is not believed against the model


def hand_back(run: Run, level: int, dots: Collection[int]) -> None:
    """Give this level's sensors the entries that they could not show while they were sensed.

    As boxes they show even the smallest kicks of the dots behind. A direction that lies in a box's
    face, and keeps the merged dots' potentials, lies in its face of the level before as well.
    """
    estimate, merged = run.estimate, sorted(run.levels[level].merged - run.levels[level - 1].merged)
    before = run.axes(level - 1, "extended")
    for dot in (k for k in dots if (k, level - 1) in run.faces):
        gates = np.flatnonzero(before.deferred[dot] & (before.distance[dot] <= 2))
        row, fixed = estimate.row(dot, level), [dot, *merged]
        rows = np.array([row.value, *before.rows[merged]])
        directions = np.eye(len(row.value))[gates]
        directions[:, fixed] = -np.linalg.solve(rows[:, fixed], rows[:, gates]).T
        own = [one for one in estimate.planes[dot, level - 1] if one.side]
        first, faces = estimate.row(dot, level - 1, own), run.faces[dot, level - 1]
        apart = -directions @ first.value
        allowed = SURPRISING * np.hypot(first.sigma, row.sigma)[gates] + PER_ELECTRON / 2
        if (apart < -allowed - PER_ELECTRON).any():  # a kick only ever lowers an entry
            continue
        odd = np.abs(apart) > allowed
        for gate, by in zip(gates[odd], apart[odd], strict=True):  # its kick passed for a slope
            own = [one.doubting(by * before.rows[gate]) for one in own]
            faces[:] = [face.doubting(gate) for face in faces]
        unseen = np.any([face.unseen[gates] > 0 for face in faces], axis=0)
        if not unseen.any():
            continue
        weights = 1 / np.hypot(row.sigma[gates], odd * apart / 5)[unseen, None]
        given = tuple(gates[unseen].tolist())
        plane = Plane(weights * directions[unseen], before.virtual[dot], given, level - 1)
        estimate.replace(dot, level - 1, [*own, plane])
        if (before.distance[dot, gates[unseen]] == 1).any():
            estimate.elsewhere.add(dot)
    estimate.settle(dots)


def sight(run: Run, level: int, stage: Stage, dots: Collection[int]) -> Plan[None]:
    """See dots of the next level from this one, to measure what merging their sensors hid.

    That part of a row matters just when the dot kicks those sensors from two sites away.
    """
    estimate, target = run.estimate, run.tuning.target_sigma
    front = sorted(run.levels[level + 1].merged - run.levels[level].merged)
    hidden = {k: [o for o in front if estimate.geometry.distance[k, o] == 2] for k in dots}
    dots = [
        k for k in dots if estimate.priors.hidden_spread(k, hidden[k]).max(initial=0) > 2 * target
    ]
    if not dots:
        return
    yield from run.enter(level)
    axes = run.axes(level, stage)

    def once(dot: int, turn: int) -> Work[list[Plane]]:
        sensors = boxes_for(run.device, run.levels[level].fronts, dot, 2)
        face = yield from first_step(run, axes, dot, sensors, turn, most_effort=1)
        gates = [o for o in hidden[dot] if o != face.held]
        near = np.flatnonzero(axes.charged & (axes.distance[dot] == 1)).tolist()
        face = yield from star(axes, face, gates + near)
        return (
            yield from measure_face(axes, face, peaks(run, axes, sensors), gates, LOOSER)
        ).planes

    def believed(dot: int) -> Work[list[Plane]]:
        """Planes that fit the model, or else one that a second look bears out."""
        deep, doubted = estimate.planes[dot, level + 1], list[Plane]()
        for turn in range(2):
            planes = yield from attempt(once(dot, turn))
            if isinstance(planes, list) and planes:
                for before in ([], doubted):
                    row = estimate.row(dot, level, deep + before)
                    if all(surprise(row, plane) < SURPRISING for plane in planes):
                        return before + planes
                doubted = planes
        return []

    found = yield from run.serve(axes, together(map(believed, dots)))
    for dot, planes in zip(dots, found, strict=True):
        estimate.replace(dot, level, [replace(plane, side=0) for plane in planes])
    estimate.settle(dots)
    yield from run.publish(stage)
