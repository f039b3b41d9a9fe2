"""The matrices of past runs: each entry over time, and what the last run changed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from orthogate.matrix import Matrix

BEYOND = 3.0  # standard deviations of the difference; by chance, one entry in 370 is farther
MOST_CHANGES = 50
SPARE = 2  # matrices kept that the list of runs does not name yet, or any more


@dataclass(frozen=True, eq=False)
class Past:
    gates: list[str]
    values: np.ndarray  # g and sigma, as [2, dot, gate]; a hundred runs of 100 dots take 8 MB
    spacing: np.ndarray


class Trends:
    def __init__(self) -> None:
        self._expected: list[str] = []  # runs that succeeded, oldest first
        self._past: dict[str, Past | None] = {}  # None: it cannot be had

    def expect(self, newest_first: list[str]) -> None:
        self._expected = [str(run) for run in reversed(newest_first)]
        self._forget()

    def add(self, matrix: Matrix) -> None:
        spacing = np.full(len(matrix.gates), np.nan) if matrix.spacing is None else matrix.spacing
        values = np.array([matrix.g, matrix.sigma], dtype=np.float32)
        self._past[matrix.run] = Past(matrix.gates, values, spacing)
        self._forget()

    def give_up(self, run: str) -> None:
        self._past[run] = None

    def lacking(self) -> str | None:
        """The newest run whose matrix is still to be fetched."""
        return next((run for run in reversed(self._expected) if run not in self._past), None)

    def of(self, dot: str, gate: str) -> list[dict[str, Any]]:
        """One entry, and its dot's spacing, in each run that has them."""
        points = []
        for run, past in self._known():
            if dot in past.gates and gate in past.gates:
                k, j = past.gates.index(dot), past.gates.index(gate)
                value, sigma = past.values[:, k, j].tolist()
                points.append(
                    {"run": run, "value": value, "sigma": sigma, "spacing": past.spacing[k]}
                )
        return points

    def changes(self) -> dict[str, Any]:
        """The entries of the last run that differ from the one before, most significant first."""
        told: dict[str, Any] = {"known": len(self._known()), "expected": len(self._expected)}
        runs = self._expected[-2:]
        old, new = [self._past.get(run) for run in runs] if len(runs) == 2 else (None, None)
        if old is None or new is None:
            return told
        shared = [gate for gate in new.gates if gate in old.gates]
        (was, was_sigma), (now, sigma) = (_among(past, shared) for past in (old, new))
        doubt = np.hypot(was_sigma, sigma)
        apart = np.divide(np.abs(now - was), doubt, np.zeros_like(doubt), where=doubt > 0)
        beyond = sorted(np.argwhere(apart > BEYOND).tolist(), key=lambda at: -apart[tuple(at)])
        entries = [
            {"dot": shared[k], "gate": shared[j], "was": was[k, j], "now": now[k, j]}
            | {"sigmas": apart[k, j]}
            for k, j in beyond[:MOST_CHANGES]
        ]
        counts = {"changed": len(beyond), "compared": int((doubt > 0).sum())}
        return told | counts | {"before": runs[0], "run": runs[1], "entries": entries}

    def _known(self) -> list[tuple[str, Past]]:
        return [(run, past) for run in self._expected if (past := self._past.get(run))]

    def _forget(self) -> None:
        for run in [run for run in self._past if run not in self._expected][:-SPARE]:
            del self._past[run]


def _among(past: Past, gates: list[str]) -> np.ndarray:
    chosen = [past.gates.index(gate) for gate in gates]
    return past.values[:, chosen][:, :, chosen]
