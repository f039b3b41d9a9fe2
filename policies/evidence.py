"""The lines that one dot showed at one level, and which of them to believe.

A single strip can mislead: it may show the line between two dots, or hide a small kick. So no
line counts until a second strip against the same gate agrees with it.
"""

from dataclasses import dataclass, field
from math import hypot
from typing import Any, Literal

import numpy as np

from orthogate.arrays import Floats
from orthogate.solver import Line, Row, information, solve_row

AGREES = 3.5  # standard deviations
LOOSEST = 0.006  # a prediction vaguer than this earns no wider tolerance
# An entry whose gate has not been stepped is kept this near its prior. Left free, the fit would use
# it to scale all misfits down, since noise lies in the lines' directions themselves.
UNSTEPPED = 0.01
KEPT = 6  # lines for each gate

Verdict = Literal["new", "agrees", "doubted", "moved"]


@dataclass
class Evidence:
    dot: int
    mean: Floats  # the prior
    spread: Floats
    lines: dict[int, list[Line]] = field(default_factory=dict)  # by the gate that was stepped
    rivals: dict[int, Line] = field(default_factory=dict)  # at odds with confirmed lines
    _row: Row | None = None
    _normal: dict[int, Floats] = field(default_factory=dict)  # by the least lines of a gate

    @property
    def row(self) -> Row:
        """The best row for steering the next scan, unconfirmed lines included."""
        if self._row is None:
            spread = np.minimum(self.spread, UNSTEPPED)
            for gate in self.lines:
                spread[gate] = self.spread[gate]
            self._row = solve_row(self.dot, self.normal(least=1), self.mean, spread)
        return self._row

    def normal(self, least: int) -> Floats:
        """The normal matrix of the gates that have at least this many lines."""
        if least not in self._normal:
            lines = [one for group in self.lines.values() if len(group) >= least for one in group]
            self._normal[least] = information(lines, len(self.mean))
        return self._normal[least]

    def expect(self, mean: Floats, spread: Floats) -> None:
        self.mean, self.spread, self._row = mean, spread, None

    def confirmed(self, gate: int) -> bool:
        return len(self.lines.get(gate, ())) > 1

    def precision(self, gate: int) -> float:
        return sum(line.sigma**-2 for line in self.lines[gate]) ** -0.5

    def offer(self, gate: int, line: Line, *, keep: bool = True) -> Verdict:
        """Weigh a new line. With `keep` off, one that agrees changes nothing."""
        misfit, vague = self.row.misfit(line)
        rival = self.rivals.pop(gate, None)
        group = self.lines.get(gate, [])
        if group and abs(misfit) <= AGREES * hypot(line.sigma, min(vague, LOOSEST)):
            if keep or len(group) < 2:
                self._set(gate, [*group, line][-KEPT:])
            return "agrees"
        if len(group) < 2:
            self._set(gate, [line])
            return "new"
        if rival is not None:
            apart = abs(misfit - self.row.misfit(rival)[0])
            if apart <= AGREES * hypot(line.sigma, rival.sigma):
                self._set(gate, [rival, line])
                return "moved"
        self.rivals[gate] = line
        return "doubted"

    def forget(self, *, confirmed_too: bool = False) -> None:
        self.lines = {j: g for j, g in self.lines.items() if len(g) > 1 and not confirmed_too}
        self.rivals, self._row, self._normal = {}, None, {}

    def _set(self, gate: int, group: list[Line]) -> None:
        self.lines[gate], self._row, self._normal = group, None, {}

    def stored(self) -> list[dict[str, Any]]:
        return [
            {"gate": gate, "direction": line.direction.tolist(), "sigma": line.sigma}
            for gate, group in self.lines.items()
            for line in group
        ]

    def restore(self, stored: list[dict[str, Any]]) -> None:
        for one in stored:
            line = Line(np.array(one["direction"], dtype=np.float64), float(one["sigma"]))
            self._set(one["gate"], [*self.lines.get(one["gate"], []), line])
