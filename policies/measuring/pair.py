"""Both faces of one dot: their tilts give its row, and the way between them its spacing."""

from dataclasses import dataclass, replace

import numpy as np

from orthogate.arrays import Floats
from orthogate.estimation.rows import Plane
from orthogate.estimation.transitions import crossings
from policies.measuring.axes import Axes, Lost, TooFaint, attempt
from policies.measuring.bridge import bridge, far_end, through_other
from policies.measuring.face import Face
from policies.measuring.plane import Tilt, measure_plane
from policies.measuring.sensor import Hold, Peak
from policies.measuring.star import STRAYED, Foreign, find_faint_edges, settle
from policies.measuring.sweeps import Work, both, together
from policies.measuring.transition import CLEAR, FARTHEST, HALF_SEARCH, find_like

# Of `target_sigma`: the error bar to aim at on one face, and that which is worth another cloud.
FACE_GOAL, POOR = 1.15, 1.8
SENSORS_LOOSER = 1.4  # a broad peak makes their rays dear, and no qubit depends on their rows
NEAREST_LINE = 0.3  # spacings from one line of a dot to its next, at least
SKIPPED = 1.55  # spacings between two faces, from which a line between them is looked for
MISJUDGED = 0.3  # the logarithm of a spacing over its guess, from which the guess was poor
# G_kj/G_jk is the ratio of the two spacings to this power: 1 if the dots differ in size, and 2 if
# their gates differ in strength.
MIRRORED = 1.5
OTHER_DOT = 0.07  # two lines whose rough rows differ by more than this are not of one dot
BENT = 0.7  # widths of a lone box's line: a larger √τ bends the ends of the bridge
# A second box is tried if the first is kicked by so many widths, and used if it shows the step this
# well beside the first. The two clouds then share their entries, and each may be less sharp.
WELL_KICKED, WORTH_HOLDING, SHARING = 0.35, 0.4, 1.25
BLURRED = 1.6  # a step that is so much wider than the same one elsewhere is two dots' at once
SPOILT, RAGGED = 1.5, 4.0  # likewise for two faces at odds; scatter counts as so much width
LOPSIDED = 9.0  # the most by which τ of one face may exceed that of the other
Peaks = dict[int, dict[int, Peak]]  # of the sensors that may show a dot, by their side


@dataclass(frozen=True, eq=False)
class Pair:
    faces: list[Face]  # of the cell; just one if the dot is empty, or the other lies out of reach
    planes: list[Plane]
    coupled: list[int]  # dots that bend them too much
    second: Face | None  # the other face, or else the dot's next line beyond the first

    @property
    def gap(self) -> Floats | None:
        return self.second.point - self.faces[0].point if self.second else None

    def cleaner(self) -> "Pair":
        """Without a face that is far more blurred or ragged than the other, as a stray makes it."""
        blur = [np.hypot(one.signature.width, RAGGED * one.excess) for one in self.faces]
        spoilt = max(blur) >= SPOILT * min(blur)
        return (spoilt and self.without(self.faces[np.argmax(blur)])) or self

    def unbent(self) -> "Pair":
        """Without a face that alone seems strongly bent. A tunnel coupling would bend both."""
        for gate in self.coupled:
            views = ([one, one.far_end or one] for one in self.faces)
            taus = [max(one.peak.tunnelling(gate) for one in some) for some in views]
            if max(taus) > LOPSIDED * min(taus) and all(one.edged[gate] for one in self.faces):
                rest = self.without(self.faces[np.argmax(taus)])
                return replace(rest, coupled=[]) if rest else self
        return self

    def without(self, bad: Face) -> "Pair | None":
        """With the planes of the other face alone, if those give a whole row."""
        good = next((face for face in self.faces if face is not bad), None)
        if good is None or (good.hold and not good.far_end):
            return None
        planes = [plane for plane in self.planes if plane.side == good.side]
        bad = replace(bad, signature=good.signature, excess=good.excess, far_end=None)
        return Pair([good], planes, self.coupled, bad.spoilt().spoilt())


def nearest_face(axes: Axes, like: Face, point: Floats) -> Work[Face]:
    """A face of the cell round `point`, for a dot that a resonator sees.

    Near a neighbour's edge, a sweep of the dot's gate takes an electron from that neighbour, and
    shows no line. So further rays lean the neighbours away from their edges.
    """
    dot, across, signature = like.dot, axes.virtual[like.dot], like.signature
    kicks = 0.8 * axes.rows[:, dot] * axes.spacing[dot] * axes.charged * (axes.distance[dot] == 1)
    leans, some = np.array([-1, -0.5, 0, 0.5, 1]), axes.rng(dot).random(len(kicks)) < 0.5
    ways = np.array([kicks * some, kicks * ~some, kicks][2 * axes.sizes.lean :]) @ axes.virtual
    half = HALF_SEARCH * axes.spacing[dot]
    points = np.clip(point + leans[:, None] * ways[:, None], axes.low, axes.high)
    span, density = axes.span(point, across, -half, half), signature.density(0.8 * CLEAR)
    [reading] = yield [axes.across(points, across, span, signature, density, like.channel)]
    crossed, lean = crossings(reading.data, reading.volts, signature, seen=0.65), leans[:, None]
    cost = np.abs(crossed.position) / half + 0.35 * np.abs(lean)
    cost += 3 * np.maximum(0.85 - crossed.height, 0)  # a stray dot's line is dimmer
    cost += 2 * (crossed.position * lean < 0)  # only in a corner of the cell is that the best
    cost = np.where(crossed.found, cost, np.inf)
    best = np.unravel_index(cost.argmin(), cost.shape)
    refusal = "It is not in view." if np.isinf(cost[best]) else None
    yield axes.fitted(reading, "search", dot, f"search for {axes.names[dot]}", refusal)
    if refusal:
        raise Lost("its line was not where it should be")
    place = crossed.position[best]
    face = Face.found(
        axes,
        dot,
        1 if place > 0 else -1,
        points[best[:2]] + place * across,
        signature,
        like.channel,
    )
    return replace(face, drift=like.drift)


def measure_pair(axes: Axes, face: Face, peaks: Peaks, opposite: Face | None = None) -> Work[Pair]:
    """From one face of a cell. A held one needs the `peaks` of its sensors. Raises Lost.

    The `opposite` face is looked for from this one, unless it is given.
    """
    given = yield from together(attempt(_centred(axes, one)) for one in (face, opposite) if one)
    if not (found := [one for one in given if isinstance(one, Face)]):
        raise next(one for one in given if isinstance(one, Lost))
    face = found[0]

    def other() -> Work[tuple[Face, Pair | Lost | None]]:
        try:
            second = (
                found[1] if found[1:] else (yield from next_line(axes, face, peaks, -face.side))
            )
        except TooFaint:
            raise
        except Lost:
            return (yield from next_line(axes, face, peaks, face.side)), None
        if not found[1:] and (yield from _skipped(axes, face, second, peaks)):
            raise Lost("one of its lines went unseen")
        return second, (yield from attempt(measure_face(axes, second, peaks)))

    first, beyond = yield from both(measure_face(axes, face, peaks), attempt(other()))
    second, pair = (None, None) if isinstance(beyond, Lost) else beyond
    if isinstance(pair, Pair):
        joined = first.faces + pair.faces, first.planes + pair.planes, first.coupled + pair.coupled
        first, second = Pair(*joined, None), pair.faces[0]
    first = replace(first, second=second)
    if face.hold and first.gap is not None:
        spacing = abs(float(first.faces[0].row @ first.gap))
        poor = abs(np.log(spacing / axes.spacing[face.dot])) > MISJUDGED
        ends = {one.far_end.held for one in first.faces if one.far_end}
        if not ends or (poor and ends == {face.held}):
            first = yield from _bridged_anew(axes, first, spacing, peaks)
    if face.hold and not any(one.far_end for one in first.faces):
        raise Lost("the end of its line was not where it should be")
    return first


def _skipped(axes: Axes, first: Face, second: Face, peaks: Peaks) -> Work[bool]:
    """Whether a line shows on the way back, between two faces that lie oddly far apart."""
    gap = abs(first.row @ (second.point - first.point))
    if gap < SKIPPED * axes.spacing[first.dot]:
        return False
    back = yield from attempt(next_line(axes, second, peaks, first.side))
    return isinstance(back, Face) and bool(abs(first.row @ (back.point - first.point)) > gap / 4)


def _bridged_anew(axes: Axes, pair: Pair, spacing: float, peaks: Peaks) -> Work[Pair]:
    """With a poor guess at the spacing, the other end is missed, or another line's is found.

    A box's own entry for the dot steers the new search.
    """
    dot, held, row = pair.faces[0].dot, pair.faces[0].held, pair.faces[0].row
    assert held is not None
    rows, spacings = axes.rows.copy(), axes.spacing.copy()
    for _ in range(3 if axes.charged[held] else 0):
        change = rows[held, dot] * (spacing / spacings[held]) ** MIRRORED - row[held]
        row = row + change * rows[held]
        row, spacing = row / row[dot], spacing / row[dot]
    rows[dot], spacings[dot] = row, spacing
    axes = replace(axes, rows=rows, spacing=spacings)
    planes = [plane for plane in pair.planes if plane.gates != (held,)]

    def anew(face: Face) -> Work[Face]:
        face = replace(face, row=row, far_end=None)
        try:
            end = yield from far_end(axes, face, peaks[held][-face.side])
            planes.append((yield from bridge(axes, (face, end), _goal(axes))))
        except Lost:
            return face
        return replace(face, far_end=end)

    faces = yield from together(map(anew, pair.faces))
    return Pair(faces, planes, pair.coupled, faces[1] if faces[1:] else pair.second)


def _goal(axes: Axes) -> float:
    return FACE_GOAL * axes.sizes.tuning.target_sigma * (1.3 if axes.sizes.slow else 1.0)


def measure_face(
    axes: Axes, face: Face, peaks: Peaks, gates: list[int] | None = None, looser: float = 1.0
) -> Work[Pair]:
    """The planes of one centred face, against these `gates` or all.

    Holding a sensor hides the entry for its gate. A second box shows that, or else the bridge does.
    """
    goal = looser * _goal(axes)
    if face.hold is None:
        goal *= 1.0 if axes.charged[face.dot] else SENSORS_LOOSER
        tilts = yield from _tilts(axes, face, goal, gates)
        return Pair([tilts[-1].face], [tilt.plane for tilt in tilts], tilts[-1].coupled, None)
    hold, side, held = face.hold, face.hold.side, face.hold.peak.dot
    boxes = [s for s in peaks if s != held and axes.charged[[s, held]].all()]
    boxes *= face.kick > WELL_KICKED
    own_goal = goal * (SHARING if boxes else 1.0)

    def second_view() -> Work[list[Tilt] | Face]:
        for box in boxes:
            other = yield from attempt(through_other(axes, face, peaks[box][side]))
            if isinstance(other, Face) and _worth_holding(axes, other, face):
                other = yield from settle(axes, other)
                if _one_dot(axes, face, other):
                    return (yield from _tilts(axes, other, own_goal, gates and [held]))
        return (yield from far_end(axes, face, peaks[held][-side]))

    tilts, view = yield from both(_tilts(axes, face, own_goal, gates), attempt(second_view()))
    face, planes, end = tilts[-1].face if tilts else face, [tilt.plane for tilt in tilts], None
    if isinstance(view, list):
        tilts, planes, end = tilts + view, planes + [tilt.plane for tilt in view], view[-1].face
    elif isinstance(view, Face):
        across = yield from attempt(bridge(axes, (face, view), goal))
        if isinstance(across, Plane):
            planes, end = [*planes, across], view
    coupled = sorted({gate for tilt in tilts for gate in tilt.coupled})
    if end and end.held == held and hold.peak.tunnelling(face.dot) > (BENT * hold.width) ** 2:
        coupled.append(held)
    return Pair([replace(face, far_end=end)], planes, coupled, None)


def _worth_holding(axes: Axes, second: Face, first: Face) -> bool:
    sharp = second.signature.width < BLURRED * first.blurred(axes, 0.02).width
    return sharp and second.signature.snr > WORTH_HOLDING * first.signature.snr


def _one_dot(axes: Axes, first: Face, second: Face) -> bool:
    """Whether one plausible row gives both faces, each of which hides an entry of its own."""
    assert first.held is not None and second.held is not None
    boxes, doubt = axes.rows[[first.held, second.held]], np.hypot(first.doubt, second.doubt)
    gates = [first.dot, *{*first.gates(axes), *second.gates(axes)}]
    design = np.column_stack([boxes[0], -boxes[1], -second.row])
    shares = np.linalg.lstsq(design[gates], -first.row[gates], rcond=None)[0]
    row = first.row + shares[0] * boxes[0]
    doubt[[first.held, second.held]] = 0.0
    unlike = np.abs(design @ shares + first.row) - 3 * doubt
    return bool(unlike[gates].max() < OTHER_DOT / 2 and row[gates].min() > -OTHER_DOT)


def _tilts(axes: Axes, face: Face, goal: float, some: list[int] | None) -> Work[list[Tilt]]:
    """A first cloud shows how noisy the face is, and a second one makes up for that."""
    if not (gates := [j for j in (face.gates(axes) if some is None else some) if j != face.held]):
        return []
    if some is None:
        face = yield from find_faint_edges(axes, face)
    try:
        tilt = yield from measure_plane(axes, face, gates, goal)
    except TooFaint:
        raise
    except Lost:
        face = yield from settle(axes, replace(face, doubt=np.maximum(face.doubt, 0.03)))
        tilt = yield from measure_plane(axes, face, gates, goal)
    if tilt.noise < POOR / FACE_GOAL * goal:
        return [tilt]
    again = yield from attempt(
        measure_plane(replace(axes, seed=axes.seed + 1), tilt.face, gates, goal)
    )
    return [tilt] if isinstance(again, Lost) else [tilt, again]


def _centred(axes: Axes, face: Face) -> Work[Face]:
    face = face if face.centred else (yield from settle(axes, face))
    beyond = face.row - axes.rows[face.dot] - 3 * np.hypot(face.doubt, axes.doubt[face.dot])
    if (beyond * axes.charged).max() > STRAYED:
        raise Foreign("the line that showed is that of a stray dot")
    return face


def next_line(axes: Axes, face: Face, peaks: Peaks, way: int) -> Work[Face]:
    """The dot's next line upward (1) or downward (-1), with every other dot's charge as it is."""
    dot, spacing, hold = face.dot, axes.spacing, None
    near = np.clip(2 * face.signature.width / spacing[dot], NEAREST_LINE, 0.45)
    point = face.point + way * near * spacing[dot] * axes.onward(dot, but=face.held)
    farthest = max(1.5, FARTHEST * axes.additions[dot] / spacing[dot]) - near
    if face.held is not None:
        hold = Hold(peaks[face.held][way], way)
        ends = -0.1 * way, 0.7 * way  # the dot's kick moved the peak
        if way != face.side:  # the other face shows from the other side of the sensor's valley
            point += way * 0.75 * spacing[face.held] * axes.onward(face.held)
            ends = (-0.35 * way, 0.45 * way)
        point = yield from hold.lock(axes, point, *sorted(ends))
    for _ in range(2):  # a stray dot's line may lie between
        line = yield from find_like(axes, face, hold, point, 0.0, way * farthest)
        centred = not axes.charged[dot]  # the dots hardly feel a charge sensor's gate
        line = replace(line, side=way, doubt=2 * face.doubt, centred=centred)
        found = yield from attempt(_centred(axes, line))
        if isinstance(found, Face):
            unlike = np.abs(found.row - face.row) - 3 * np.hypot(face.doubt, found.doubt)
            if unlike.max() < OTHER_DOT:
                return found
        passed = (line.point - point) @ axes.rows[dot] + 3 * way * face.signature.width
        point = point + passed * axes.onward(dot, but=face.held)
        farthest -= abs(passed) / spacing[dot]
    raise Lost("its line was not where it should be")
