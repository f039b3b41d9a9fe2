"""Each fast line's gain against its DC line.

A gate's DC line is stepped, and its fast line plays the opposite step. If the two match, a marker
stays where it is. The step starts small, and grows only while the fast line is about right.
"""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hal.calibration.markers import Marker
from hal.guard import Guard
from orthogate.arrays import Floats

STEPS = (0.025, 0.2, 1.6)  # in addition voltages
GROUPS = 32
# The fast line is varied until the marker moves this far either way, in addition voltages.
LEVER = 0.02
ABOUT_RIGHT = 0.25  # beyond this, the gain is reported as it is, and the step does not grow
# A fast line's gain scales its column of G. An error of 2 % is 0.01 on the largest entries.
WORTH_MENDING, SPOILING = 0.02, 0.1
SURE = 3.0  # standard deviations
USELESS = 0.2  # an error bar from which a gain counts as not measured


@dataclass(frozen=True)
class Gain:
    """Over the gain that is meant. Both are NaN if the gate moves no marker enough to tell."""

    value: float = np.nan
    sigma: float = np.nan
    lost: bool = False  # the two lines do not cancel at all
    doubted: bool = False  # one try found it far off, and the others were too faint to clear it

    def off_by(self, share: float) -> bool:
        # What is measured is 1/value, so the error bar of a large gain is lopsided.
        sure = abs(1 / self.value - 1) > SURE * self.sigma / self.value**2
        return self.lost or bool(sure and abs(self.value - 1) > share)

    @property
    def decided(self) -> bool:
        """Whether it is either shown to be wrong, or shown to be about right."""
        right = abs(self.value - 1) + SURE * self.sigma < ABOUT_RIGHT and not self.doubted
        return right or self.off_by(SPOILING)


async def measure_gain(
    guard: Guard, marker: Marker, gate: int, settling: Callable[[float], float]
) -> Gain:
    """`settling(step)` is the seconds to wait after a ramp, beyond what the guard waits.

    A faint marker misleads now and then, so a line is blamed only if two tries in three blame it.
    """
    tries = [await _try(guard, marker, gate, settling)]
    if tries[0].off_by(WORTH_MENDING):
        for _ in range(2):
            tries.append(await _try(guard, marker, gate, settling))
            if tries[-1].off_by(WORTH_MENDING):
                return tries[-1]
    best = min(tries[1:] or tries, key=lambda gain: np.nan_to_num(gain.sigma, nan=np.inf))
    return replace(best, doubted=tries[0].off_by(SPOILING) and not best.sigma < SPOILING / SURE)


async def _try(guard: Guard, marker: Marker, gate: int, settling: Callable[[float], float]) -> Gain:
    device, along = guard.device, np.eye(len(marker.volts))[gate]
    at, size = marker.volts[gate], device.additions[gate]
    rooms = device.highest[gate] - at, at - device.lowest[gate]
    side = 1 if rooms[0] >= rooms[1] else -1
    rules = list(device.gates.values())[gate]
    if rules.outward and rooms[rules.outward > 0] > 2 * size:
        side = -rules.outward  # away from where the dot would join its reservoir
    meant = rules.fast_gain or 1.0
    weak = min(meant, 1.0)  # a line that is meant to be weak is asked for more than arrives
    reach = min(0.6 * device.swings[gate], 0.9 * rooms[side < 0]) * weak
    gain, slope, wander = Gain(), 1.0, []

    async def positions(step: float, played: float, lever: float, moved: float) -> Floats:
        await guard.ramp(marker.volts + step * along)
        await asyncio.sleep(settling(abs(moved)))
        asked = marker.scan(GROUPS, (step - played / meant) * along, 2 * lever / meant * along)
        taken, data = await guard.scan(asked)
        whole = np.allclose(taken.start, asked.start, rtol=0, atol=1e-7)
        return marker.positions(data) if whole else np.full(GROUPS, np.nan)

    for share in STEPS:
        step = side * min(share * size, reach)
        wanted = LEVER * device.additions[marker.gate] / slope
        room = min(0.2 * device.swings[gate], 0.45 * min(rooms)) * weak
        lever = min(wanted, abs(step), 0.2 * size, room)
        assumed = gain.value if gain.off_by(0.0) else 1.0
        before = await positions(
            0.0, 0.0, lever, device.additions[marker.gate] * (share == STEPS[0])
        )
        during = await positions(step, step / assumed, lever, step)
        after = await positions(0.0, 0.0, lever, step)
        if not lever or np.isfinite(before + after).sum() < GROUPS / 4:
            still_there = np.isfinite(await positions(0.0, 0.0, 0.0, 0.0)).mean() > 0.75
            if still_there and share == STEPS[0]:  # so small a swing has thrown it out
                return Gain(lost=True)
            break
        if np.isfinite(during + before + after).sum() < GROUPS / 8:
            if abs(gain.value - 1) < SPOILING:
                break  # a few per cent of so large a step take the marker out of its window
            return Gain(lost=True)
        rise, rise_error = _middle(_rises((before + after) / 2) / (2 * lever / GROUPS))
        shift, shift_error = _middle(during - (before + after) / 2)
        wander.append(_middle(before - after)[0])
        if not abs(rise) > SURE * rise_error:
            # An open fast line leaves all of the DC step to move the marker.
            unsure = SURE * np.hypot(shift_error, np.sqrt(np.mean(np.square(wander))))
            most = (abs(rise) + SURE * rise_error) * abs(step)  # that the fast line may have undone
            if abs(shift) - unsure > most:
                return Gain(lost=True)
            slope = max(SURE * rise_error, 1e-6) if np.isfinite(rise_error) else 1.0
            if share > STEPS[0]:  # nothing would show if this line were far too strong
                break
            continue
        # The marker moves by `rise` for a volt on the fast line, and by rise/gain on the DC line.
        inverse = 1 / assumed + shift / (rise * step)
        errors = shift_error, np.sqrt(np.mean(np.square(wander))), shift * rise_error / rise
        sigma = float(np.linalg.norm(errors) / abs(rise * step))
        slope = abs(rise)
        if inverse < 2 * sigma:
            if 1 - inverse > max(SURE * sigma, ABOUT_RIGHT):
                return Gain(lost=True)  # far too strong, reversed, or wired to another gate
            continue
        gain = Gain(1 / inverse, sigma / inverse**2)
        if gain.off_by(ABOUT_RIGHT):
            return gain
    return gain if gain.sigma < USELESS else Gain()


def _rises(places: Floats) -> Floats:
    """The change from one group to the next, over spans that seldom hold another dot's step."""
    span = GROUPS // 4
    return (places[span:] - places[:-span]) / span


def _middle(values: Floats) -> tuple[float, float]:
    """The median and its error bar, of the values that are not NaN."""
    values = values[np.isfinite(values)]
    if len(values) < 3:
        return np.nan, np.nan
    median = float(np.median(values))
    return median, 1.86 * float(np.median(np.abs(values - median))) / np.sqrt(len(values))
