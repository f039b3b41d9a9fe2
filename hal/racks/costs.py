"""The time that a shipped rack adds to a run's pixels, at assumed rates. `check` measures it."""

from dataclasses import dataclass

import numpy as np

from hal.racks.settings import PulseLibSettings, QbloxSettings, QcodesSettings
from hal.ramps import settling_time
from orthogate.device import Device

# Seconds. The first is the figure in q1pulse's documentation, and the others are guesses.
ROUND_TRIP = 1e-3  # a question to a Qblox cluster, and its answer
WRITE = 1e-4  # a command that has no answer
UPLOAD = 2e-3  # a program, apart from its length
PROGRAM_BYTE = 2e-7  # to send and assemble
DATA_BYTE = 2e-8
DC_COMMAND = 1e-3  # a QDAC-II's driver sends two to set a gate, and one to read it
PULSE_LIB_CALL = 0.05  # to upload a sequence, arm and read
PULSE_LIB_RAMP = 2.5e-4  # to compile a ray of one gate, as timed on pulse_lib 1.7.71

BIN_BYTES = 32  # that a cluster sends for each pixel of each channel
RAY_BYTES = 82  # of a program, for each ray
RAY_PIXELS = 80  # in a typical ray
RESTING = 0.4  # time spent emptying the bias tees, as a share of the pixels' time
LIST_COMMANDS = 16  # to set up and take down one gate's list on a QDAC-II


@dataclass(frozen=True)
class Costs:
    """In seconds."""

    call: float | None = None  # None where it is not known
    pixel: float = 0.0  # beyond the rack's `pixel_time`
    step: float = 0.0  # of a ramp: setting the gates, and reading them back
    settle: float = 0.0  # after a ramp, at least


def costs_of(settings: object, device: Device) -> Costs:
    gates, channels = len(device.gates), len(device.channels)
    step = 2 * gates * DC_COMMAND
    if isinstance(settings, QbloxSettings):
        sequencers = gates + channels
        slots = {line.slot for line in settings.gates.values()}
        modules = len(slots | {tone.slot for tone in settings.resonators.values()})
        call = (sequencers + channels + modules) * ROUND_TRIP + sequencers * (UPLOAD + 2 * WRITE)
        pixel = channels * BIN_BYTES * DATA_BYTE + gates * RAY_BYTES / RAY_PIXELS * PROGRAM_BYTE
        pixel += RESTING * settings.pixel_time * any(g.bias_tee for g in settings.gates.values())
        return Costs(call, pixel, step, settings.settling)
    if isinstance(settings, PulseLibSettings):
        return Costs(
            PULSE_LIB_CALL, gates * PULSE_LIB_RAMP / RAY_PIXELS, step, settings.settle or 0
        )
    if isinstance(settings, QcodesSettings):
        # Each pixel waits for its own step, and its share of the jump to the next ray.
        typical = float(np.median(device.additions))
        lag = (
            settling_time(device, typical / RAY_PIXELS)
            + settling_time(device, typical) / RAY_PIXELS
        )
        if settings.buffered:
            longer = max(0.0, settings.settle + lag - settings.pixel_time)
            return Costs(gates * LIST_COMMANDS * DC_COMMAND, longer, step)
        return Costs(0.0, lag, step)
    return Costs()


def ramping(device: Device, costs: Costs, moves: int) -> tuple[float, float]:
    """Seconds for so many ramps to or from `extend_at`, and for the settling after them."""
    ways = [
        abs(gate.extend_at - volts)
        for gate, volts in zip(device.gates.values(), device.operating.tolist(), strict=True)
        if gate.extend_at is not None
    ]
    way = max(ways, default=0.0)
    ramp = way / (device.ramp_rate or np.inf) + way / device.max_step * costs.step
    return moves * ramp, moves * max(costs.settle, settling_time(device, way))
