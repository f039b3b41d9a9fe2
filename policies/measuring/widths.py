"""Traces across a face, fine enough for its width: the temperature, or a tunnel coupling."""

from typing import NamedTuple

import numpy as np

from orthogate.arrays import Floats
from orthogate.estimation.peaks import flanks, unfolded
from orthogate.estimation.transitions import crossings, nearest
from policies.measuring.axes import Axes, Cramped, Lost
from policies.measuring.flank import height_of, shape_of
from policies.measuring.sensor import FLANK, SENSOR_SEEN, SOME_PEAK, Hold, Peak, Unheld
from policies.measuring.sweeps import Sweeps, Work
from policies.planning.sizes import MAP_PIXELS, whole

COLUMNS = 64
# A trace gives its width to this over SNR·√pixels, with a sloping background left free.
PRECISION = 24.0
MOST_PIXELS = 5 * MAP_PIXELS
SHAPE_SURE = 300.0  # standard deviations of the sensor's peak, whose shape undoes its curve
BLIND = 0.02  # widths; a sensor that a hop moves by less cannot tell the two dots apart
NEAREST_TOP = 0.12  # widths; nearer to the top of the peak, a reading says little
LAGGING = 0.012  # of the trace's length, by which its two ways may differ
SLOWER = 1, 8, 64


class Line(NamedTuple):
    """A sweep, from -half to half along `direction` through `middle`."""

    middle: Floats
    direction: Floats
    half: float

    @property
    def ends(self) -> Floats:
        return self.middle + np.outer([-self.half, self.half], self.direction)


class Seen(NamedTuple):
    x: Floats
    signal: np.ndarray  # linear in the charge, or a resonator's own I + iQ
    sigma: Floats | None


def contrast(axes: Axes, peak: Peak, line: Line) -> Work[tuple[Floats, float]]:
    """The top of the sensor's peak at the start of a line, and the volts that it moves along it."""
    width, across = peak.signature.width, axes.virtual[peak.dot]
    flank = yield from Hold(peak, 1).lock(axes, line.ends[0], -SOME_PEAK, SOME_PEAK)
    top, whole_line = flank + FLANK * width * across, line.ends[1] - line.ends[0]
    half = min(2.5 * width, 0.6 * axes.spacing[peak.dot])
    looks = [
        shape_of(axes, peak, top + end * whole_line, half, SHAPE_SURE / 2) for end in (0, 1, 1, 0)
    ]
    places = [
        nearest(crossings(one.data[0].mean(axis=0), one.volts, peak.signature, SENSOR_SEEN))[0]
        for one in (yield looks)
    ]
    before, after = float(places[0] + places[3]) / 2, float(places[1] + places[2]) / 2
    if np.isnan(before + after):
        raise Unheld(f"the peak of its sensor {axes.names[peak.dot]} was not where it should be")
    return top + before * across, after - before


def through_sensor(axes: Axes, peak: Peak, line: Line, goal: float) -> Work[Seen]:
    """How far the sensor's peak moves along a line, for a width that is good to the share `goal`.

    The sensor is held midway between the two states, and read through its measured shape.
    """
    width, across = peak.signature.width, axes.virtual[peak.dot]
    top, kick = yield from contrast(axes, peak, line)
    if abs(kick) < BLIND * width:
        raise Lost(f"the sensor {axes.names[peak.dot]} cannot tell the two states apart")
    look = shape_of(axes, peak, top, 1.5 * width + abs(kick), SHAPE_SURE)
    [reading] = yield [look]
    sides = flanks(reading.volts, height_of(peak, reading), 0.0, width)
    side = axes.device.sign  # on its other flank the sensor holds another electron, which kicks
    flank, slope = max(sides, key=lambda one: -side * one[0], default=(-side * width, 1 / width))
    held = np.copysign(max(abs(flank), NEAREST_TOP * width + abs(kick) / 2), flank) + kick / 2
    snr = min(abs(kick * slope), 0.8) * peak.signature.snr
    middle = top + held * across + line.half * line.direction
    trace = yield from _both_ways(axes, line._replace(middle=middle), peak.channel, snr, goal, look)
    x, signal, shapes = trace
    shape = np.mean([height_of(peak, one) for one in shapes], axis=0)
    readings = (signal / peak.signature.height).real
    places, slopes = unfolded(shapes[0].volts, shape, width, flank, readings)
    return Seen(x, held - places, 1 / slopes)


def through_resonator(axes: Axes, peak: Peak, line: Line, goal: float) -> Work[Seen]:
    x, signal, _ = yield from _both_ways(axes, line, peak.channel, peak.signature.snr / 2, goal)
    return Seen(x, signal, None)


def _both_ways(
    axes: Axes, line: Line, channel: int, snr: float, goal: float, look: Sweeps | None = None
) -> Work[tuple[Floats, np.ndarray, list]]:
    """The mean of sweeps both ways, slowed until they agree. `look` is taken before and after."""
    if axes.span(line.middle, line.direction, -line.half, line.half) != (-line.half, line.half):
        raise Cramped
    pixels = float(np.clip((PRECISION / goal / snr) ** 2, 8 * COLUMNS, MOST_PIXELS))
    for slower in SLOWER:
        columns = COLUMNS * slower
        rays = np.broadcast_to(line.middle, (1, whole(pixels / 4 / columns), len(line.middle)))
        sweeps = [
            Sweeps(rays, way * line.direction, -line.half, line.half, columns, columns, channel)
            for way in (1, -1, -1, 1)
        ]
        readings = yield [look, *sweeps, look] if look else sweeps
        ways = readings[1:-1] if look else readings
        x = np.linspace(-line.half, line.half, 2 * COLUMNS + 1)[1::2]
        means = [
            _resampled(way * one.volts, one.data[0].mean(axis=0), x)
            for way, one in zip((1, -1, -1, 1), ways, strict=True)
        ]
        up, down = (means[0] + means[3]) / 2, (means[1] + means[2]) / 2
        if _lag(up, down) < LAGGING:
            return x, (up + down) / 2, [readings[0], readings[-1]]
    raise Lost(
        "its electron lags behind even the slowest sweep, so the line's width is not its own"
    )


def _resampled(volts: Floats, signal: np.ndarray, x: Floats) -> np.ndarray:
    order, factor = np.argsort(volts), len(volts) // len(x)
    volts, signal = (
        one[order][: len(one) // factor * factor].reshape(-1, factor).mean(axis=1)
        for one in (volts, signal)
    )
    return np.asarray(np.interp(x, volts, signal))


def _lag(up: np.ndarray, down: np.ndarray) -> float:
    """The share of the trace by which one way lies behind the other, beyond what noise explains."""
    slope = np.gradient(np.convolve(np.pad((up + down) / 2, 2, "edge"), np.ones(5) / 5, "valid"))
    apart, power = up - down - np.mean(up - down), float(np.vdot(slope, slope).real)
    noise = float(np.std(np.diff(apart))) / 2**0.5
    columns = abs(np.vdot(slope, apart).real) / power - 3 * noise / power**0.5
    return float(columns / len(up))
