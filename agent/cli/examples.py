"""The devices that `init` and `demo` start from."""

import re
from itertools import pairwise

from agent.config.limits import MOST_DOTS
from hal.emulator.layouts import Sides, changed, grid, roomy, staggered, with_barriers, with_sensors
from orthogate.device import Device, Gate

# The emulated chip of a device with charge sensors: in physical units, and fresh from a cooldown.
COLD_CHIP = {
    "temperature": 0.1,
    "lever_arm": 0.1,
    "tunnel_coupling": [15e-6, 50e-6],
    "electrons": [3, 6],
}


def for_the_emulator(device: Device) -> Device:
    """With its temperature, and if sensors read it, with limits that leave room to empty a dot."""
    device = roomy(device, holes=device.sign < 0) if device.sensors else device
    return changed(device, electron_temperature=COLD_CHIP["temperature"])


def example_device(
    layout: str,
    sides: Sides = "both",
    sensors: bool = False,
    barriers: bool = False,
    *,
    name: str = "demo",
    holes: bool = False,
) -> Device:
    """`layout` is like 2x6 or 3-4-3. Staggered rows are always read by four sensors."""
    numbers = [int(number) for number in re.findall(r"[0-9]{1,3}", layout)]
    if re.fullmatch(r"\s*[0-9]{1,3}(\s*-\s*[0-9]{1,3})+\s*", layout):
        return _staggered(numbers, barriers, name, holes)
    size = re.fullmatch(r"\s*[0-9]{1,3}\s*[xX×*]\s*[0-9]{1,3}\s*", layout)
    rows, columns = numbers if size else (0, 0)
    if not 2 <= rows * columns <= MOST_DOTS:
        raise ValueError(
            f"--layout is rows by columns, such as 2x6, with 2 to {MOST_DOTS} dots, or staggered "
            "rows, such as 3-4-3."
        )
    if sides == "long" and rows == 1:
        raise ValueError("--reservoirs long needs two rows. Leave it out, and edit `reservoirs`.")
    device = grid(rows, columns, sides, name=name, holes=holes)
    half = rows * ((columns + 1) // 2)
    sees = {"left": device.names[:half], "right": device.names[-half:]}
    device = with_barriers(device) if barriers else device
    return with_sensors(device, sees) if sensors else device


def _staggered(lengths: list[int], barriers: bool, name: str, holes: bool) -> Device:
    alternating = all(abs(a - b) == 1 for a, b in pairwise(lengths))
    if not alternating or min(lengths) < 1 or sum(lengths) > MOST_DOTS:
        raise ValueError(
            f"In a staggered --layout, such as 3-4-3, each row has one dot more or fewer than the "
            f"row before it, and there are at most {MOST_DOTS} dots."
        )
    device = staggered(tuple(lengths), name=name)
    gates = {
        key: gate for key, gate in device.gates.items() if barriers or key not in device.barriers
    }
    if holes:
        point = dict(zip(device.names, device.operating.tolist(), strict=True))
        gates = {
            key: Gate(operating=-point[key], limits=(-gate.limits[1], 0.0 - gate.limits[0]))
            for key, gate in gates.items()
        }
    return changed(device, gates=gates, barriers=device.barriers if barriers else {})
