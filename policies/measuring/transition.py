"""A transition that is being measured."""

from dataclasses import dataclass, replace

import numpy as np

from orthogate.arrays import Floats
from orthogate.estimation.transitions import Signature
from policies.measuring.holding import Hold
from policies.measuring.regime import Regime, Spot
from policies.measuring.sweeps import Reading, Sweeps, Work

SETBACK = 3.0  # widths from a step back to where its sensor is looked at
FARTHEST_SETBACK = 0.2  # spacings


@dataclass(frozen=True, eq=False)
class Transition:
    spot: Spot
    hold: Hold | None
    row: Floats  # the dot's row, with what this transition has shown of it
    doubt: Floats  # of its slope against each virtual gate
    excess: float = 0.0  # volts by which its rays scatter, beyond what white noise explains

    @classmethod
    def at(cls, regime: Regime, spot: Spot, hold: Hold | None = None) -> "Transition":
        row, virtual = regime.estimate.expected(spot.dot, regime.depth), regime.virtual
        doubt = np.sqrt(np.abs(((virtual @ row.covariance) * virtual).sum(axis=1)))
        return cls(spot, hold, row.value, doubt)

    @classmethod
    def found(
        cls,
        regime: Regime,
        dot: int,
        point: Floats,
        signature: Signature,
        channel: int,
        hold: Hold | None = None,
    ) -> "Transition":
        unknown = np.full(len(point), np.nan)
        spot = Spot(
            dot, point, signature, channel, unknown, unknown > 0, np.full(len(point), np.inf)
        )
        if hold:
            spot = replace(spot, held=hold.sensor, side=hold.side)
        return cls.at(regime, spot, hold)

    @property
    def depth(self) -> float:
        """The share of its sensor's peak by which a step dims it."""
        assert self.hold is not None
        return abs(self.spot.signature.height / self.hold.peak.signature.height)

    def after(self, before: "Transition") -> "Transition":
        """This one, with what the one before has shown of the row, the edges and the noise."""
        moved = self.moved(
            reach=before.spot.reach, edged=before.spot.edged, unseen=before.spot.unseen
        )
        return replace(moved, row=before.row, doubt=before.doubt, excess=before.excess)

    def moved(self, **changes: object) -> "Transition":
        return replace(self, spot=replace(self.spot, **changes))  # type: ignore[arg-type]

    def along(self, regime: Regime, gates: list[int]) -> Floats:
        """For each of these virtual gates, the step that stays on the transition: [gate, gate]."""
        virtual = regime.virtual
        across = virtual[self.spot.dot]
        return virtual[gates] - np.outer(virtual[gates] @ self.row / (across @ self.row), across)

    def hidden_kicks(self, regime: Regime) -> Floats:
        """Volts by which each gate's dot may kick it. None exceeds the gate's pull in a spacing."""
        expected = regime.estimate.priors.mean[regime.depth][self.spot.dot]
        pull = np.maximum(np.abs(self.row), np.abs(expected) * (self.doubt > np.abs(self.row) / 2))
        return np.minimum(self.spot.unseen, pull * regime.spacing) * regime.charged

    def tilted(self, steering: Floats, gates: list[int], slopes: Floats) -> Floats:
        """The row, if the transition rises by `slopes` along those steps."""
        row = self.row - slopes @ steering[gates]
        return row / row[self.spot.dot]

    def title(self, regime: Regime) -> str:
        held = "" if self.hold is None else f", {regime.names[self.hold.sensor]} held"
        return regime.names[self.spot.dot] + held

    def take(
        self, regime: Regime, wanted: list[Sweeps], *, trim: bool = True
    ) -> Work[tuple[Floats, list[Reading]]]:
        """Take these rays. Returns the transition's point too, which a trim may have moved."""
        spot = self.spot
        if self.hold is None:
            return spot.point, (yield wanted)
        if not trim:
            return spot.point, (yield self.hold.carry(wanted))
        spacing = regime.spacing[spot.dot]
        back = np.clip(SETBACK * spot.signature.width, 0.1 * spacing, FARTHEST_SETBACK * spacing)
        return (yield from self.hold.keep(spot.point, back * regime.virtual[spot.dot], wanted))
