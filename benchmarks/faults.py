"""Whether `tune` catches what goes wrong: in its final test, in the rack, and in a dot.

python benchmarks/faults.py test --runs 50    # an entry changes as the final test begins
python benchmarks/faults.py racks --runs 10   # faults of the wiring that raise no error
python benchmarks/faults.py dead --runs 5     # each dot of a 2×4 in turn
"""

import re

import numpy as np
from sweeping import Case, sweep
from walk import scored

from hal.emulator.layouts import grid, sensed_grid
from policies.steps import Progress, Unmeasurable

OUTCOMES = "right", "refused for the true cause", "refused for another", "missed"
PLAIN = {"pictures": False}
CHIPS = {"2x2": grid(2, 2), "2x4": grid(2, 4), "1x4": sensed_grid(1, 4)}


def racks(name):
    device = CHIPS[name]
    faults = {
        "late": ({"late": 3}, None),
        "stale": ({"stale": 0.15}, "stale"),
        "gain-low": ({"fast_gain": {"P2": 0.7}}, "P2's fast|wrong gain"),
        "gain-high": ({"fast_gain": {"P2": 1.3}}, "P2's fast|wrong gain"),
        "open-fast": ({"fast_gain": {"B2" if device.barriers else "P2": 0.0}}, "open"),
        "open-dc": ({"open_dc": ["P3"]}, "P3's DC|open"),
        "cables": ({"swapped_cables": ("P2", "P3")}, "swapped"),
        "channels": ({"swapped_channels": tuple(device.channels)}, "swapped"),
        "inverted": ({"fast_gain": {"P2": -1.0}}, "inverted"),
        "always-stale": ({"stale": 1.0}, "stale"),
        "droop": ({"bias_tee": 1e-4}, "droop"),
    }
    return {
        f"{name}-{key}": Case(device, chip, tuning=PLAIN, job={"cause": cause})
        for key, (chip, cause) in faults.items()
    }


GROUPS = {
    "test": {
        f"{name}-{key}": Case(CHIPS[name], {"gain_error": 0.05}, tuning=PLAIN, job=job)
        for name in ("2x4", "1x4")
        for key, job in {
            "sound": {},
            "by-0.05": {"change": 0.05, "cause": "final test"},
            "by-0.03": {"change": 0.03, "cause": "final test"},
            "noise": {"deaf": True, "cause": ""},
        }.items()
    },
    "racks": racks("2x2") | racks("1x4"),
    "dead": {
        f"dead-{dot}": Case(CHIPS["2x4"], {"dead": [dot]}, job={"cause": f"^{dot} cannot.*dead"})
        for dot in CHIPS["2x4"].names
    },
}


def one_run(case, seed):
    chip, rng, job, begun = case.bench(seed), np.random.default_rng(seed), case.job, []
    device = chip.device
    near = (device.distance == 1) & np.isin(np.arange(len(device.gates)), device.dots)[:, None]
    entry = tuple(rng.choice(np.argwhere(near)))

    def spoil(step):
        if isinstance(step, Progress) and step.stage == "verify" and not begun:
            begun.append(True)
            if "change" in job:
                by = rng.choice([-1, 1]) * job["change"]
                chip.rack.change(*(device.names[k] for k in entry), by, about=chip.point)
            if "deaf" in job:
                chip.rack.render = lambda scan: rng.normal(0, 0.125, (2, *scan.shape, 2)) @ [1, 1j]

    try:
        outcome = chip.run(watch=spoil)
    except Unmeasurable as refusal:
        named = job.get("cause") is not None and re.search(job["cause"], str(refusal))
        return (OUTCOMES[1 if named else 2], False), None if named else str(refusal)
    matrix, (score, note) = outcome.matrix, scored(chip, outcome.matrix)
    missed = score.wrong or "deaf" in job or bool(case.chip.get("dead"))
    if "change" in job:
        missed = abs(matrix.g - chip.truth)[entry] > job["change"] / 2
        note = f"{[device.names[k] for k in entry]}, tested: {matrix.tested[entry]}. {note}"
    return (OUTCOMES[3 * bool(missed)], "stray" in outcome.message), note if missed else None


def cells_for(case, results):
    outcomes, strays = zip(*results, strict=True)
    return [*map(outcomes.count, OUTCOMES), sum(strays)]


if __name__ == "__main__":
    sweep(__doc__, GROUPS, " | ".join([*OUTCOMES, "speak of a stray"]), one_run, cells_for)
