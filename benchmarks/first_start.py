"""The wait for the first `orthogate demo`, as a ratio to that of an earlier checkout.

    git worktree add ../earlier 38828a3
    python benchmarks/first_start.py ../earlier

Each start gets an empty cache of kernels, as in a new environment. The two take turns.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

MOST = 0.5
DEMO = [sys.executable, "-P", "-c", "from agent.cli import main; main()", "demo"]


def first_demo(checkout: Path) -> tuple[float, float]:
    """Seconds on the clock, and of CPU time in all of its processes (0 on Windows)."""
    with tempfile.TemporaryDirectory() as cache:
        settings = os.environ | {"PYTHONPATH": str(checkout.resolve()), "NUMBA_CACHE_DIR": cache}
        began, before = time.perf_counter(), os.times()
        ended = subprocess.run(DEMO, env=settings, capture_output=True, text=True, check=False)
        seconds, after = time.perf_counter() - began, os.times()
    if ended.returncode:
        sys.exit(f"The demo of {checkout} failed:\n{ended.stderr}")
    used = [one.children_user + one.children_system for one in (before, after)]
    return seconds, used[1] - used[0]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("earlier", type=Path, help="the checkout to compare with")
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    if not (given.earlier / "agent").is_dir():
        parser.error(f"{given.earlier} is not a checkout of Orthogate")
    print("| earlier | its CPU time | this checkout | its CPU time | ratio |\n" + "|---" * 5 + "|")
    ratios = []
    for _ in range(given.rounds):
        earlier, own = first_demo(given.earlier), first_demo(Path(__file__).parents[1])
        ratios.append(own[0] / earlier[0])
        cells = " | ".join(f"{seconds:.1f} s" for seconds in (*earlier, *own))
        print(f"| {cells} | {ratios[-1]:.2f} |", flush=True)
    ratio = median(ratios)
    print(f"\nMedian ratio {ratio:.2f} (at most {MOST}: {'met' if ratio <= MOST else 'MISSED'})")
    return int(ratio > MOST)


if __name__ == "__main__":
    sys.exit(main())
