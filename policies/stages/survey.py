"""A first look at each dot, in whatever charge state. It gives a rough row to steer by."""

from collections.abc import Collection

import numpy as np

from orthogate.estimation.priors import MODEL_ERROR
from orthogate.estimation.transitions import REACH, Signature
from policies.measuring.axes import Axes, Lost, TooFaint, attempt
from policies.measuring.face import Face
from policies.measuring.plane import pilot
from policies.measuring.sensor import SOME_PEAK, Hold, Unheld
from policies.measuring.star import STRAYED, Foreign, rough_plane, settle
from policies.measuring.sweeps import Work, both, together
from policies.measuring.transition import Unseen, find_ridge, find_step
from policies.measuring.wiring import lateness
from policies.run import Run
from policies.steps import Plan, Stage

TRIES = 3
# A step is suspect if a neighbour's entry exceeds the first figure, and G_kj·G_jk the second.
SHARED, MUTUAL = 0.65, 0.2
UNLIKE = 0.1  # beyond the errors of both, for an entry to differ from the model


def survey(
    run: Run,
    level: int,
    stage: Stage,
    dots: Collection[int],
    most_effort: float = np.inf,
    tries: int = TRIES,
) -> Plan[dict[int, list[Lost]]]:
    """Leaves a face and a rough row for each dot. Returns what went wrong for those with none."""
    trouble: dict[int, list[Lost]] = {dot: [] for dot in dots}
    foreign: dict[int, list[Signature]] = {dot: [] for dot in dots}

    def look(axes: Axes, dot: int) -> Work[Face]:
        if dot not in run.levels[level].direct:
            sensors = run.levels[level].sensors[dot]
            face = yield from first_step(run, axes, dot, sensors, len(trouble[dot]), most_effort)
            face = yield from own_step(axes, face)
            if face.held in run.device.sensor_gates:  # arms alone are too rough to count steps by
                face = yield from pilot(axes, face, face.gates(axes))
            return face
        channel = run.levels[level].channel_of(dot)
        face = yield from find_ridge(axes, dot, channel, run.bases[level], foreign[dot])
        timed = [attempt(lateness(axes, face))] * (run.rack.delay is None)
        settled, late = yield from both(attempt(own_face(run, axes, face)), together(timed))
        lags.extend(one for one in late if isinstance(one, float) and np.isfinite(one))
        if isinstance(settled, Lost):
            foreign[dot] += [face.signature] * isinstance(settled, Foreign)
            raise settled
        return settled

    for _ in range(tries):
        waiting = [dot for dot, lost in trouble.items() if not _hopeless(lost)]
        if not waiting:
            break
        axes, lags = run.axes(level, stage), list[float]()
        found = yield from run.each(axes, {dot: look(axes, dot) for dot in waiting})
        if lags:
            run.rack.delay = float(np.median(lags))
        for dot, face in found.items():
            if isinstance(face, Lost):
                trouble[dot].append(face)
            else:
                run.faces[dot, level] = [face]
                run.estimate.replace(dot, level, [rough_plane(axes, face)])
                del trouble[dot]
    return trouble


def own_step(axes: Axes, face: Face) -> Work[Face]:
    """Settle on a step, or on the next if this one follows a neighbour's gate as a stray's does.

    A stray dot near a sensor may kick it far harder than the dot that is looked for.
    """
    face, dot = (yield from settle(axes, face)), face.dot
    assert face.hold is not None
    near = axes.charged & (axes.distance[dot] == 1)
    near[face.held] = False
    pull = face.row[near].max(initial=0.0)
    if pull < SHARED or (face.row * axes.rows[:, dot])[near].max() < MUTUAL:
        return face

    def next_step(hold: Hold) -> Work[Face]:
        past = max(0.2 * axes.additions[dot], REACH * face.signature.width)
        point = face.point + hold.side * past * axes.onward(dot, but=face.held)
        point = yield from hold.lock(axes, point, -SOME_PEAK, SOME_PEAK)
        effort = min(16, axes.sizes.efforts[-1])
        return (yield from settle(axes, (yield from find_step(axes, dot, hold, point, effort))))

    other = yield from attempt(next_step(Hold(face.hold.peak, face.hold.side)))
    return other if isinstance(other, Face) and other.row[near].max() < pull - STRAYED else face


def own_face(run: Run, axes: Axes, face: Face) -> Work[Face]:
    """Settle on a line that a readout sees. Once dots are merged, the model knows its tilt."""
    face, expected = (yield from settle(axes, face)), run.estimate.priors.mean[axes.level][face.dot]
    unlike = np.abs(face.row - expected) - 3 * face.doubt - MODEL_ERROR * np.abs(expected)
    if axes.level and unlike.max() > UNLIKE:
        raise Foreign("the line that showed is that of a stray dot")
    return face


def first_step(
    run: Run, axes: Axes, dot: int, sensors: list[int], turn: int, most_effort: float = np.inf
) -> Work[Face]:
    """The dot's step in the sensor that shows it best, from the middle of that sensor's face.

    The first turn looks toward more carriers, where even an empty dot has a line. The second looks
    the other way, and the third in another charge state of the neighbours.
    """
    side = run.device.sign * (-1) ** turn

    def through(sensor: int, effort: int) -> Work[Face]:
        faces = run.faces[sensor, axes.level]
        start = max(faces, key=lambda face: side * axes.rows[sensor] @ face.point)
        point = start.point
        if turn > 1:
            others = axes.charged & (axes.distance[dot] == 1)
            others[sensor] = False
            for other in axes.rng(dot).permutation(np.flatnonzero(others))[:1]:
                point = point + side * axes.spacing[other] * axes.onward(other)
        hold = Hold(start.peak, side)
        point = np.clip(point, axes.low, axes.high)
        point = yield from hold.lock(axes, point, -SOME_PEAK, SOME_PEAK)
        face = yield from find_step(axes, dot, hold, point, effort, far=effort > 1)
        return face if turn > 1 else face.amid(start)

    # Large kicks all dim a box fully. The nearer one then moves the other dots less.
    apart = np.where(
        axes.charged, np.linalg.norm(run.device.sites - run.device.sites[dot], axis=1), 1
    )
    sensors = [sensor for sensor in sensors if (sensor, axes.level) in run.faces]
    found: list[Face | Lost] = [Unheld("no sensor that sees it has a peak")]
    for effort in (one for one in axes.sizes.efforts if sensors and one <= most_effort):
        found = yield from together(attempt(through(sensor, effort)) for sensor in sensors)
        if faces := [one for one in found if isinstance(one, Face)]:
            return max(faces, key=lambda face: face.signature.snr / apart[face.held])
    raise max((one for one in found if isinstance(one, Lost)), key=lambda one: type(one) is Unseen)


def _hopeless(trouble: list[Lost]) -> bool:
    unseen = sum(isinstance(lost, Unseen) for lost in trouble)
    return unseen > 1 or any(isinstance(lost, TooFaint) for lost in trouble)
