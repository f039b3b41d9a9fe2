"""Wrong answers and refusals on hard maps: cluttered, with one dot, and with a faint second dot."""

import argparse
import sys
from collections import Counter

import numpy as np
from scoring import cluttered, outcome, pulls, second_simulator, worse_errors

from hal.samples import Ranges, sample

WRONG, FAINT_WRONG = 0.03, 0.04  # errors in g
DIM = Ranges(pixels=(100, 300), cells=(2.5, 5.0))


def report(name: str, figure: str, met: bool | None = None) -> bool:
    print(
        f"| {name} | {figure} | {'' if met is None else 'met' if met else 'MISSED'} |", flush=True
    )
    return met is not False


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the first map")
    first = parser.parse_args().seed

    def results(make, count):
        return [outcome(make(seed), "default") for seed in range(first, first + count)]

    print("| maps | result | target |\n|---|---|---|")
    each = results(cluttered, 800)
    wrong, refused = (worse_errors(each) > WRONG).sum(), sum(bool(one.reason) for one in each)
    figure = f"{wrong} wrong, {refused} refused, {(pulls(each) <= 2).mean():.0%} within 2σ"
    met = report("800 cluttered", figure, bool(wrong <= 8 and refused <= 42))

    reasons = Counter(one.reason for one in results(second_simulator.one_dot_with_jumps, 500))
    figure = f"{reasons['']} answered, {reasons['one_family']} refused as `one_family`"
    met &= report("500 of one dot, with sensor jumps and speckle", figure, reasons[""] <= 2)

    for name, make, target in (
        ("200 with dot 2 a tenth as strong", second_simulator.faint_second_dot, True),
        ("200 with dot 2 unseen", lambda seed: second_simulator.faint_second_dot(seed, 0), False),
        (
            "200 emulated, one dot a tenth as bright",
            lambda s: sample("dim", s, DIM, brightness=10),
            False,
        ),
    ):
        each = results(make, 200)
        right, covered = (worse_errors(each) < FAINT_WRONG).sum() / 200, (pulls(each) <= 2).mean()
        figure = (
            f"{right:.1%} within 0.04, {np.mean([bool(one.reason) for one in each]):.1%} refused"
        )
        reached = bool(min(right, covered) >= 0.9) if target else None
        met &= report(name, f"{figure}, {covered:.0%} within 2σ", reached)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
