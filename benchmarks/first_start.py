"""The wait for the first `orthogate demo`. Each start gets an empty cache of kernels."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("others", type=Path, nargs="*", help="checkouts to time in turn with this")
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    for other in given.others:
        if not (other / "agent").is_dir():
            parser.error(f"{other} is not a checkout of Orthogate")
    print("| checkout | on the clock | CPU time |\n|---|---|---|")
    for checkout in [Path(__file__).parents[1], *given.others] * given.rounds:
        clock, cpu = first_demo(checkout)
        print(f"| {checkout} | {clock:.1f} s | {cpu:.1f} s |", flush=True)


if __name__ == "__main__":
    main()
