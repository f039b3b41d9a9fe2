"""What a run would do, and what it would cost."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from orthogate.arrays import Floats
from orthogate.device import Device
from policies.planning.pairs import bonds
from policies.planning.route import (
    MOST_COMPENSATION,
    Level,
    bounds,
    carry_target,
    field_of,
    home,
    listed,
    route,
    second_point,
)
from policies.planning.sizes import PICTURE_SIDE, Sizes
from policies.settings import Tuning


class _Row(NamedTuple):
    """What one row typically takes on an emulated chip, its check included."""

    pixels: int  # at an SNR of 8
    slow_pixels: int  # at an SNR of 20, on a rack whose pixels are slow
    turns: int  # calls of `rays`, which the rows of a stage share
    scans: float  # without `rays`: calls for each gate within two sites


DIRECT, SENSOR = _Row(32_000, 6_000, 13, 7.0), _Row(150_000, 10_000, 22, 12.0)
THROUGH_BOX, THROUGH_SENSOR = _Row(125_000, 22_000, 18, 11.5), _Row(400_000, 45_000, 20, 18.0)
SIGHTED = _Row(40_000, 6_000, 5, 2.0)
# The jobs that move the working point: what they add, their pixels beside a tune's, and more calls.
ROAMING = {
    "centre": (
        "centre: every dot, and every sensor's flank; then a count, if there is one",
        0.1,
        12,
    ),
    "fill": ("fill: empty every dot of its {}, count them back in, and centre it; then", 1.5, 35),
    "couple": ("couple: lever arms, couplings and barriers; then, with targets to set,", 4.0, 60),
}
ROAMED = 12.0  # addition voltages that the DC lines typically go one way, to empty dots or barriers


@dataclass(frozen=True, eq=False)
class Preview:
    stages: list[str]
    lowest: Floats  # no gate goes beyond these
    highest: Floats
    pixels: int  # expected; a faint or drifting chip takes more
    calls: int  # likewise
    moves: int  # ramps of the set voltages
    seconds: float


def preview(device: Device, tuning: Tuning, action: str = "tune") -> Preview:
    """What a job would do."""
    levels = route(device)
    stages = [f"outer: {listed(device, levels[0].direct)}"]
    for depth, level in enumerate(levels):
        if level.sensed:
            sensors = {s for offer in level.sensors.values() for s in offer}
            what = f"{listed(device, level.sensed)} through {listed(device, sensors)}"
            raised = f"extended: raise {listed(device, level.merged)}, then "
            stages.append((raised if depth else "sensed: ") + what)
    stages.append("verify: the final test of every row, and of the fast lines against the DC lines")
    origins = [device.operating]
    if (target := carry_target(device, tuning)) is not None:
        origins.append(second_point(device, target))
        stages.append("all of that again at a second point, to carry G to tuning.carry_to")
    lowest, highest = device.operating, device.operating
    at, travel = device.operating, 0.0
    for origin, level in product(origins, levels):
        base = home(device, level.merged, origin)
        turned = MOST_COMPENSATION * device.additions * bool(level.merged)
        lowest = np.minimum(lowest, field_of(device, level.merged, base - turned)[0])
        highest = np.maximum(highest, field_of(device, level.merged, base + turned)[1])
        travel, at = travel + float(np.abs(base - at).max()), base
    pixels, calls = (len(origins) * one for one in _typical(device, levels, Sizes(tuning)))
    moves = len(origins) * (2 * len(levels) + 4 * (len(levels) - 1))
    if action in ROAMING:
        words, share, more_calls = ROAMING[action]
        words = words.format("electrons" if device.sign > 0 else "holes")
        lowest, highest = _roaming(device, action, lowest, highest)
        stages, pixels = [words, *stages * (share >= 1)], round(pixels * share)
        calls = more_calls + calls * (share >= 1)
        moves += more_calls // 3
        travel += ROAMED * float(device.additions.max()) * (share >= 1)
    ramps = 2 * travel / device.ramp_rate if device.ramp_rate else 0.0
    seconds = pixels * tuning.pixel_time + calls * tuning.call_time + ramps
    return Preview(stages, lowest, highest, pixels, calls, moves, seconds)


def _roaming(device: Device, action: str, lowest: Floats, highest: Floats) -> tuple[Floats, Floats]:
    """Only the limits bound a job that counts electrons, or that sets barriers."""
    if action == "couple":
        bonds(device)
    low, high = bounds(device, frozenset())
    if action != "couple":
        barriers = device.indices(device.barriers)
        low[barriers], high[barriers] = lowest[barriers], highest[barriers]
    for level in route(device)[1:]:
        low[list(level.merged)], high[list(level.merged)] = (
            device.lowest[list(level.merged)],
            device.highest[list(level.merged)],
        )
    return np.minimum(low, lowest), np.maximum(high, highest)


def _typical(device: Device, levels: list[Level], sizes: Sizes) -> tuple[int, int]:
    """The pixels and the calls of a run."""
    pixels, calls, distance, dots = 0, 0.0, device.distance, device.dots
    for depth, level in enumerate(levels):
        stages = [
            {k: DIRECT if k in dots else SENSOR for k in level.direct},
            {
                k: THROUGH_BOX if by[0] in dots else THROUGH_SENSOR
                for k, by in level.sensors.items()
            },
            dict.fromkeys(level.sensed if depth else [], SIGHTED),
        ]
        for rows in stages:
            pixels += sum(row.slow_pixels if sizes.slow else row.pixels for row in rows.values())
            if sizes.tuning.rays:
                calls += max((row.turns for row in rows.values()), default=0)
            else:
                calls += sum(row.scans * (distance[k] <= 2).sum() for k, row in rows.items())
    pairs = sizes.pictures * int((distance[np.ix_(dots, dots)] == 1).sum()) // 2
    return pixels + pairs * PICTURE_SIDE**2, round(calls + pairs * (not sizes.tuning.rays))
