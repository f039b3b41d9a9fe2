"""The tallest Hough peak, the ensemble, the segment fit and the default, on the same maps.

Emulated maps are always scored. Name labelled folders (see extraction_labelled.py) to add them.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scoring import METHODS, cluttered, labelled, outcome, verdict, worse_errors

from hal.samples import DEAD, KINDS, Sample, sample

TOLERANCE = 0.03  # in g, as for the best of the measured maps
ANSWER = {"expect": "two_slopes", "tol": [TOLERANCE] * 2}


def emulated(seeds: range) -> Iterator[tuple[dict, Sample]]:
    kinds = list(KINDS)
    for seed in seeds:
        kind = kinds[seed % len(kinds)]
        yield {"expect": "refuse"} if kind in DEAD else ANSWER, sample(kind, seed)


def compare(name: str, maps: Iterator[tuple[dict, Sample]]) -> str:
    """Print a row for each method, and return how the default differs from the segment fit."""
    scored = [(label, [outcome(made, method) for method in METHODS]) for label, made in maps]
    for k, method in enumerate(METHODS):
        errors = worse_errors(
            [each[k] for label, each in scored if label["expect"] == "two_slopes"]
        )
        counts = Counter(verdict(label, each[k]) for label, each in scored)
        wrong = [each[k] for label, each in scored if verdict(label, each[k]) == "wrong"]
        sure = sum(not (np.abs(one.error) < 3 * one.sigma).all() for one in wrong)
        median, high = np.quantile(errors, [0.5, 0.95]) if len(errors) else (np.nan, np.nan)
        print(
            f"| {f'{name} ({len(scored)})' * (k == 0)} | {method.replace('_', ' ')} "
            f"| {median:.4f} | {high:.4f} | {counts['wrong']} | {sure} | {counts['refused']} |",
            flush=True,
        )
    answers = [(verdict(label, e[-1]), e[-1].agrees) for label, e in scored if not e[-1].reason]
    seen = Counter(answers)
    doubts = (
        f"{seen[v, False]} of {seen[v, False] + seen[v, True]} {v}" for v in ("wrong", "right")
    )
    both = [
        [np.abs(one.error).max() for one in each[-2:]]
        for label, each in scored
        if label["expect"] == "two_slopes" and not any(one.reason for one in each[-2:])
    ]
    plain, default = np.quantile(both, 0.95, axis=0) if both else (np.nan, np.nan)
    return (
        f"{name}: on the {len(both)} maps that both answer, the 95th percentile is {plain:.4f} for "
        f"the segment fit and {default:.4f} for the default. "
        f"The second opinion doubted {' and '.join(doubts)} answers."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="*")
    parser.add_argument("--maps", type=int, default=800, help="of each emulated set")
    parser.add_argument("--seed", type=int, default=0, help="of the first map")
    given = parser.parse_args()
    seeds = range(given.seed, given.seed + given.maps)
    sets = [
        ("emulated", emulated(seeds)),
        ("cluttered", ((ANSWER, cluttered(seed)) for seed in seeds)),
    ]
    sets += [(folder.name, labelled(folder)) for folder in given.folders]
    print(
        "| maps | method | median error | 95th percentile | wrong | beyond 3σ | needless refusals |"
    )
    print("|---" * 7 + "|")
    print("", *[compare(name, maps) for name, maps in sets], sep="\n")


if __name__ == "__main__":
    main()
