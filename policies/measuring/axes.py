"""The virtual gates along which a measurement moves, and the room that they have."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from orthogate.arrays import Floats, Ints, Mask
from orthogate.device import Device
from orthogate.estimation.transitions import Signature
from policies.measuring.sweeps import Reading, Sweeps, T, Work
from policies.planning.sizes import Sizes, whole
from policies.steps import Fitted, Stage

STILL = 1e-9  # a smaller part of a direction does not move its gate
# Of a neighbour entry, the part that comes with the dot's own charge. It is near 0 where mutual
# capacitances are small, and up to 0.9 where they are large.
MUTUAL_PART = 0.6


class Lost(Exception):
    """A line is not where, or what, it was taken for. The text says how it showed."""


class Cramped(Lost):
    def __init__(self) -> None:
        super().__init__("its gates' limits leave no room to sweep across its line")


class TooFaint(Lost):
    """The text says by what factor to integrate longer."""


def attempt(work: Work[T]) -> Work[T | Lost]:
    """The result, or what went wrong, so that measurements beside this one go on."""
    try:
        return (yield from work)
    except Lost as lost:
        return lost


@dataclass(frozen=True, eq=False)
class Axes:
    """What is known of G at one moment. Measurements read it, and return what they find."""

    device: Device
    sizes: Sizes
    level: int  # of the walk
    stage: Stage
    rows: Floats  # G at this level, as well as it is known
    doubt: Floats  # [dot, gate]: the error bar of that row's slope against each virtual gate
    stepped: Mask  # [dot, gate]: the entries that are to be measured
    deferred: Mask  # [dot, gate]: those whose gate's dot will show its own edges later on
    spacing: Floats  # between each dot's lines: as measured, or else as guessed
    charged: Mask  # gates whose dot is there to take electrons, and so to kick the others
    low: Floats  # no ray goes beyond these
    high: Floats
    seed: int

    @cached_property
    def virtual(self) -> Floats:
        """Row j is the change of the gates that moves virtual gate j by 1 V, and no other."""
        return np.linalg.inv(self.rows).T.astype(np.float64)

    @cached_property
    def distance(self) -> Ints:
        return self.device.distance

    @cached_property
    def additions(self) -> Floats:
        return self.device.additions

    @cached_property
    def swing(self) -> Floats:
        """How far a measurement may reach to either side, with a little to spare."""
        return 0.97 * self.device.swings

    @property
    def names(self) -> list[str]:
        return self.device.names

    def rng(self, *salt: int) -> np.random.Generator:
        """Seeded, so that a run can be replayed."""
        return np.random.default_rng([self.seed, *(abs(one) * 2 + (one < 0) for one in salt)])

    def onward(self, dot: int, but: int | None = None) -> Floats:
        """The dot's virtual gate, with the other dots raised by what its next electron will take.

        That leads from the middle of a cell to the middle of a face. A held sensor, `but`, stays.
        """
        push = MUTUAL_PART * self.rows[:, dot] * self.charged
        if but is not None:
            push[but] = 0.0
        push[dot] = 1.0
        return push @ self.virtual

    def room(self, point: Floats) -> Floats:
        """How far each gate may go both ways, in one measurement around `point`."""
        return np.clip(np.minimum(point - self.low, self.high - point), 0, self.swing)

    def allowed(self, point: Floats, direction: Floats) -> tuple[float, float]:
        """The least and the greatest t for which `point + t·direction` keeps to the bounds."""
        moved = np.abs(direction) > STILL
        ends = (np.array([self.low, self.high]) - point)[:, moved] / direction[moved]
        return float(ends.min(axis=0).max()), float(ends.max(axis=0).min())

    def longest(self, direction: Floats) -> float:
        """The longest ray that max_swing allows."""
        return 2 * float((self.swing / (np.abs(direction) + STILL)).min())

    def span(
        self, point: Floats, direction: Floats, first: float, last: float
    ) -> tuple[float, float]:
        """The part of `point + t·direction`, from t = first to last, that one ray can cover."""
        least, most = self.allowed(point, direction)
        return self._within_swing(direction, max(first, least), min(last, most))

    def _within_swing(self, direction: Floats, first: float, last: float) -> tuple[float, float]:
        if last - first > (longest := self.longest(direction)):  # keep what is nearest the point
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
            raise Cramped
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
        kind: Literal["search", "cloud", "hold", "test"],
        dot: int,
        title: str,
        refusal: str | None = None,
        **figures: float,
    ) -> Fitted:
        about = reading.frame, self.stage, kind, reading.channel, title, (self.names[dot], "")
        return Fitted(*about, [], refusal, figures, reading.rows)
