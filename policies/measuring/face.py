"""A face of the cell: where one dot takes or gives an electron, and how that shows."""

from dataclasses import dataclass, field, replace

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.estimation.transitions import Signature
from policies.measuring.axes import Axes
from policies.measuring.sensor import FLANK, Drift, Hold, Peak
from policies.measuring.sweeps import Reading, Sweeps, Work

SETBACK = 3.0  # widths from a step back to where its sensor is looked at
HALF_FACE = 0.38  # spacings from the middle of a face to its edge, beside a typical kick
# No fit can tell a ramp of smeared edges from a slope. Such a kick tilts a cloud by 0.6 of its size
# over the cloud's. With its chance and its spread, that is:
SMEARED = 0.22
STILL_SMEARED = 0.4  # the share of that which is left once an edge has shown faintly
OCCUPIED = 0.22  # the share of an electron that a box has on its flank
INHERITED = 0.8  # of a sensor's reach, which the kicks of the measured dot shorten


@dataclass(frozen=True, eq=False)
class Face:
    dot: int
    side: int  # 1 above the cell on the dot's virtual gate, and -1 below it
    point: Floats  # on the face, and once it is centred, as far as can be from its edges
    signature: Signature
    channel: int
    hold: Hold | None  # the sensor through which it shows, unless a readout sees it
    row: Floats  # the dot's row, with what this face has shown of it
    doubt: Floats  # the error bar of its slope against each virtual gate
    reach: Floats  # how far each virtual gate may go from the point; NaN where that was not tried
    edged: Mask  # where that is because the gate's dot was seen to take or give an electron
    # The largest kick of each gate's dot that may yet lie within that reach, in volts. It is 0
    # where its edges showed beyond doubt, and infinite where none was looked for.
    unseen: Floats
    excess: float = 0.0  # volts by which its rays scatter, beyond what white noise explains
    bend: Floats | float = 0.0  # the part of each slope near its middle that is not crosstalk
    tunnel: Floats | float = 0.0  # τ of that bend toward each gate's dot, in square volts
    centred: bool = False
    far_end: "Face | None" = None  # the same face through a second box, or at the next peak
    drift: Drift = field(default_factory=Drift)

    @classmethod
    def found(
        cls,
        axes: Axes,
        dot: int,
        side: int,
        point: Floats,
        signature: Signature,
        channel: int,
        hold: Hold | None = None,
    ) -> "Face":
        unknown = np.full(len(point), np.nan)
        edges = unknown, unknown > 0, np.full(len(point), np.inf)
        row, doubt = axes.rows[dot], axes.doubt[dot]
        return cls(dot, side, point, signature, channel, hold, row, doubt, *edges)

    @property
    def peak(self) -> Peak:
        """This face of a box or of a charge sensor, as something to hold."""
        return Peak(self.dot, self.signature, self.channel, self.drift, self.tunnel)

    @property
    def held(self) -> int | None:
        return self.hold.peak.dot if self.hold else None

    @property
    def kick(self) -> float:
        """The widths by which its step moves the held peak, if that is a Lorentzian."""
        assert self.hold is not None
        dimmed = abs(self.signature.height / self.hold.peak.signature.height)
        left = 1 / (1 + 4 * FLANK**2) - 0.9 * dimmed
        return float(np.sqrt(1 / max(left, 0.07) - 1) / 2 - FLANK)

    def moved(self, by: Floats) -> "Face":
        return replace(self, point=self.point + by, far_end=self.far_end and self.far_end.moved(by))

    def amid(self, sensor: "Face") -> "Face":
        """This face, with its sensor's edges: a peak shows small kicks better than a step does."""
        reach = np.where(sensor.edged, INHERITED * sensor.reach, np.nan)
        unseen = np.where(sensor.edged & (sensor.unseen == 0), 0.0, np.inf)
        return replace(self, reach=reach, edged=sensor.edged, unseen=unseen)

    def beside(self, axes: Axes, other: "Face") -> "Face":
        """This face, moved to where the face of a neighbour has shown edges that this one hid.

        Dots that kick a face alike, and each other much more, smear their edges into a ramp.
        """
        reach, inside = other.reach.copy(), np.zeros(len(self.point))
        taken = other.edged & (other.unseen == 0)
        taken[other.dot], reach[other.dot] = True, HALF_FACE * axes.spacing[other.dot]
        inside[other.dot] = -other.side * 0.45 * axes.spacing[other.dot]
        taken &= axes.charged & (self.unseen > 0)
        taken[[self.dot, self.dot if self.held is None else self.held]] = False
        gates = np.flatnonzero(taken).tolist()
        shift = (axes.rows @ (other.point - self.point) + inside)[gates]
        return replace(
            self,
            point=self.point + shift @ self.along(axes, gates),
            reach=np.where(taken, reach, self.reach),
            edged=self.edged | taken,
            unseen=np.where(taken, 0.0, self.unseen),
            centred=False,
        )

    def spoilt(self) -> "Face":
        """This face, marked as too ragged to be chosen for a test."""
        return replace(self, excess=self.excess + self.signature.width / 5)

    def doubting(self, gate: int) -> "Face":
        """This face, with no edge known toward the dot of that gate."""
        other = np.arange(len(self.point)) != gate
        return replace(self, unseen=np.where(other, self.unseen, np.inf), edged=self.edged & other)

    def gates(self, axes: Axes) -> list[int]:
        """Those whose entries a cloud on this face measures."""
        return [j for j in np.flatnonzero(axes.stepped[self.dot]).tolist() if j != self.held]

    def along(self, axes: Axes, gates: list[int]) -> Floats:
        """For each of these virtual gates, the step that stays on the face: [gate, gate]."""
        steps, across = axes.virtual[gates], axes.virtual[self.dot]
        return steps - np.outer(steps @ self.row / (across @ self.row), across)

    def tilted(self, axes: Axes, gates: list[int], slopes: Floats) -> Floats:
        """The row, if the face rises by `slopes` along those steps."""
        row = self.row - slopes @ axes.rows[gates]
        return row / row[self.dot]

    def hidden_kicks(self, axes: Axes) -> Floats:
        """Volts by which each gate's dot may kick it. None exceeds the gate's pull in a spacing."""
        expected = np.abs(axes.rows[self.dot]) * (self.doubt > np.abs(self.row) / 2)
        pull = np.maximum(np.abs(self.row), expected)
        return np.minimum(self.unseen, pull * axes.spacing) * axes.charged

    def smear(self, axes: Axes, gates: list[int], size: Floats) -> Floats:
        """The rms that kicks which leave no trace add to a slope, over offsets of this `size`."""
        share = np.where(self.edged[gates], STILL_SMEARED, 1.0)
        return SMEARED * share * self.hidden_kicks(axes)[gates] / size

    def leak(self, axes: Axes) -> Floats:
        """The rms that each slope gains because a held box slides on its flank, and so pushes."""
        if self.hold is None or not axes.charged[box := self.hold.peak.dot]:
            return np.zeros(len(self.row))
        tunnel = self.hold.peak.tunnelling(self.dot)
        share = OCCUPIED * min(self.kick, 1.0) + tunnel / (tunnel + self.hold.width**2 / 2)
        return np.asarray(share * axes.doubt[box] * axes.stepped[self.dot])

    def blurred(self, axes: Axes, least: float) -> Signature:
        """A step may be looked for with a filter of `least` addition voltages, however sharp."""
        if self.signature.shape == "ridge":
            return self.signature
        width = max(self.signature.width, least * axes.additions[self.dot])
        return replace(self.signature, width=width)

    def title(self, axes: Axes) -> str:
        held = "" if self.held is None else f", {axes.names[self.held]} held"
        return axes.names[self.dot] + held

    def setback(self, axes: Axes) -> Floats:
        """From the face to where its sensor is on the flank, and its dot well clear of the line."""
        assert self.hold is not None
        spacing = axes.spacing[self.dot]
        back = np.clip(SETBACK * self.signature.width, 0.1 * spacing, 0.2 * spacing)
        return np.asarray(-self.hold.side * back * axes.virtual[self.dot])

    def take(
        self, axes: Axes, wanted: list[Sweeps], *, trim: bool = True
    ) -> Work[tuple[Floats, list[Reading]]]:
        """Take these rays. Returns the face's point too, which a trim may have moved."""
        if self.hold is None:
            return self.point, (yield wanted)
        if not trim:
            return self.point, (yield self.hold.carry(axes, wanted))
        shift, readings = yield from self.hold.keep(axes, self.point + self.setback(axes), wanted)
        return self.point + shift, readings
