"""The dots that touch a reservoir, and the charge sensors. Each shows its lines in its channel."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from policies.measuring.axes import Axes, Lost, attempt
from policies.measuring.bridge import BROAD, upside_down
from policies.measuring.cell import Cell, amid_peaks, find_cell
from policies.measuring.face import Face
from policies.measuring.pair import Pair, measure_pair, nearest_face
from policies.measuring.sensor import Hold
from policies.measuring.star import settle
from policies.measuring.sweeps import Work
from policies.measuring.transition import FARTHEST, find_like, find_ridge
from policies.run import Run
from policies.stages.causes import why_lost
from policies.stages.faces import TRIES, measure
from policies.stages.survey import first_step, own_face, survey
from policies.steps import Plan, Stage


def outer(run: Run, level: int, stage: Stage, dots: Collection[int]) -> Plan[None]:
    """Measure these dots' faces of the cell round the level's set voltages."""
    yield from run.enter(level)
    unseen = [dot for dot in dots if (dot, level) not in run.faces]
    trouble = yield from survey(run, level, stage, unseen)
    if not level and set(dots).intersection(run.device.sensor_gates):
        run.cell, run.clear = yield from _sensed_cell(run, stage)

    def way(axes: Axes, dot: int, turn: int) -> Work[Pair]:
        like, base = run.faces[dot, level][0], run.bases[level]
        if turn == TRIES - 1:
            face = yield from find_ridge(axes, dot, like.channel, base)
        elif (cell := run.clear) and not axes.charged[dot]:
            face = Face.found(axes, dot, 1, base, like.signature, like.channel)
            face = yield from find_like(axes, face, None, cell.middle, -FARTHEST / 2, FARTHEST / 2)
            side = 1 if axes.rows[dot] @ (face.point - cell.middle) > 0 else -1
            face = cell.round(axes, replace(face, side=side, drift=like.drift))
        else:
            face = yield from nearest_face(axes, like, base)
        face = (yield from own_face(run, axes, face)) if level else face
        return (yield from measure_pair(axes, face, {}))

    yield from measure(run, level, stage, [dot for dot in dots if dot not in trouble], way)
    for dot, lost in trouble.items():
        raise run.failure(dot, why_lost(run, level, dot, lost))


def glimpse(
    run: Run, dots: Collection[int], most_effort: float = np.inf, tries: int = 1
) -> Plan[dict[int, list[Lost]]]:
    """Survey those of these dots and sensors that have no face yet."""
    direct = [k for k in run.levels[0].direct if (k, 0) not in run.faces and k in dots]
    trouble = yield from survey(run, 0, "outer", direct)
    new = [dot for dot in dots if (dot, 0) not in run.faces and dot not in direct]
    trouble |= yield from survey(run, 0, "outer", new, most_effort, tries)
    faces = [run.faces[dot, 0][0] for dot in dots if (dot, 0) in run.faces]
    unsure = set(run.device.sensor_gates) - run.estimate.finished
    if faces := [face for face in faces if new and face.held in unsure]:
        yield from _right_way_up(run, run.axes(0, "outer"), faces)
    return trouble


def _sensed_cell(run: Run, stage: Stage) -> Plan[tuple[Cell, Cell]]:
    """A sensor's row is straight only within a cell, so the dots that it sees are found first."""
    sensors, offers = run.device.sensor_gates, run.levels[0].sensors
    dots = [dot for dot, offer in offers.items() if set(offer).intersection(sensors)]
    yield from glimpse(run, dots, tries=TRIES)
    faces = [run.faces[dot, 0][0] for dot in dots if (dot, 0) in run.faces]
    axes, known = run.axes(0, stage), run.estimate.finished.issuperset(dots)
    peaks = [run.faces[gate, 0][0].peak for gate in sensors if (gate, 0) in run.faces]
    point = yield from run.serve(axes, amid_peaks(axes, run.bases[0], peaks))
    faces = [face for face in faces if face.held in sensors]
    cell = yield from run.serve(axes, find_cell(axes, point, faces, known))
    if cell.plain:
        return cell, cell
    axes = replace(axes, spacing=cell.spacing)
    return cell, (yield from run.serve(axes, find_cell(axes, cell.middle, faces, shortest=0.0)))


def _right_way_up(run: Run, axes: Axes, faces: list[Face]) -> Plan[None]:
    """Turn the sensors over whose valleys were taken for peaks, with the steps that they show."""

    def turned(face: Face) -> Face:
        return replace(face, signature=replace(face.signature, height=-face.signature.height))

    sure = run.estimate.finished
    loudest = {face.held: face for face in sorted(faces, key=lambda face: face.signature.snr)}

    def valley(sensor: int) -> Work[bool]:
        if sensor in loudest:
            answer = yield from attempt(upside_down(axes, loudest[sensor]))
            if not isinstance(answer, Lost):
                return answer
        # Even if it holds no dot, the dots' rays must keep clear of its peak.
        seen = [face.dot for face in faces if sensor in run.levels[0].sensors[face.dot]]
        if not seen or run.faces[sensor, 0][0].signature.width < BROAD / 2 * axes.spacing[sensor]:
            return False
        step = yield from first_step(run, axes, seen[0], [sensor], 0)
        return (yield from upside_down(axes, (yield from settle(axes, step))))

    known = [s for s in run.device.sensor_gates if (s, 0) in run.faces and s not in sure]
    wrong = yield from run.each(axes, {sensor: valley(sensor) for sensor in known})
    for sensor in (gate for gate, answer in wrong.items() if answer is True):
        run.faces[sensor, 0] = [peak := turned(run.faces[sensor, 0][0])]
        for face in faces:
            if face.hold and face.held == sensor:
                run.faces[face.dot, 0] = [
                    replace(turned(face), hold=Hold(peak.peak, face.hold.side))
                ]
