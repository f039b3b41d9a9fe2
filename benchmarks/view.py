"""What the live page costs: a real daemon, Mosquitto, `orthogate view` and headless Chromium.

python benchmarks/view.py pace | rack | memory [COUNT]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from daemon_life import Lab, hear, idle

from agent.service.mosquitto import Mosquitto
from orthogate import CommandError

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/agent"))
from browser import HOW_TO_GET, chromium

RUNS_A_TURN = 3


@contextmanager
def open_page(lab: Lab, browser: Any) -> Iterator[psutil.Process]:
    command = [sys.executable, "-m", "agent", "view", lab.config, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as view:
        try:
            browser.get(view.stdout.readline().decode())
            while not browser.find_element("id", "headline").text.startswith("Idle"):
                time.sleep(0.1)
            yield psutil.Process(view.pid)
        finally:
            browser.get("about:blank")
            view.terminate()


def timed_run(lab: Lab) -> float:
    began = time.perf_counter()
    try:
        lab.client.tune()
    except CommandError as error:
        print(error)
    return time.perf_counter() - began


def used(processes: list[psutil.Process]) -> float:
    """Seconds of CPU time so far."""
    return sum(sum(process.cpu_times()[:2]) for process in processes if process.is_running())


def pace(
    folder: Path, broker: Mosquitto, browser: Any, count: int = 10, call_time: float = 0.0
) -> None:
    """Turns with and without the page alternate, so that a change of load meets both alike."""
    lab = Lab(folder, broker, 6, {"kind": "emulator", "paced": True, "call_time": call_time})
    seconds: dict[bool, list[float]] = {False: [], True: []}
    driver, cpu = psutil.Process(browser.service.process.pid), 0.0
    with lab.daemon() as (_, line):
        hear(line, idle)
        timed_run(lab)
        for _ in range(count):
            time.sleep(1)
            seconds[False] += [timed_run(lab) for _ in range(RUNS_A_TURN)]
            with open_page(lab, browser) as view:
                time.sleep(1)
                watching = [view, *driver.children(recursive=True)]
                cpu -= used(watching)
                seconds[True] += [timed_run(lab) for _ in range(RUNS_A_TURN)]
                cpu += used(watching)
    for shown, what in ((False, "no page"), (True, "open page")):
        low, median, high = np.percentile(seconds[shown], [25, 50, 75])
        print(f"{what}: median {median:.2f} s, quartiles {low:.2f} and {high:.2f} s")
    slower = np.median(seconds[True]) / np.median(seconds[False]) - 1
    print(f"slower by {slower:.1%} over {len(seconds[True])} runs each (target: < 5 %)")
    print(f"view and the browser use {cpu / sum(seconds[True]):.0%} of one core during a run")
    print(f"their CPU time for a run: {cpu / len(seconds[True]):.2f} s")


def rack(folder: Path, broker: Mosquitto, browser: Any, count: int = 4) -> None:
    """The same on a rack that takes as long for a call as `plan` assumes."""
    pace(folder, broker, browser, count, call_time=0.1)


def memory(folder: Path, broker: Mosquitto, browser: Any, count: int = 100) -> None:
    lab = Lab(folder, broker, 6, {"kind": "emulator"})
    with lab.daemon() as (_, line):
        hear(line, idle)
        with open_page(lab, browser) as view:
            sizes = [view.memory_info().rss / 1e6]
            for _ in range(count):
                timed_run(lab)
                sizes.append(view.memory_info().rss / 1e6)
            time.sleep(1)
            listed = len(browser.find_elements("css selector", "#runs a"))
    print(
        f"resident before the first run: {sizes[0]:.1f} MB; after run {count}: {sizes[-1]:.1f} MB"
    )
    print(f"largest growth: {max(sizes) / sizes[0] - 1:.1%} (target: < 10 %); {listed} runs listed")


def main() -> None:
    parts = {part.__name__: part for part in (pace, rack, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("count", type=int, nargs="*")
    arguments = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(Path(folder)) as broker,
        chromium() or sys.exit(HOW_TO_GET) as browser,
    ):
        parts[arguments.part](Path(folder), broker, browser, *arguments.count[:1])


if __name__ == "__main__":
    main()
