"""How the fast lines play a set of rays, while the DC lines stay where they are.

A fast line plays d, the distance of a pixel from the DC voltage. A bias tee passes d only if it is
sent d + q, where q = ∫d dt/τ is the voltage on its capacitor. So that q stays small, and is zero
again for the next call, rays are played in blocks. A rest follows each block, in which nothing is
read and each gate sits on the other side of its DC voltage until its capacitor is empty.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hal.racks.settings import FastLine
from hal.scan import Rays
from orthogate.arrays import Floats, Mask

QCM_VOLTS = 2.5  # the largest output, into 50 Ω
FULL_SCALE = 2**15
MOST_BINS = 131_072  # for a sequencer, in the firmware with the least memory
# A QCM's 16,384 instructions hold this many rays and rests, at five for a ray and seven for a rest.
MOST_RAYS, MOST_RESTS = 2800, 300
LONGEST_PART = (
    0.25  # seconds of rays; a program is never stopped half-way, so an abort waits for it
)
# A gate with less room for its rests than this share of its sweep would rest for too long.
LEAST_ROOM = 0.25


class Unplayable(Exception):
    """The rack cannot play this scan. The text says what to change."""


@dataclass(frozen=True, eq=False)
class Block:
    """Rays that follow one another without a gap, and the rest after them."""

    starts: Floats  # [ray, gate], in volts from the DC voltages
    steps: Floats
    columns: int
    rest: int  # in pixel times
    resting: Floats  # where each gate is meanwhile

    @property
    def pixels(self) -> int:
        return len(self.starts) * self.columns


Part = list[Block]  # what one run of the sequencers plays


class FastLines:
    """Arrays are over the gates, and voltages are those at the chip."""

    def __init__(
        self,
        names: list[str],
        dac_step: Floats,
        reach: Floats,
        bias_tees: list[float | None],
        pixel_time: float,
        deepest_rest: Floats | float = np.inf,
    ) -> None:
        self.names, self.dac_step, self.reach = names, dac_step, reach
        self._pixel_time, self._deepest_rest = pixel_time, deepest_rest
        # The share of d that one pixel adds to q.
        self.droop = np.array([pixel_time / (seconds or np.inf) for seconds in bias_tees])

    @classmethod
    def of_qcms(cls, lines: dict[str, FastLine], pixel_time: float) -> "FastLines":
        step = np.array([line.gain for line in lines.values()]) * QCM_VOLTS / FULL_SCALE
        reach = step * (FULL_SCALE - 4)  # the rest is for rounding
        return cls(list(lines), step, reach, [line.bias_tee for line in lines.values()], pixel_time)

    def beyond_reach(self, rays: Rays, dc: Floats, window: tuple[Floats, Floats]) -> Mask:
        """The gates whose DC lines have to move, because their fast lines cannot play the rays."""
        low, high = self._outputs(rays.starts - dc, rays.steps, rays.columns)
        bottom, top = rays.bounds()
        cramped = (dc - window[0] < LEAST_ROOM * (top - dc)) | (
            window[1] - dc < LEAST_ROOM * (dc - bottom)
        )
        swept = np.maximum(top - dc, dc - bottom) > self.dac_step
        return (np.maximum(high, -low).max(axis=0) > self.reach) | (
            cramped & swept & (self.droop > 0)
        )

    def parts(self, rays: Rays, dc: Floats, window: tuple[Floats, Floats]) -> list[Part]:
        """The rays in their order. No gate leaves the window, in a rest or if the program stops."""
        columns = rays.columns
        if columns > MOST_BINS:
            raise Unplayable(
                f"a row of {columns} pixels does not fit a sequencer's {MOST_BINS} bins"
            )
        # An output is rounded to its DAC's steps, so a ray stops one step short of the window.
        inside = rays.within(
            np.minimum(window[0] + self.dac_step, dc), np.maximum(window[1] - self.dac_step, dc)
        )
        starts, steps = inside.starts - dc, inside.steps
        most = int(
            np.clip(min(MOST_BINS, LONGEST_PART / self._pixel_time) // columns, 1, MOST_RAYS)
        )
        parts: list[Part] = []
        for first in range(0, len(starts), most):
            share = slice(first, first + most)
            blocks = list(
                self._blocks(starts[share], steps[share], columns, dc - window[0], window[1] - dc)
            )
            parts += [blocks[k : k + MOST_RESTS] for k in range(0, len(blocks), MOST_RESTS)]
        return parts

    def _blocks(
        self, starts: Floats, steps: Floats, columns: int, below: Floats, above: Floats
    ) -> Iterator[Block]:
        low, high = self._outputs(starts, steps, columns)
        self._check_range(np.maximum(high, -low).max(axis=0))
        sums = columns * (starts + steps * (columns - 1) / 2) * (self.droop > 0)
        # A rest takes no gate farther from its DC voltage than the rays do.
        farthest = np.maximum(np.abs(starts), np.abs(starts + steps * (columns - 1))).max(axis=0)
        farthest = np.minimum(farthest, self._deepest_rest)
        down, up = (np.minimum(farthest, room - 4 * self.dac_step) for room in (below, above))
        first = 0
        while first < len(starts):
            after = np.cumsum(sums[first:], axis=0) * self.droop
            before = after - sums[first:] * self.droop
            fits = (high[first:] + before <= self.reach) & (low[first:] + before >= -self.reach)
            # If the output fell to zero, the gate would be at -q.
            fits &= (after <= np.minimum(below, self.reach)) & (
                -after <= np.minimum(above, self.reach)
            )
            misfits = np.flatnonzero(~fits.all(axis=1))
            end = first + max(1, int(misfits[0])) if len(misfits) else len(starts)
            owed = sums[first:end].sum(axis=0)
            room = np.where(owed > 0, down, up)
            owed[(np.abs(owed * self.droop) < self.dac_step / 10) | (room < self.dac_step)] = 0
            rest = int(np.ceil((np.abs(owed) / np.maximum(room, self.dac_step)).max()))
            yield Block(starts[first:end], steps[first:end], columns, rest, -owed / max(rest, 1))
            first = end

    def _outputs(self, starts: Floats, steps: Floats, columns: int) -> tuple[Floats, Floats]:
        """The lowest and the highest d + q along each ray, if it starts with no q."""
        level, slope, bend = parabola(starts, steps, self.droop)
        turn = np.divide(-slope, bend, np.zeros_like(slope), where=np.abs(bend) > 1e-30) + 0.5
        places = (0, columns - 1, np.clip(turn, 0, columns - 1))
        outputs = np.array([level + slope * c + bend * c * (c - 1) / 2 for c in places])
        return outputs.min(axis=0), outputs.max(axis=0)

    def _check_range(self, needed: Floats) -> None:
        for k in np.flatnonzero(needed > self.reach)[:1]:
            cause = ", with its bias-tee correction" if self.droop[k] else ""
            raise Unplayable(
                f"{self.names[k]} would need {needed[k] / self.reach[k]:.3g} times the range "
                f"of its output{cause}. Lower max_swing or pixel_time, or use less attenuation"
            )


def parabola(starts: Floats, steps: Floats, droop: Floats) -> tuple[Floats, Floats, Floats]:
    """d + q along a ray: its first value, its first change, and the change of that change."""
    return starts * (1 + droop / 2), steps + droop * (starts + steps / 2), droop * steps
