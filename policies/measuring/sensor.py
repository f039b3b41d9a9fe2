"""Hold a sensor on the flank of its own peak.

The sensor's row gives the plane along which it stays put, and every ray carries that plane. A PID
loop trims what is left between calls of the rack. It looks at the peak from a point where the
measured dot is well short of its transition, so it never chases the step that it is there to show.
"""

from dataclasses import dataclass, field, replace
from math import isnan

import numpy as np
from simple_pid import PID

from orthogate.arrays import Floats
from orthogate.estimation.transitions import REACH, Signature, crossings, nearest
from policies.measuring.axes import Axes, Lost
from policies.measuring.sweeps import Reading, Sweeps, Work
from policies.planning.sizes import MAP_PIXELS

# In widths of the sensor's peak. It sits this far from it, where the flank is steepest, and on the
# side where the electron that it is to show dims it.
FLANK = 0.35
CAPTURE = 2.0  # the loop's range
JUMP = 1.0  # a larger error is a charge jump, and says nothing of drift
SOME_PEAK = 0.65  # spacings; a peak of the sensor lies this near to any point
SURE = 18.0  # standard deviations at which a look sees the peak; that places it to 0.04 widths
# Of its known height, from which a peak counts. A box has lines half as bright between two dots,
# and a charge sensor's peaks differ in height.
BOX_SEEN, SENSOR_SEEN = 0.6, 0.35
UNDRIFTED = 0.7 * MAP_PIXELS  # a drift counts in full once it has been watched for longer than this
# The plant is a plain shift, and a look is finer than the drift between two. So nearly all of an
# error is taken out at once.
GAINS = 0.1, 0.8, 0.0  # proportional, integral and derivative, for each look


class Unheld(Lost):
    """The sensor's peak was not found."""


@dataclass
class Drift:
    """How fast a peak moves, in volts for each pixel that the rack takes."""

    _moved: float = 0.0
    _watched: float = UNDRIFTED**2

    def note(self, volts: float, pixels: float) -> None:
        self._moved += volts * pixels
        self._watched += pixels**2

    @property
    def rate(self) -> float:
        return self._moved / self._watched


@dataclass(frozen=True, eq=False)
class Peak:
    """What a line of a box or of a charge sensor looks like."""

    dot: int
    signature: Signature
    channel: int
    drift: Drift = field(default_factory=Drift)
    tunnel: Floats | float = 0.0  # τ of a box toward each gate's dot, in square volts

    def tunnelling(self, dot: int) -> float:
        return float(self.tunnel if np.ndim(self.tunnel) == 0 else np.asarray(self.tunnel)[dot])

    def look(self, axes: Axes, point: Floats, first: float, last: float, sure: float) -> Sweeps:
        """A ray that shows the peak, if it lies within these volts of `point`."""
        signature, direction = self.signature, axes.virtual[self.dot]
        margin = REACH * signature.width / 2
        span = axes.span(point, direction, first - margin, last + margin)
        density = signature.density(sure)
        return axes.across(point[None, None], direction, span, signature, density, self.channel)

    def place(self, axes: Axes, reading: Reading) -> float:
        """Where that ray showed it, or NaN."""
        seen = BOX_SEEN if axes.charged[self.dot] else SENSOR_SEEN
        crossed = crossings(reading.data[0, 0], reading.volts, self.signature, seen)
        return float(nearest(crossed)[0])


class Hold:
    """`side` is 1 on the lower flank, which shows a dot's upper face, and -1 on the upper flank."""

    def __init__(self, peak: Peak, side: int) -> None:
        self.peak, self.side, self.width = peak, side, peak.signature.width
        self._pid = PID(*GAINS, setpoint=0.0, sample_time=None)
        self._trim = 0.0
        self._since = 0.0  # the rack's clock when the held point was last right

    def lock(self, axes: Axes, point: Floats, first: float, last: float) -> Work[Floats]:
        """Find the peak nearest to `point` within these spacings of it, and return its flank."""
        sensor = self.peak.dot
        ends = first * axes.spacing[sensor], last * axes.spacing[sensor]
        [reading] = yield [self.peak.look(axes, point, *ends, SURE / 1.5)]
        error = yield from self._error(axes, reading, "find")
        if isnan(error):
            raise Unheld(f"the peak of its sensor {axes.names[sensor]} was not where it should be")
        self._pid.reset()
        self._trim, self._since = 0.0, reading.clock
        return point + (error - self.side * FLANK * self.width) * axes.virtual[sensor]

    def carry(self, axes: Axes, wanted: list[Sweeps]) -> list[Sweeps]:
        """These rays, following the sensor's drift."""
        drift = self.peak.drift.rate * axes.virtual[self.peak.dot]
        return [replace(one, drift=drift, since=self._since) for one in wanted]

    def keep(
        self, axes: Axes, flank: Floats, wanted: list[Sweeps]
    ) -> Work[tuple[Floats, list[Reading]]]:
        """Take `wanted`, look at the peak from its `flank`, and return the trim of the gates."""
        if not axes.sizes.tuning.pid:
            return 0 * flank, (yield wanted) if wanted else []
        direction, expected = axes.virtual[self.peak.dot], self.peak.drift.rate
        top = flank + self.side * FLANK * self.width * direction
        reach = min(CAPTURE * self.width, 0.3 * axes.spacing[self.peak.dot])
        look = self.peak.look(axes, top, -reach, reach, SURE)
        *readings, seen = yield self.carry(axes, [*wanted, look])
        error, passed = (yield from self._error(axes, seen, "trim")), seen.clock - self._since
        if isnan(error):
            return (yield from self.lock(axes, top, -0.25, 0.25)) - flank, readings
        if abs(error) < JUMP * self.width:
            self.peak.drift.note(expected * passed + error, passed)
        trim = -float(self._pid(error, dt=1.0) or 0.0)
        moved, self._trim, self._since = trim - self._trim + expected * passed, trim, seen.clock
        return moved * direction, readings

    def _error(self, axes: Axes, reading: Reading, why: str) -> Work[float]:
        error, name = self.peak.place(axes, reading), axes.names[self.peak.dot]
        about = reading, self.peak.dot, f"{why} {name}"
        if isnan(error):
            refusal = f"The peak of {name} is not in view: the lock is lost."
            yield axes.fitted(about[0], "hold", *about[1:], refusal)
        else:
            yield axes.fitted(about[0], "hold", *about[1:], None, error=error, trim=self._trim)
        return error
