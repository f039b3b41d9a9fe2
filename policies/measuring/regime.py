"""The chip at one level of the walk: where scans may go, and what has been found there."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.device import Device
from orthogate.estimation.estimate import Estimate
from orthogate.estimation.transitions import Signature
from policies.measuring.calls import Rack
from policies.measuring.sweeps import Reading, Sweeps, T, Work
from policies.planning.route import Level
from policies.planning.sizes import MAP_PIXELS, whole
from policies.steps import Fitted, Plan, Stage

STILL = 1e-9  # a smaller part of a direction does not move its gate
# Of a neighbour entry, the part that comes with the dot's own charge. It is near 0 where mutual
# capacitances are small, and up to 0.9 where they are large.
MUTUAL_PART = 0.6
HALF_CELL = 0.38  # spacings from the middle of a line to its end, beside a typical kick
UNDRIFTED = 0.7 * MAP_PIXELS  # a drift counts in full once it has been watched for longer than this


class Lost(Exception):
    """The transition is not where, or what, it was taken for. The text says how it showed."""

    def __init__(self, cause: str, gate: int | None = None) -> None:
        super().__init__(cause)
        self.gate = gate  # whose dot seems to trade electrons with this one here


class Foreign(Lost):
    """The transition is another dot's."""


class TooFaint(Exception):
    """The text says by what factor to integrate longer."""


@dataclass
class Drift:
    """How fast a sensor's peak moves, in volts for each pixel that the rack takes."""

    _moved: float = 0.0
    _watched: float = UNDRIFTED**2

    def note(self, volts: float, pixels: float) -> None:
        self._moved += volts * pixels
        self._watched += pixels**2

    @property
    def rate(self) -> float:
        return self._moved / self._watched


@dataclass(frozen=True, eq=False)
class Spot:
    """A point on a dot's transition, as far as can be from the other dots' own."""

    dot: int
    point: Floats
    signature: Signature
    channel: int
    reach: Floats  # how far each virtual gate may go from there; NaN where that was not tried
    edged: Mask  # where that is because the gate's dot was seen to take or give an electron
    # The largest kick of each gate's dot that may yet lie within that reach, in volts. It is 0
    # where its edges showed beyond doubt, and infinite where none was looked for.
    unseen: Floats
    held: int | None = None  # the sensor through which it shows
    side: int = 1  # that sensor sits below its peak (1) or above it (-1)


@dataclass(eq=False)
class Regime:
    device: Device
    rack: Rack
    estimate: Estimate
    rng: np.random.Generator
    depth: int
    level: Level
    next_sensors: list[int]  # those of the next level
    base: Floats  # the set voltages
    low: Floats  # no scan goes beyond these
    high: Floats
    stage: Stage = "outer"
    spots: dict[int, list[Spot]] = field(default_factory=dict)  # by dot
    # Dots that are being looked for, and then the first steps of those that have no spots yet.
    sought: set[int] = field(default_factory=set)
    glimpsed: dict[int, list[Spot]] = field(default_factory=dict)
    drifts: dict[int, Drift] = field(default_factory=dict)  # by sensor
    # Dots that a picture has put in doubt, and how many planes each had by then.
    reopened: dict[int, int] = field(default_factory=dict)
    astray: set[int] = field(default_factory=set)  # dots whose first try kept losing their line
    effort: int = 0  # which of the sizes' efforts the last search for a ridge needed

    def __post_init__(self) -> None:
        self.sizes, self.tuning = self.rack.sizes, self.rack.sizes.tuning
        self.names, self.distance = self.device.names, self.estimate.geometry.distance
        self.additions, self._guessed = self.device.additions, self.device.additions
        # Gates whose dot is there to take electrons and kick the others.
        self.charged = self.estimate.geometry.dot.copy()
        self.charged[list(self.level.merged)] = False

    def serve(self, work: Work[T]) -> Plan[T]:
        return self.rack.serve(work, (self.low, self.high))

    @property
    def spent(self) -> float:
        """The share of the run's budget that is gone."""
        return self.rack.pixels / (self.sizes.dot_budget * len(self.estimate.depth))

    @property
    def virtual(self) -> Floats:
        """Row j is the change of the gates that moves virtual gate j by 1 V, and no other."""
        return self.estimate.virtual(self.depth)

    @property
    def steering(self) -> Floats:
        return self.estimate.steering(self.depth)

    @property
    def spacing(self) -> Floats:
        """Between each dot's lines: as measured, or else as guessed."""
        return np.where(np.isnan(self.estimate.spacing), self._guessed, self.estimate.spacing)

    def keep(self, dot: int, spots: list[Spot]) -> None:
        """Remember where a dot's transitions are. Close edges there betray another dot as small."""
        self.spots[dot] = spots
        reach = np.median([np.where(one.edged, one.reach, np.inf) for one in spots], axis=0)
        small = (reach < 0.3 * self.additions) & (self.distance[dot] <= 2) & self.charged
        self._guessed[small] = np.maximum(reach / HALF_CELL, self.additions / 2)[small]

    def step_of(self, dot: int) -> Spot | None:
        """The dot's clearest step in a charge sensor."""
        spots = self.spots.get(dot) or self.glimpsed.get(dot, [])
        steps = [one for one in spots if one.held in self.device.sensor_gates]
        return max(steps, key=lambda one: one.signature.snr, default=None)

    def provisional(self, dot: int) -> bool:
        """A charge sensor's row is measured again, once it is known where the dots' edges lie."""
        unmeasured = any(k not in self.spots for k in self.level.sensors)
        return not self.depth and dot in self.device.sensor_gates and unmeasured

    def deferred(self, dot: int) -> Mask:
        """The gates whose entries in this row are measured better later, as their edges then show.

        For a dot that is to be a sensor, those are the gates of the dots behind it.
        """
        if self.provisional(dot):
            return np.ones(len(self.names), dtype=bool)
        depth = self.estimate.depth
        later = dot in self.next_sensors and dot in self.level.sensors
        return np.array([later and depth.get(j, 0) > self.depth for j in range(len(self.names))])

    def onward(self, dot: int, but: int | None = None) -> Floats:
        """The dot's virtual gate, with the other dots raised by what its next electron will take.

        So they stay amid their charge states. The held sensor, `but`, is left alone.
        """
        push = MUTUAL_PART * self.steering[:, dot] * self.charged
        if but is not None:
            push[but] = 0.0
        push[dot] = 1.0
        return push @ self.virtual

    def room(self, point: Floats) -> tuple[Floats, Floats]:
        """How far each gate may go down, and up, in one measurement around `point`."""
        swing = 0.97 * self.rack.swing
        return np.clip(point - self.low, 0, swing), np.clip(self.high - point, 0, swing)

    def span(
        self, point: Floats, direction: Floats, first: float, last: float
    ) -> tuple[float, float]:
        """The part of `point + t·direction`, from t = first to last, that one ray can cover."""
        moved = np.abs(direction) > STILL
        ends = (np.array([self.low, self.high]) - point)[:, moved] / direction[moved]
        first, last = max(first, ends.min(axis=0).max()), min(last, ends.max(axis=0).min())
        return self._within_swing(direction, first, last)

    def _within_swing(self, direction: Floats, first: float, last: float) -> tuple[float, float]:
        longest = 1.94 * float((self.rack.swing / (np.abs(direction) + STILL)).min())
        if last - first > longest:  # keep the part that is nearest to the point
            first = min(max(first, -longest / 2), last - longest)
            last = first + longest
        return float(first), float(last)

    def across(
        self,
        points: Floats,
        direction: Floats,
        span: tuple[float, float],
        signature: Signature,
        density: float,
        channel: int,
        lined: bool = True,
    ) -> Sweeps:
        """Rays across a known transition, with `density` pixels to its width."""
        span = self._within_swing(direction, *span)
        widths = (span[1] - span[0]) / signature.width
        if widths < 2:
            raise Lost("its gates' limits leave no room to sweep across its line")
        columns = whole(widths * self.sizes.least_density)
        wanted = Sweeps(points, direction, *span, columns, widths * density, channel, lined)
        # A row takes several such measurements.
        if (factor := 2.5 * wanted.cost / self.sizes.dot_budget) > 1:
            raise TooFaint(
                f"there is too little signal. Its {signature.shape} is {signature.snr:.2g} times "
                f"the noise of a pixel. Integrate at least {whole(3 * factor)} times longer for "
                "each pixel, or raise tuning.maps_per_dot by as much."
            )
        return wanted

    def fitted(
        self,
        reading: Reading,
        kind: Literal["search", "cloud", "hold"],
        channel: int,
        dot: int,
        title: str,
        refusal: str | None = None,
        **figures: float,
    ) -> Fitted:
        axes = self.names[dot], ""
        return Fitted(
            reading.frame,
            self.stage,
            kind,
            channel,
            title,
            axes,
            [],
            refusal,
            figures,
            reading.rows,
        )
