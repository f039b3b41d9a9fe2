"""Measure a dot's entry for the gate of the sensor that shows it.

Holding a sensor hides that entry, and holding another one shows it. With just one sensor, each
face of the dot runs from one peak of the sensor to the next, and it shows at both ends: on the
upper flank of one peak, and on the lower flank of the next.
"""

from dataclasses import replace

import numpy as np

from orthogate.arrays import Floats
from orthogate.estimation.rows import Plane
from orthogate.estimation.transitions import REACH, SHARPNESS, Signature, crossings, foot, nearest
from policies.measuring.axes import Axes, Lost
from policies.measuring.face import HALF_FACE, Face
from policies.measuring.sensor import FLANK, Hold, Peak
from policies.measuring.star import star
from policies.measuring.sweeps import Work, both, together
from policies.measuring.transition import CLEAR, FARTHEST, find_again, find_like, find_step

# Widths from its peak at which a single-electron box is held for this. There it is nearly full or
# nearly empty, so that its own charge hardly moves the step.
DEEP = 0.6
# A charge sensor is held so that its step straddles the steepest part of its flank, which lies this
# many widths from its peak. Anywhere else the flank's curve would skew the step.
STEEPEST = 0.3
# Of the dot's spacing, for one of its sensor: the least pull of that gate, and the most for a box
# and for a charge sensor. The ends of two different lines give one that is off by 1 or more.
PLAUSIBLE = -0.1, 0.9, 0.45
# A peak wider than this share of its spacing may be a valley, and is one if the entries that the
# two ways give differ by the second figure. A skewed step can fake a third of that.
BROAD, KICKED = 0.22, 0.03
SKEWED = 0.35  # widths by which a line between the two dots may shift the ends together
TRIES = 3
RAYS = 8  # in each of the four turns


def far_end(axes: Axes, face: Face, peak: Peak, valley: bool = True) -> Work[Face]:
    """The other end of a face, at the sensor's `peak` across its `valley`, or across its own."""
    assert face.hold is not None
    dot, side, sensor = face.dot, face.hold.side, peak.dot
    hold, spacing = Hold(peak, -side), axes.spacing
    # That peak is the first one past the sensor's valley, once the dot is beyond its face.
    ahead, back = 0.4 * spacing[dot], FARTHEST / 2
    if not axes.charged[sensor]:  # a dot hardly feels a charge sensor's gate
        ahead = max(0.2 * spacing[dot], (REACH + 1) * face.signature.width)
        back = 3 * ahead / spacing[dot]
    point = face.point + side * ahead * axes.onward(dot, but=sensor)
    point -= valley * side * 0.5 * spacing[sensor] * axes.onward(sensor, but=dot)
    ends = (0.22 * side, -0.75 * side) if valley else (-0.1 * side, 0.6 * side)
    point = yield from hold.lock(axes, point, *sorted(ends))
    end = yield from find_like(axes, face, hold, point, side * 0.1, -side * back)
    near = np.flatnonzero(axes.charged & (axes.distance[dot] == 1)).tolist()
    if axes.charged[sensor] and (gates := [j for j in near if j != sensor]):
        end = yield from star(axes, end, gates)  # a box's gate moves the other dots too
    return end


def through_other(axes: Axes, face: Face, peak: Peak) -> Work[Face]:
    """The same face through another box, at its `peak` on the same side of the cell."""
    assert face.hold is not None and face.held is not None
    dot, side, spacing, hold = face.dot, face.hold.side, axes.spacing, Hold(peak, face.hold.side)
    point = face.point - side * HALF_FACE * spacing[face.held] * axes.onward(face.held, but=dot)
    point -= side * 0.3 * spacing[dot] * axes.onward(dot)
    point += side * 0.4 * spacing[peak.dot] * axes.onward(peak.dot, but=dot)
    point = yield from hold.lock(axes, point, *sorted([-0.4 * side, 0.5 * side]))
    density = 4 * axes.sizes.search_density * face.signature.width / axes.additions[dot]
    effort = max(0.5, face.signature.density(3 * CLEAR) / density)
    found = yield from find_step(axes, dot, hold, point, effort)
    seen = replace(face, point=found.point, signature=found.signature, hold=hold, centred=False)
    return replace(seen, channel=peak.channel).doubting(face.held)


def upside_down(axes: Axes, face: Face) -> Work[bool]:
    """Whether what was taken for a peak of this face's sensor is a valley.

    Broad peaks look like their valleys, and the readout's sign is not known. But the sensor takes
    an electron on a peak. If that kicks the dot, it makes the dot's entry seem smaller there.
    """
    assert face.hold is not None
    peak, row = face.hold.peak, axes.rows[face.hold.peak.dot]
    ends = yield from together(far_end(axes, face, peak, valley) for valley in (True, False))
    across_valley, across_peak = (_entry(axes, face, end.point - face.point) for end in ends)
    broad = peak.signature.width > BROAD * abs(row @ (ends[0].point - ends[1].point))
    return bool(broad and across_peak - across_valley > KICKED)


def _entry(axes: Axes, face: Face, direction: Floats) -> float:
    """The dot's entry for its sensor's gate, if this direction lies in the face."""
    return float(face.row[face.held] - face.row @ direction / (axes.rows[face.held] @ direction))


def bridge(axes: Axes, ends: tuple[Face, Face], goal: float) -> Work[Plane]:
    """The plane through both ends. Raises Lost.

    Charge noise may take a sensor to the top of its peak, where it is blind and must be relocked.
    """
    for tries_left in reversed(range(TRIES if ends[0].held in axes.device.sensor_gates else 1)):
        if plane := (yield from _through(axes, ends, goal)):
            return plane
        if tries_left:
            ends = yield from both(find_again(axes, ends[0]), find_again(axes, ends[1]))
    raise Lost("the end of its line was not where it should be")


def _through(axes: Axes, ends: tuple[Face, Face], goal: float) -> Work[Plane | None]:
    """The ends are placed in turn, there and back, so drift cancels. None if one does not show."""
    first, dot, sensor = ends[0], ends[0].dot, ends[0].held
    assert first.hold is not None and sensor is not None
    across, box, kick = axes.virtual[dot], bool(axes.charged[sensor]), first.kick
    flank = DEEP if box else max(STEEPEST - kick / 2, 0.15)
    points, wanted, signatures = [], [], []
    for end in ends:
        assert end.hold is not None
        point = end.point - end.hold.side * (flank - FLANK) * end.hold.width * axes.virtual[sensor]
        signature = end.blurred(axes, 0.015)
        signature = replace(signature, height=signature.height * (0.55 if box else 1.0))
        precise = (signature.jitter(RAYS) / (goal * 0.55 * axes.spacing[sensor])) ** 2
        density = max(signature.density(7.0), precise, 3 * axes.sizes.least_density)
        half = (REACH + 1) * signature.width
        repeated = np.broadcast_to(point, (1, RAYS, len(point)))
        rays = axes.across(repeated, across, (-half, half), signature, density, end.channel)
        wanted += end.hold.carry(axes, [rays])
        points.append(point)
        signatures.append(signature)
    order = 0, 1, 1, 0
    readings = yield [wanted[n] for n in order]
    turns = list(zip(order, readings, strict=True))
    position, height = np.array(
        [nearest(crossings(one.data[0], one.volts, signatures[n], seen=0.4)) for n, one in turns]
    ).transpose(1, 0, 2)
    about = dot, f"both ends of {first.title(axes)}"
    if np.isfinite(position).mean(axis=1).min() < 0.7:
        yield axes.fitted(readings[0], "cloud", *about, "An end is not in view.")
        return None
    a, b, c, d = np.nanmean(position, axis=1)
    sigma = float(np.sqrt(np.nanvar(position, axis=1, ddof=1).mean() / RAYS))
    # Widths by which the steps' shapes may yet mislead, at the two ends together.
    skew, width, pushed, bent = kick * (0.1 + kick / 4), first.signature.width, 0.0, 0.0
    if box:
        feet = [_foot(one.data[0], one.volts, ends[n], signatures[n]) for n, one in turns]
        (a, b, c, d), overshoots = np.array(feet).T
        over = max(0.0, overshoots.mean() - 0.02)
        sigma, skew = 2 * sigma, min(3 * over, max(over, SKEWED))  # its height is fitted too
        # What is left of the box's charge pushes both ends outward: by kT for all of an electron,
        # and a thermal line is four times as high as that charge.
        step = abs(signatures[0].height / first.hold.peak.signature.height)
        pushed = width / SHARPNESS * step * float(np.nanmean(height)) / 3.4
        # Tunnelling between the two bends both ends outward, and the box's own face has shown that.
        tunnel = np.mean([end.hold.peak.tunnelling(dot) for end in ends if end.hold])
        bent = 2 * tunnel / np.hypot(DEEP * first.hold.width, 1.5 * tunnel**0.5 + 1e-12)
    sigma = max(sigma, abs(a - d) / 3, abs(b - c) / 3)  # what drifted between the turns
    apart = float(b + c - a - d) / 2 + first.hold.side * (pushed - bent)
    sigma = float(np.linalg.norm([sigma, pushed / 2, bent / 3, width * skew]))
    direction = (points[1] - points[0] + apart * across) / sigma
    pull = _entry(axes, first, direction) * axes.spacing[sensor] / axes.spacing[dot]
    if not PLAUSIBLE[0] < pull < PLAUSIBLE[1 if box else 2]:
        yield axes.fitted(readings[0], "cloud", *about, "These are the ends of two lines.")
        raise Lost("the end of its line was not where it should be")
    yield axes.fitted(readings[0], "cloud", *about, None, apart=apart, sigma=sigma)
    return Plane(direction[None], across, (sensor,), axes.level, first.side)


def _foot(rays: np.ndarray, volts: Floats, end: Face, blurred: Signature) -> tuple[float, float]:
    assert end.hold is not None
    signature = replace(blurred, width=max(end.signature.width, blurred.width / 2))
    return foot(rays.mean(axis=0), volts, signature, -end.hold.side)
