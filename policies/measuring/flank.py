"""Find where a charge sensor is steepest. A real peak may be steep on one side only."""

from typing import NamedTuple

import numpy as np

from orthogate.arrays import Floats
from orthogate.estimation.peaks import flanks
from orthogate.estimation.transitions import crossings
from policies.measuring.axes import Axes
from policies.measuring.sensor import FLANK, SENSOR_SEEN, Peak, Unheld
from policies.measuring.sweeps import Reading, Sweeps, Work
from policies.planning.sizes import whole

SURE = {True: 50.0, False: 250.0}  # standard deviations of the peak, by whether the rack is slow
COLUMNS = 12  # to a width
PASSES = 8  # quick ones, which outrun the sensor's slow noise
FARTHER = 0.25  # the share by which a flank must be steeper, to be worth a spacing of travel
OTHER = 0.2  # likewise to leave the flank that the sensor is on, which would invert its signal


class Flank(NamedTuple):
    """Both are volts of the sensor's virtual gate from the point."""

    steepest: float
    peak: float


def shape_of(axes: Axes, peak: Peak, point: Floats, half: float, sure: float) -> Sweeps:
    """Rays over the sensor's peaks within `half` volts of a point, fine enough for their shape."""
    signature, across = peak.signature, axes.virtual[peak.dot]
    span, passes = axes.span(point, across, -half, half), 1 if axes.sizes.slow else PASSES
    widths = (span[1] - span[0]) / signature.width
    points = np.broadcast_to(point, (1, passes, len(point)))
    pixels = widths * min(signature.density(sure), 3000) / passes
    return Sweeps(points, across, *span, whole(widths * COLUMNS), pixels, peak.channel)


def height_of(peak: Peak, reading: Reading) -> Floats:
    """The mean of a reading's rays, in heights of the peak."""
    return np.asarray((reading.data.mean(axis=(0, 1)) / peak.signature.height).real)


def _nearness(place: float, width: float, spacing: float) -> float:
    return 1 - FARTHER * abs(place) / spacing - OTHER * (abs(place) > FLANK * width)


def steepest_flank(axes: Axes, peak: Peak, point: Floats, reach: float = 1.0) -> Work[Flank]:
    """The best flank of the peaks within `reach` spacings of a point. Raises Lost."""
    width, spacing = peak.signature.width, axes.spacing[peak.dot]
    half = reach * spacing + width
    [reading] = yield [shape_of(axes, peak, point, half, SURE[axes.sizes.slow])]
    crossed = crossings(reading.data[0].mean(axis=0), reading.volts, peak.signature, SENSOR_SEEN)
    offers = [
        (abs(slope) * _nearness(place, width, spacing), Flank(place, top))
        for top in crossed.position[crossed.found].tolist()
        for place, slope in flanks(reading.volts, height_of(peak, reading), top, width)
    ]
    name = axes.names[peak.dot]
    yield axes.fitted(reading, "hold", peak.dot, f"flank of {name}", None if offers else "No peak.")
    if not offers:
        raise Unheld(f"the sensor {name} shows no peak")
    return max(offers, key=lambda offer: round(offer[0], 6))[1]
