"""Accuracy, error bars and cost of `tune`, over fresh simulated chips.

python benchmarks/walk.py main flaws      # groups or single cases, 20 seeds each
python benchmarks/walk.py with-qdarts     # needs QDarts installed
python benchmarks/walk.py --list
"""

from typing import NamedTuple

import numpy as np
from sweeping import pair, sweep
from walk_cases import GROUPS

from orthogate.capacitance import residual_crosstalk
from policies.steps import Unmeasurable

COLUMNS = (
    "on target | refused | wrong | neighbours | residual | any entry | within 1σ, 2σ | tested "
    "| spacing | maps | calls"
)


class Score(NamedTuple):
    neighbours: float
    residual: float
    entry: float
    spacing: float
    maps: float
    calls: int
    wrong: bool  # some entry is off by both 0.01 and four of its error bars
    tested: float  # the share of the neighbour entries
    pulls: np.ndarray  # each measured entry's error, in its error bars


def scored(chip, matrix, unit=1.0):
    """The score of a matrix, and a note on its worst entries."""
    error, near = np.abs(matrix.g - chip.truth), chip.device.distance == 1
    near[chip.device.indices(chip.device.barriers)] = False
    pulls = np.divide(error, matrix.sigma, out=np.zeros_like(error), where=matrix.sigma > 0)
    off = np.abs(matrix.spacing / chip.spacing - 1)
    score = Score(
        error[near].max(),
        residual_crosstalk(chip.truth, matrix.g),
        error.max(),
        np.nanmax(off),
        chip.maps / unit,
        len(chip.scans),
        bool(((error > 0.01) & (pulls > 4)).any()),
        matrix.tested[near].mean(),
        pulls[np.array(matrix.origin) == "measured"],
    )
    places = (np.unravel_index(one.argmax(), one.shape) for one in (error, pulls * (error > 0.01)))
    worst = ", ".join(
        f"G[{matrix.gates[k]}, {matrix.gates[j]}] {(matrix.g - chip.truth)[k, j]:+.3f} "
        f"{pulls[k, j]:.1f}σ {matrix.origin[k][j]}"
        for k, j in places
    )
    figures = " ".join(f"{one:.4f}" for one in score[:4])
    return score, f"{figures} {worst}, spacing of {matrix.gates[np.nanargmax(off)]}"


def one_run(case, seed):
    chip, unit = case.bench(seed), 1.0
    try:
        outcome = chip.run()
        if case.job.get("ages"):
            rng, unit = np.random.default_rng(seed), chip.maps
            pair = rng.choice(np.argwhere(chip.device.distance == 1))
            names = (chip.device.names[one] for one in pair)
            chip.rack.change(*names, rng.uniform(0.02, 0.06), about=chip.point)
            outcome = chip.run("track")
    except Unmeasurable as refusal:
        return None, str(refusal)
    score, note = scored(chip, outcome.matrix, unit)
    bad = np.greater(score[:2], case.target).any() or score.wrong or score.spacing > 0.2
    return score, note if bad else None


def cells_for(case, results):
    scores = [one for one in results if one]
    if not scores:
        return [f"0 of {len(results)}", len(results)]
    column = Score(*zip(*scores, strict=True))
    pulls, few = np.concatenate(column.pulls), np.median(column.maps) < 5
    return [
        f"{sum(np.less_equal(one[:2], case.target).all() for one in scores)} of {len(results)}",
        len(results) - len(scores),
        sum(column.wrong),
        pair(column.neighbours, ".4f"),
        pair(column.residual, ".4f"),
        f"{max(column.entry):.4f}",
        f"{np.mean(pulls <= 1):.0%}, {np.mean(pulls <= 2):.0%}",
        f"{np.mean(column.tested):.0%}",
        pair(column.spacing, ".1%"),
        pair(column.maps, ".2f" if few else ".0f"),
        pair(column.calls, "d"),
    ]


if __name__ == "__main__":
    sweep(__doc__, GROUPS, COLUMNS, one_run, cells_for)
