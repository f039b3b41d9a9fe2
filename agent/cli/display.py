"""A run in the terminal: its progress, and the matrix filling in."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from orthogate.arrays import Floats
from orthogate.matrix import Matrix
from orthogate.wording import findings, verdict

CELL = 6  # characters for -0.123


def console(*, stderr: bool = False) -> Console:
    """Names and messages are printed as they are, never read as markup."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def matrix_table(
    gates: list[str], g: Floats, width: int, faint: Any = None, fresh: Any = None
) -> RenderableType:
    """G with a row for each dot, in as many blocks of columns as the width needs."""
    label = max(map(len, gates))
    cell = max(label, CELL if (g < -0.0005).any() else CELL - 1)
    across = max(1, (width - label) // (cell + 1))
    blocks = []
    for first in range(0, len(gates), across):
        columns = range(first, min(first + across, len(gates)))
        lines = Text(" " * label + "".join(f" {gates[j]:>{cell}}" for j in columns), no_wrap=True)
        lines.stylize("bold")
        for k, dot in enumerate(gates):
            lines.append(f"\n{dot:<{label}}", "bold")
            for j in columns:
                entry = "1" if k == j else "·" if np.isnan(g[k, j]) else f"{g[k, j]:z.3f}"
                style = "dim" if k == j or (faint is not None and faint[k, j]) else ""
                style = "bold green" if fresh is not None and fresh[k, j] else style
                lines.append(f" {entry:>{cell}}", style)
        blocks.append(lines)
    return Group(*blocks)


def show_matrix(matrix: Matrix, whole: bool = True) -> None:
    """`whole` is false for the rows of a run that may not have succeeded."""
    out, origin = console(), np.array(matrix.origin)
    out.print("G, where U = G·V: a row for each dot, a column for each gate")
    out.print(matrix_table(matrix.gates, matrix.g, out.width, faint=origin != "measured"))
    measured, barriers = origin == "measured", matrix.barrier_rows[:, None]
    if (own := measured & ~barriers).any():
        out.print(
            f"{own.sum()} entries measured, with error bars up to "
            f"{matrix.sigma[own].max():.4f}; {(origin == 'inferred').sum()} inferred."
        )
    if (measured & barriers).any():
        largest = matrix.sigma[measured & barriers].max()
        out.print(f"The barriers' rows have error bars up to {largest:.3f}.")
    if matrix.spacing is not None and np.isfinite(matrix.spacing).any():
        each = zip(matrix.gates, matrix.spacing * 1e3, strict=True)
        spacings = ", ".join(f"{name} {size:.1f}" for name, size in each if np.isfinite(size))
        out.print(f"Millivolts of each virtual gate for one electron: {spacings}", soft_wrap=True)
    for line in findings(matrix):
        out.print(line, soft_wrap=True)
    if whole:
        out.print(verdict(matrix)[1], soft_wrap=True)


class RunView:
    """Fed with the messages of `progress` and `g/update`."""

    def __init__(self, gates: list[str], out: Console) -> None:
        self._gates, self._out = gates, out
        self._g = np.full((len(gates), len(gates)), np.nan)
        self._fresh = np.zeros(self._g.shape, dtype=bool)
        self._doing, self._fraction = "starting", 0.0

    def hear(self, leaf: str, message: dict[str, Any]) -> None:
        if leaf == "progress":
            self._doing = f"{message['stage']}: {message['message']}"
            self._fraction = message["fraction"]
            if not self._out.is_terminal:
                with suppress(OSError):  # a closed pipe is no reason to stop a run
                    self._out.file.write(f"{self._fraction:4.0%} {self._doing}\n")
            elif message["stage"] == "ramp":  # it stays on the screen
                self._out.print(message["message"])
        elif leaf == "g/update":
            fresh = np.zeros_like(self._fresh)
            for entry in message["entries"]:
                if entry["dot"] in self._gates and entry["gate"] in self._gates:
                    at = self._gates.index(entry["dot"]), self._gates.index(entry["gate"])
                    self._g[at], fresh[at] = entry["value"], True
            self._fresh = fresh

    def __rich__(self) -> RenderableType:
        line = Table.grid(padding=(0, 1))
        line.add_row(ProgressBar(1, self._fraction, width=24), Text(self._doing))
        return Group(matrix_table(self._gates, self._g, self._out.width, fresh=self._fresh), line)


@contextmanager
def live_view(gates: list[str]) -> Iterator[RunView]:
    """On standard error, and gone at the end. Without a terminal: a line for each stage."""
    out = console(stderr=True)
    view = RunView(gates, out)
    if out.is_terminal:
        with Live(view, console=out, transient=True, refresh_per_second=8):
            yield view
    else:
        yield view
