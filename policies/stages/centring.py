"""Move the set voltages to the middle of their cell, and the sensors onto their flanks."""

from dataclasses import replace

import numpy as np

from orthogate.arrays import Floats
from policies.measuring.axes import Axes, Lost, attempt
from policies.measuring.cell import Cell, find_cell
from policies.measuring.face import Face
from policies.measuring.flank import steepest_flank
from policies.measuring.pair import nearest_face, next_line
from policies.measuring.star import settle
from policies.measuring.sweeps import Work, both, together
from policies.planning.route import bounds
from policies.run import Run
from policies.stages.causes import wiring
from policies.steps import Plan, Unmeasurable

# Spacings. A fast line's gain is not quite its DC line's, so a longer move is checked from its end.
SHORT_MOVE = 0.8
RESTLESS, NOISY_LOOKS = 0.03, 10  # a peak that scatters by so many widths gets so many looks
CORNER = 0.2  # spacings from the middle of a cell


def roaming(run: Run) -> Axes:
    """The run's virtual gates, free to go anywhere within the limits."""
    low, high = bounds(run.device, frozenset())
    return replace(run.axes(0, "verify"), low=low, high=high)


def go(run: Run, point: Floats) -> Plan[None]:
    run.bases = {0: np.clip(point, *bounds(run.device, frozenset()))} | {
        level: base for level, base in run.bases.items() if level
    }
    yield from run.enter(0)


def shown(run: Run, dot: int) -> Face:
    """The face on the side where the dot fills, which even an empty dot has."""
    return max(run.faces[dot, 0], key=lambda face: face.side == run.device.sign)


def sensed_dots(run: Run) -> list[int]:
    """Those that a charge sensor shows."""
    known = [dot for dot in run.device.dots if (dot, 0) in run.faces]
    return [dot for dot in known if shown(run, dot).held in run.device.sensor_gates]


def cell_at(run: Run, point: Floats) -> Plan[Cell]:
    """The cell round a point, for all dots whose faces show at the working point.

    From a corner, the faces that resonators show may be those of several cells. So they are looked
    for again, until their middle stays put.
    """
    axes, boxes = roaming(run), [dot for dot in run.levels[0].direct if dot in run.device.dots]
    for _ in range(4):
        cell = yield from _one_look(run, point)
        moved, point = axes.rows @ (cell.middle - point) / axes.spacing, cell.middle
        if (np.abs(moved[boxes]) < CORNER).all():
            break
    return cell


def _one_look(run: Run, point: Floats) -> Plan[Cell]:
    axes, dots = roaming(run), sensed_dots(run)
    known = bool(np.isfinite(run.estimate.spacing[dots]).all())
    boxes = [dot for dot in run.levels[0].direct if dot in run.device.dots]
    sensed = find_cell(axes, point, [shown(run, dot) for dot in dots], known)
    works = [attempt(_both_faces(axes, shown(run, box), point)) for box in boxes]
    cell, found = yield from run.serve(axes, both(sensed, together(works)))
    shift = axes.rows @ (cell.middle - point)
    below, above = cell.below + shift, cell.above + shift
    pairs = [pair for pair in found if not isinstance(pair, Lost)]
    for dot in set(run.device.dots).difference(dots):
        # A box's face is centred between the edges of the dots behind it.
        seen = [p for p in pairs if p[0].dot == dot or not any(face.unseen[dot] for face in p)]
        if faces := min(seen, key=lambda pair: axes.distance[pair[0].dot, dot], default=None):
            places = [axes.rows[dot] @ (face.point - point) for face in faces]
            lone = len(faces) == 1 and faces[0].dot == dot
            shift[dot] = np.mean(places) - lone * faces[0].side * axes.spacing[dot] / 2
            half = axes.spacing[dot] / 2
            below[dot], above[dot] = (np.nan if lone else shift[dot] - half), shift[dot] + half
    middle = np.clip(point + shift @ axes.virtual, axes.low, axes.high)
    return replace(cell, middle=middle, below=below - shift, above=above - shift)


def to_middle(run: Run) -> Plan[Cell]:
    """Raises Unmeasurable for a dot that should show a face, and shows none."""
    for _ in range(3):
        before = run.bases[0]
        cell = yield from cell_at(run, before)
        yield from go(run, cell.middle)
        axes = roaming(run)
        if (np.abs(axes.rows @ (cell.middle - before)) < SHORT_MOVE * axes.spacing).all():
            break
    for dot in run.device.dots:
        visible = dot in sensed_dots(run) or dot in run.levels[0].direct
        if visible and np.isnan(cell.below[dot]) and np.isnan(cell.above[dot]):
            raise Unmeasurable(
                f"{run.device.names[dot]} shows no line near the working point. It may be far from "
                f"its first electron, or its sensor may be blind: run fill. {wiring(0)}",
                dot=run.device.names[dot],
            )
    return cell


def onto_flanks(run: Run) -> Plan[Floats]:
    """Returns the volts of each sensor's virtual gate from the new set voltages to its peak."""
    sensors, tops = run.device.sensor_gates, np.zeros(len(run.device.gates))
    faces = [face for sensor in sensors for face in run.faces[sensor, 0]]
    noisy = not run.rack.sizes.slow and any(f.excess > RESTLESS * f.signature.width for f in faces)
    # The second look is from the DC lines' own place. Further ones are averaged with it.
    for turn in range((NOISY_LOOKS if noisy else 2) * bool(sensors)):
        axes, point, shift = roaming(run), run.bases[0], np.zeros(len(tops))
        reach = 0.3 if turn else 1.0
        looks = {s: steepest_flank(axes, run.faces[s, 0][0].peak, point, reach) for s in sensors}
        for sensor, flank in (yield from run.each(axes, looks)).items():
            if isinstance(flank, Lost):
                raise run.failure(sensor, f"{flank}. Tune it until it shows Coulomb peaks.")
            if turn < 2 or (flank.peak - flank.steepest) * tops[sensor] > 0:
                shift[sensor] = flank.steepest / max(turn, 1)
                tops[sensor] = flank.peak - flank.steepest
        yield from go(run, point + shift @ axes.virtual)
        if not noisy and (np.abs(shift) < 0.15 * axes.spacing).all():
            break
    return tops


def _both_faces(axes: Axes, like: Face, point: Floats) -> Work[list[Face]]:
    face = yield from settle(axes, (yield from nearest_face(axes, like, point)))
    other = yield from attempt(next_line(axes, face, {}, -face.side))
    return [face] if isinstance(other, Lost) else [face, other]
