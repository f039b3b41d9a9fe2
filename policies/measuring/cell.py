"""The cell round a point: the voltages at which no dot's charge changes, and its middle."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from orthogate.arrays import Floats
from orthogate.estimation.transitions import crossings
from policies.measuring.axes import Axes, Lost, attempt
from policies.measuring.face import Face
from policies.measuring.sensor import SENSOR_SEEN, SURE, Peak
from policies.measuring.staircase import Staircase, own_steps, staircase
from policies.measuring.sweeps import Work, together
from policies.measuring.transition import FARTHEST

ROUNDS = 6
# All in spacings.
LOOK, LOOK_AGAIN = 1.25, 0.85  # to each side: from anywhere in the cell, and from near its middle
SETTLED = 0.1  # once no dot moves by more, the steps that showed were edges of the cell's middle
# Between two faces. Any more, and a step between them went unseen. Any less, and one may be a
# stray dot's.
SHORTEST, LONGEST = 0.78, 1.45
LEEWAY = 0.15  # by which a neighbour may move from the middle, and keep its charge


@dataclass(frozen=True, eq=False)
class Cell:
    middle: Floats
    # Volts of each virtual gate from the middle to its dot's faces; NaN where none showed.
    below: Floats
    above: Floats
    spacing: Floats  # as the steps on the way suggest, where a face is missing
    plain: bool = True  # no stray dot's step runs through it

    def round(self, axes: Axes, face: Face) -> Face:
        """A sensor's `face` in the middle of this cell, with the dots' edges to either side."""
        reach = np.fmin(-self.below, self.above)
        edged = np.isfinite(reach)
        unseen, centred = np.where(edged, 0.0, np.inf), self.plain and edged[axes.charged].all()
        return replace(face, reach=reach, edged=edged, unseen=unseen, centred=bool(centred))


def amid_peaks(axes: Axes, point: Floats, peaks: Sequence[Peak]) -> Work[Floats]:
    """The point with each charge sensor halfway between its two nearest peaks.

    A sensor is a dot too. On a peak it takes an electron, and that kicks the array's dots.
    """
    reach = FARTHEST / 2 * np.maximum(axes.additions, axes.spacing)
    looks = [peak.look(axes, point, -reach[peak.dot], reach[peak.dot], SURE) for peak in peaks]
    for peak, reading in zip(peaks, (yield looks), strict=True):
        crossed = crossings(reading.data[0, 0], reading.volts, peak.signature, SENSOR_SEEN)
        places, half = crossed.position[crossed.found], axes.spacing[peak.dot] / 2
        below, above = places[places <= 0][-1:] + half, places[places > 0][:1] - half
        if len(places):
            point = point + np.mean([*below, *above]) * axes.virtual[peak.dot]
    return np.clip(point, axes.low, axes.high)


def find_cell(
    axes: Axes, point: Floats, faces: Sequence[Face], known: bool = True, shortest: float = SHORTEST
) -> Work[Cell]:
    """For the dots of these `faces`, which charge sensors show. The spacings may not be `known`.

    Each dot's virtual gate is swept both ways to the first step, and the point moves halfway
    between the two. Off the middle, such a step may be an electron that comes over from a
    neighbour. That is an edge of the same cell, so the point stays inside, and the next round is
    better. A dot that shows one face alone is put half a spacing from it. Where two steps are
    closer than `shortest`, a stray dot's are sorted out.
    """
    size, spacing = len(point), axes.spacing.copy()
    look = LOOK * spacing if known else np.maximum(LOOK * spacing, FARTHEST * axes.additions)
    dots = [face.dot for face in faces]
    doubted, plain = np.zeros(size, dtype=bool), True

    def steps(face: Face) -> Work[Staircase]:
        span = -look[face.dot], look[face.dot]
        if doubted[face.dot]:
            return own_steps(axes, face, point, span, (-LEEWAY, LEEWAY))
        return staircase(axes, face, point, span)

    for turn in range(ROUNDS):
        stairs = yield from together(attempt(steps(face)) for face in faces)
        below, above = np.full(size, np.nan), np.full(size, np.nan)
        for face, seen in zip(faces, stairs, strict=True):
            if not isinstance(seen, Lost):
                below[face.dot] = max(seen.places[seen.places <= 0], default=np.nan)
                above[face.dot] = min(seen.places[seen.places > 0], default=np.nan)
                if not (known or turn):
                    spacing[face.dot] = _usual_gap(seen.places, spacing[face.dot])
        skipped = above - below > LONGEST * spacing
        upper = skipped & (above < -below)
        below, above = np.where(upper, np.nan, below), np.where(skipped & ~upper, np.nan, above)
        lone = np.fmin(below + spacing / 2, above - spacing / 2)
        shift = np.nan_to_num(np.where(np.isnan(below + above), lone, (below + above) / 2))
        point = np.clip(point + shift @ axes.virtual, axes.low, axes.high)
        short = (above - below < shortest * spacing) & ~doubted
        settled = bool((np.abs(shift) < SETTLED * spacing).all() and (known or turn))
        faces_met = known and (np.abs((above - below) / spacing - 1)[dots] < 1.5 * SETTLED).all()
        if (settled or faces_met) and not short.any():
            break
        if settled or turn > 1:
            doubted, plain = doubted | short, plain and not short.any()
        unsure = np.isnan(below + above) | short | doubted
        look = np.where(unsure, LOOK, LOOK_AGAIN) * spacing
    return Cell(point, below - shift, above - shift, spacing, plain)


def _usual_gap(places: Floats, guess: float) -> float:
    """The largest, since other steps cut gaps short, unless it is so large that one went unseen."""
    gaps = np.sort(np.diff(places))
    gaps = gaps[:-1] if len(gaps) > 1 and gaps[-1] > LONGEST * gaps[-2] > guess else gaps
    return float(np.clip(gaps[-1], guess / 2, 2.2 * guess)) if len(gaps) else guess
