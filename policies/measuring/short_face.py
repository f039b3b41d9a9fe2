"""The short face of two dots, where an electron hops between them, and what its width says."""

from dataclasses import dataclass, replace

import numpy as np

from orthogate.arrays import Floats
from orthogate.estimation.traces import Addition, Polarisation, fit_addition, fit_polarisation
from orthogate.extraction import Refused
from policies.measuring.axes import Axes, Lost, attempt
from policies.measuring.face import Face
from policies.measuring.sensor import SOME_PEAK, Hold, Peak
from policies.measuring.sweeps import Work, together
from policies.measuring.transition import find_like
from policies.measuring.widths import Line, contrast, through_resonator, through_sensor

PLACED = 0.002  # spacings to which the lines round a short face are found
BEYOND = 0.3  # spacings past a neighbour's face, where its electron has surely gone or come
FARTHEST = 0.3  # spacings that a trace may move either dot, short of any third charge state
OWN_PEAK = 3.0  # times what the two ends of a short face could give its middle in a resonator
LENGTH = 12.0  # of a trace to either side, in t or in 1.5 kT; the tails of a hop fall slowly


@dataclass(frozen=True, eq=False)
class ShortFace:
    """Across it, `taker` gains the electron that `giver` loses."""

    taker: int
    giver: int
    middle: Floats
    kicks: tuple[float, float]  # volts by which the other's electron moves each one's line
    peak: Peak  # of the sensor or the resonator that shows it


def face_width(axes: Axes, face: Face, middle: Floats, goal: float) -> Work[Addition]:
    """kT over the lever arm, from a face of the cell round `middle`. Raises Lost."""
    half = axes.spacing[face.dot] / 2
    place = yield from _line(axes, face, middle, face.side * half, 0.3)
    across, at = axes.virtual[face.dot], middle + place * axes.onward(face.dot, but=face.held)
    width = face.signature.width
    for last in (False, False, True):  # the first guess at the width may be poor
        line = Line(at, across, min(3 * width, 0.6 * half))
        seen = yield from (
            through_sensor(axes, face.hold.peak, line, goal)
            if face.hold
            else through_resonator(axes, face.peak, line, goal)
        )
        try:
            fit = fit_addition(*seen, shape="step" if face.hold else "peak")
        except Refused as refusal:
            if last:
                raise Lost(f"its line has no clear width: {refusal}") from refusal
            width *= 0.4 if refusal.reason == "coarse" else 2
            continue
        if last or (6 < line.half / fit.width < 25 and abs(fit.centre) < line.half / 3):
            break
        at, width = at + fit.centre * across, 3.5 * fit.width
    return fit


def find_short_face(
    axes: Axes, taker: Face, giver: Face, middle: Floats, sensors: list[Peak]
) -> Work[ShortFace]:
    """At the corner of the cell between the upper face of one dot and the lower face of another."""
    (k, j), spacing = (taker.dot, giver.dot), axes.spacing
    past = (0.5 + BEYOND) * spacing[:, None] * axes.virtual
    aside = 0.1 * spacing[:, None] * axes.virtual
    lines = [
        (taker, middle + aside[j], 0.5, 0.25),
        (giver, middle - aside[k], -0.5, 0.25),
        (taker, middle - past[j], 0.3, 0.35),
        (giver, middle + past[k], -0.3, 0.35),
    ]
    upper, lower, *kicked = yield from together(
        _line(axes, face, start, place * spacing[face.dot], within, lean=False)
        for face, start, place, within in lines
    )
    kicks = upper - kicked[0], kicked[1] - lower
    if min(kicks[0] / taker.signature.width, kicks[1] / giver.signature.width) < 2:
        raise Lost("they kick each other so little that no short face lies between them")
    # The other dots move with the hop, so that it leaves them amid their cells.
    lean = (axes.onward(k) * spacing[k] - axes.onward(j) * spacing[j]) @ axes.rows.T / 2
    lean[[k, j]] = (upper + kicked[0]) / 2, (lower + kicked[1]) / 2
    point = middle + lean @ axes.virtual
    peak = next((one.peak for one in (taker, giver) if one.hold is None), None)
    if sensors:
        line = Line(point, kicks[0] * axes.virtual[k] - kicks[1] * axes.virtual[j], 0.4)
        found = yield from together(attempt(contrast(axes, one, line)) for one in sensors)
        merit = [
            0.0
            if isinstance(seen, Lost)
            else abs(seen[1]) / one.signature.width * one.signature.snr
            for one, seen in zip(sensors, found, strict=True)
        ]
        peak = sensors[int(np.argmax(merit))]
    assert peak is not None
    return ShortFace(k, j, point, kicks, peak)


def hop(
    axes: Axes, face: ShortFace, levers: Floats, kt: float, guess: float, goal: float
) -> Work[Polarisation]:
    """The tunnel coupling in eV, which is about `guess`, from the lever arms of all gates."""
    k, j = face.taker, face.giver
    direction = (axes.virtual[k] / levers[k] - axes.virtual[j] / levers[j]) / 2  # for each eV
    longest = 2 * FARTHEST * min(levers[k] * axes.spacing[k], levers[j] * axes.spacing[j])
    sensed = face.peak.dot in axes.device.sensor_gates
    for last in (False, False, True):
        line = Line(face.middle, direction, min(LENGTH * np.hypot(guess, 1.5 * kt), longest))
        seen = yield from (through_sensor if sensed else through_resonator)(
            axes, face.peak, line, goal
        )
        try:
            fit = fit_polarisation(*seen[:2], kt, seen.sigma, shape="step" if sensed else "peak")
        except Refused as refusal:
            if last or refusal.reason == "too_sharp":
                why = refusal.reason.replace("_", " ")
                raise Lost(f"their short face shows no clear hop ({why})") from refusal
            guess *= 0.3 if refusal.reason == "coarse" else 2.5
            continue
        wanted = min(LENGTH * np.hypot(fit.t or 0.0, 1.5 * kt), longest)
        if last or (0.6 < line.half / wanted < 2.0 and abs(fit.centre) < line.half / 3):
            break
        guess, face = fit.t or 0.0, replace(face, middle=face.middle + fit.centre * direction)
    tails = 2 / (1 + (min(face.kicks) / face.peak.signature.width) ** 2)
    if not sensed and abs(fit.height / face.peak.signature.height) < OWN_PEAK * tails:
        raise Lost("their short face shows no peak beyond the tails of their own lines")
    return fit


def _line(
    axes: Axes, like: Face, point: Floats, expected: float, within: float, lean: bool = True
) -> Work[float]:
    """The volts of a dot's virtual gate from `point` to its line, near the `expected` place."""
    dot, hold = like.dot, None
    plain = axes if lean else replace(axes, charged=np.arange(len(point)) == dot)
    direction = plain.onward(dot, but=like.held)
    start = point + expected * direction
    if like.hold:
        hold, back = (
            Hold(like.hold.peak, like.hold.side),
            like.hold.side * within * axes.spacing[dot],
        )
        start = (
            yield from hold.lock(axes, start - back * direction, -SOME_PEAK, SOME_PEAK)
        ) + back * direction
    found = yield from find_like(plain, like, hold, start, -within, within, PLACED)
    return float(axes.rows[dot] @ (found.point - point))
