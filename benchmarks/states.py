"""Whether `fill` and `centre` take simulated chips to their charge state, and keep them there.

python benchmarks/states.py fill layouts    # groups or single cases, 20 seeds each
python benchmarks/states.py --list
"""

from typing import NamedTuple

import numpy as np
from sweeping import Case, pair, sweep

from hal.emulator.layouts import grid, roomy, sensed_grid, staggered
from policies.steps import Unmeasurable

COLUMNS = "arrived | refused | no count claimed | wrong count | maps | calls"
FOUR, FULL, ONE = roomy(sensed_grid(1, 4)), {"electrons": (3, 6)}, {"electrons": 1}
HOLES, MIXED = roomy(sensed_grid(1, 4), holes=True), {"P1": 2, "P2": 0, "P3": 1, "P4": 3}
SLOW_RACK, RATE = {"pixel_time": 0.01}, {"tunnel_rate": 3e6, "call_time": 0.03}
GROUPS = {
    "fill": {
        "full": Case(FOUR, FULL, job=ONE),
        "empty": Case(FOUR, {"electrons": (-2, -1)}, job=ONE),
        "mixed-holes": Case(HOLES, {"electrons": (-2, 5)}, job={"electrons": MIXED}),
        "one-dot": Case(FOUR, {"electrons": (1, 3)}, job={"electrons": {"P2": 1}}),
    },
    "layouts": {
        "1x6": Case(roomy(sensed_grid(1, 6)), FULL, job=ONE),
        "ladder": Case(roomy(sensed_grid(2, 4)), FULL, job=ONE),
        "3-4-3": Case(roomy(staggered()), FULL, job=ONE),
        "resonators": Case(roomy(grid(2, 2)), FULL, job=ONE),
    },
    "flaws": {
        "lab": Case(FOUR, {**FULL, "lab": True}, job=ONE),
        "slow-first": Case(FOUR, {**FULL, **RATE}, job={**ONE, "slow_first": (30, 1e5)}),
        "stray": Case(FOUR, {**FULL, "strays": 1}, job=ONE),
        "faint": Case(FOUR, {**FULL, "faint": {"P2": 0.25}}, job=ONE),
    },
    "outside": {
        "qdarts": Case(None, {"name": "double"}, simulator="qdarts", job=ONE),
        "qarray": Case(None, simulator="qarray-sensors", job=ONE),
    },
    "centre": {
        "drift": Case(FOUR, FULL, job={**ONE, "drift": 0.4}),
        "drift-uncounted": Case(FOUR, FULL, job={"drift": 0.4}),
        "drift-slow": Case(FOUR, {**FULL, "snr": 20}, tuning=SLOW_RACK, job={**ONE, "drift": 0.4}),
        "jump": Case(FOUR, FULL, job={**ONE, "jump": (1, 2)}),
    },
    "track": {"track": Case(FOUR, FULL, job={**ONE, "checks": 200})},
}


class Score(NamedTuple):
    arrived: bool
    claimed: bool
    wrong: bool
    maps: float
    calls: int


def one_run(case, seed):
    job, rng = case.job, np.random.default_rng([seed, 5])
    if "slow_first" in job:
        slow = {"slow_first": float(np.exp(rng.uniform(*np.log(job["slow_first"]))))}
        case = Case(case.device, case.chip | slow, job=job)
    chip = case.bench(seed)
    names, dots = np.array(chip.device.names), chip.device.dots
    drifting = names[dots + chip.device.sensor_gates].tolist()
    asked = job.get("electrons")
    asked = dict.fromkeys(names[dots].tolist(), asked) if isinstance(asked, int) else asked or {}
    wanted = [asked.get(name, now) for name, now in zip(names[dots], chip.electrons, strict=True)]
    try:
        outcome = chip.run("fill", electrons=asked) if asked else chip.run("centre")
        if "drift" in job:
            chip.rack.shift({name: rng.uniform(-1, 1) * job["drift"] for name in drifting})
            outcome = chip.run("centre")
        if "jump" in job:
            size = rng.choice([-1, 1]) * rng.choice([1.0, rng.uniform(*job["jump"])])
            chip.rack.shift({str(rng.choice(names[dots])): size})
            outcome = chip.run("centre")
        ways = dict(zip(drifting, rng.choice([-5, 5], len(drifting)), strict=True))
        for _ in range(job.get("checks", 0)):
            chip.rack.shift({name: way / job["checks"] for name, way in ways.items()})
            outcome = chip.run("track", centre=True)
            if chip.electrons != wanted:
                break
    except Unmeasurable as refusal:
        return None, f"{case.chip.get('slow_first', '')} {refusal}"
    claims = [outcome.matrix.electrons[dot] for dot in dots]
    wrong = any(one not in (None, true) for one, true in zip(claims, chip.electrons, strict=True))
    arrived = chip.electrons == wanted and chip.centred
    score = Score(arrived, None not in claims, wrong, chip.maps, len(chip.scans))
    places = chip.rack.place_at(chip.point)[dots].round(2), chip.rack.flank_at(chip.point).round(2)
    return score, None if arrived and not wrong else f"{chip.electrons} {claims} {places}"


def cells_for(case, results):
    scores = [one for one in results if one]
    return [
        f"{sum(one.arrived for one in scores)} of {len(results)}",
        len(results) - len(scores),
        sum(not one.claimed for one in scores),
        sum(one.wrong for one in scores),
        pair([one.maps for one in scores], ".3g"),
        pair([one.calls for one in scores], "d"),
    ]


if __name__ == "__main__":
    sweep(__doc__, GROUPS, COLUMNS, one_run, cells_for)
