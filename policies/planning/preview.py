"""What a run would do, and what it would cost."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from orthogate.arrays import Floats
from orthogate.device import Device
from policies.planning.route import (
    MOST_COMPENSATION,
    Level,
    carry_target,
    field_of,
    home,
    listed,
    route,
    second_point,
)
from policies.planning.sizes import Sizes
from policies.settings import Tuning


@dataclass(frozen=True, eq=False)
class Preview:
    stages: list[str]
    lowest: Floats  # no gate goes beyond these
    highest: Floats
    pixels: int  # expected; a faint or drifting chip takes more
    calls: int  # likewise
    moves: int  # ramps of the set voltages
    seconds: float


def preview(device: Device, tuning: Tuning) -> Preview:
    """What `tune` would do."""
    levels = route(device)
    stages = [f"outer: {listed(device, levels[0].direct)}"]
    for depth, level in enumerate(levels):
        if level.sensed:
            sensors = {s for offer in level.sensors.values() for s in offer}
            what = f"{listed(device, level.sensed)} through {listed(device, sensors)}"
            raised = f"extended: raise {listed(device, level.merged)}, then "
            stages.append((raised if depth else "sensed: ") + what)
    stages.append("verify: every dot, in the new virtual gates")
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
    moves = len(origins) * 2 * (len(levels) - 1)
    ramps = 2 * travel / device.ramp_rate if device.ramp_rate else 0.0
    seconds = pixels * tuning.pixel_time + calls * tuning.call_time + ramps
    return Preview(stages, lowest, highest, pixels, calls, moves, seconds)


def _typical(device: Device, levels: list[Level], sizes: Sizes) -> tuple[int, int]:
    return 1, 1
