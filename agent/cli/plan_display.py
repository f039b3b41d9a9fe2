"""A plan in the terminal."""

from typing import Any

from rich.table import Table

from agent.cli.display import console
from agent.config.loading import Config
from agent.running.planning import BOUNDS


def show_plan(plan: dict[str, Any], config: Config) -> None:
    out, times = console(), plan["seconds_for"]
    out.print(f"Stages of {plan['action']} for {config.device.name}", style="bold")
    for number, stage in enumerate(plan["stages"], 1):
        out.print(f"{number:>2}. {stage}", soft_wrap=True)
    out.print("\nThe range of each gate, in volts", style="bold")
    out.print(_ranges(plan, config))
    out.print(BOUNDS, soft_wrap=True)
    for name, job in plan["jobs"].items():
        if "refusal" in job:
            out.print(f"{name} would be refused: {job['refusal']}", soft_wrap=True)
    out.print(f"\nExpected time: {_duration(plan['seconds'])}", style="bold")
    pixel_time = times["pixels"] / max(plan["pixels"], 1)
    reasons = {
        "pixels": f"{plan['pixels']:,} pixels of {_brief(pixel_time)} (tuning.pixel_time)",
        "calls": f"{plan['calls']:,} calls of {config.tuning.call_time:.2g} s (tuning.call_time)",
        "ramps": f"{plan['moves']} ramps",
        "settling": "the DC lines to settle after them",
    }
    for part, reason in reasons.items():
        out.print(f"{_duration(times[part]):>10} for {reason}", soft_wrap=True)
    out.print("`orthogate check` measures the rack's own times.")


def _ranges(plan: dict[str, Any], config: Config) -> Table:
    """Jobs with the same ranges share a column."""
    columns: dict[tuple[str, ...], list[str]] = {}
    for name, job in plan["jobs"].items():
        if "refusal" not in job:
            ends = zip(job["lowest"], job["highest"], strict=True)
            cells = tuple(f"{low:.3f} to {high:.3f}" for low, high in ends)
            columns.setdefault(cells, []).append(name)
    table, point = Table("gate", box=None, pad_edge=False), plan["operating"]
    for heading in ("start", *map(", ".join, columns.values()), "limits"):
        table.add_column(heading, justify="right", overflow="fold")
    for k, (name, gate) in enumerate(config.device.gates.items()):
        start = "not read" if point is None else f"{point[k]:.4f}"
        limits = f"{gate.limits[0]:g} to {gate.limits[1]:g}"
        table.add_row(name, start, *(cells[k] for cells in columns), limits)
    return table


def _brief(seconds: float) -> str:
    return f"{seconds * 1e6:.3g} µs" if seconds < 9e-4 else f"{seconds * 1e3:.4g} ms"


def _duration(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.1f} s"
