"""What the benchmarks of the jobs share: cases, fresh seeds, and the command line."""

import argparse
import secrets
import sys
from dataclasses import dataclass, field
from pathlib import Path

from joblib import Parallel, delayed

from orthogate.device import Device
from policies.settings import Tuning

sys.path.append(str(Path(__file__).parents[1] / "tests" / "walk"))
from bench import Bench, bench
from bench import with_gates as with_gates


@dataclass
class Case:
    device: Device | None  # None where the simulator brings its own
    chip: dict = field(default_factory=dict)
    target: tuple[float, float] = (0.01, 0.02)  # worst neighbour entry, residual crosstalk
    tuning: dict = field(default_factory=dict)
    simulator: str = "emulator"
    job: dict = field(default_factory=dict)  # for the benchmark that runs the case

    def bench(self, seed):
        if self.simulator == "emulator":
            return bench(self.device, self.tuning, seed=seed, **self.chip)
        if self.simulator == "qarray":
            from qarray_rack import QArrayRack

            return Bench(self.device, QArrayRack(seed=seed, **self.chip), Tuning(**self.tuning))
        if self.simulator == "qdarts":
            from qdarts_rack import chip
        else:
            from qarray_sensor_rack import chip
        device, rack = chip(seed=seed, **self.chip)
        return Bench(Device(**device), rack, Tuning(**self.tuning))


def sweep(about, groups, columns, one_run, cells_for):
    """Print a table with a line for each case. `one_run` returns a result, and a note or None."""
    cases = {name: case for group in groups.values() for name, case in group.items()}
    parser = argparse.ArgumentParser(description=about.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=list(groups)[:1])
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=secrets.randbelow(10**6))
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--verbose", action="store_true", help="list the runs that went badly")
    parser.add_argument("--list", action="store_true")
    options = parser.parse_args()
    if options.list or not set(options.cases) <= {*cases, *groups}:
        listing = "".join(f"{name}: {' '.join(group)}\n" for name, group in groups.items())
        parser.exit(0 if options.list else 2, listing)
    seeds = range(options.first_seed, options.first_seed + options.runs)
    print(f"Seeds {seeds[0]} to {seeds[-1]}. Pairs are median / worst.")
    print(f"| case | {columns} |\n" + "|---" * (columns.count("|") + 2) + "|")
    with Parallel(options.jobs) as parallel:
        for name in (name for one in options.cases for name in groups.get(one, [one])):
            results = parallel(delayed(one_run)(cases[name], seed) for seed in seeds)
            for seed, (_, note) in zip(seeds, results, strict=True):
                if note and options.verbose:
                    print(f"  seed {seed}: {note[:230]}")
            cells = cells_for(cases[name], [result for result, _ in results])
            print(f"| `{name}` | " + " | ".join(map(str, cells)) + " |", flush=True)


def pair(values, form):
    """The median and the worst."""
    values = sorted(values)
    return f"{values[len(values) // 2]:{form}} / {values[-1]:{form}}" if values else ""
