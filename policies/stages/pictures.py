"""A small map of each two neighbours in the new virtual gates, as an independent check.

If G is right, the cells of such a map are rectangles. The Hough extractor reads their slopes by
itself. Slopes that contradict G reopen the row, and a refusal changes nothing.
"""

from collections.abc import Collection
from functools import partial
from itertools import combinations

import numpy as np

from orthogate.arrays import Floats
from orthogate.extraction import Refused
from orthogate.extraction.pipeline import first_slopes
from policies.measuring.holding import Hold
from policies.measuring.regime import Lost, Regime
from policies.measuring.sweeps import Sweeps, Work, together
from policies.planning.sizes import PICTURE_SIDE as SIDE
from policies.run import Run
from policies.stages.rows import reopen
from policies.steps import Fitted, Plan

SPANS = {"lines": 1.05, "cell": 0.75}  # spacings to each side, without a held sensor and with one
CLEAR, MOST_REPEATS = 4.0, 6  # the signal-to-noise ratio to average toward, and how far
# The extractor's slopes in an array are off by up to this, as third dots kick the lines.
KICKED = 0.06
ONE_FAMILY = "One dot's lines are too faint or too short here to give a slope."


def check_by_pictures(run: Run, regime: Regime, dots: Collection[int]) -> Plan[None]:
    """Picture each pair that these newly measured `dots` complete."""
    if not regime.sizes.pictures:
        return
    known = [k for k in sorted(run.estimate.finished) if regime.charged[k] and k in regime.spots]
    pairs = [
        (a, b)
        for a, b in combinations(known, 2)
        if regime.distance[a, b] == 1 and (a in dots or b in dots)
    ]
    starts = yield from regime.serve(together(_start(regime, pair) for pair in pairs))
    taken = [(pair, *start) for pair, start in zip(pairs, starts, strict=True) if start]
    doubted = yield from regime.serve(together(_picture(regime, *one) for one in taken))
    here = {k for some in doubted for k in some if run.estimate.depth[k] == regime.depth}
    yield from reopen(run, regime, sorted(here.intersection(regime.level.direct)))
    yield from reopen(run, regime, sorted(here.intersection(regime.level.sensed)))


def _start(regime: Regime, pair: tuple[int, int]) -> Work[tuple[Floats, Hold | None] | None]:
    """The middle of the picture, and the sensor to hold unless a resonator shows a dot of it."""
    visible = [k for k in pair if k in regime.level.direct]
    if len(visible) == 2:
        return regime.spots[pair[0]][0].point, None
    steps = [spot for k in pair for spot in regime.spots[k] if spot.held not in (None, *pair)]
    if not steps:
        return regime.spots[visible[0]][0].point, None
    sensor = max(steps, key=lambda spot: spot.signature.snr).held
    assert sensor is not None
    peak, near = regime.spots[sensor][0], 0.3 * regime.spacing[sensor]
    hold = Hold(regime, peak)
    try:
        return (yield from hold.lock(peak.point, -near, near)), hold
    except Lost:
        return None


def _picture(
    regime: Regime, pair: tuple[int, int], middle: Floats, hold: Hold | None
) -> Work[list[int]]:
    """Returns the dots whose slope contradicts G."""
    shown = (
        hold.peak if hold else next(regime.spots[k][0] for k in pair if k in regime.level.direct)
    )
    x, y = regime.virtual[list(pair)]
    half = SPANS["cell" if hold else "lines"] * regime.spacing[list(pair)]
    room = np.minimum(*regime.room(middle))
    half *= min(1.0, float((room / (half @ np.abs([x, y]) + 1e-12)).min()))
    if half.min() < 0.1 * regime.spacing[list(pair)].min():
        return []
    faintest = min(regime.spots[k][0].signature.snr for k in pair)
    repeats = round(float(np.clip((CLEAR / faintest) ** 2, 1, MOST_REPEATS)))
    up = half[1] * (2 * (np.arange(SIDE) + 0.5) / SIDE - 1)
    points = (middle + np.outer(up, y))[None]
    wanted = [Sweeps(points, x, -half[0], half[0], SIDE, SIDE * repeats, shown.channel, whole=True)]
    [reading] = yield hold.carry(wanted) if hold else wanted

    axes = regime.names[pair[0]], regime.names[pair[1]]
    title = " against ".join(axes) + (f", {regime.names[hold.sensor]} held" if hold else "")
    report = partial(Fitted, reading.frame, regime.stage, "picture", shown.channel, title, axes)
    try:
        fit = first_slopes(reading.volts, up, reading.data[0], regime.tuning.models)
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
