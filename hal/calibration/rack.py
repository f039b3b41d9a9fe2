"""All of the measurements, in an order that starts with the smallest swings."""

import asyncio
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from hal.calibration.gains import ABOUT_RIGHT, Gain, measure_gain
from hal.calibration.lag import lag_after_a_step, lag_along_a_sweep
from hal.calibration.markers import Marker, find_marker
from hal.calibration.pace import Pace, measure_pace
from hal.guard import Guard
from hal.probing import first_dots, probe, sight
from hal.ramps import settling_time
from orthogate.arrays import Floats

# A rack that takes longer for a pixel steps its DC lines, and has no fast ones to compare.
SLOW_PIXEL = 2e-4
PATIENT = 0.3  # seconds after a step, while the lag is not known: three times a usual long one
# A pixel time that is this close to the measured one is true, and the rest is the data's transfer.
CREDIBLE = 6.0


@dataclass
class Calibration:
    pace: Pace
    lag: float | None = None  # seconds; 0 if none shows, and None if no line was found
    gains: dict[str, Gain] = field(default_factory=dict)

    @property
    def trustworthy(self) -> bool:
        """Whether the fast lines may be asked for a whole swing."""
        return not any(gain.off_by(ABOUT_RIGHT) for gain in self.gains.values())


async def calibrate(guard: Guard, centre: Floats, pixel_time: float, only_dc: bool) -> Calibration:
    """Starts with the gates at `centre`, and leaves them there, settled, unless it raises."""
    device, found = guard.device, Calibration(await measure_pace(guard, centre))

    def settling(step: float) -> float:
        lagging = device.model_copy(update={"filter_time": found.lag or 0.0})
        return max(0.0, settling_time(lagging, step) - settling_time(device, step))

    if only_dc or found.pace.pixel_time > SLOW_PIXEL:
        await _along_sweeps(guard, centre, found)
        return found
    pace = found.pace
    if 1 / CREDIBLE < pace.pixel_time / pixel_time < CREDIBLE:
        pace = Pace(pace.call_time, pixel_time)
    channels = list(enumerate(first_dots(device)))

    async def settled_marker(channel: int, gate: int) -> Marker | None:
        size = device.additions[gate]
        return await find_marker(guard, centre, channel, gate, settling(size / 10), settling(size))

    markers: dict[int, Marker | None] = {}
    for patience, (channel, gate) in product((0.0, PATIENT), channels):
        marker = await find_marker(guard, centre, channel, gate, patience, PATIENT)
        found.lag = await lag_after_a_step(guard, marker, pace) if marker else None
        if found.lag and (marker := await settled_marker(channel, gate)):
            # The first marker was still on its way when it was found.
            found.lag = await lag_after_a_step(guard, marker, pace) or found.lag
        if found.lag is not None:
            markers = {
                c: marker if c == channel else await settled_marker(c, k) for c, k in channels
            }
            break
    seen = [marker for marker in markers.values() if marker]
    distance, swept = device.distance, [marker.gate for marker in seen]
    span = np.linalg.norm(device.sites[:, None] - device.sites, axis=2)
    for gate in sorted(range(len(centre)), key=lambda gate: gate not in swept) if seen else ():
        # A marker is of no use if the fast line that sweeps it is far off.
        usable = [
            m for m in seen if not found.gains.get(device.names[m.gate], Gain()).off_by(ABOUT_RIGHT)
        ]
        marker = min(
            usable, key=lambda m: (distance[m.gate, gate], span[m.gate, gate]), default=None
        )
        gain = await measure_gain(guard, marker, gate, settling) if marker else Gain()
        found.gains[device.names[gate]] = gain
    found.gains = {name: found.gains[name] for name in device.names if name in found.gains}
    await guard.ramp(centre)
    await asyncio.sleep(settling(float(device.additions.max())))
    return found


async def _along_sweeps(guard: Guard, centre: Floats, found: Calibration) -> None:
    pixel_time = found.pace.pixel_time
    for channel, gate in enumerate(first_dots(guard.device)):
        sweep = probe(guard.device, centre, [gate], pixel_time)
        with guard.without_settling():
            began = asyncio.get_running_loop().time()
            _, data = await guard.scan(sweep)
            seconds = asyncio.get_running_loop().time() - began - found.pace.call_time
        if sight(data[channel]).lines:
            found.lag = await lag_along_a_sweep(
                guard, sweep, channel, max(seconds, 0) / sweep.pixels
            )
            return
