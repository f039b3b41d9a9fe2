"""The state of one run, and the neighbourhood of one dot within it."""

from dataclasses import dataclass, field
from statistics import median

import numpy as np

from orthogate.arrays import Complexes, Floats
from orthogate.device import Device
from orthogate.strips.shapes import REACH, projected
from policies.geometry import room, virtual_directions
from policies.lanes import Picture, Rig, Shot
from policies.ledger import Ledger
from policies.route import Level, field_of, home, route
from policies.settings import Tuning
from policies.sizes import MAP_PIXELS, Sizes
from policies.steps import Stage, Unmeasurable
from policies.wander import Wander

BLOCK = 3  # sites; gates farther from a dot are neither measured for it nor compensated
LONGEST_FILTER = 0.3  # spacings to each side, so that a broad line's filter stays in one cell
# Spacings. Broader lines are rounded along much of their length, and their slopes err as the
# square of the width.
SHARP = 0.06


@dataclass
class Peak:
    """A dot's line as its resonator shows it."""

    point: Floats  # on the line, with the other dots as far as can be from their own
    width: float  # volts
    axis: complex  # the direction in the IQ plane in which it points
    height: float
    noise: float  # of one pixel

    def along(self, data: Complexes, repeats: int) -> Floats:
        """The part of the data that points this way, with each `repeats` rows averaged."""
        return projected(data, self.axis, repeats)

    def signal(self, data: Complexes) -> Floats:
        """The same for a line scan, which every row repeats."""
        return self.along(data, len(data))[0]


@dataclass
class Survey:
    device: Device
    tuning: Tuning
    origin: Floats  # the voltages around which G is wanted
    peaks: dict[tuple[int, int], Peak] = field(default_factory=dict)  # by dot and level
    spacings: list[float] = field(default_factory=list)  # between lines, as they were seen
    widths: list[float] = field(default_factory=list)  # of lines, likewise
    residuals: dict[tuple[int, int], float] = field(default_factory=dict)  # by dot and gate
    moved: set[tuple[int, int]] = field(default_factory=set)  # dots and levels
    bases: dict[int, Floats] = field(default_factory=dict)  # compensated, by level
    wander: Wander = field(default_factory=Wander)
    depth: int = 0
    stage: Stage = "outer"

    def __post_init__(self) -> None:
        self.levels = route(self.device)
        self.ledger = Ledger(self.device, self.levels)
        self.sizes = Sizes(self.tuning)
        base = home(self.device, frozenset(), self.origin)
        bounds = field_of(self.device, frozenset(), base, compensated=False)
        self.rig = Rig(self.device, self.device.operating, base, *bounds)

    @property
    def level(self) -> Level:
        return self.levels[self.depth]

    @property
    def spacing(self) -> float:
        """The addition voltage: the median of those measured, or else the guess."""
        seen = sorted(self.spacings)
        return seen[(len(seen) - 1) // 2] if seen else self.device.addition_voltage

    def found(self, dot: int, depth: int, peak: Peak) -> None:
        self.peaks[dot, depth] = peak
        width = median(one.width for one in self.peaks.values())
        self.ledger.blur = max(1.0, (width / self.spacing / SHARP) ** 2)

    def sighted(self, dot: int, gate: int, crosstalk: float, sigma: float) -> None:
        """Note what a check saw, unless it was too rough to say anything about the matrix."""
        if sigma <= 2 * self.tuning.target_sigma:
            self.residuals[dot, gate] = abs(crosstalk)

    def failure(self, dot: int, cause: str) -> Unmeasurable:
        """Give up on a dot, and keep the rows that are known."""
        self.ledger.evidence[dot, self.depth].forget(confirmed_too=True)
        self.ledger.settle()
        name = self.device.names[dot]
        return Unmeasurable(f"{name} cannot be measured: {cause}", self.ledger.matrix())


class Patch:
    """The gates near one dot at the present level: their virtual directions, and room to scan."""

    def __init__(self, survey: Survey, dot: int) -> None:
        self.survey, self.dot, self.depth = survey, dot, survey.depth
        self.distance = survey.ledger.distance[dot]
        self.inside = self.distance <= BLOCK
        self._block = np.flatnonzero(self.inside).astype(np.int64)
        self.block: list[int] = self._block.tolist()

    def virtual(self) -> Floats:
        """Row j is the change of the gates that moves dot j's potential by 1 V, and no other's."""
        return virtual_directions(self.survey.ledger.steering(self.depth, self.block), self._block)

    def own(self, volts: Floats) -> Floats:
        """These voltages, less what other lanes did to gates outside the patch."""
        return np.where(self.inside, volts, self.survey.rig.base)

    def located(self, picture: Picture, row: float, column: float) -> Floats:
        return self.own(picture.scan.at(row, column))

    def pitch(self, step: Floats, direction: Floats) -> float:
        """How many volts along a virtual `direction` one pixel's `step` is."""
        return float(step.dot(direction) / direction.dot(direction))

    def reach(self, width: float) -> float:
        """How many widths a filter may span to each side."""
        return max(1.2, min(REACH, LONGEST_FILTER * self.survey.spacing / width))

    def scattered(self, attempt: int) -> Floats:
        """Where to start a search: the base at first, later some other charge state near it."""
        rig = self.survey.rig
        if attempt == 0:
            return rig.base.copy()
        rng = np.random.default_rng([self.dot, self.depth, attempt])
        shift = rng.uniform(-0.5, 0.5, len(rig.base)) * self.survey.spacing
        shift[list(self.survey.level.merged)] = 0.0
        return self.own(np.clip(rig.base + shift, rig.low, rig.high))

    def span(
        self, point: Floats, direction: Floats, first: float, last: float, across: Floats
    ) -> tuple[float, float]:
        """The part of `point + t·direction`, first ≤ t ≤ last, with room for ± `across`."""
        low, high = room(point, direction, across, self.survey.rig.low, self.survey.rig.high)
        low, high = max(first, low), min(last, high)
        return (low, high) if high - low > (last - first) / 5 else (first, last)

    def line(
        self, point: Floats, direction: Floats, first: float, last: float, shape: tuple[int, int]
    ) -> Shot:
        """A line scan, repeated in every row."""
        self.check_budget()
        nowhere = np.zeros(len(point))
        first, last = self.span(point, direction, first, last, nowhere)
        centre = point + direction * ((first + last) / 2)
        return Shot(centre, direction * (last - first), nowhere, shape)

    def check_budget(self) -> None:
        survey = self.survey
        budget = survey.sizes.budget(len(self.inside))
        if survey.rig.pixels > budget:
            raise survey.failure(
                self.dot,
                f"the budget of {budget / MAP_PIXELS:.0f} maps ran out. Improve the readout's "
                "signal, or raise tuning.maps_per_dot.",
            )
