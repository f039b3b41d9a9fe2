"""How often `check` blames a rack that is right, and how often it finds a wrong fast line.

python benchmarks/check_gains.py [--chips N] [--first-seed N]
"""

import asyncio
import sys
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests/hal"))

from lagging import Lagging, own_clock
from seeds import seeds_asked

from agent.running.connecting import Borrowed
from hal.calibration.gains import SPOILING, WORTH_MENDING
from hal.calibration.rack import Calibration, calibrate
from hal.emulator.layouts import grid, sensed_grid, staggered
from hal.guard import Guard
from orthogate.device import Device

CHIPS = {"2×6": grid(2, 6), "1×6 with sensors": sensed_grid(1, 6), "3-4-3": staggered()}
WRONG = 2.0  # the gain of P1, as when 6 dB are forgotten


async def checked(device: Device, first: float, seed: int) -> Calibration:
    wiring = np.diag([first] + [1.0] * (len(device.gates) - 1))
    rack = Lagging(device, wiring=wiring, call_time=0.001, seed=seed)
    guard = Guard(device, Borrowed(rack))
    await guard.ramp(device.operating)
    with own_clock():
        return await calibrate(guard, device.operating, 333e-9, only_dc=False)


def main() -> None:
    seeds = seeds_asked(__doc__)
    for name, device in CHIPS.items():
        right = [asyncio.run(checked(device, 1.0, seed)) for seed in seeds]
        wrong = [asyncio.run(checked(device, WRONG, seed)).gains["P1"] for seed in seeds]
        gains = [gain for rack in right for gain in rack.gains.values()]
        failed = sum(any(g.off_by(SPOILING) for g in rack.gains.values()) for rack in right)
        print(
            f"{name}: of {len(gains)} right lines, {sum(g.sigma < 0.01 for g in gains)} are "
            f"measured to 1 %, {sum(np.isnan(g.value) for g in gains)} not at all, and "
            f"{sum(g.off_by(WORTH_MENDING) for g in gains)} are blamed. Of {len(seeds)} right "
            f"racks, {failed} fail and {sum(bool(rack.lag) for rack in right)} show a lag. "
            f"A gain of {WRONG:g} is found in {sum(g.off_by(SPOILING) for g in wrong)}.",
            flush=True,
        )


if __name__ == "__main__":
    main()
