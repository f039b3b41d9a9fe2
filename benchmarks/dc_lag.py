"""A 2×6 behind DC lines that lag: runs with and without `filter_time`, and what `check` finds.

The lag runs on the computer's clock, and each call of the rack takes 10 ms beside its pixels.

    python benchmarks/dc_lag.py [--runs N] [--first-seed N]
"""

import argparse
import asyncio
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests/hal"))

from lagging import Lagging

import orthogate
from agent.running.connecting import Borrowed
from hal.calibration.rack import Calibration, calibrate
from hal.emulator.layouts import changed, grid
from hal.guard import Guard
from orthogate.capacitance import residual_crosstalk

DEVICE = grid(2, 6)
CALL_TIME = 0.01
WRONG = {"P1": 1.05, "P4": 0.95, "P7": 1.05}  # an outer gate, one behind it, and an innermost


def tuned(lag: float, filter_time: float, seed: int) -> tuple[bool, float] | None:
    """Whether the run is on target, and its worst entry's error. None if it failed."""
    rack = Lagging(DEVICE, lag, call_time=CALL_TIME, seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        config = {"device": changed(DEVICE, filter_time=filter_time), "state_dir": folder}
        try:
            g = orthogate.tune(config, rack, progress=False).g
        except orthogate.CommandError as failure:
            print(f"  seed {seed}: {failure}")
            return None
    errors, truth = np.abs(g - rack.chip.truth), rack.chip.truth
    near = errors[DEVICE.distance == 1].max() <= 0.01 and residual_crosstalk(truth, g) <= 0.02
    return bool(near), float(errors.max())


async def checked(lag: float, seed: int) -> Calibration:
    wiring = np.diag([WRONG.get(name, 1.0) for name in DEVICE.names])
    guard = Guard(DEVICE, Borrowed(Lagging(DEVICE, lag, wiring, CALL_TIME, seed=seed)))
    await guard.ramp(DEVICE.operating)
    return await calibrate(guard, DEVICE.operating, 333e-9, only_dc=False)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    options, missed = parser.parse_args(), False
    seeds = range(options.first_seed, options.first_seed + options.runs)
    for lag in (0.016, 0.1):
        for filter_time in (lag, 0.0):
            results = [result for seed in seeds if (result := tuned(lag, filter_time, seed))]
            good, worst = sum(near for near, _ in results), max((e for _, e in results), default=0)
            print(
                f"lag {lag:g} s, filter_time {filter_time:g}: {len(results)} of {len(seeds)} "
                f"succeed, {good} on target, worst entry off by {worst:.4f}",
                flush=True,
            )
            missed |= worst > 0.03 or bool(filter_time and good < len(seeds))
        found = asyncio.run(checked(lag, seeds[0]))
        errors = [abs(gain.value - WRONG.get(name, 1.0)) for name, gain in found.gains.items()]
        print(
            f"lag {lag:g} s: check finds {found.lag or np.nan:.3g} s, and {len(errors)} gains "
            f"within {np.max(errors, initial=0):.2%}",
            flush=True,
        )
        missed |= not (abs((found.lag or 0) / lag - 1) <= 0.3 and np.max(errors) <= 0.01)
    raise SystemExit(int(missed))


if __name__ == "__main__":
    main()
