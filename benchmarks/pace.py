"""The time of a whole 2×6 run, recording included, over the time that its pixels take.

python benchmarks/pace.py

The emulator is slower than the instrument, so each run is taken twice: once to keep its maps, and
once, timed, on a backend that hands them back at 333 ns a pixel. That backend sets voltages at
once, so no ramp time pads the ratio. Use two idle cores.
"""

import argparse
import secrets
import tempfile
import time
from collections import deque
from pathlib import Path

import numpy as np
import yaml

from agent.config import load_config
from agent.jobs import Job
from agent.runner import Runner
from agent.session import Session, open_rack
from hal.emulator.layouts import grid

PIXEL_TIME = 333e-9


class Tape:
    """Keeps what a backend gives or, with `maps`, replays that as a blocking driver would."""

    def __init__(self, backend, maps=None):
        self.get_voltages, self.set_voltages = backend.get_voltages, backend.set_voltages
        self.backend, self.replaying, self.maps = backend, maps is not None, deque(maps or ())

    async def scan(self, start, fast, slow, shape):
        if not self.replaying:
            self.maps.append(await self.backend.scan(start, fast, slow, shape))
            return self.maps[-1]
        wait(shape[0] * shape[1] * PIXEL_TIME)
        return self.maps.popleft()


def wait(seconds):
    """Block, as a driver would."""
    time.sleep(seconds)


def one_run(seed, maps=None):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "config.yaml")
        device = grid(2, 6).model_dump(mode="json", exclude_none=True)
        backend = {"kind": "emulator", "seed": seed}
        path.write_text(yaml.safe_dump({"device": device, "backend": backend}, sort_keys=False))
        config = load_config(path)
        with open_rack(config, lambda backend: Tape(backend, maps)) as rack:
            session = Session(config, rack)
            began = time.perf_counter()
            _, ending = session.perform(Job("tune"), Runner(rack), lambda run, event: None)
            seconds = time.perf_counter() - began
            if ending.status != "done":
                raise SystemExit(ending.message)
            return rack.guard.calls.backend.maps, ending, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=secrets.randbelow(10**6))
    options = parser.parse_args()
    ratios = []
    for seed in range(options.first_seed, options.first_seed + options.runs):
        maps, first, _ = one_run(seed)
        _, second, seconds = one_run(seed, maps)
        np.testing.assert_array_equal(first.matrix.g, second.matrix.g)
        acquisition = second.pixels * PIXEL_TIME
        ratios.append(seconds / acquisition)
        print(
            f"seed {seed}: {len(maps)} scans, {acquisition:.2f} s of pixels, "
            f"{seconds:.2f} s in all, ratio {ratios[-1]:.2f}",
            flush=True,
        )
    print(f"median {np.median(ratios):.2f}, worst {max(ratios):.2f}; the target is 1.25")


if __name__ == "__main__":
    main()
