"""All that is known about G: each dot's planes, and the matrix that follows from them.

The walk has levels, each with more dots merged into the reservoirs. Merging dots changes the rows
of the rest. With B_o the row that dot o showed just before it was merged, the true row of a dot k
behind it is G_k ∝ H_k + Σ_o λ_ko·B_o, where H_k is the row seen with those dots merged. So λ is
solved for along with H_k: from planes of k at a shallower level where there are any, and from the
capacitance model where there are none.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.device import Device
from orthogate.estimation.inference import Geometry, infer
from orthogate.estimation.priors import Priors
from orthogate.estimation.rows import Consensus, Plane, Row, consensus, dimness, unlikely
from orthogate.matrix import Matrix

OTHER_DOT = 0.05  # planes that differ by more than this are not both those of one dot
# The share of a plane's variance that all planes of its dot have in common. A kick too small to see
# tilts each of them the same way, so neither their scatter shows it nor their number helps.
COMMON = 0.15
# If so many planes are at odds with the rest, and as many as agree, then they are not outliers. All
# planes scatter more than they say, and their error bars are widened by each factor in turn.
SCATTERED, LENIENCE = 3, (1.0, 1.6, 2.5)
MOST_PLANES = 24  # that are kept for a dot at one level, over months of verifying


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the planes of one dot say about its row at one level."""

    row: Row
    kept: list[Plane]
    set_aside: list[Plane]
    confirmed: bool  # two charge states or more agree on each part of it, and they are most
    discord: Floats  # what the plane that fitted worst does to the row, if one was at odds

    def states(self, level: int) -> Counter[tuple[int | None, bool]]:
        """The agreeing charge states, by the held sensor and by whether they give its own gate."""
        return _states([plane for plane in self.kept if plane.level == level])


class Estimate:
    def __init__(
        self, device: Device, merged: Sequence[Collection[int]], depth: dict[int, int]
    ) -> None:
        """`merged` lists each level's merged dots. `depth` is where each row is measured."""
        self.device, self.merged, self.depth = device, [sorted(one) for one in merged], depth
        self.geometry = Geometry(device)
        size = len(device.gates)
        self.planes: dict[tuple[int, int], list[Plane]] = {}  # by dot and level
        self.finished: set[int] = set()  # dots whose rows count
        self.seeds = np.full((size, size), np.nan)  # a guess at G
        self.spacing = np.full(size, np.nan)
        self.g, self.sigma = np.eye(size), np.zeros((size, size))
        self.measured: Mask = np.zeros((size, size), dtype=bool)
        self.excess = 1.0  # of the variance between charge states, over that within each
        # For each dot that is ever merged, the last level at which it is not.
        self._last_seen = {
            o: level
            for level, (before, after) in enumerate(pairwise(self.merged))
            for o in set(after) - set(before)
        }
        self._solved: dict[tuple[int, int], tuple[Consensus, list[Plane]]] = {}
        self._steering: dict[int, tuple[Floats, set[int]]] = {}  # with the rows that are stale
        self._virtual: dict[int, Floats] = {}
        self.reconsider()

    def reconsider(self) -> None:
        """Refit the capacitance model to what is measured, and renew every prior from it."""
        self.priors = self._priors(self.measured)
        self._solved, self._steering, self._virtual = {}, {}, {}

    def add(self, dot: int, plane: Plane) -> None:
        planes = self.planes.get((dot, plane.level), [])
        self.replace(dot, plane.level, [*planes, plane][-MOST_PLANES:])

    def replace(self, dot: int, level: int, planes: list[Plane]) -> None:
        self.planes[dot, level] = planes
        self._solved.pop((dot, max(level, self.depth[dot])), None)
        for _, stale in self._steering.values():
            stale.add(dot)
        self._virtual = {}

    def verdict(self, dot: int, level: int) -> Verdict:
        solved, planes = self._solve(dot, level)
        deepest = max(level, self.depth[dot])
        kept = [plane for plane, keep in zip(planes, solved.kept, strict=True) if keep]
        aside = [plane for plane in planes if plane not in kept]
        states = _states([plane for plane in kept if plane.level == deepest])
        ways = _states([plane for plane in planes if plane.level == deepest])
        most = len(kept) > len(aside) - solved.foreign + solved.outvoted
        confirmed = solved.agreed and most and all(states[way] > 1 for way in ways)
        basis = self._basis(self._hidden(dot, level), level)
        row, discord = solved.row.mixed(basis, dot), solved.discord @ basis
        return Verdict(row, kept, aside, confirmed and bool(ways), discord)

    def steering(self, level: int) -> Floats:
        """G at this level, as well as it is known, with planes that do not count yet."""
        if level not in self._steering:
            self._steering[level] = self.priors.mean[level].copy(), {k for k, _ in self.planes}
        rows, stale = self._steering[level]
        for dot in sorted(stale.difference(self.merged[level])):
            solved, rows[dot] = self._solve(dot, level)[0], self.priors.mean[level][dot]
            if solved.agreed or np.abs(solved.discord).max() < OTHER_DOT:
                row = solved.row.value @ self._basis(self._hidden(dot, level), level)
                rows[dot] = row / row[dot]
        stale.clear()
        return rows

    def expected(self, dot: int, level: int) -> Row:
        """What a newly found line should show. One plane alone may have been another dot's."""
        verdict = self.verdict(dot, level)
        agreed = self._solve(dot, level)[0].agreed or np.abs(verdict.discord).max() < OTHER_DOT
        if agreed and sum(plane.states for plane in verdict.kept) > 1:
            return verdict.row
        return Row(self.priors.mean[level][dot], np.diag(self.priors.spread[level][dot] ** 2))

    def virtual(self, level: int) -> Floats:
        """Row j is the change of the gates that moves virtual gate j by 1 V, and no other."""
        if level not in self._virtual:
            self._virtual[level] = np.linalg.inv(self.steering(level)).T.astype(np.float64)
        return self._virtual[level]

    def finish(self, dot: int) -> None:
        """Let a dot's row count, with an error bar that covers what its planes disagree on."""
        self.finished.add(dot)
        verdict, solved = self.verdict(dot, 0), self._solve(dot, 0)[0]
        # The row's own misfit, weighed with the run's as if that had ten degrees of freedom.
        excess = (solved.misfit + 10 * self.excess) / (solved.freedom + 10)
        row = self._sharpened(dot, verdict) or verdict.row
        planes = np.bincount([j for plane in verdict.kept for j in plane.gates], None, len(self.g))
        shared = 1 + COMMON * np.maximum(planes - 1, 0)
        sigma = row.sigma * (max(1.0, excess / self.excess) * shared) ** 0.5
        self.g[dot] = row.value
        self.sigma[dot] = sigma if verdict.confirmed else np.hypot(sigma, verdict.discord)
        self.sigma[dot, dot], self.measured[dot] = 0.0, False
        for plane in verdict.kept:
            self.measured[dot, list(set(plane.gates).difference(self.merged[plane.level]))] = True

    def withdraw(self, dot: int) -> None:
        self.finished.discard(dot)
        self.g[dot], self.sigma[dot], self.measured[dot] = np.eye(len(self.g))[dot], 0.0, False
        self.spacing[dot] = np.nan

    def settle(self) -> None:
        """Bring the model, the excess and every finished row up to date with each other."""
        solved = [self._solve(dot, 0)[0] for dot in self.finished]
        misfit = sum(min(one.misfit, 4 * self.excess * (one.freedom + 1)) for one in solved)
        self.excess = max(1.0, (misfit + 10) / (sum(one.freedom for one in solved) + 10))
        self.reconsider()
        for dot in sorted(self.finished):
            self.finish(dot)

    @contextmanager
    def sparing(self, wanted: Collection[int] = ()) -> Iterator[set[int]]:
        """Leave rows as they were, but for the `wanted` ones and those that change significantly.

        Afterwards the set holds those.
        """
        g, sigma, measured = self.g.copy(), self.sigma.copy(), self.measured.copy()
        renewed = set(wanted)
        yield renewed
        for dot in self.finished - renewed:
            if (np.abs(self.g[dot] - g[dot]) <= 2.5 * np.hypot(sigma[dot], self.sigma[dot])).all():
                self.g[dot], self.sigma[dot], self.measured[dot] = g[dot], sigma[dot], measured[dot]
            else:
                renewed.add(dot)

    def matrix(self, residual: float | None = None) -> Matrix:
        """Rows that have not been measured are the identity's, and `fixed`."""
        origin = np.where(self.measured, "measured", np.where(self.sigma > 0, "inferred", "fixed"))
        return Matrix(
            gates=list(self.device.names),
            g=self.g.copy(),
            sigma=self.sigma.copy(),
            origin=origin.tolist(),
            operating=self.device.operating,
            residual=residual,
            spacing=self.spacing.copy(),
        )

    def _sharpened(self, dot: int, verdict: Verdict) -> Row | None:
        """The row with what the dot showed as a sensor, a level deeper, unless that is another's.

        There its own lines show, and with them the smallest kicks of the dots behind it.
        """
        deeper = self.depth[dot] + 1
        if not self.planes.get((dot, deeper)):
            return None
        hidden, direct = self.merged[deeper], self.verdict(dot, deeper)
        ways = verdict.states(deeper - 1) + direct.states(deeper)
        for wider in LENIENCE:  # what the sensors showed is the less sure of the two
            planes = [replace(one, directions=one.directions / wider) for one in verdict.kept]
            planes += direct.kept
            solved = self._consensus(dot, planes, deeper, hidden)
            left = _states([plane for plane, keep in zip(planes, solved.kept, strict=True) if keep])
            sound = solved.agreed and not (solved.foreign or solved.outvoted)
            if sound and all(2 * left[way] > count for way, count in ways.items()):
                return solved.row.mixed(self._basis(hidden, 0), dot)
        return None

    def _solve(self, dot: int, level: int) -> tuple[Consensus, list[Plane]]:
        """Beyond its own depth a dot is a sensor, and its row there is solved apart."""
        deepest = max(level, self.depth[dot])
        if (dot, deepest) not in self._solved:
            levels = range(0 if deepest == self.depth[dot] else deepest, deepest + 1)
            planes = [plane for at in levels for plane in self.planes.get((dot, at), ())]
            solved = self._consensus(dot, planes, deepest, self._hidden(dot, level))
            self._solved[dot, deepest] = solved, planes
        return self._solved[dot, deepest]

    def _consensus(
        self, dot: int, planes: list[Plane], deepest: int, hidden: list[int]
    ) -> Consensus:
        """For H at the `deepest` level, and for λ of the `hidden` dots."""
        bases = {level: self._basis(hidden, level) for level in {plane.level for plane in planes}}
        equations = [
            (plane.directions @ bases[plane.level].T, bases[plane.level] @ plane.across)
            for plane in planes
        ]
        stepped = sorted({gate for plane in planes for gate in plane.gates})

        @cache
        def strangeness() -> Floats:
            priors = self.priors
            if self.measured[dot].any():  # the row must not vouch for itself
                priors = self._priors(self.measured & (np.arange(len(self.g)) != dot)[:, None])
            expected = priors.row(dot, deepest, hidden, [])
            return dimness(planes) + np.array([unlikely(*one, *expected) for one in equations])

        expected = self.priors.row(dot, deepest, hidden, stepped)
        first = solved = consensus(equations, *expected, self.excess, strangeness)
        for wider in LENIENCE[1:]:
            aside = len(planes) - solved.kept.sum() - solved.foreign - solved.outvoted
            if aside < max(SCATTERED, solved.kept.sum()):
                break
            solved = consensus(equations, *expected, self.excess * wider**2, strangeness)
        return replace(solved, discord=first.discord)

    def _priors(self, measured: Mask) -> Priors:
        seeded = ~np.isnan(self.seeds) & ~measured
        model = infer(self.geometry, np.where(seeded, self.seeds, self.g), measured | seeded)
        return Priors(self.geometry, model, self.merged, measured, self.sigma)

    def _hidden(self, dot: int, level: int) -> list[int]:
        return self.merged[self.depth[dot]] if level <= self.depth[dot] else []

    def _basis(self, hidden: list[int], level: int) -> Floats:
        """The rows that H and then λ multiply, to give a dot's row at `level`."""
        size = len(self.g)
        basis = np.eye(size + len(hidden), size)
        for n, o in enumerate(hidden, size):
            if o not in self.merged[level]:
                basis[n] = self._solve(o, self._last_seen[o])[0].row.value[:size]
        return basis


def _states(planes: list[Plane]) -> Counter[tuple[int | None, bool]]:
    states: Counter[tuple[int | None, bool]] = Counter()
    for plane in planes:
        states[plane.held, plane.held in plane.gates] += plane.states
    return states
