"""The last stage: test the finished G on new data, and the rack's wiring along with it."""

from collections.abc import Collection

import numpy as np

from orthogate.arrays import Floats
from policies.measuring.acceptance import Verdict, judge
from policies.measuring.axes import Axes, Lost
from policies.measuring.face import Face
from policies.measuring.sweeps import Work
from policies.measuring.wiring import LAG, miswired, wait
from policies.planning.route import listed
from policies.run import Run
from policies.stages.causes import wiring
from policies.stages.extended import hand_back, sight
from policies.stages.outer import outer
from policies.stages.sensed import sensed
from policies.steps import Plan, Progress, Stage, Unmeasurable

GOAL = 1.6  # of `target_sigma`: the error bar of each slope in the test
BENT = 0.003  # a bend that adds more than this to a slope


def final(
    run: Run, dots: Collection[int], *, goal: float = GOAL, wires: bool = True, stored: bool = False
) -> Plan[list[int]]:
    """Test these rows. One that fails is measured again and tested again, once. Returns those.

    A row that was `stored` also fails if the working point has left the cell of its faces.
    """
    renewed, run.judged = list[int](), True
    for level in range(len(run.levels)):
        own = [dot for dot in dots if run.estimate.depth[dot] == level]
        if not own:
            continue
        fraction = 0.8 + 0.2 * level / len(run.levels)
        yield Progress("verify", listed(run.device, own), fraction)
        failed = yield from _test(run, level, own, goal, stored, wires)
        if failed:
            tried = {
                k: _clearest(run.faces[k, level]).side for k in failed if (k, level) in run.faces
            }
            yield from again(run, level, "verify", failed)
            for dot, side in tried.items():  # a stray dot's edge may cross that face
                faces = run.faces[dot, level]
                faces[:] = [one.spoilt() if one.side == side else one for one in faces]
            for dot, why in (yield from _test(run, level, failed, goal, False, False)).items():
                raise run.failure(
                    dot,
                    f"its row failed the final test twice: {why}. The chip may be changing too "
                    f"fast, or have a stray dot there. {wiring(level)}",
                )
            renewed += failed
    return renewed


def again(run: Run, level: int, stage: Stage, dots: Collection[int]) -> Plan[None]:
    """Measure rows of one level anew. Their sensors' faces show the way, so those are too."""
    offers = run.levels[level].sensors
    behind = [dot for dot in dots if dot in offers]
    sensors = {s for dot in behind for s in offers[dot]}.union(dots).difference(behind)
    estimate = run.estimate
    spared = [s for s in sensors.difference(dots) if estimate.depth[s] == level]
    kept = [
        (array, array[spared].copy())
        for array in (estimate.g, estimate.sigma, run.tested, run.crosstalk)
    ]
    yield from outer(run, level, stage, sorted(sensors))
    for array, rows in kept:  # a row that has passed stands
        array[spared] = rows
    yield from sensed(run, level, stage, behind)
    if level + 1 < len(run.levels) and set(behind).intersection(run.levels[level + 1].direct):
        boxes = [k for k in run.levels[level + 1].direct if k in behind]
        near = run.axes(level, stage).deferred & (estimate.geometry.distance <= 2)
        if any(face.unseen[near[k]].any() for k in boxes for face in run.faces[k, level]):
            yield from outer(run, level + 1, stage, boxes)
            hand_back(run, level + 1, boxes)
    if level and behind and all((s, level - 1) in run.faces for s in run.levels[level - 1].direct):
        yield from sight(run, level - 1, stage, behind)


def _test(
    run: Run, level: int, dots: Collection[int], goal: float, stored: bool, wires: bool
) -> Plan[dict[int, str]]:
    """Why each row failed, if it did."""
    before = run.rack.at
    yield from run.enter(level)
    axes, names = run.axes(level, "verify"), run.device.names

    def test(dot: int) -> Work[Verdict]:
        if (dot, level) not in run.faces:
            raise Lost("its faces are not known")
        face = _clearest(run.faces[dot, level])
        verdict = yield from judge(
            axes, face, *_claim(run, axes, face), goal * run.tuning.target_sigma
        )
        if stored and not level and _left_behind(run, axes, face, verdict.face):
            raise Lost("the working point has left its cell")
        return verdict

    verdicts = yield from run.each(axes, {dot: test(dot) for dot in dots})
    lost = [dot for dot, verdict in verdicts.items() if isinstance(verdict, Lost)]
    if lost and (np.abs(run.bases[level] - before) > axes.additions).any():
        yield from run.serve(axes, wait(axes, run.rack.at, 2 * LAG))  # the DC lines may lag
        verdicts |= yield from run.each(axes, {dot: test(dot) for dot in lost})
    failed: dict[int, str] = {}
    drift = np.zeros(len(names))
    for dot, verdict in verdicts.items():
        if isinstance(verdict, Lost):
            failed[dot] = str(verdict)
        elif verdict.failed.any():
            gate = int(np.nanargmax(np.abs(verdict.crosstalk) * verdict.failed))
            failed[dot] = f"{names[gate]} still moves it by {verdict.crosstalk[gate]:+.3f}"
        else:
            run.tested[dot], run.crosstalk[dot] = verdict.tested, verdict.crosstalk
            moved = verdict.face.point - _clearest(run.faces[dot, level]).point
            drift[dot] = axes.rows[dot] @ moved
    run.follow(level, drift @ axes.virtual)
    if wires and (faces := [one.face for one in verdicts.values() if isinstance(one, Verdict)]):
        yield from _check_wires(run, axes, faces)
    return failed


def _claim(run: Run, axes: Axes, face: Face) -> tuple[Floats, Floats]:
    """The slopes that the fit predicts for this face in the virtual gates, and their error bars.

    They are not quite zero: G is the middle of two faces, and leaves their bends out.
    """
    planes, bend = run.estimate.planes[face.dot, axes.level], face.bend + np.zeros(len(face.row))
    if face.far_end and face.far_end.held != face.held:
        bend[face.held] = (face.far_end.bend + 0 * bend)[face.held]
    if not (run.estimate.discord(face.dot, axes.level).any() or np.abs(bend).max() > BENT):
        return bend, axes.doubt[face.dot]
    own = [
        one
        for one in planes
        if one.side == face.side or (face.held in one.gates and not face.far_end)
    ]
    row = run.estimate.row(face.dot, axes.level, own)
    variance = ((axes.virtual @ row.covariance) * axes.virtual).sum(axis=1)
    # A bend's own error bar drops out, since the test sees the same bend as the cloud did.
    sigma = np.where(np.abs(bend) > BENT, np.minimum(variance, face.doubt**2), variance)
    return bend - axes.virtual @ row.value, np.sqrt(np.abs(sigma) + (0.1 * bend) ** 2)


def _clearest(faces: list[Face]) -> Face:
    """A dot's next line, beyond a lone face, lies in another cell."""
    own = faces if len({face.side for face in faces}) > 1 else faces[:1]

    def merit(face: Face) -> tuple[bool, float]:
        jitter = np.hypot(face.signature.jitter(10.0), face.excess)
        return face.far_end is not None, -round(jitter, 9)

    return max(own, key=merit)


def _left_behind(run: Run, axes: Axes, before: Face, now: Face) -> bool:
    """Whether a face has drifted across the working point, or pushed its fellow across."""
    row, faces = axes.rows[now.dot], run.faces[now.dot, 0]
    places = np.array([row @ (face.point - run.bases[0]) for face in faces])
    moved = places + row @ (now.point - before.point)
    crossed = (places * moved < 0) & (np.abs(moved) > now.signature.width)
    return bool(axes.charged[now.dot] and crossed.any())


def _check_wires(run: Run, axes: Axes, faces: list[Face]) -> Plan[None]:
    dots, device = [face.dot for face in faces], run.device
    beside = [b for b in device.indices(device.barriers) if (axes.distance[b, dots] == 1).any()]
    if faults := (yield from miswired(axes, run.rack, faces, sorted(dots + beside))):
        raise Unmeasurable(
            f"The fast lines do not match the DC lines, so G would not hold for both: "
            f"{'; '.join(faults)}. Check the cables and attenuators for an open, inverted or "
            "swapped line, and the bias tees for droop. If a gain is meant, give that gate a "
            "fast_gain.",
            run.matrix(),
        )
