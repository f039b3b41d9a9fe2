"""How many of the pictures that `tune` takes of emulated chips the extractor reads."""

import numpy as np
from seeds import seeds_asked
from walk_cases import GROUPS

from policies.steps import Fitted

CASES = {
    "1×6 with charge sensors": GROUPS["sensors"]["chain"],
    "2×4 with charge sensors": GROUPS["sensors"]["ladder"],
}


def main() -> None:
    seeds = seeds_asked(__doc__)
    print("| chip | pictures | read | median slope | 95th percentile |")
    print("|---" * 5 + "|")
    for name, case in CASES.items():
        pictures = []
        for chip in map(case.bench, seeds):
            chip.run()
            pictures += [step for step in chip.all(Fitted) if step.kind == "picture"]
        # The pictures are taken in the new virtual gates, in which every true slope is near zero.
        slopes = [abs(slope) for step in pictures for slope in step.figures.values()]
        read = np.mean([step.refusal is None for step in pictures])
        median, high = np.quantile(slopes or [np.nan], [0.5, 0.95])
        print(f"| {name} | {len(pictures)} | {read:.0%} | {median:.3f} | {high:.3f} |", flush=True)


if __name__ == "__main__":
    main()
