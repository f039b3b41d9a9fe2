"""What `check` says of racks with one quiet fault each, and of sound ones.

python benchmarks/check_faults.py [--chips N] [--first-seed N]
"""

import asyncio
import sys
from collections import Counter
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests/hal"))

from checked import checked, verdict
from seeds import seeds_asked

from hal.emulator.layouts import grid, sensed_grid, with_barriers

CHIPS = {"2×2": with_barriers(grid(2, 2)), "1×4 with sensors": sensed_grid(1, 4)}
# The emulator's settings, and what `check` has to blame.
FAULTS = {
    "sound": ({}, None),
    "sound, lab chip": ({"lab": True}, None),
    "3 pixels late": ({"late": 3}, "late"),
    "B2 open": ({"fast_gain": {"B2": 0}}, "B2"),
    "P2 at 0.7": ({"fast_gain": {"P2": 0.7}}, "P2"),
    "P2 at 1.3": ({"fast_gain": {"P2": 1.3}}, "P2"),
}


def main() -> None:
    seeds = seeds_asked(__doc__)
    for chip, device in CHIPS.items():
        for fault, (keys, culprit) in FAULTS.items():
            found = [asyncio.run(checked(device, seed=seed, **keys)) for seed in seeds]
            verdicts = Counter(verdict(one, culprit) for one in found)
            print(f"{chip}, {fault}: {dict(verdicts)}", flush=True)


if __name__ == "__main__":
    main()
