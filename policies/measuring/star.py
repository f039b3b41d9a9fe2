"""Move to the middle of a face.

A star of rays has one arm for each nearby gate. Each arm shows roughly how the face tilts against
that gate, and where it ends because that gate's dot takes or gives an electron.
"""

from dataclasses import replace

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.estimation.arms import KICKED, follow
from orthogate.estimation.rows import Plane
from orthogate.estimation.transitions import REACH, Signature, crossings, nearest
from policies.measuring.axes import Axes, Lost
from policies.measuring.face import Face
from policies.measuring.sweeps import Reading, Sweeps, Work
from policies.measuring.transition import find_like

# All in spacings.
ARM = 0.68  # to each side. A face is at most one long, so an edge always shows.
PLAIN_ARM = 0.2  # for a gate without a dot, which has no edges to find
FAR_ENOUGH = 0.42  # from an edge
CRAMPED = 0.15  # an edge this near is looked at again
LONGEST_FACE = 1.15  # on a longer stretch an electron has hopped unseen between two other dots
OFF_THE_HOP = 0.3  # of both their gates, from where it hops to the middle of a cell
LONGEST_RAY = 0.3  # to each side; any longer, and it would meet the dot's next line
SMALLEST_KICK = 0.004  # to which a ray should place the line, if that costs little
HIDDEN = 0.005  # a kick that even the finest star can miss, where two dots smear their edges

SEEN = 6.0  # standard deviations at which each ray should show the line
ADRIFT = 3.0  # widths; a line that lies farther from where it was found is another one
ROUGH = 0.015  # a slope that is in more doubt than this gets an arm
SURPRISE = 0.15  # a slope that differs this much from what steered its star makes the star unsure
HARMLESS = 2.0  # a kick below this many `target_sigma`, in spacings, is not looked for
# Between two dots the entry of one for the other's gate comes out near -1, and on another dot's
# line it is the inverse of that dot's entry.
PLAUSIBLE = (-0.2, 1.7)
STRAYED = 0.25  # a line that follows a neighbour by so much more than the dot does is a stray's


class Between(Lost):
    """The line is that of an electron which comes over from the dot of `gate`."""

    def __init__(self, axes: Axes, gate: int) -> None:
        super().__init__(f"the line that showed lies between it and {axes.names[gate]}")
        self.gate = gate


class Foreign(Lost):
    """The line is another dot's."""


def settle(axes: Axes, face: Face) -> Work[Face]:
    """Centre on the face, with an arm for each near gate with a dot, and for each unknown slope."""
    sensed = face.held in axes.device.sensor_gates  # its faint steps make arms dear
    near = axes.distance[face.dot] <= (1 if axes.sizes.lean or sensed else 2)
    gates = face.gates(axes)
    for tries_left in (2, 1, 0) if gates else ():
        unknown = face.doubt > ROUGH * (5 if sensed else 1)
        arms = [j for j in gates if unknown[j] or (axes.charged[j] and near[j])] or gates
        try:
            before, face = face, (yield from star(axes, face, arms))
        except Between as between:
            if face.hold is None or not tries_left:
                raise
            face = yield from _beside(axes, face, between.gate)
            continue
        cramped = (face.reach < CRAMPED * axes.spacing) & axes.charged
        if tries_left < 2 or not (cramped.any() or np.abs(face.row - before.row).max() > SURPRISE):
            break
    return replace(face, centred=True)


def find_faint_edges(axes: Axes, face: Face) -> Work[Face]:
    """Look harder for the edges that a star has missed. Even a small kick tilts a cloud."""
    sizes, spacing = axes.sizes, axes.spacing
    harmless = HARMLESS * sizes.tuning.target_sigma * spacing
    near = (axes.distance[face.dot] == 1) | (face.hold is None)
    density = np.where(near, 4, 1) * sizes.finest_density
    for turn in range(2):
        kicks = face.hidden_kicks(axes) * ~(face.edged | axes.deferred[face.dot])
        # The smallest kicks that are worth finding, and that can be afforded.
        least = np.maximum(harmless, KICKED * face.signature.jitter(1.0) / density**0.5)
        worth = kicks > 1.5 * least
        if turn:
            worth = (worth & (not sizes.lean)) | _masked(axes, face, least)
        if not (faint := [j for j in face.gates(axes) if worth[j]]):
            continue
        before = face
        if turn:  # where two dots trade an electron, neither's arm shows an edge
            ways = (-1.0) ** axes.device.sites[faint].sum(axis=1) * (
                axes.distance[face.dot, faint] > 1
            )
            step = OFF_THE_HOP * ways * spacing[faint] @ face.along(axes, faint)
            edged = face.edged & ~np.isin(np.arange(len(spacing)), np.compress(ways, faint))
            face = replace(face, point=face.point + step, edged=edged)
        # The first look would show half of the largest kick there can be, and the second any.
        wanted = least if turn or sizes.lean else np.maximum(least, kicks / 2)
        face = yield from star(axes, face, faint, wanted[faint].min() / KICKED)
        if face.edged[faint].sum() < before.edged[faint].sum():  # the step has led onto a hop
            return before
        if turn and sizes.lean and _masked(axes, face, least)[~face.edged].any():
            return (yield from star(axes, before, faint, wanted[faint].min() / KICKED))
    return face


def _masked(axes: Axes, face: Face, least: Floats) -> Mask:
    """Far dots that must kick this face, lie side by side, and have shown no plain edge.

    They kick it alike, so an arm shows nothing where one takes its electron from the other.
    """
    must = np.abs(face.row) * axes.spacing > 2 * least
    unseen = must & axes.charged & (face.unseen > 0) & (axes.distance[face.dot] == 2)
    return np.asarray(unseen & ((axes.distance == 1) @ unseen))


def rough_plane(axes: Axes, face: Face) -> Plane:
    """What a face's stars have shown, to steer by until there is a cloud."""
    gates = face.gates(axes)
    directions = face.along(axes, gates) / face.doubt[gates, None]
    return Plane(directions, axes.virtual[face.dot], tuple(gates), axes.level)


def star(axes: Axes, face: Face, gates: list[int], precision: float | None = None) -> Work[Face]:
    """Raises Lost if the arms show that this is not the dot's own face.

    Each ray places it to `precision` volts, or by default as well as comes cheaply.
    """
    dot, spacing, across = face.dot, axes.spacing, axes.virtual[face.dot]
    # A broad filter shows a faint step with fewer pixels, and places it less well.
    coarse = face.signature.snr < 1 and face.held in axes.device.sensor_gates
    signature = face.blurred(axes, 0.015 if precision else 0.055 if coarse else 0.035)
    density = _density(axes, signature, spacing[dot])
    if precision:
        density = max(density, (signature.jitter(1.0) / precision) ** 2)
    steps = face.along(axes, gates)
    lengths = np.where(axes.charged[gates], ARM, PLAIN_ARM) * spacing[gates]
    known = np.where(face.edged[gates], face.reach[gates], np.nan)
    lengths = np.fmin(lengths, np.maximum(2.2 * known, lengths / 2))
    room = axes.room(face.point) - 0.15 * spacing[dot] * np.abs(across)
    lengths = np.minimum(lengths, (np.maximum(room, 1e-6) / (np.abs(steps) + 1e-9)).min(axis=1))
    rises = np.minimum(3 * face.doubt[gates], 1.4) * lengths

    places = np.linspace(-1, 1, axes.sizes.arm_rays)[:, None]
    rough = rises > 0.08 * spacing[dot]  # the other arms get shorter rays
    groups = [group for group in (np.flatnonzero(rough), np.flatnonzero(~rough)) if len(group)]
    wanted: list[Sweeps] = []
    for group in groups:
        half = min(0.7 * rises[group].max(), LONGEST_RAY * spacing[dot]) + REACH * signature.width
        points = face.point + places * (lengths[:, None] * steps)[group, None]
        wanted.append(axes.across(points, across, (-half, half), signature, density, face.channel))
    point, readings = yield from face.take(axes, wanted)

    anchor, height = _anchor(readings, signature)
    title = f"face of {face.title(axes)}"
    if not abs(anchor) < ADRIFT * max(signature.width, 0.03 * spacing[dot]):
        yield axes.fitted(readings[0], "search", dot, title, "It is gone.")
        raise Lost("its line vanished while it was followed")
    if signature.density(2.0) < (height - 1) ** 2 * density * max(map(len, groups)):  # at 2σ
        signature = replace(signature, height=signature.height * height)
    jitter = signature.jitter(density)
    tolerance = max(0.6 * signature.width, 3.5 * float(np.hypot(jitter, face.excess)))
    found = np.zeros((7, len(gates)))
    for group, reading in zip(groups, readings, strict=True):
        crossed = crossings(reading.data, reading.volts, signature)
        arms = follow(crossed, anchor, 1.3 * rises[group] + tolerance, tolerance, jitter)
        found[:6, group], found[6, group] = arms[:6], arms.scatter
    rise, rise_doubt, low, high, rays, plain, scatter = found
    slopes = rise / lengths
    # An arm that shows less than was known before counts for as little.
    trust = 1 / (1 + (rise_doubt / lengths / (2 * face.doubt[gates] + 1e-9)) ** 2)
    row = face.tilted(axes, gates, slopes * trust * (rays > 1))
    lost = _mistaken(axes, dot, gates, row, rays)
    yield axes.fitted(readings[0], "search", dot, title, f"T{str(lost)[1:]}." if lost else None)
    if lost:
        raise lost

    dots = np.isin(gates, axes.device.dots)  # in another gate's arm, an edge is not its own
    low, high = np.where(dots, low, -1), np.where(dots, high, 1)
    ended = ((low > -1) | (high < 1)) & ((high - low) * lengths < LONGEST_FACE * spacing[gates])
    low, high, plain = low * lengths, high * lengths, plain * ended
    shift = _to_middle(low, high, lengths, FAR_ENOUGH * spacing[gates]) * axes.charged[gates]
    point = point + shift @ steps + (anchor + shift @ slopes) * across
    reach, unseen, doubt = face.reach.copy(), face.unseen.copy(), face.doubt.copy()
    edged = face.edged.copy()
    kept = ~ended & edged[gates]  # an edge that a finer look had shown is still where it was
    reach[gates] = np.where(kept, reach[gates], np.minimum(high - shift, shift - low))
    hidden = np.maximum(KICKED * scatter, HIDDEN * spacing[dot])
    unseen[gates] = (1 - plain) * np.minimum(unseen[gates], hidden)
    edged[gates] |= ended
    doubt[gates] = np.minimum(doubt[gates], rise_doubt / lengths)
    own = replace(face.signature, height=signature.height)
    face = replace(face, reach=reach, edged=edged, unseen=unseen)
    return replace(face, point=point, signature=own, row=row, doubt=doubt)


def _density(axes: Axes, signature: Signature, spacing: float) -> float:
    """Enough to see the line. On a fast rack, up to enough to see small kicks too."""
    needed = max(signature.density(SEEN), axes.sizes.least_density)
    if axes.sizes.slow:
        return needed
    fine = (signature.jitter(1.0) / (SMALLEST_KICK * spacing)) ** 2
    return max(needed, min(fine, 8.0 if signature.shape == "step" else 40.0))


def _anchor(readings: list[Reading], signature: Signature) -> tuple[float, float]:
    """Where the middle rays of the arms cross the line, and its height there."""
    reading = max(readings, key=lambda one: len(one.data))
    middle = reading.data[:, reading.data.shape[1] // 2].mean(axis=0)
    position, height = nearest(crossings(middle, reading.volts, signature, seen=0.4))
    return float(position), float(height)


def _to_middle(low: Floats, high: Floats, length: Floats, enough: Floats) -> Floats:
    """Between two edges, their middle. Beside a single one, no farther from it than `enough`."""
    middle = (low + high) / 2
    middle = np.where(low <= -length, np.clip(high - enough, middle, 0), middle)
    return np.where(high >= length, np.clip(low + enough, 0, np.maximum(middle, 0)), middle)


def _mistaken(axes: Axes, dot: int, gates: list[int], row: Floats, rays: Floats) -> Lost | None:
    """Why the arms cannot be those of this dot's own face."""
    for gate, count in zip(gates, rays, strict=True):
        if axes.charged[gate] and axes.charged[dot] and (count < 2 or row[gate] < PLAUSIBLE[0]):
            return Between(axes, gate)
        # G_kj·G_jk is 1 for one dot's line taken twice, and below 0.5 for any two dots.
        mirrored = axes.rows[gate, dot] * (axes.doubt[gate, dot] < SURPRISE / 2)
        if axes.charged[gate] and (row[gate] > PLAUSIBLE[1] or row[gate] * mirrored > 0.6):
            return Foreign(f"the line that showed is that of {axes.names[gate]}, or of a stray dot")
    return None


def _beside(axes: Axes, face: Face, gate: int) -> Work[Face]:
    """The step was an electron coming over from another dot. Give that dot a firmer hold on it."""
    assert face.hold is not None
    side, spacing = face.hold.side, axes.spacing
    shift = 0.3 * spacing[gate] * axes.virtual[gate]
    point = face.point + side * (shift - 0.15 * spacing[face.dot] * axes.virtual[face.dot])
    return (yield from find_like(axes, face, face.hold, point, 0.0, 0.8 * side))
