"""A small map of each two neighbours in the new virtual gates, as an independent check.

If G is right, the cells of such a map are rectangles. The Hough extractor reads their slopes by
itself. A row that they contradict is measured again, and a refusal changes nothing.
"""

from collections.abc import Collection
from functools import partial
from itertools import combinations

import numpy as np

from orthogate.arrays import Floats
from orthogate.extraction import Refused
from orthogate.extraction.pipeline import first_slopes
from policies.measuring.axes import Axes, Lost
from policies.measuring.face import Face
from policies.measuring.sensor import Hold
from policies.measuring.sweeps import Sweeps, Work, together
from policies.measuring.transition import NEARBY
from policies.planning.sizes import PICTURE_SIDE as SIDE
from policies.run import Run
from policies.steps import Fitted, Plan, Stage

SPANS = {"lines": 1.05, "cell": 0.75}  # spacings to each side, without a held sensor and with one
CLEAR, MOST_REPEATS = 4.0, 6  # the signal-to-noise ratio to average toward, and how far
# The extractor's slopes in an array are off by up to this, as third dots kick the lines.
KICKED = 0.06
ONE_FAMILY = "One dot's lines are too faint or too short here to give a slope."


def pictures(run: Run, level: int, stage: Stage, dots: Collection[int]) -> Plan[list[int]]:
    """Picture each pair that these new `dots` complete. Returns the rows that are contradicted."""
    if not run.rack.sizes.pictures:
        return []
    axes = run.axes(level, stage)
    faces = {k: some[0] for (k, at), some in sorted(run.faces.items()) if at == level}
    known = [k for k in faces if axes.charged[k] and k in run.estimate.finished]
    pairs = [
        (faces[a], faces[b])
        for a, b in combinations(known, 2)
        if axes.distance[a, b] == 1 and (a in dots or b in dots)
    ]
    starts = yield from run.serve(axes, together(_start(axes, pair, faces) for pair in pairs))
    taken = [(pair, *start) for pair, start in zip(pairs, starts, strict=True) if start]
    doubted = yield from run.serve(axes, together(_picture(axes, *one) for one in taken))
    return sorted({k for some in doubted for k in some if run.estimate.depth[k] == level})


def _start(
    axes: Axes, pair: tuple[Face, Face], faces: dict[int, Face]
) -> Work[tuple[Floats, Hold | None] | None]:
    """The middle of the picture, and the sensor to hold unless a resonator shows a dot of it."""
    steps = [face for face in pair if face.held not in (None, pair[0].dot, pair[1].dot)]
    if not steps:
        return next(face.point for face in pair if face.held is None), None
    sensor = max(steps, key=lambda face: face.signature.snr).held
    assert sensor is not None
    hold = Hold(faces[sensor].peak, 1)
    try:
        return (yield from hold.lock(axes, faces[sensor].point, -NEARBY, NEARBY)), hold
    except Lost:
        return None


def _picture(
    axes: Axes, faces: tuple[Face, Face], middle: Floats, hold: Hold | None
) -> Work[list[int]]:
    """Returns the dots whose slope contradicts G."""
    pair = [face.dot for face in faces]
    shown = hold.peak if hold else next(face.peak for face in faces if face.held is None)
    x, y = axes.virtual[pair]
    half = SPANS["cell" if hold else "lines"] * axes.spacing[pair]
    room = axes.room(middle)
    half *= min(1.0, float((room / (half @ np.abs([x, y]) + 1e-12)).min()))
    if half.min() < 0.1 * axes.spacing[pair].min():
        return []
    faintest = min(face.signature.snr for face in faces)
    repeats = round(float(np.clip((CLEAR / faintest) ** 2, 1, MOST_REPEATS)))
    up = half[1] * (2 * (np.arange(SIDE) + 0.5) / SIDE - 1)
    points = (middle + np.outer(up, y))[None]
    wanted = [Sweeps(points, x, -half[0], half[0], SIDE, SIDE * repeats, shown.channel, whole=True)]
    [reading] = yield hold.carry(axes, wanted) if hold else wanted

    gates = axes.names[pair[0]], axes.names[pair[1]]
    title = " against ".join(gates) + (f", {axes.names[hold.peak.dot]} held" if hold else "")
    report = partial(Fitted, reading.frame, axes.stage, "picture", shown.channel, title, gates)
    try:
        fit = first_slopes(reading.volts, up, reading.data[0], axes.sizes.tuning.models)
    except Refused as refusal:
        # Both dots have been measured by now, so a lone family is no sign of a single dot.
        text = ONE_FAMILY if refusal.reason == "one_family" else str(refusal)
        yield report(refusal=text, rows=reading.rows)
        return []
    scale = np.array([SIDE, SIDE * repeats]) / (2 * half)
    ends = ((np.array([one.start, one.end]) + half) * scale - 0.5 for one in fit.segments)
    segments = [(c0, r0, c1, r1) for (c0, r0), (c1, r1) in map(np.ndarray.tolist, ends)]
    slopes, sigma = fit.g[[0, 1], [1, 0]], fit.sigma[[0, 1], [1, 0]]
    figures = {"g12": float(slopes[0]), "g21": float(slopes[1])}
    yield report(segments, None, figures, reading.rows)
    return [k for n, k in enumerate(pair) if abs(slopes[n]) > KICKED + 4 * sigma[n]]
