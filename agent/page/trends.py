"""The matrices of past runs: each entry over time, and what the last run changed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from orthogate.matrix import Matrix

BEYOND = 3.0  # standard deviations of the difference; by chance, one entry in 370 is farther
MOST_CHANGES = 1000  # that are listed: every entry of a 5×5
SPARE = 2  # matrices kept that the list of runs does not name yet, or any more


@dataclass(frozen=True, eq=False)
class Past:
    gates: list[str]
    values: np.ndarray  # g and sigma, as [2, dot, gate]; a hundred runs of 100 dots take 8 MB
    spacing: np.ndarray
    shift: np.ndarray | None


class Trends:
    def __init__(self) -> None:
        self._expected: list[str] = []  # runs that succeeded, oldest first
        self._before: str | None = None  # the run that was published when the newest one began
        self._centrings: list[str] = []  # the runs whose shifts undo drift
        self._past: dict[str, Past | None] = {}  # None: it cannot be had

    def expect(self, newest_first: list[dict[str, Any]]) -> None:
        """Takes the summaries of the runs that succeeded."""
        runs = newest_first[::-1]
        self._expected = [str(one["run"]) for one in runs]
        self._centrings = [one["run"] for one in runs if one.get("action") in ("track", "centre")]
        # An earlier release did not record it.
        before = runs[-1].get("after") or [None, *self._expected][-2] if runs else None
        self._before = before and str(before)
        if self._before and self._before not in self._expected:
            self._expected.insert(0, self._before)
        self._forget()

    def add(self, matrix: Matrix) -> None:
        spacing = np.full(len(matrix.gates), np.nan) if matrix.spacing is None else matrix.spacing
        values = np.array([matrix.g, matrix.sigma], dtype=np.float32)
        self._past[matrix.run] = Past(matrix.gates, values, spacing, matrix.shift)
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

    def drift(self) -> dict[str, list[dict[str, Any]]]:
        """For each dot and sensor, the volts by which centring has moved its virtual gate."""
        drifts: dict[str, list[dict[str, Any]]] = {}
        for run in self._centrings:
            if (past := self._past.get(run)) and past.shift is not None:
                for k in np.flatnonzero(np.isfinite(past.shift + past.spacing)):
                    points = drifts.setdefault(past.gates[k], [])
                    so_far = points[-1]["value"] if points else 0.0
                    points.append({"run": run, "value": so_far + past.shift[k]})
        return drifts

    def changes(self) -> dict[str, Any]:
        """How the last run changed the matrix that was published before it, the most first."""
        told: dict[str, Any] = {"known": len(self._known()), "expected": len(self._expected)}
        runs = [self._before, self._expected[-1]] if self._before else []
        old, new = [self._past.get(run) for run in runs] if len(runs) == 2 else (None, None)
        if old is None or new is None:
            return told
        shared = [gate for gate in new.gates if gate in old.gates]
        (was, was_sigma), (now, sigma) = (_among(past, shared) for past in (old, new))
        # An entry that one of the two did not measure, such as a barrier's row, has not moved.
        doubt = np.hypot(was_sigma, sigma) * (was_sigma > 0) * (sigma > 0)
        apart = np.divide(np.abs(now - was), doubt, np.zeros_like(doubt), where=doubt > 0)
        change = np.where(doubt > 0, np.abs(now - was), -1.0)

        def entry(flat: int) -> dict[str, Any]:
            k, j = divmod(int(flat), len(shared))
            values = {"was": was[k, j], "now": now[k, j], "sigmas": apart[k, j]}
            return {"dot": shared[k], "gate": shared[j], **values}

        ranked = np.argsort(-change, axis=None, kind="stable")
        beyond = ranked[apart.ravel()[ranked] > BEYOND]
        told |= {"changed": len(beyond), "compared": int((doubt > 0).sum())}
        told |= {"most": entry(ranked[0]) if (change > 0).any() else None}
        entries = list(map(entry, beyond[:MOST_CHANGES]))
        return told | {"before": runs[0], "run": runs[1], "entries": entries}

    def _known(self) -> list[tuple[str, Past]]:
        return [(run, past) for run in self._expected if (past := self._past.get(run))]

    def _forget(self) -> None:
        for run in [run for run in self._past if run not in self._expected][:-SPARE]:
            del self._past[run]


def _among(past: Past, gates: list[str]) -> np.ndarray:
    chosen = [past.gates.index(gate) for gate in gates]
    return past.values[:, chosen][:, :, chosen]
