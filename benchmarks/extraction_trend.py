"""How well windows recover slopes that turn by 2° for every 0.25 V, on emulated maps."""

import argparse
import sys

import numpy as np

from hal.samples import Ranges, bent
from orthogate.windows import extract_windows

DEGREES_PER_VOLT = 2 / 0.25
CELL = 0.025  # volts
PIXELS = 70  # along each side of a cell
TARGET = 0.2
BELOW = 0.15  # volts under the map's middle, on both gates, to which G is carried


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--maps", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0, help="of the first map")
    parser.add_argument("--windows", type=int, default=9)
    parser.add_argument("--span", type=float, default=0.25, help="of each sweep, in volts")
    given = parser.parse_args()
    cells, side = given.span / CELL, round(PIXELS * given.span / CELL)
    ranges = Ranges(cells=(cells, cells), pixels=(side, side), charge_sensor=0.5)
    offs, doubts, errors, pulls = [], [], [], []
    for seed in range(given.seed, given.seed + given.maps):
        made, true = bent(seed, DEGREES_PER_VOLT, ranges)
        trend = extract_windows(made.x, made.y, made.signal, given.windows)
        gradient, doubt = (each[[1, 0], [0, 1], [1, 0]] / true for each in trend.gradient())
        offs.append(np.abs(gradient - 1))
        doubts.append(doubt)
        g, sigma = trend.at(made.x.mean() - BELOW, made.y.mean() - BELOW)
        errors.append(np.abs((g - made.g)[[0, 1], [1, 0]] + true * BELOW))
        pulls.append(errors[-1] / sigma[[0, 1], [1, 0]])
    misses = np.max(offs, axis=1)
    print(f"worse error of the two trends: median {np.median(misses):.1%}, worst {max(misses):.1%}")
    print(f"within {TARGET:.0%}: {np.less_equal(misses, TARGET).sum()} of {given.maps} maps")
    one, two = (np.less_equal(offs, n * np.array(doubts)).mean() for n in (1, 2))
    print(
        f"their sigma: median {np.median(doubts):.1%}, largest {np.max(doubts):.1%}; "
        f"{one:.0%} lie within 1σ and {two:.0%} within 2σ"
    )
    print(
        f"g carried {BELOW} V: median error {np.median(errors):.4f}, worst {np.max(errors):.4f}, "
        f"{np.less_equal(pulls, 2).mean():.0%} within 2σ"
    )
    return int(max(misses) > TARGET)


if __name__ == "__main__":
    sys.exit(main())
