"""Whether a backend does what the interface says. Every call goes through the guard.

A scan's geometry can be judged only by its data, so the chip must show a line to each channel.
"""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hal.calibration.delay import measure_delay
from hal.calls import BackendFault
from hal.guard import Guard, NotArrived
from hal.probing import BROADEST, BROADEST_PEAK, Sight, band, first_dots, probe, sight
from hal.scan import Rays, Scan
from orthogate.arrays import Complexes, Floats

# Lines stand at about their full height in a second look, and at about none of it in another scan.
ALIKE = 0.5
# Two pairs of equal scans differ alike, to some 10 %. Lines that have moved add far more.
CHANGED = 1.3
SWAPPED = 1.5  # in the right order the ratio is below 1: a resonator sees its own dot best
NUDGE = 4  # tolerances by which each gate is moved: clear of its reading's noise
SLANT = 0.8  # of a second gate's step to the swept gate's: enough to move lines by several widths
SHAPES = ((1, 1), (1, 5), (5, 1), (3, 4))


@dataclass(frozen=True)
class Finding:
    rule: str
    problem: str | None  # None if the rule is kept


async def examine(guard: Guard, pixel_time: float) -> list[Finding]:
    """Starts and ends with the gates at `operating`, and stops at the first call that fails."""
    findings: list[Finding] = []
    try:
        await guard.ramp(guard.device.operating)
        async for finding in _Examination(guard, pixel_time).findings():
            findings.append(finding)
    except BackendFault as fault:
        findings.append(Finding("Every call gives a valid answer in time", f"{fault}."))
    finally:
        await guard.park()
    return findings


class _Examination:
    def __init__(self, guard: Guard, pixel_time: float) -> None:
        self._guard, self._device, self._pixel_time = guard, guard.device, pixel_time
        self._home = guard.device.operating
        self._sensor = not guard.device.reservoirs  # the first channel, which judges the geometry

    async def findings(self) -> AsyncIterator[Finding]:
        yield Finding("Each gate reads back what it is set to", await self._read_back())
        yield Finding("Scans of any shape leave the gates as they were", await self._shapes())
        lines, problem = await self._resonators()
        yield Finding("Channels come in the order of `reservoirs`, then `sensors`", problem)
        if not lines:
            return
        line = lines[0]
        yield Finding("Every row runs the same way", await self._rows(line))
        yield Finding("Each pixel is read when it is played", await self._on_time(lines))
        yield Finding("`slow` steps from row to row, as `fast` does", await self._columns(line))
        yield Finding("`start` is absolute", await self._absolute(line))
        yield Finding("Every gate follows its part of a vector", await self._compensated(line))
        if self._guard.has_rays:
            yield Finding("Each ray has its own start and step", await self._rays(line))

    async def _read_back(self) -> str | None:
        guard, device = self._guard, self._device
        for k, name in enumerate(device.names):
            try:
                await guard.ramp(self._moved(k, NUDGE * guard.tolerance))
            except NotArrived as fault:
                await guard.ramp(self._home)
                return f"When {name} was moved, the {fault}."
        await guard.ramp(self._home)
        return None

    async def _shapes(self) -> str | None:
        fast, slow = (self._moved(k, NUDGE * self._guard.tolerance) - self._home for k in (0, 1))
        for shape in SHAPES:
            await self._guard.scan(Scan(self._home + fast, fast, slow, shape))
            if astray := self._guard.astray(await self._guard.read()):
                return f"After a scan of shape {shape}, {astray}. Go back before returning."
        return None

    async def _resonators(self) -> tuple[list[Scan], str | None]:
        """Also returns the scan in which each channel saw its lines."""
        device, scans, sights = self._device, [], []
        names, dots = device.channels, first_dots(device)
        for dot in dots:
            scan, data = await self._guard.scan(probe(device, self._home, [dot], self._pixel_time))
            scans.append(scan)
            sights.append(
                [
                    sight(rows, name in device.sensors)
                    for name, rows in zip(names, data, strict=True)
                ]
            )
        strength = np.array([[np.linalg.norm(seen.banded) for seen in row] for row in sights])
        fronts = device.touching() + [[gate] for gate in device.sensor_gates]
        for own, other in combinations(range(len(names)), 2):
            # In these products, each resonator's own gain cancels.
            straight = strength[own, own] * strength[other, other]
            crossed = strength[own, other] * strength[other, own]
            # Between adjacent dots, crosstalk shows as many lines as a swap would.
            if crossed > SWAPPED * straight and device.distance[dots[own], fronts[other]].min() > 1:
                return [], (
                    f"{names[own]} and {names[other]} each show the lines of the other's dots. "
                    "Check the order of the first axis."
                )
        for own, dot in enumerate(dots):
            if not sights[own][own].lines:
                return [], (
                    f"When {device.names[dot]} is swept, {names[own]} shows no line, so no scan's "
                    "geometry can be judged. Check the readout and the operating voltages."
                )
        return scans, None

    async def _rows(self, line: Scan) -> str | None:
        rows = await self._take(line)
        even, odd = self._band(rows[::2]), self._band(rows[1::2])
        if _likeness(even, odd) < _likeness(even, odd[::-1]):
            return "Every other row is reversed. If the rack sweeps in a snake, flip those rows."
        return None

    async def _on_time(self, lines: list[Scan]) -> str | None:
        for channel, (name, line) in enumerate(zip(self._device.channels, lines, strict=True)):
            delay = await measure_delay(self._guard, line, channel)
            if delay.late:
                return delay.in_words(name)
            if not delay.cleared:
                return f"The lines of {name} differ too much between two sweeps to tell."
        return None

    async def _columns(self, line: Scan) -> str | None:
        turned = Scan(line.start, line.slow, line.fast, line.shape[::-1])
        along, down = await self._look(line), sight((await self._take(turned)).T, self._sensor)
        if _likeness(along.banded, down.banded) < ALIKE:
            return "A sweep down the columns shows other lines than the same sweep along the rows."
        return None

    async def _absolute(self, line: Scan) -> str | None:
        """The guard may shift the second scan, so only the pixels that both share are compared."""
        before = await self._look(line)
        bottom, top = line.bounds()
        k = int(line.fast.argmax())
        target = self._home.copy()
        target[k] = np.clip(self._moved(k, (top[k] - bottom[k]) / 8)[k], bottom[k], top[k])
        await self._guard.ramp(target)
        scan, data = await self._guard.scan(line)
        await self._guard.ramp(self._home)
        shift = round((scan.start[k] - line.start[k]) / line.fast[k])
        after = sight(data[0], self._sensor).banded
        size = len(after) - abs(shift)
        shared = before.banded[max(shift, 0) :][:size], after[max(-shift, 0) :][:size]
        if np.allclose(scan.fast, line.fast, rtol=1e-3) and _likeness(*shared) < ALIKE:
            return "The same scan shows other lines once the set voltages differ. Do not add them."
        return None

    async def _compensated(self, line: Scan) -> str | None:
        """Sweeping a neighbour's gate as well must move the lines."""
        k = int(line.fast.argmax())
        others = [j for j in self._device.dots if j != k] or [
            j for j in range(len(self._home)) if j != k
        ]
        j = min(others, key=lambda j: np.linalg.norm(self._device.sites[j] - self._device.sites[k]))
        slanted = line.fast.copy()
        slanted[j] = SLANT * line.fast[k]
        scan, data = await self._guard.scan(Scan(line.start, slanted, line.slow, line.shape))
        alone = np.where(np.arange(len(slanted)) == k, scan.fast, 0.0)
        straight = Scan(scan.start, alone, scan.slow, scan.shape)
        once, again = [(await self._look(straight)).banded for _ in range(2)]
        if np.linalg.norm(once - sight(data[0], self._sensor).banded) <= CHANGED * np.linalg.norm(
            once - again
        ):
            names = self._device.names
            return f"Sweeping {names[j]} along with {names[k]} changes nothing. Sweep every gate."
        return None

    async def _rays(self, line: Scan) -> str | None:
        """The rows of a scan, with every other one run backward, must show the scan's lines."""
        count, columns = max(line.shape[0], 4), line.shape[1]
        back = (np.arange(count) % 2 == 1)[:, None]
        starts = np.where(back, line.at(0, columns - 1), line.start)
        rays = Rays(starts, np.where(back, -line.fast, line.fast), columns)
        before, rows = await self._look(line), await self._take(rays)
        if astray := self._guard.astray(await self._guard.read()):
            return f"After a call of `rays`, {astray}. Go back before returning."
        for seen in (rows[::2], rows[1::2, ::-1]):
            if _likeness(before.banded, self._band(seen)) < ALIKE:
                return (
                    "`rays` shows other lines than `scan` does along the same sweep. Take pixel "
                    "(r, c) at starts[r] + c*steps[r], and return the rays in the order given."
                )
        return None

    def _moved(self, k: int, by: float) -> Floats:
        """The operating point, with one gate moved toward the middle of its range."""
        low, high, volts = self._device.lowest[k], self._device.highest[k], self._home.copy()
        volts[k] += np.copysign(min(by, (high - low) / 2.1), (low + high) / 2 - volts[k])
        return volts

    async def _take(self, scan: Scan | Rays) -> Complexes:
        return (await self._guard.scan(scan))[1][0]

    async def _look(self, scan: Scan) -> Sight:
        return sight(await self._take(scan), self._sensor)

    def _band(self, rows: Complexes) -> Complexes:
        return band(rows.mean(axis=0), BROADEST_PEAK if self._sensor else BROADEST)


def _likeness(one: Complexes, other: Complexes) -> float:
    """How tall the lines of `one` stand in `other`. Noise between the lines does not count."""
    lines = np.abs(one) >= np.abs(one).max() / 2
    return float(np.vdot(one[lines], other[lines]).real / (np.linalg.norm(one[lines]) ** 2 or 1.0))
