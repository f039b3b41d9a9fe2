"""Lever arms, tunnel couplings and barrier rows from `couple`, over fresh simulated chips.

python benchmarks/couplings.py measure set    # groups or single cases, 20 seeds each
python benchmarks/couplings.py --list
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sweeping import Case, pair, sweep

from hal.emulator.layouts import changed, grid, roomy, sensed_grid
from policies.steps import Unmeasurable

COLUMNS = (
    "on target | refused | pairs without a number | wrong | lever arms | t | barrier rows "
    "| others' t | within 2σ | maps | calls"
)
CHIP = {"temperature": 0.1, "lever_arm": 0.1, "tunnel_coupling": (15e-6, 50e-6), "electrons": 1}
FOUR = roomy(sensed_grid(1, 4))
GROUPS = {
    "measure": {
        "1x4": Case(FOUR, CHIP),
        "charge-noise": Case(FOUR, {**CHIP, "charge_noise_ev": 1e-6, "call_time": 0.03}),
        "holes": Case(roomy(sensed_grid(1, 4), holes=True), CHIP),
    },
    "set": {
        "to-30": Case(FOUR, CHIP, job={"to": 30e-6}),
        "to-unequal": Case(FOUR, CHIP, job={"to": {"B1": 20e-6, "B2": 45e-6, "B3": 30e-6}}),
    },
    "harder": {
        "1x6": Case(roomy(sensed_grid(1, 6)), CHIP),
        "ladder": Case(roomy(sensed_grid(2, 4)), CHIP),
        "weak": Case(FOUR, {**CHIP, "tunnel_coupling": 2e-6}),
        "latching": Case(FOUR, {**CHIP, "tunnel_rate": 7e5, "rate_growth": 1}),
        "resonators": Case(grid(2, 2), {**CHIP, "electrons": 3, "interdot": 0.5}),
    },
    "outside": {"qdarts": Case(None, {"name": "barrier"}, simulator="qdarts")},
}


class Score(NamedTuple):
    lever: float
    t: float
    rows: float
    others: float  # by which another t changes while a virtual barrier doubles its own
    missing: int
    wrong: bool  # a number is off by both 30 % and four of its error bars
    kept: bool  # the charge state
    pulls: list
    maps: float
    calls: int


def one_run(case, seed):
    if case.simulator == "qdarts":
        case = replace(
            case, chip=case.chip | {"t": np.random.default_rng(seed).uniform(14, 57) * 1e-6}
        )
    chip, to = case.bench(seed), case.job.get("to")
    chip.device, before = changed(chip.device, electron_temperature=0.1), chip.electrons
    try:
        chip.run()
        matrix = chip.run("couple", to=to).matrix
    except Unmeasurable as refusal:
        return None, str(refusal)
    rack, dots = chip.rack, chip.device.dots
    true = rack.couplings_at(chip.point)
    seen = [one for one in matrix.couplings if one.t]
    off = np.array([one.t / true[tuple(one.dots)] - 1 for one in seen])
    pulls = [abs(one.t - true[tuple(one.dots)]) / one.sigma for one in seen]
    wrong = bool(((np.abs(off) > 0.3) & (np.array(pulls) > 4)).any())
    if to:
        aims = [to[one.barrier] if isinstance(to, dict) else to for one in matrix.couplings]
        off = np.append(
            off, [true[tuple(c.dots)] / t - 1 for c, t in zip(matrix.couplings, aims, strict=True)]
        )
    rows, others = [0.0], [0.0]
    for one in (one for one in matrix.couplings if one.e_fold):
        k = matrix.gates.index(one.barrier)
        step = matrix.inverse[:, k] * one.e_fold * np.log(2)
        changes = [t / true[key] - 1 for key, t in rack.couplings_at(chip.point + step).items()]
        others += sorted(np.abs(changes))[:-1]
        if hasattr(rack, "barrier_rows"):
            error = np.abs(matrix.g[k] - rack.barrier_rows[k])
            rows.append(error.max())
            pulls += (error[matrix.sigma[k] > 0] / matrix.sigma[k][matrix.sigma[k] > 0]).tolist()
    lever = np.nanmax(np.abs(matrix.lever_arm / rack.lever_arms_at(chip.point) - 1)[dots])
    missing, kept = len(matrix.couplings) - len(seen), chip.electrons == before
    worst = lever, np.abs(off).max(initial=0.0), max(rows), max(others)
    score = Score(*worst, missing, wrong, kept, pulls, chip.maps, len(chip.scans))
    refusals = {one.refusal for one in matrix.couplings} - {None}
    return score, None if on_target(score) else f"{np.round(worst, 3)} {off.round(2)} {refusals}"


def on_target(score):
    within = np.less_equal(score[:4], [0.1, 0.15, 0.1, 0.1]).all()
    return bool(within and score.kept and not score.missing)


def cells_for(case, results):
    scores = [one for one in results if one]
    if not scores:
        return [f"0 of {len(results)}", len(results)]
    column = Score(*zip(*scores, strict=True))
    pulls = np.concatenate(column.pulls)
    return [
        f"{sum(map(on_target, scores))} of {len(results)}",
        len(results) - len(scores),
        sum(column.missing),
        sum(column.wrong),
        pair(column.lever, ".1%"),
        pair(column.t, ".1%"),
        pair(column.rows, ".3f"),
        pair(column.others, ".1%"),
        f"{np.mean(pulls <= 2):.0%}" if len(pulls) else "",
        pair(column.maps, ".0f"),
        pair(column.calls, "d"),
    ]


if __name__ == "__main__":
    sweep(__doc__, GROUPS, COLUMNS, one_run, cells_for)
