"""Error, refusals and the honesty of the error bar, on fresh emulated maps of each kind."""

import argparse
import sys

import numpy as np
from scoring import METHODS, outcome, pulls, worse_errors

from hal.samples import DEAD, KINDS, sample

# The median and 95th percentile of the worse error in g, and the share refused.
TARGETS = {
    "dispersive": (0.002, 0.01, 0.05),
    "charge_sensor": (0.003, 0.025, 0.05),
    "faint": (0.006, 0.04, 0.15),
    "coarse": (0.006, 0.06, 0.05),
}
COVERAGE = 0.9  # at least this within two sigma, and at most this within one
MUST_REFUSE = 0.99


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS), help=", ".join(KINDS))
    parser.add_argument("--maps", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0, help="of the first map")
    parser.add_argument("--method", choices=METHODS[1:], default="default")
    given = parser.parse_args()
    print("| maps | median | 95th percentile | worst | refused | within 1σ | within 2σ | target |")
    print("|---" * 8 + "|")
    missed = False
    for kind in given.kinds:
        seeds = range(given.seed, given.seed + given.maps)
        results = [outcome(sample(kind, seed), given.method) for seed in seeds]
        errors = worse_errors(results)
        refused = 1 - len(errors) / len(results)
        if kind in DEAD or not len(errors):
            met = kind in DEAD and refused >= MUST_REFUSE
            print(f"| {kind} | | | | {refused:.1%} | | | {'met' if met else 'MISSED'} |")
        else:
            median, high = np.quantile(errors, [0.5, 0.95])
            one, two = ((pulls(results) <= n).mean() for n in (1, 2))
            met = kind not in TARGETS or (
                np.less_equal((median, high, refused), TARGETS[kind]).all()
                and one <= COVERAGE <= two
            )
            print(
                f"| {kind} | {median:.4f} | {high:.4f} | {errors.max():.3f} | {refused:.1%} "
                f"| {one:.0%} | {two:.0%} "
                f"| {'none' if kind not in TARGETS else 'met' if met else 'MISSED'} |"
            )
        missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
