"""Hold a sensor on the flank of its own line, as a single-electron box.

The sensor's row gives the plane along which it stays put, and every scan carries that plane. A PID
loop trims what is left between strips: before each one, unless the chip has proved quiet. It looks
at a reference point where the measured dot is well short of its transition, so it never chases the
step that the strip is for.
"""

from dataclasses import replace
from functools import partial
from math import sqrt

import numpy as np
from simple_pid import PID

from orthogate.arrays import Floats
from orthogate.strips import counting
from orthogate.strips.peaks import features, refined
from orthogate.strips.shapes import SHARPNESS, profile, white_noise
from policies.lanes import Picture, Work
from policies.sizes import JITTER
from policies.steps import Fitted
from policies.survey import Patch, Peak

# In widths of the sensor's line. It sits below its peak, so an electron on another dot always dims
# it. This far down, kicks of 0.1 to 2 widths all give over 85 % of the largest step that they can.
FLANK = 0.22
CAPTURE = 1.5  # the loop's range; beyond it the lock is lost
WANDER = 0.15  # drift expected between two strips
WANTED = 0.04  # precision of one look at the peak
BEHIND = 3.0  # from the measured dot's transition back to the reference point
DARK = 0.2  # of the peak's height; a sensor kicked below this no longer tells by how much
SEARCH = 0.6  # line spacings to each side, to find a lost peak


class Hold:
    def __init__(self, patch: Patch, sensor: int) -> None:
        self.patch, self.sensor = patch, sensor
        survey = patch.survey
        self.peak: Peak = replace(survey.peaks[sensor, patch.depth])
        self.resonator = survey.level.resonator_of(sensor)
        snr = self.peak.height / self.peak.noise
        self._density = min(400.0, max(4.0, (JITTER["ridge"] / (snr * WANTED)) ** 2))
        # The plant is a plain shift, so the best total gain is the Kalman filter's.
        self._noise = JITTER["ridge"] / (snr * sqrt(self._density))
        gain = WANDER**2 / (WANDER**2 + self._noise**2)
        self._pid = PID(Kp=0.15 * gain, Ki=0.85 * gain, Kd=0.0, setpoint=0.0, sample_time=None)
        self._trim = 0.0
        self._looked = 0  # the run's pixels at the last look
        self.in_doubt = False  # the last strip suggests that the sensor was kicked

    @property
    def setback(self) -> float:
        """Volts from the measured dot's transition back to the reference point."""
        return min(BEHIND * self.peak.width, 0.35 * self.patch.survey.spacing)

    def lock(self, point: Floats, virtual: Floats, behind: bool = True) -> Work[bool]:
        """Search for the peak, and put `point` on its flank."""
        span = SEARCH * self.patch.survey.spacing
        error = yield from self._look(point, virtual, span, behind, "search")
        if error is None:
            return False
        point += error * virtual[self.sensor]
        self._pid.reset()
        self._trim = 0.0
        return True

    def keep(self, point: Floats, virtual: Floats) -> Work[bool]:
        """Trim `point`. False if the peak is lost and cannot be found again."""
        survey = self.patch.survey
        since = survey.rig.pixels - self._looked
        quiet = not (self.in_doubt or survey.sizes.slow) and survey.wander.negligible(since)
        if quiet or not survey.tuning.pid:
            return True
        error = yield from self._look(point, virtual, CAPTURE * self.peak.width, True, "trim")
        off = CAPTURE if error is None else error / self.peak.width
        survey.wander.note(off, sqrt(2) * self._noise, since)  # the last look's noise is in it too
        if error is None:
            return (yield from self.lock(point, virtual))
        trim = self._pid(-error, dt=1.0) or 0.0
        point += (trim - self._trim) * virtual[self.sensor]
        self._trim = trim
        return True

    def kick(self, step: float) -> float:
        """The volts by which a step of this height moved the sensor. Infinite if it went dark."""
        left = float(profile("ridge", np.array(FLANK))) - step / self.peak.height
        if left < DARK:
            return np.inf
        return float(np.arccosh(left**-0.5) / SHARPNESS - FLANK) * self.peak.width

    def _look(
        self, point: Floats, virtual: Floats, span: float, behind: bool, why: str
    ) -> Work[float | None]:
        """How many volts the sensor must be moved, from a line scan across its peak."""
        patch, peak, direction = self.patch, self.peak, virtual[self.sensor]
        survey = patch.survey
        back = self.setback if behind else 0.0
        expected = point - back * virtual[patch.dot] + FLANK * peak.width * direction
        reach = patch.reach(peak.width)
        span += (reach + 0.3) * peak.width
        columns = counting.down(2 * span / peak.width * self._density)
        self._looked, self.in_doubt = survey.rig.pixels, False
        picture: Picture = yield patch.line(expected, direction, -span, span, (1, columns))
        signal = peak.signal(picture.data[self.resonator])
        pitch = patch.pitch(picture.scan.fast, direction)
        found = features(signal, "ridge", peak.width / pitch, white_noise(signal), reach)
        found = [one for one in found if one.height.real > peak.height / 2]
        centre = patch.pitch(expected - patch.own(picture.scan.start), direction) / pitch
        best = min(found, key=lambda one: abs(one.position - centre), default=None)
        name = survey.device.names[self.sensor]
        fitted = partial(
            Fitted, picture.index, survey.stage, "hold", self.resonator, f"{why} {name}", (name, "")
        )
        if best is None:
            yield fitted(refusal=f"{name}'s peak is not in view: the lock is lost.")
            return None
        if why == "search" and (exact := refined(signal, best)):
            best, peak.width = exact, (peak.width + exact.width * pitch) / 2
        error = (best.position - centre) * pitch
        yield fitted(figures={"error": error, "trim": self._trim})
        return error
