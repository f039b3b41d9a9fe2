"""Run several measurements side by side, so that the instrument never waits for analysis.

A lane is a generator that yields `Shot`s and is sent `Picture`s. While one lane thinks, the scans
of the others are queued. Lanes that lie far apart, on different resonators, share their scans.
"""

from collections import deque
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from hal.scan import Frame, Scan
from orthogate.arrays import Floats
from orthogate.device import Device
from policies.steps import Collect, Fitted, Move, Plan, Queue, Update

# Sites between two measured dots that may share a scan. Each moves gates up to 3 sites away, and
# crosstalk falls by about 3 for each site.
APART = 7
# A larger strip is taken half upward and half downward, so that drift does not tilt its line.
BOTH_WAYS = 9_000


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


@dataclass
class Rig:
    """The instrument as a policy keeps track of it."""

    device: Device
    at: Floats  # the set voltages
    base: Floats  # where gates rest that a shot has no use for
    low: Floats  # the bounds of the present level
    high: Floats
    pixels: int = 0
    _queued: deque[tuple[list[Lane], list[Lane], int]] = field(default_factory=deque)
    _collected: deque[Frame] = field(default_factory=deque)
    _outstanding: int = 0

    def run(self, lanes: list[Lane]) -> Plan[None]:
        for team in self._teams(lanes):
            yield from self._advance(team, team, None)
        while self._queued:
            team, served, scans = self._queued.popleft()
            while len(self._collected) < scans:
                yield from self._collect()
            picture = _joined([self._collected.popleft() for _ in range(scans)])
            yield from self._advance(team, served, picture)

    def move(self, volts: Floats) -> Plan[None]:
        while self._outstanding:
            yield from self._collect()
        if (volts != self.at).any():
            self.at = volts
            yield Move(volts)

    def _collect(self) -> Plan[None]:
        self._collected.append((yield Collect()))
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
        waiting = [(lane, lane.shot) for lane in team if lane.shot is not None]
        if not waiting:
            return
        # Line scans are cheap and go first, so that the strips that follow them can be shared.
        waiting = [(lane, shot) for lane, shot in waiting if shot.is_line] or waiting
        waiting = [(lane, shot) for lane, shot in waiting if shot.hop is not None][:1] or waiting
        scans = self._scans([shot for _, shot in waiting])
        ends = np.array([end for scan in scans[:2] for end in scan.bounds()])
        bottom, top = ends.min(axis=0), ends.max(axis=0)
        if max((top - self.at).max(), (self.at - bottom).max()) > self.device.max_swing:
            yield from self.move((bottom + top) / 2)
        for scan in scans:
            self.pixels += scan.pixels
            self._outstanding += 1
            yield Queue(scan)
        self._queued.append((team, [lane for lane, _ in waiting], len(scans)))

    def _scans(self, shots: list[Shot]) -> list[Scan]:
        centre = self.base + sum(shot.centre - self.base for shot in shots)
        across = np.sum([shot.across for shot in shots], axis=0)
        up = np.sum([shot.up for shot in shots], axis=0)
        rows, columns = (max(shot.shape[axis] for shot in shots) for axis in (0, 1))
        twice = rows * columns > BOTH_WAYS and any(shot.halves for shot in shots)
        if twice:
            rows = max(shot.shape[0] // (2 if shot.halves else 1) for shot in shots)
        if (hop := shots[0].hop) is not None:
            centre, up, rows = centre + hop / 2, hop, 2
        swing = 0.999 * self.device.max_swing
        middle = np.clip(centre, self.low, self.high)
        scan = Scan.around(centre, across, up, (rows, columns)).within(
            np.maximum(self.low, middle - swing), np.minimum(self.high, middle + swing)
        )
        if hop is not None:
            shape = shots[0].shape
            return [Scan(scan.at(end, 0), scan.fast, 0 * hop, shape) for end in (0, 1, 1, 0)]
        if not twice:
            return [scan]
        return [scan, Scan(scan.at(rows - 1, 0), scan.fast, -scan.slow, scan.shape)]


def _joined(frames: list[Frame]) -> Picture:
    """One scan as it is; two as the halves of a strip; four as a hop there and back."""
    first = frames[0]
    if len(frames) == 1:
        return first
    if len(frames) == 2:
        return Picture(first.index, first.scan, (first.data + frames[1].data[:, ::-1]) / 2)
    a, b, c, d = (frame.data.mean(axis=1) for frame in frames)
    start, hop = first.scan.start, frames[1].scan.start - first.scan.start
    scan = Scan(start, first.scan.fast, hop, (2, first.scan.shape[1]))
    return Picture(first.index, scan, np.stack([a + d, b + c], axis=1) / 2)
