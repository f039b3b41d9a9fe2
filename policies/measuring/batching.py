"""Turns what measurements ask for into as few calls of the rack as it allows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hal.scan import Frame, Rays, Scan
from orthogate.arrays import Complexes, Floats
from orthogate.device import Device
from policies.measuring.sweeps import Reading, Sweeps, T, Work
from policies.planning.sizes import Sizes, whole
from policies.steps import Move, Plan, Unmeasurable

# All rays of a call have one length, the one of these that wastes least. Longer ones are cut up.
LENGTHS = np.array([8, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 128, 192, 256])
# Pixels. Beyond this a ray is repeated, not slowed, so that 1/f noise cannot pass for a transition.
LONGEST = 128
MOST_RAYS, MOST_PIXELS = 16_000, 1_500_000  # in one call, unless a single request has more
INSIDE = 0.999  # of max_swing, so that the guard has nothing to trim
MARK = 12  # pixels by which a call's data is known again: noise never gives that many twice
RETAKES = 6  # of a call that returned an earlier call's data

Box = tuple[Floats, Floats]  # the lowest and the highest voltage of each gate


@dataclass
class Rack:
    """The instrument as a policy keeps track of it."""

    device: Device
    sizes: Sizes
    at: Floats  # the set voltages
    pixels: int = 0  # so far; the only clock that a policy has
    calls: int = 0
    delay: float | None = None  # pixels by which the readout is late, once that is measured
    stale: int = 0  # calls that returned an earlier call's data

    def __post_init__(self) -> None:
        self.swing = INSIDE * self.device.swings
        self._marks: dict[bytes, bytes] = {}  # how each call's data began, and its voltages

    def move(self, volts: Floats) -> Plan[None]:
        if (volts != self.at).any():
            self.at = volts
            yield Move(volts)

    def serve(self, work: Work[T], bounds: Box) -> Plan[T]:
        """Run a measurement to its end. No gate leaves the `bounds`."""
        answer = None
        while True:
            try:
                step = work.send(answer)
            except StopIteration as end:
                return end.value
            answer = (
                (yield from self._take(step, bounds)) if isinstance(step, list) else (yield step)
            )

    def _take(self, wanted: list[Sweeps], bounds: Box) -> Plan[list[Reading]]:
        boxes = {n: _box(one, bounds) for n, one in enumerate(wanted)}
        readings: dict[int, Reading] = {}
        while boxes:
            near = self._within_swing(boxes)
            if not near:
                yield from self.move(self._amid(list(boxes.values())))
                near = self._within_swing(boxes) or [next(iter(boxes))]
            lowest = np.maximum(bounds[0], self.at - self.swing)
            window = lowest, np.minimum(bounds[1], self.at + self.swing)
            if self.sizes.tuning.rays:
                near = near[: _fitting([wanted[n] for n in near])]
                taken = yield from self._as_rays([wanted[n] for n in near], window)
            else:
                taken = []
                for n in near:
                    taken.append((yield from self._as_scans(wanted[n], window)))
            for n, reading in zip(near, taken, strict=True):
                readings[n] = reading
                del boxes[n]
        return [readings[n] for n in range(len(wanted))]

    def _within_swing(self, boxes: dict[int, Box]) -> list[int]:
        low, high = self.at - self.swing, self.at + self.swing
        return [n for n, box in boxes.items() if ((box[0] >= low) & (box[1] <= high)).all()]

    def _amid(self, boxes: list[Box]) -> Floats:
        """Set voltages that serve the first box, and as many others as they can."""
        low, high = boxes[0]
        for bottom, top in boxes[1:]:
            wider = np.minimum(low, bottom), np.maximum(high, top)
            if (wider[1] - wider[0] < 2 * self.swing).all():
                low, high = wider
        stays = (low >= self.at - self.swing) & (high <= self.at + self.swing)
        return np.where(stays, self.at, (low + high) / 2)

    def _as_rays(self, wanted: list[Sweeps], window: Box) -> Plan[list[Reading]]:
        length, cuts = _common_length(wanted, self.sizes.ray_overhead)
        starts, steps, clocks, clock, late = [], [], [], self.pixels, self._late
        for one, (pieces, repeats) in zip(wanted, cuts, strict=True):
            step = one.direction * ((one.last - one.first) / (pieces * length))
            points = np.repeat(one.points.reshape(-1, len(step)), repeats, axis=0)
            points += one.first * one.direction + step / 2
            points = (points[:, None] + step * length * np.arange(pieces)[:, None]).reshape(
                -1, len(step)
            )
            if one.drift is not None:
                points += np.outer(clock - one.since + length * np.arange(len(points)), one.drift)
            span = (length + late - 1) * step
            starts.append(
                np.clip(points, window[0] - np.minimum(span, 0), window[1] - np.maximum(span, 0))
            )
            steps.append(np.broadcast_to(step, points.shape))
            clocks.append(clock + len(points) * length / 2)
            clock += len(points) * length
        rays = Rays(np.concatenate(starts), np.concatenate(steps), length + late)
        frame = yield from self._call(rays)
        readings, first = [], 0
        for one, (_, repeats), some, middle in zip(wanted, cuts, starts, clocks, strict=True):
            rows = first, first + len(some)
            data = frame.data[one.channel, rows[0] : rows[1]]
            readings.append(self._reading(one, data, repeats, middle, frame.index, rows))
            first = rows[1]
        return readings

    def _as_scans(self, one: Sweeps, window: Box) -> Plan[Reading]:
        """A scan for each line of rays. The repeats of a ray are spread along that line."""
        columns = _natural_length(one)
        repeats = max(1, round(one.pixels / columns))
        step = one.direction * ((one.last - one.first) / columns)
        began, frames = self.pixels, []
        for line in one.points if one.lined else one.points.reshape(-1, 1, len(step)):
            slow = (line[-1] - line[0]) / max(len(line) - 1, 1) / repeats
            start = line[0] - slow * (repeats - 1) / 2 + one.first * one.direction + step / 2
            if one.drift is not None:
                start, slow = (
                    start + (self.pixels - one.since) * one.drift,
                    slow + columns * one.drift,
                )
            scan = Scan(start, step, slow, (len(line) * repeats, columns + self._late))
            frames.append((yield from self._call(scan.within(*window))))
        data = np.concatenate([frame.data[one.channel] for frame in frames])
        rows = 0, frames[0].scan.shape[0]
        return self._reading(one, data, repeats, (began + self.pixels) / 2, frames[0].index, rows)

    def _call(self, scan: Scan | Rays) -> Plan[Frame]:
        """A digitiser that missed its trigger may hand over its last buffer, with no error."""
        asked = np.array([*scan.bounds(), self.at]).tobytes()
        for _ in range(RETAKES):
            self.pixels, self.calls = self.pixels + scan.pixels, self.calls + 1
            frame: Frame = yield scan
            mark = frame.data[0].ravel()[:MARK]
            noisy = len(np.unique(mark)) > MARK / 2
            if not noisy or self._marks.setdefault(mark.tobytes(), asked) == asked:
                return frame
            self.stale += 1
        raise Unmeasurable(
            f"The rack returned the same data for {RETAKES} calls in a row, so its buffer is "
            "stale. Check that the digitiser is triggered, and that it is read after each scan."
        )

    @property
    def _late(self) -> int:
        """Each ray runs on for so many pixels, and as many are dropped from its start."""
        return max(0, round(self.delay or 0))

    def _reading(
        self, one: Sweeps, data: Complexes, repeats: int, clock: float, *where: Any
    ) -> Reading:
        """Average the repeats, and neighbouring pixels too, down to about the columns asked for."""
        data = data[:, self._late :].reshape(*one.points.shape[:2], repeats, -1)
        taken = data.shape[3]
        factor, pitch = taken // one.columns, (one.last - one.first) / taken
        columns = taken // factor
        data = data[..., : columns * factor].sum(axis=2, dtype=np.complex128)
        if factor > 1:
            data = data.reshape(*data.shape[:2], columns, factor) @ np.ones(factor)
        places = (np.arange(columns) + 0.5) * factor + self._late - (self.delay or 0)
        averaged, volts = repeats * factor, one.first + places * pitch
        return Reading(data / averaged, volts, averaged, pitch, one.channel, clock, *where)


def _box(one: Sweeps, bounds: Box) -> Box:
    ends = one.first * one.direction, one.last * one.direction
    low = one.points.min(axis=(0, 1)) + np.minimum(*ends)
    high = one.points.max(axis=(0, 1)) + np.maximum(*ends)
    return np.clip(low, *bounds), np.clip(high, *bounds)


def _fitting(wanted: list[Sweeps]) -> int:
    """How many of these go into the next call."""
    pixels = np.cumsum([one.cost for one in wanted])
    rays = np.cumsum([one.cost / min(_natural_length(one), LONGEST / 2) for one in wanted])
    return max(1, int(np.count_nonzero((pixels <= MOST_PIXELS) & (rays <= MOST_RAYS))))


def _natural_length(one: Sweeps) -> int:
    if one.whole:
        return one.columns
    return one.columns * max(1, round(min(one.pixels, LONGEST) / one.columns))


def _common_length(wanted: list[Sweeps], overhead: float) -> tuple[int, list[tuple[int, int]]]:
    """The length of the call's rays. Each request's are cut into pieces of it, and repeated."""
    lengths = np.array([one.columns for one in wanted if one.whole][:1] or LENGTHS)[:, None]
    columns = np.array([one.columns for one in wanted])
    pixels = np.array([max(one.pixels, one.columns) for one in wanted])
    longest = np.array([one.columns if one.whole else LONGEST for one in wanted])
    pieces = np.maximum(-(-columns // lengths), np.rint(np.minimum(pixels, longest) / lengths))
    repeats = np.maximum(1, np.rint(pixels / (pieces * lengths)))
    waste = np.abs(pieces * repeats * lengths - pixels) + overhead * pieces * repeats
    rays = np.array([one.points.shape[0] * one.points.shape[1] for one in wanted])
    best = int(np.round(waste @ rays, 3).argmin())
    cuts = [(whole(a), whole(b)) for a, b in zip(pieces[best], repeats[best], strict=True)]
    return int(lengths[best, 0]), cuts
