"""The dots behind the visible ones.

A visible dot, or a charge sensor, is held on the flank of its peak. Each electron that a dot
beside it takes then shows as a step.
"""

from collections.abc import Collection

import numpy as np

from policies.measuring.axes import Axes, Lost, attempt
from policies.measuring.face import Face
from policies.measuring.pair import MIRRORED, MISJUDGED, Pair, Peaks, measure_pair
from policies.measuring.sensor import Hold, Unheld
from policies.measuring.sweeps import Work, together
from policies.measuring.transition import find_again, find_like
from policies.run import Run
from policies.stages.causes import why_lost
from policies.stages.faces import TRIES, measure
from policies.stages.survey import first_step, own_step, survey
from policies.steps import Plan, Stage

SHORT = 0.15  # spacings from a face, at which its sensor is locked
RESTLESS = 2.0  # widths by which a sensor has moved, if it is to blame for a dot that does not show


def sensed(run: Run, level: int, stage: Stage, dots: Collection[int]) -> Plan[None]:
    """Measure these dots' faces, starting from the faces of their sensors."""
    yield from run.enter(level)
    offers, charge_sensors = run.levels[level].sensors, set(run.device.sensor_gates)
    boxed = [dot for dot in dots if not charge_sensors.issuperset(offers[dot])]
    for dot in boxed:
        run.faces.pop((dot, level), None)
    _mirror(run, run.axes(level, stage), boxed)
    trouble = yield from survey(run, level, stage, boxed)

    def way(axes: Axes, dot: int, turn: int) -> Work[Pair]:
        like, found = next(iter(run.faces.get((dot, level), [])), None), list[Face | Lost]()
        if like and run.cell and like.held in charge_sensors and turn < TRIES - 1:
            found = yield from together(
                attempt(_in_cell(run, axes, like, side)) for side in (1, -1)
            )
        elif like and not turn:
            found = [_informed(run, axes, like)]
        if not (faces := [face for face in found if isinstance(face, Face)]):
            face = yield from own_step(
                axes, (yield from first_step(run, axes, dot, offers[dot], turn))
            )
            faces = [_informed(run, axes, face)]
        return (yield from measure_pair(axes, faces[0], peaks(run, axes, offers[dot]), *faces[1:]))

    def once_more(axes: Axes, dot: int, turn: int) -> Work[Pair]:
        now = yield from together(find_again(axes, face) for face in run.faces[dot, level])
        first, *others = (_informed(run, axes, face) for face in now)
        return (
            yield from measure_pair(axes, first, {}, *(f for f in others if f.side != first.side))
        )

    yield from measure(run, level, stage, [dot for dot in dots if dot not in trouble], way)
    for dot, lost in trouble.items():
        raise run.failure(dot, (yield from _why_unseen(run, level, stage, dot, lost)))
    axes, boxes = run.axes(level, stage), {s for dot in boxed for s in offers[dot]} - charge_sensors
    unsure = [s for s in sorted(boxes) if any(_hidden(run, axes, f) for f in run.faces[s, level])]
    yield from measure(run, level, stage, unsure, once_more)


def _why_unseen(run: Run, level: int, stage: Stage, dot: int, trouble: list[Lost]) -> Plan[str]:
    """A false step loses its sensor too, so the sensor is blamed only if it has really moved."""
    axes, sensors = run.axes(level, stage), run.levels[level].sensors[dot]
    faces = {s: run.faces[s, level][0] for s in sensors if (s, level) in run.faces}
    found = yield from run.each(axes, {s: find_again(axes, face) for s, face in faces.items()})
    for s, now in found.items():
        moved = np.inf if isinstance(now, Lost) else axes.rows[s] @ (now.point - faces[s].point)
        if abs(moved) > RESTLESS * faces[s].signature.width:
            return why_lost(run, level, dot, [Unheld(f"its sensor {axes.names[s]} has moved")])
    unsteady = Lost("it shows no steady step")
    return why_lost(run, level, dot, [unsteady if type(one) is Unheld else one for one in trouble])


def _mirror(run: Run, axes: Axes, dots: list[int]) -> None:
    """Guess each dot's entries from its neighbours' entries for it, where their spacings differ."""
    estimate, ratio = run.estimate, axes.spacing[:, None] / axes.spacing
    known = estimate.geometry.neighbours & estimate.measured.T & np.isnan(estimate.seeds)
    known &= np.isin(np.arange(len(ratio)), dots)[:, None] & (np.abs(np.log(ratio)) > MISJUDGED)
    estimate.seeds[known] = (estimate.g.T * ratio**MIRRORED)[known]
    estimate.reconsider()


def _hidden(run: Run, axes: Axes, face: Face, sites: int = 1) -> list[int]:
    """The dots near it whose edges did not show on this face, and whose own faces are known."""
    near = axes.charged & (axes.distance[face.dot] <= sites) & (face.unseen > 0)
    known = [j for j in np.flatnonzero(near).tolist() if (j, axes.level) in run.faces]
    return sorted(
        (j for j in known if j not in (face.dot, face.held)),
        key=lambda j: -round(face.row.item(j), 6),
    )


def _informed(run: Run, axes: Axes, face: Face) -> Face:
    for other in _hidden(run, axes, face, 2):
        if face.unseen[other] > 0:
            face = face.beside(axes, run.faces[other, axes.level][0])
    return face


def _in_cell(run: Run, axes: Axes, like: Face, side: int) -> Work[Face]:
    """A face of a known cell. The sensor is locked just short of it, past any stray dot's step."""
    assert run.cell is not None and like.held is not None
    dot, sensor = like.dot, valley(run, axes, like.held)[side]
    if np.isnan(place := (run.cell.above if side > 0 else run.cell.below)[dot]):
        raise Lost("its line was not where it should be")
    hold, point = Hold(sensor.peak, side), run.cell.middle
    point = point + (place - side * SHORT * axes.spacing[dot]) * axes.onward(dot, but=sensor.dot)
    point += axes.rows[sensor.dot] @ (sensor.point - point) * axes.virtual[sensor.dot]
    point = yield from hold.lock(axes, point, -0.45, 0.45)
    new = Face.found(axes, dot, side, point, like.signature, like.channel, like.hold)
    found = yield from find_like(axes, new, hold, point, 0, side * 2.2 * SHORT)
    return found.amid(run.cell.round(axes, sensor))


def valley(run: Run, axes: Axes, sensor: int) -> dict[int, Face]:
    """The two lines of a sensor, by their side."""
    lines = sorted(run.faces[sensor, axes.level], key=lambda line: axes.rows[sensor] @ line.point)
    return {-1: lines[0], 1: lines[-1]}


def peaks(run: Run, axes: Axes, sensors: list[int]) -> Peaks:
    return {
        sensor: {side: line.peak for side, line in valley(run, axes, sensor).items()}
        for sensor in sensors
        if (sensor, axes.level) in run.faces
    }
