"""All of the measurements, in an order that starts with the smallest swings."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from hal.calibration.delay import Delay, measure_delay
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
ATTEMPTS = 3  # at a gain that is still undecided, each with the next nearest marker


@dataclass
class Calibration:
    pace: Pace
    lag: float | None = None  # seconds; 0 if none shows, and None if no line was found
    gains: dict[str, Gain] = field(default_factory=dict)
    delays: dict[str, Delay] = field(default_factory=dict)  # by channel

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
        await _delays(guard, centre, found)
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
    if seen := [marker for marker in markers.values() if marker]:
        await _gains(guard, seen, settling, found.gains)
    found.gains = {name: found.gains[name] for name in device.names if name in found.gains}
    await guard.ramp(centre)
    await asyncio.sleep(settling(float(device.additions.max())))
    if found.trustworthy:
        await _delays(guard, centre, found)
    return found


async def _gains(
    guard: Guard, markers: list[Marker], settling: Callable[[float], float], gains: dict[str, Gain]
) -> None:
    """Each gate is measured on the line nearest to it, and on others while that leaves it open."""
    device, first = guard.device, [marker.gate for marker in markers]
    distance = device.distance
    span = np.linalg.norm(device.sites[:, None] - device.sites, axis=2)

    async def measure(gate: int) -> None:
        # A marker is of no use if the fast line that sweeps it is far off.
        usable = [
            m for m in markers if not gains.get(device.names[m.gate], Gain()).off_by(ABOUT_RIGHT)
        ]
        usable.sort(key=lambda m: (distance[m.gate, gate], span[m.gate, gate]))
        best = Gain()
        for marker in (usable * ATTEMPTS)[:ATTEMPTS]:
            gain = await measure_gain(guard, marker, gate, settling)
            if gain.decided or gain.doubted or (np.isnan(best.sigma) and not best.doubted):
                best = gain
            if best.decided:
                break
        gains[device.names[gate]] = best

    for gate in dict.fromkeys(first):
        await measure(gate)
    # Other gates hardly move a sensor's own peak. On its flank it shows the dots' lines instead.
    flanks = [m for m in markers if m.gate in device.sensor_gates]
    for dot in (dot for dot in device.dots if dot not in first):
        size = device.additions[dot]
        for flank in sorted(flanks, key=lambda m: span[m.gate, dot]):
            if device.names[dot] in device.sensors[device.channels[flank.channel]].sees:
                waits = settling(size / 10), settling(size)
                if line := await find_marker(guard, flank.volts, flank.channel, dot, *waits):
                    markers = [*markers, line]
                    break
        await measure(dot)
    for gate, name in enumerate(device.names):
        if name not in gains:
            await measure(gate)


async def _delays(guard: Guard, centre: Floats, found: Calibration) -> None:
    device = guard.device
    for channel, gate in enumerate(first_dots(device)):
        sweep, _ = await guard.scan(probe(device, centre, [gate], found.pace.pixel_time))
        found.delays[device.channels[channel]] = await measure_delay(guard, sweep, channel)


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
