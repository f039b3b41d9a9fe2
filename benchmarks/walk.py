"""Accuracy, error bars and pixels of the walk, over fresh emulated devices.

python benchmarks/walk.py                      # the devices of the docs, 20 seeds each
python benchmarks/walk.py qarray qarray-weak   # needs QArray installed
python benchmarks/walk.py --list
"""

import argparse
import secrets
from dataclasses import dataclass, field

import numpy as np

from hal.emulator import Emulator, EmulatorSettings
from hal.emulator.layouts import device_of, grid
from orthogate.capacitance import residual_crosstalk
from orthogate.device import Device
from policies import walk
from policies.playing import play
from policies.settings import Tuning
from policies.sizes import MAP_PIXELS
from policies.steps import Unmeasurable


@dataclass
class Case:
    device: Device
    chip: dict = field(default_factory=dict)
    target: tuple[float, float] = (0.01, 0.02)  # worst neighbour entry, residual crosstalk
    tuning: dict = field(default_factory=dict)
    qarray: bool = False
    ages: bool = False  # after the run one slope changes, and `track` is what is scored


def sparse_lattice():
    """Twelve dots round each of two reservoirs."""
    sites = [(r, c) for c in range(7) for r in range(4) if r in (0, 3) or c in (0, 3, 6)]
    name = {site: f"P{n}" for n, site in enumerate(sites, 1)}
    return device_of(
        [[name.get((r, c)) for c in range(7)] for r in range(4)],
        {
            "left": [dot for (_, c), dot in name.items() if c <= 3],
            "right": [dot for (_, c), dot in name.items() if c >= 3],
        },
    )


def changed(device, gate=None, **keys):
    gates = {name: one.model_copy(update=gate) for name, one in device.gates.items()}
    return Device(**{**dict(device), "gates": gates, **keys})


ARRAY = grid(2, 6)
MAIN = {
    "paper": Case(grid(2, 2), {"capacitances": "paper"}, (0.005, 0.01)),
    "strong": Case(ARRAY),
    "weak": Case(ARRAY, {"kick": 0.3}),
    "drift": Case(ARRAY, {"drift": 0.2}),
    "drift-no-pid": Case(ARRAY, {"drift": 0.2}, tuning={"pid": False}),
    "4x4": Case(grid(4, 4), target=(0.015, 0.03)),
    "direct": Case(grid(2, 6, "long"), target=(0.005, 0.01)),
    "2x12": Case(grid(2, 12)),
    "3x5": Case(grid(3, 5), target=(0.015, 0.03)),
    "track": Case(ARRAY, ages=True),
}
HARDER = {
    "qarray": Case(ARRAY, qarray=True),
    "qarray-weak": Case(ARRAY, {"weak": True}, qarray=True),
    "qarray-drift": Case(ARRAY, {"drift": 0.2}, qarray=True),
    "weak-drift": Case(ARRAY, {"kick": 0.3, "drift": 0.2}),
    "one-sided": Case(grid(2, 4, "source")),
    "sparse": Case(sparse_lattice(), target=(0.005, 0.01)),
    "holes": Case(grid(2, 5, holes=True)),
    "faint": Case(ARRAY, {"snr": 3}),
    "warm": Case(ARRAY, {"kt": 0.02}),
    "cold": Case(ARRAY, {"kt": 0.003}),
    "jumps": Case(ARRAY, {"jumps": 0.2}),
    "latching": Case(ARRAY, {"latching": 3}),
    "stray": Case(ARRAY, {"stray": ["P1", "P8"]}),
    "reach": Case(ARRAY, {"reach": 0.3}),
    "bend": Case(ARRAY, {"bend": 0.4}),
    "guess-low": Case(ARRAY, {"volts_per_electron": 0.0375}),
    "guess-high": Case(ARRAY, {"volts_per_electron": 0.0167}),
    "few-electron": Case(changed(ARRAY, {"operating": 0.03})),
    "small-swing": Case(changed(ARRAY, max_swing=0.02)),
    "tight-limits": Case(changed(ARRAY, {"limits": (0.09, 0.46)})),
    "slow-rack": Case(ARRAY, {"snr": 20}, tuning={"pixel_time": 1e-3}),
}


def one_run(case, seed):
    """The matrix, the truth and the pixels taken."""
    tuning = Tuning(**case.tuning)
    if case.qarray:
        from qarray_rack import QArrayRack

        rack = QArrayRack(seed=seed, **case.chip)

        def take(scan):
            return rack.take(scan.start, scan.fast, scan.slow, scan.shape)
    else:
        rack = Emulator(case.device, EmulatorSettings(seed=seed, **case.chip))
        take = rack.render
    outcome = play(walk.tune(case.device, tuning), take)
    if not case.ages:
        return outcome.matrix, rack.truth, rack.pixels / MAP_PIXELS
    rng, full = np.random.default_rng(seed), rack.pixels
    dot, gate = rng.choice(np.argwhere(case.device.distance == 1))
    rack.change(case.device.names[dot], case.device.names[gate], rng.uniform(0.02, 0.06))
    outcome = play(walk.track(case.device, tuning, outcome.memory), take)
    return outcome.matrix, rack.truth, (rack.pixels - full) / full


def score(name, case, seeds, verbose):
    near = case.device.distance == 1
    runs, scores = [], []
    for seed in seeds:
        try:
            matrix, truth, cost = one_run(case, seed)
        except Unmeasurable as refusal:
            if verbose:
                print(f"  seed {seed}: {refusal}")
            continue
        error = np.abs(matrix.g - truth)
        measured = np.array(matrix.origin) == "measured"
        scores.append(error[measured] / matrix.sigma[measured])
        runs.append([error[near].max(), residual_crosstalk(truth, matrix.g), error.max(), cost])
        if verbose:
            worst = np.unravel_index(error.argmax(), error.shape)
            figures = (f"{figure:.4f}" for figure in runs[-1])
            print(f"  seed {seed}:", *figures, *(matrix.gates[k] for k in worst))
    if not runs:
        return f"| {name} | 0 | {len(seeds)} | | | | | |"
    table, z = np.array(runs), np.concatenate(scores)
    middle, most = np.median(table, axis=0), table.max(axis=0)
    passed = (table[:, :2] <= case.target).all(axis=1).sum()
    digits = 2 if case.ages else 0
    return (
        f"| {name} | {passed} | {len(seeds) - len(runs)} | {middle[0]:.4f} / {most[0]:.4f} "
        f"| {middle[1]:.4f} / {most[1]:.4f} | {most[2]:.4f} | {np.mean(z <= 2):.0%} "
        f"| {middle[3]:.{digits}f} / {most[3]:.{digits}f} |"
    )


def main():
    cases = MAIN | HARDER
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=list(MAIN))
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=secrets.randbelow(10**6))
    parser.add_argument("--verbose", action="store_true")
    parser.add_argument("--list", action="store_true")
    options = parser.parse_args()
    if options.list or not set(options.cases) <= set(cases):
        parser.exit(0 if options.list else 2, f"The cases are {' '.join(cases)}\n")
    seeds = range(options.first_seed, options.first_seed + options.runs)
    print(f"Seeds {seeds[0]} to {seeds[-1]}. Pairs are median / worst.")
    print("| device | on target | refused | neighbours | residual | any entry | within 2σ | maps |")
    print("|---" * 8 + "|")
    for name in options.cases:
        print(score(name, cases[name], seeds, options.verbose), flush=True)


if __name__ == "__main__":
    main()
