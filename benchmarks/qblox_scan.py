"""Two calls on the eight gates of a 2×4, run in q1simulator: instrument time and error flags.

python benchmarks/qblox_scan.py
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests/hal"))

from qcodes.instrument import Instrument
from stations import fast

from agent.running.session import open_rack
from hal.emulator import Emulator
from hal.emulator.layouts import grid
from hal.scan import Rays, Scan

SPAN = 0.06  # volts along each virtual gate


def main() -> None:
    device, rng = grid(2, 4), np.random.default_rng(0)
    # P3 against P4, with every other dot held: all eight gates move along both axes.
    across, up = np.linalg.inv(Emulator(device).truth).T[2:4] * SPAN
    starts = device.operating + rng.uniform(-0.02, 0.05, (2000, 8))
    calls = {
        "a 300×300 scan": (Scan.around(device.operating, across, up, (300, 300)), 1e-3),
        "2,000 rays of 40 pixels": (Rays(starts, rng.uniform(-5e-4, 5e-4, (2000, 8)), 40), 0.1),
    }
    for isa in (1, 2):
        for name, (scan, bias_tee) in calls.items():
            with tempfile.TemporaryDirectory() as folder:
                line = {"attenuation_db": 20, "bias_tee": bias_tee}
                guard = {"timeout": 900, "retries": 0}
                config = fast(Path(folder), 4, isa, chip=False, line=line, guard=guard)
                with open_rack(config) as rack:
                    rack.do(rack.guard.ramp(device.operating))
                    rack.do(rack.guard.scan(scan))  # raises on an underrun, or any other flag
                    cluster = Instrument.find_instrument("cluster")
                    longest = max(len(one.q1core.lines) for one in cluster.module2.sequencers[:4])
                    print(
                        f"instruction set {isa}, {name}, bias tee of {bias_tee * 1e3:g} ms: "
                        f"{cluster.get_simulation_end_time() / 1e6:.2f} ms, {longest} "
                        "instructions, no error flag"
                    )


if __name__ == "__main__":
    main()
