"""Run several measurements side by side, so that the instrument never waits for analysis.

A lane is a generator that yields `Shot`s and is sent `Picture`s. While one lane thinks, the scans
of the others are queued. Lanes that lie far apart, on different resonators, share their scans.
"""

from collections import deque
from collections.abc import Generator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from hal.scan import Frame, Scan
from orthogate.arrays import Floats
from orthogate.device import Device
from policies.geometry import farthest, window
from policies.steps import Collect, Fitted, Move, Plan, Queue, Update

# Sites between two measured dots that may share a scan. Each moves gates up to 3 sites away, and
# crosstalk falls by about 3 for each site.
APART = 7
# A larger strip is taken half upward and half downward, so that drift does not tilt its line.
BOTH_WAYS = 9_000
# In pixels. A BRIEF scan is over before its analysis, so several in a row leave the instrument
# idle. They are queued at once, and longer ones only to keep this LEAD, which spreads them out.
BRIEF, LEAD = 2_000, 9_000


@dataclass(frozen=True, eq=False)
class Shot:
    centre: Floats
    across: Floats  # from the first column to the last
    up: Floats  # from the first row to the last; zero repeats a line scan
    shape: tuple[int, int]
    halves: bool = False  # two scans of half as many rows will do, averaged
    # Take this line scan here and again this far away, as near to the same moment as can be.
    # The picture then has two rows.
    hop: Floats | None = None

    @property
    def is_line(self) -> bool:
        return not self.up.any()


Picture = Frame
T = TypeVar("T")
Work = Generator[Shot | Update | Fitted, Any, T]


@dataclass(eq=False)
class Lane:
    dot: int
    resonator: int
    work: Work[None]
    shot: Shot | None = None


@dataclass(eq=False)
class _Turn:
    """The scans for one picture, and the lanes of a team that wait for it."""

    team: list[Lane]
    served: list[Lane]
    scans: list[Scan]

    @property
    def pixels(self) -> int:
        return self.scans[0].pixels * len(self.scans)


@dataclass
class Rig:
    """The instrument as a policy keeps track of it."""

    device: Device
    at: Floats  # the set voltages
    base: Floats  # where gates rest that a shot has no use for
    low: Floats  # the bounds of the present level
    high: Floats
    pixels: int = 0
    _ready: deque[_Turn] = field(default_factory=deque)
    _queued: deque[_Turn] = field(default_factory=deque)
    _collected: deque[Frame] = field(default_factory=deque)
    _outstanding: int = 0

    def run(self, lanes: list[Lane]) -> Plan[None]:
        for team in self._teams(lanes):
            yield from self._advance(team, team, None)
        while self._queued:
            turn = self._queued.popleft()
            while len(self._collected) < len(turn.scans):
                yield from self._collect()
            picture = _joined([self._collected.popleft() for _ in turn.scans])
            yield from self._advance(turn.team, turn.served, picture)

    def move(self, volts: Floats) -> Plan[None]:
        while self._outstanding:
            yield from self._collect()
        if (volts != self.at).any():
            self.at = volts
            yield Move(volts)

    def _collect(self) -> Plan[None]:
        frame = yield Collect()
        data = np.ascontiguousarray(frame.data, dtype=np.complex64)
        self._collected.append(frame if data is frame.data else replace(frame, data=data))
        self._outstanding -= 1

    def _teams(self, lanes: list[Lane]) -> list[list[Lane]]:
        distance = self.device.distance
        teams: list[list[Lane]] = []
        for lane in lanes:
            for team in teams:
                if all(
                    distance[lane.dot, other.dot] >= APART and lane.resonator != other.resonator
                    for other in team
                ):
                    team.append(lane)
                    break
            else:
                teams.append([lane])
        return teams

    def _advance(self, team: list[Lane], served: list[Lane], picture: Picture | None) -> Plan[None]:
        """Let the served lanes work until they need a scan, and queue the team's next one."""
        for lane in served:
            try:
                step = lane.work.send(picture)
                while not isinstance(step, Shot):
                    yield step
                    step = next(lane.work)
                lane.shot = step
            except StopIteration:
                lane.shot = None
        if waiting := [(lane, lane.shot) for lane in team if lane.shot is not None]:
            if len(waiting) > 1:
                # Line scans are cheap and go first, so that the strips after them can be shared.
                waiting = [one for one in waiting if one[1].is_line] or waiting
                waiting = [one for one in waiting if one[1].hop is not None][:1] or waiting
            scans = self._scans([shot for _, shot in waiting])
            turn = _Turn(team, [lane for lane, _ in waiting], scans)
            self.pixels += turn.pixels
            if turn.pixels < BRIEF:
                yield from self._queue(turn)
            else:
                self._ready.append(turn)
        while self._ready and sum(turn.pixels for turn in islice(self._queued, 1, None)) < LEAD:
            yield from self._queue(self._ready.popleft())

    def _queue(self, turn: _Turn) -> Plan[None]:
        bottom, top = turn.scans[0].bounds()
        if len(turn.scans) > 2:  # a hop; the halves of a strip cover the same ground
            there = turn.scans[1].bounds()
            bottom, top = np.minimum(bottom, there[0]), np.maximum(top, there[1])
        if farthest(bottom, top, self.at) > self.device.max_swing:
            yield from self.move((bottom + top) / 2)
        for scan in turn.scans:
            self._outstanding += 1
            yield Queue(scan)
        self._queued.append(turn)

    def _scans(self, shots: list[Shot]) -> list[Scan]:
        first = shots[0]
        centre, across, up, (rows, columns) = first.centre, first.across, first.up, first.shape
        for shot in shots[1:]:
            centre, across, up = (
                centre + shot.centre - self.base,
                across + shot.across,
                up + shot.up,
            )
            rows, columns = max(rows, shot.shape[0]), max(columns, shot.shape[1])
        twice = rows * columns > BOTH_WAYS and any(shot.halves for shot in shots)
        if twice:
            rows = max(shot.shape[0] // (2 if shot.halves else 1) for shot in shots)
        if (hop := first.hop) is not None:
            centre, up, rows = centre + hop / 2, hop, 2
        bounds = window(centre, self.low, self.high, 0.999 * self.device.max_swing)
        scan = Scan.around(centre, across, up, (rows, columns)).within(*bounds)
        if hop is not None:
            return [Scan(scan.at(end, 0), scan.fast, 0 * hop, first.shape) for end in (0, 1, 1, 0)]
        if not twice:
            return [scan]
        return [scan, Scan(scan.at(rows - 1, 0), scan.fast, -scan.slow, scan.shape)]


def _joined(frames: list[Frame]) -> Picture:
    """One scan as it is; two as the halves of a strip; four as a hop there and back."""
    first = frames[0]
    if len(frames) == 1:
        return first
    if len(frames) == 2:
        both = first.data + frames[1].data[:, ::-1]
        both.view(np.float32)[...] *= 0.5
        return Picture(first.index, first.scan, both)
    a, b, c, d = (frame.data.mean(axis=1, dtype=np.complex128) for frame in frames)
    start, hop = first.scan.start, frames[1].scan.start - first.scan.start
    scan = Scan(start, first.scan.fast, hop, (2, first.scan.shape[1]))
    return Picture(first.index, scan, (np.stack([a + d, b + c], axis=1) / 2).astype(np.complex64))
