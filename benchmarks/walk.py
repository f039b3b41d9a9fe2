"""Accuracy, error bars and cost of the walk, over fresh emulated chips.

python benchmarks/walk.py main flaws      # groups or single cases, 20 seeds each
python benchmarks/walk.py with-qarray     # needs QArray installed
python benchmarks/walk.py --list
"""

import argparse
import resource
import secrets
import time
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from walk_cases import CASES, GROUPS

from hal.emulator import Emulator, EmulatorSettings
from hal.scan import Rays
from orthogate.capacitance import residual_crosstalk
from policies import walk
from policies.planning.sizes import MAP_PIXELS
from policies.playing import play
from policies.settings import Tuning
from policies.steps import Unmeasurable

COLUMNS = (
    "case | on target | refused | neighbours | residual | any entry | within 1σ, 2σ "
    "| runs beyond 5σ | spacing | maps | calls | CPU"
)


class Score(NamedTuple):
    neighbours: float
    residual: float
    entry: float
    spacing: float
    maps: float
    calls: int
    seconds: float  # of CPU, in the policy alone
    pulls: np.ndarray  # each measured entry's error, in its error bars
    worst: str

    @property
    def suspect(self):
        return self.pulls[-1] > 5 or self.spacing > 0.3


def rack_for(case, seed):
    """The simulator, and the function that takes a scan with it."""
    if not case.qarray:
        rack = Emulator(case.device, EmulatorSettings(seed=seed, **case.chip))
        return rack, rack.render
    from qarray_rack import QArrayRack
    from qarray_sensor_rack import QArraySensorRack

    rack = (QArraySensorRack if case.device.sensors else QArrayRack)(seed=seed, **case.chip)
    return rack, lambda scan: rack.take(*vars(Rays.of(scan)).values())


def one_run(case, seed):
    rack, render = rack_for(case, seed)
    tuning, spent = Tuning(**case.tuning), {"pixels": 0, "calls": 0, "seconds": 0.0}

    def take(scan):
        began = time.process_time()
        data = render(scan)
        spent["seconds"] += time.process_time() - began
        spent["pixels"], spent["calls"] = spent["pixels"] + scan.pixels, spent["calls"] + 1
        return data

    def run(plan):
        spent.update(pixels=0, calls=0, seconds=0.0)
        began = time.process_time()
        outcome = play(plan, take, move=lambda volts: setattr(rack, "volts", volts))
        rack.volts = case.device.operating
        return outcome, time.process_time() - began - spent["seconds"]

    try:
        (outcome, seconds), unit = run(walk.tune(case.device, tuning)), MAP_PIXELS
        if case.ages:
            rng, unit = np.random.default_rng(seed), spent["pixels"]
            dot, gate = rng.choice(np.argwhere(case.device.distance == 1))
            rack.change(case.device.names[dot], case.device.names[gate], rng.uniform(0.02, 0.06))
            outcome, seconds = run(walk.track(case.device, tuning, outcome.memory))
    except Unmeasurable as refusal:
        return str(refusal)
    matrix, truth = outcome.matrix, rack.truth
    error, measured = np.abs(matrix.g - truth), np.array(matrix.origin) == "measured"
    pulls = np.divide(error, matrix.sigma, out=np.zeros_like(error), where=matrix.sigma > 0)
    places = (np.unravel_index(one.argmax(), one.shape) for one in (error, pulls))
    off = np.abs(matrix.spacing / rack.spacing - 1)
    return Score(
        error[case.device.distance == 1].max(),
        residual_crosstalk(truth, matrix.g),
        error.max(),
        np.nanmax(off),
        spent["pixels"] / unit,
        spent["calls"],
        seconds,
        np.append(pulls[measured], pulls.max()),
        ", ".join(
            f"G[{matrix.gates[k]}, {matrix.gates[j]}] {pulls[k, j]:.1f}σ {matrix.origin[k][j]}"
            for k, j in places
        )
        + f", spacing of {matrix.gates[np.nanargmax(off)]}",
    )


def line_for(name, results):
    case, scores = CASES[name], [one for one in results if isinstance(one, Score)]
    if not scores:
        return f"| {name} | 0 of {len(results)} | {len(results)} |" + " |" * 9
    table, pulls = np.array([one[:7] for one in scores]), [one.pulls for one in scores]
    middle, most = np.median(table, axis=0), table.max(axis=0)
    every = np.concatenate([one[:-1] for one in pulls])
    digits = 2 if case.ages or middle[4] < 5 else 0
    cells = [
        name,
        f"{(table[:, :2] <= case.target).all(axis=1).sum()} of {len(results)}",
        len(results) - len(scores),
        f"{middle[0]:.4f} / {most[0]:.4f}",
        f"{middle[1]:.4f} / {most[1]:.4f}",
        f"{most[2]:.4f}",
        f"{np.mean(every <= 1):.0%}, {np.mean(every <= 2):.0%}",
        sum(one[-1] > 5 for one in pulls),
        f"{middle[3]:.1%} / {most[3]:.1%}",
        f"{middle[4]:.{digits}f} / {most[4]:.{digits}f}",
        f"{middle[5]:.0f} / {most[5]:.0f}",
        f"{middle[6]:.2f} s",
    ]
    return "| " + " | ".join(map(str, cells)) + " |"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=["main"])
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=secrets.randbelow(10**6))
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--verbose", action="store_true", help="list the runs that went badly")
    parser.add_argument("--list", action="store_true")
    options = parser.parse_args()
    if options.list or not set(options.cases) <= {*CASES, *GROUPS}:
        listing = "".join(f"{name}: {' '.join(group)}\n" for name, group in GROUPS.items())
        parser.exit(0 if options.list else 2, listing)
    seeds = range(options.first_seed, options.first_seed + options.runs)
    print(f"Seeds {seeds[0]} to {seeds[-1]}. Pairs are median / worst.")
    print(f"| {COLUMNS} |\n" + "|---" * 12 + "|")
    with Parallel(options.jobs) as parallel:
        for name in (name for one in options.cases for name in GROUPS.get(one, [one])):
            results = parallel(delayed(one_run)(CASES[name], seed) for seed in seeds)
            for seed, one in zip(seeds, results, strict=True) if options.verbose else ():
                if isinstance(one, str):
                    print(f"  seed {seed}: {one}")
                elif np.greater(one[:2], CASES[name].target).any() or one.suspect:
                    print(f"  seed {seed}:", *(f"{x:.4f}" for x in one[:4]), one.worst)
            print(line_for(name, results), flush=True)
    if options.jobs == 1:
        print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")


if __name__ == "__main__":
    main()
