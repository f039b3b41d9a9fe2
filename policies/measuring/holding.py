"""Hold a sensor on the flank of its own peak.

The sensor's row gives the plane along which it stays put, and every ray carries that plane. A PID
loop trims what is left between calls of the rack. It looks at the peak from a point where the
measured dot is well short of its transition, so it never chases the step that it is there to show.
"""

from dataclasses import replace
from math import isnan

from simple_pid import PID

from orthogate.arrays import Floats
from orthogate.estimation.transitions import REACH, crossings, nearest
from policies.measuring.regime import Drift, Lost, Regime, Spot
from policies.measuring.sweeps import Reading, Sweeps, Work
from policies.steps import Fitted

# In widths of the sensor's peak. It sits this far below it, where the flank is steepest, so that
# an electron on another dot always dims it.
FLANK = 0.35
CAPTURE = 2.0  # the loop's range
SOME_PEAK = 0.65  # spacings; a peak of the sensor lies this near to any point
JUMP = 1.0  # a larger error is a charge jump, and says nothing of drift
SURE = 18.0  # standard deviations at which a look sees the peak; that places it to 0.04 widths
# The plant is a plain shift, and a look is finer than the drift between two. So nearly all of an
# error is taken out at once.
GAINS = 0.1, 0.8, 0.0  # proportional, integral and derivative, for each look
UNHELD = "the peak of its sensor"


class Hold:
    """`side` is 1 on the lower flank, which shows a dot's next electron, and -1 on the upper."""

    def __init__(self, regime: Regime, peak: Spot, side: int = 1) -> None:
        self.regime, self.peak, self.side, self.sensor = regime, peak, side, peak.dot
        self.width = peak.signature.width
        self._drift = regime.drifts.setdefault(self.sensor, Drift())
        self._pid = PID(*GAINS, setpoint=0.0, sample_time=None)
        self._trim = 0.0
        self._since = float(regime.rack.pixels)  # when the held point was last right

    def lock(self, point: Floats, first: float, last: float) -> Work[Floats]:
        """Find the peak nearest to `point` within these volts of it, and return its flank."""
        direction = self.regime.virtual[self.sensor]
        [reading] = yield [self._look(point, first, last, SURE / 1.5)]
        error = self._error(reading)
        yield self._report(reading, "find", error)
        if isnan(error):
            name = self.regime.names[self.sensor]
            raise Lost(f"{UNHELD} {name} was not where it should be")
        self._pid.reset()
        self._trim, self._since = 0.0, reading.clock
        return point + (error - self.side * FLANK * self.width) * direction

    def carry(self, wanted: list[Sweeps]) -> list[Sweeps]:
        """These rays, following the sensor's drift."""
        drift = self._drift.rate * self.regime.virtual[self.sensor]
        return [replace(one, drift=drift, since=self._since) for one in wanted]

    def keep(
        self, point: Floats, setback: Floats, wanted: list[Sweeps]
    ) -> Work[tuple[Floats, list[Reading]]]:
        """Take `wanted`, look at the peak from `point - setback`, and return `point` trimmed."""
        if not self.regime.tuning.pid:
            return point, (yield wanted) if wanted else []
        direction, reach = self.regime.virtual[self.sensor], CAPTURE * self.width
        top = point - self.side * (setback - FLANK * self.width * direction)
        reach = min(reach, 0.3 * self.regime.spacing[self.sensor])
        expected = self._drift.rate
        *readings, look = yield self.carry([*wanted, self._look(top, -reach, reach, SURE)])
        error, passed = self._error(look), look.clock - self._since
        yield self._report(look, "trim", error)
        if isnan(error):
            near = 0.25 * self.regime.spacing[self.sensor]
            flank = yield from self.lock(top, -near, near)
            return flank + self.side * setback, readings
        if abs(error) < JUMP * self.width:
            self._drift.note(expected * passed + error, passed)
        trim = -float(self._pid(error, dt=1.0) or 0.0)
        moved, self._trim, self._since = trim - self._trim + expected * passed, trim, look.clock
        return point + moved * direction, readings

    def _look(self, point: Floats, first: float, last: float, sure: float) -> Sweeps:
        regime, signature, margin = self.regime, self.peak.signature, REACH * self.width / 2
        direction = regime.virtual[self.sensor]
        span = regime.span(point, direction, first - margin, last + margin)
        density = signature.density(sure)
        return regime.across(
            point[None, None], direction, span, signature, density, self.peak.channel
        )

    def _error(self, reading: Reading) -> float:
        crossed = crossings(reading.data[0, 0], reading.volts, self.peak.signature, seen=0.6)
        return float(nearest(crossed)[0])

    def _report(self, reading: Reading, why: str, error: float) -> Fitted:
        name, about = self.regime.names[self.sensor], (self.peak.channel, self.sensor)
        if isnan(error):
            refusal = f"The peak of {name} is not in view: the lock is lost."
            return self.regime.fitted(reading, "hold", *about, f"{why} {name}", refusal)
        return self.regime.fitted(
            reading, "hold", *about, f"{why} {name}", None, error=error, trim=self._trim
        )
