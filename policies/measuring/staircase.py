"""Follow a charge sensor's peak along a path, where each electron of a dot gives it a step.

A sensor on its flank goes blind after a few electrons. The place of its peak does not: it is linear
in the charges, and to find it at all shows that the sensor is awake.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.estimation.staircases import fit_staircase, followed, shifts_of
from orthogate.estimation.transitions import REACH, crossings, spread
from policies.measuring.axes import Axes, Cramped
from policies.measuring.face import Face
from policies.measuring.sensor import FLANK, SENSOR_SEEN, SOME_PEAK, Hold, Peak, Unheld
from policies.measuring.sweeps import Reading, Work, together
from policies.planning.sizes import whole

SURE = {True: 28.0, False: 24.0}  # standard deviations of one step, by whether the rack is slow
# Of the dot's kick: the smallest step that counts, on a quiet sensor and on a noisy one. An
# electron that comes over from a neighbour shows less than the dot's own.
SMALLEST = 0.15, 0.45
NOISY = 0.2  # of the kick; with more slow noise than this, the path is taken again
GROWING = 0.1  # of a kick in each spacing, by which the sensor's row may differ in other cells
OVERLAP = 6  # points by which two pieces of a path are joined
MOST_PASSES = 8  # each way, in one call. Quick passes outrun the sensor's slow noise.
WIDEST_VIEW = 0.85  # of the sensor's spacing to each side, which always holds a whole peak
AWAKE = 0.85  # the share of the path on which the peak must show
# In spacings: over which one step may rise, and by which it may move and still be the same.
ROUNDED, SAME = 0.18, 0.05
OVERHANG = 0.3  # by which the paths that a staircase is compared with are longer
JOINED = 1.4  # a step that is so much higher than the same one nearby is two steps
STEERED = 0.11  # the most by which a dot's own step may follow a neighbour, in another charge state


@dataclass(frozen=True, eq=False)
class Staircase:
    volts: Floats  # along the path, rising
    peak: Floats  # volts by which the sensor's peak had moved there
    fit: Floats
    places: Floats  # of the steps
    heights: Floats  # positive where the charge near the sensor grows with the voltage
    lags: Floats  # volts by which each step came later on the way up than on the way down
    sensed: bool = True  # or else `peak` is a resonator's signal, and each step a ridge

    def only(self, steps: Mask) -> "Staircase":
        kept = {key: getattr(self, key)[steps] for key in ("places", "heights", "lags")}
        return replace(self, **kept)


def staircase(
    axes: Axes,
    face: Face,
    point: Floats,
    span: tuple[float, float],
    direction: Floats | None = None,
    slower: float = 1.0,
) -> Work[Staircase]:
    """The steps of the dot of `face`, along `span` volts of its virtual gate from `point`.

    The path ends early at the limits. It is taken up and down, unless the rack is slow and need not
    be `slower` still. Raises Lost if the sensor does not stay awake.
    """
    direction = axes.virtual[face.dot] if direction is None else direction
    least, most = axes.allowed(point, direction)
    span = max(span[0], least), min(span[1], most)
    if span[1] - span[0] < axes.spacing[face.dot] / 4:
        raise Cramped
    if face.hold is None:
        return (yield from _ridges(axes, face, point, span, direction, slower))
    peak, spacing, sizes = face.hold.peak, axes.spacing[face.dot], axes.sizes
    across, width, kick = axes.virtual[peak.dot], face.hold.width, face.kick * face.hold.width
    start = np.clip(point + np.mean(span) * direction, axes.low, axes.high)
    flank = yield from Hold(peak, 1).lock(axes, start, -SOME_PEAK, SOME_PEAK)
    top, farthest = point + (flank - start) + FLANK * width * across, (span[1] - span[0]) / 2
    tilt = 2 * axes.doubt[peak.dot, face.dot] + GROWING * kick / spacing
    wander = (1 + farthest / spacing) * kick + tilt * farthest
    half = min(0.8 * REACH * width + wander, WIDEST_VIEW * axes.spacing[peak.dot])
    view = axes.span(flank, across, -half, half)
    rims = [axes.allowed(top + 0.8 * end * across, direction) for end in view]
    first, last = np.clip(span, max(rim[0] for rim in rims), min(rim[1] for rim in rims))
    if last - first < spacing / 4:
        raise Cramped
    volts = np.linspace(first, last, whole((last - first) / spacing * sizes.stairs) + 1)

    signature, sure = peak.signature, SURE[sizes.slow] / sizes.stairs**0.5
    sure *= 1.5 if tilt * spacing > kick / 2 else 1.0  # steps must then show against any slope
    density = max(signature.density(9.0), (sure * signature.jitter(1.0) / kick) ** 2)
    ways = 1 if sizes.slow and slower == 1 else 2
    passes = int(np.clip(density / 2 / sizes.least_density, 1, 1 if sizes.lean else MOST_PASSES))
    density = max(density / ways / passes, sizes.least_density) * slower
    # Each piece keeps to max_swing, and begins a little before the last one ended.
    pieces = whole((last - first) / (0.85 * axes.longest(direction)))
    cuts = (
        np.linspace(0, len(volts), max(1, min(pieces, len(volts) // OVERLAP)) + 1)
        .round()
        .astype(int)
    )
    paths = [top + np.outer(volts[max(a - OVERLAP, 0) : b], direction) for a, b in pairwise(cuts)]
    paths = [np.array([path[::-1], path][:ways] * passes) for path in paths]
    wanted = [axes.across(one, across, view, signature, density, peak.channel) for one in paths]
    taken: list[list[Reading]] = []
    for again in (1, 3, 8):
        readings = yield wanted * again
        taken += [readings[n :: len(wanted)] for n in range(len(wanted))]
        moved = np.array([_moved(axes, peak, taken, len(wanted), way, ways) for way in range(ways)])
        if np.isfinite(moved).mean() < AWAKE:
            raise Unheld(f"the peak of its sensor {axes.names[peak.dot]} faded on the way")
        if (noise := _slow_noise(moved, sizes.stairs)) < NOISY * kick:
            break
    rays = sum(len(one.data) for some in taken for one in some) / len(wanted)
    jitter = max(signature.jitter(readings[0].density * width * rays), noise)
    limits = float(np.clip(2.5 * noise, *kick * np.array(SMALLEST))), ROUNDED * spacing
    steps = fit_staircase(volts, moved.mean(axis=0), jitter, tilt, *limits)
    lags = shifts_of(steps, volts, moved[-1], spacing) - shifts_of(steps, volts, moved[0], spacing)
    return Staircase(volts, moved.mean(axis=0), steps.fit, steps.places, steps.heights, lags)


def own_steps(
    axes: Axes,
    face: Face,
    point: Floats,
    span: tuple[float, float],
    leeway: tuple[float, float],
    direction: Floats | None = None,
    slower: float = 1.0,
) -> Work[Staircase]:
    """A staircase with just the steps that stay put while the neighbours move by `leeway` spacings.

    A stray dot lies under several gates, so its steps follow the neighbours too.
    """
    near = np.flatnonzero(axes.charged & (axes.distance[face.dot] == 1))
    shifts = [np.full(len(near), leeway[1])]
    shifts += [np.where(np.arange(len(near)) % 2 == n, *leeway) for n in range(min(len(near), 2))]
    points = [point + (shift * axes.spacing[near]) @ axes.virtual[near] for shift in shifts]
    fine = replace(axes, sizes=replace(axes.sizes, fine=True))
    wider = span[0] - OVERHANG * axes.spacing[face.dot], span[1] + OVERHANG * axes.spacing[face.dot]
    first, *others = yield from together(
        staircase(fine, face, one, wider if n else span, direction, slower)
        for n, one in enumerate(points)
    )
    follows = np.hypot(STEERED, 2 * axes.doubt[face.dot, near].max(initial=0.0))
    within = np.hypot(SAME, follows * (leeway[1] - leeway[0])) * axes.spacing[face.dot]
    usual = np.quantile([abs(h) for one in (first, *others) for h in one.heights] or 0.0, 0.3)
    own, views = first.heights > 0, [[first.places, first.heights, first.lags]]
    for other in others:
        unseen = np.abs(first.places - other.volts.mean()) > np.ptp(other.volts) / 2 - within
        if not (len(other.places) and len(first.places)):
            own &= unseen
            continue
        same = np.abs(first.places[:, None] - other.places).argmin(axis=1)
        there, height = other.places[same], other.heights[same]
        # A stray dot's step that falls on one of the dot's own raises it, and moves it a little.
        low, high = np.sort([height, first.heights], axis=0)
        joined = high > JOINED * np.maximum(low, usual)
        met = np.abs(there - first.places) < within + joined * ROUNDED / 2 * axes.spacing[face.dot]
        met &= np.abs(first.places[:, None] - there).argmin(axis=0) == np.arange(len(there))
        own &= met | unseen
        views.append(
            list(np.where(met & (height > 0), [there, height, other.lags[same]], views[0]))
        )
    seen = np.array(views).transpose(1, 0, 2)
    pure = seen[1] <= JOINED * np.maximum(seen[1].min(axis=0), 0.8 * usual)
    places, heights, lags = (seen * pure).sum(axis=1) / np.maximum(pure.sum(axis=0), 1)
    return replace(first, places=places, heights=heights, lags=lags).only(own)


def _ridges(
    axes: Axes,
    face: Face,
    point: Floats,
    span: tuple[float, float],
    direction: Floats,
    slower: float,
) -> Work[Staircase]:
    """A resonator shows each of its dot's lines by itself, and a slow one not at all."""
    first, last = span
    cuts = np.linspace(first, last, whole((last - first) / (0.6 * axes.longest(direction))) + 1)
    signature, density = face.signature, face.signature.density(20.0) * slower
    rays = [((point + (a + b) / 2 * direction)[None, None], (b - a) / 2) for a, b in pairwise(cuts)]
    readings = yield [
        axes.across(at, direction, (-half, half), signature, density, face.channel)
        for at, half in rays
    ]
    volts = np.linspace(first, last, sum(len(one.volts) for one in readings))
    taken = np.concatenate(
        [one.volts + (a + b) / 2 for one, (a, b) in zip(readings, pairwise(cuts), strict=True)]
    )
    data = np.interp(volts, taken, np.concatenate([one.data[0, 0] for one in readings]))
    crossed, signal = crossings(data, volts, signature, seen=0.3), (data / signature.height).real
    places, heights = crossed.position[crossed.found], crossed.height[crossed.found]
    signal -= np.median(signal)
    return Staircase(volts, signal, crossed.height, places, heights, 0 * places, sensed=False)


def _moved(
    axes: Axes, peak: Peak, taken: list[list[Reading]], pieces: int, way: int, ways: int
) -> Floats:
    """How far the peak has moved at each point, from all passes down (`way` is 0) or up (1)."""
    moved = np.zeros(0)
    for piece in range(pieces):
        readings = [one for some in taken[piece::pieces] for one in some]
        volts = readings[0].volts
        alike = [one.data[way::ways] for one in readings if len(one.volts) == len(volts)]
        data = np.concatenate(alike).mean(axis=0)[:: 1 if way else -1]
        crossed = crossings(data, volts, peak.signature, SENSOR_SEEN)
        onward = followed(crossed, 0.45 * axes.spacing[peak.dot])
        if piece:  # the DC lines may have moved in between
            seam = moved[-OVERLAP:] - onward[:OVERLAP]
            onward = onward[OVERLAP:] + np.median(seam[np.isfinite(seam)].tolist() or np.nan)
        moved = np.append(moved, onward)
    return moved


def _slow_noise(moved: Floats, stairs: int) -> float:
    """The size of the false steps that noise makes, from how the two ways differ."""
    lag, apart = max(1, stairs // 6), (moved[0] - moved[-1]) / 2
    smooth = np.convolve(apart[np.isfinite(apart)], np.ones(lag) / lag, "valid")
    return spread(smooth[lag:] - smooth[:-lag]) if len(smooth) > lag else 0.0
