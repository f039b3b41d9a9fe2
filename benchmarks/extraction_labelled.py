"""Score a folder of labelled maps: NAME.npz files, and a labels.json that lists them.

Each label has `name` and `expect` (two_slopes, refuse or either), and may have `g12`, `g21` and
`tol`, a pair of tolerances.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

from scoring import METHODS, OFF_DIAGONAL, labelled, outcome, verdict


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--method", choices=METHODS, default="default")
    given = parser.parse_args()
    print("| map | expected | label | error in g12 | error in g21 | verdict |")
    print("|---" * 6 + "|")
    counts: Counter[str] = Counter()
    for label, made in labelled(given.folder):
        result = outcome(made, given.method)
        found = f"refused: {result.reason} | "
        if result.error is not None:
            pairs = zip(result.error, result.sigma, strict=True)
            found = " | ".join(f"{error:+.3f} ± {sigma:.3f}" for error, sigma in pairs)
        truth = ", ".join(f"{g:.3f}" for g in made.g[OFF_DIAGONAL]).replace("nan, nan", "")
        counts[judged := verdict(label, result)] += 1
        print(f"| {label['name']} | {label['expect']} | {truth} | {found} | {judged} |")
    print("\n" + ", ".join(f"{counts[key]} {key}" for key in ("right", "refused", "wrong")))
    return int(counts["right"] < counts.total())


if __name__ == "__main__":
    sys.exit(main())
