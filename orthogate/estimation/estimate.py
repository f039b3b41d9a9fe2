"""All that is known about G: each dot's planes, and the matrix that follows from them.

The walk has levels, each with more dots merged into the reservoirs. Merging dots changes the rows
of the rest. With B_o the row that dot o showed just before it was merged, the true row of a dot k
behind it is G_k ∝ H_k + Σ_o λ_ko·B_o, where H_k is the row seen with those dots merged. So λ is
solved for along with H_k: from planes of k at a shallower level where there are any, and from the
capacitance model where there are none.
"""

from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.device import Device
from orthogate.estimation.inference import Geometry, infer
from orthogate.estimation.priors import Priors
from orthogate.estimation.rows import Plane, Row, fit_row
from orthogate.matrix import Matrix

# The share of a plane's variance that all planes of its dot have in common. A kick too small to see
# tilts each of them the same way, so neither their scatter shows it nor their number helps.
COMMON = 0.15
PLANE_NOISE = 0.005  # the error bar of one plane, roughly
# The electrons, rms, by which a row that was measured elsewhere is taken to be from its own cell.
ELECTRONS_AWAY = 1.0
# Two strongly coupled dots trade a little charge all across the cell. That tilts their own faces,
# and those of the dots beside them, by about this much.
SHARING = 0.008


class Estimate:
    def __init__(
        self, device: Device, merged: Sequence[Collection[int]], depth: dict[int, int]
    ) -> None:
        """`merged` lists each level's merged dots. `depth` is where each row is measured."""
        self.device, self.merged, self.depth = device, [sorted(one) for one in merged], depth
        self.geometry = Geometry(device)
        size = len(device.gates)
        self.planes: dict[tuple[int, int], list[Plane]] = {}  # by dot and level
        self.finished: set[int] = set()  # dots whose rows count, and follow from their planes
        self.elsewhere: set[int] = set()  # those of them that were measured in another cell
        self.coupled: set[tuple[int, int]] = set()  # pairs of dots that share their electrons
        self.seeds = np.full((size, size), np.nan)  # a guess at G
        self.spacing = np.full(size, np.nan)
        self.g, self.sigma = np.eye(size), np.zeros((size, size))
        self.measured: Mask = np.zeros((size, size), dtype=bool)
        # For each dot that is ever merged, the last level at which it is not.
        self._last_seen = {
            o: level
            for level, (before, after) in enumerate(pairwise(self.merged))
            for o in set(after) - set(before)
        }
        self._solved: dict[tuple[int, int], Row] = {}
        self.reconsider()

    def reconsider(self) -> None:
        """Refit the capacitance model to what is measured, and renew every prior from it."""
        seeded = ~np.isnan(self.seeds) & ~self.measured
        model = infer(self.geometry, np.where(seeded, self.seeds, self.g), self.measured | seeded)
        self.priors = Priors(self.geometry, model, self.merged, self.measured, self.sigma)
        self._solved = {}

    def replace(self, dot: int, level: int, planes: list[Plane]) -> None:
        self.planes[dot, level] = planes
        self._solved.pop((dot, max(level, self.depth[dot])), None)

    def row(self, dot: int, level: int, planes: list[Plane] | None = None) -> Row:
        """The dot's row at a level, from all its planes or from just these."""
        if dot not in self.depth or dot in self.merged[level]:
            return Row(self.priors.mean[level][dot], np.zeros_like(self.g))
        solved = self._solve(dot, level) if planes is None else self._fit(dot, level, planes)
        return solved.mixed(self._basis(self._hidden(dot, level), level), dot)

    def difference(self, dot: int, level: int, planes: list[Plane]) -> tuple[Floats, Floats]:
        """The upper face's row less the lower one's, and the error bar of that."""
        upper, lower = ([one for one in planes if one.side == side] for side in (1, -1))
        stepped = [{gate for one in face for gate in one.gates} for face in (upper, lower)]
        both = np.isin(np.arange(len(self.g)), list(stepped[0] & stepped[1]))
        first, second = self.row(dot, level, upper), self.row(dot, level, lower)
        return (first.value - second.value) * both, np.hypot(first.sigma, second.sigma)

    def discord(self, dot: int, level: int) -> Floats:
        """How far each face lies from the middle of the two, beyond what their noise explains."""
        apart, sigma = self.difference(dot, level, self.planes.get((dot, level), []))
        return np.asarray(np.sqrt(np.maximum(apart**2 - (1.5 * sigma) ** 2, 0.0)) / 2)

    def settle(self, dots: Collection[int] | None = None) -> None:
        """Bring the model and these finished rows, or all, up to date with each other."""
        self.reconsider()
        change = self.change_per_electron(self.finished)
        for dot in sorted(self.finished.intersection(self.finished if dots is None else dots)):
            self._publish(dot, change)

    def finish(self, dots: Collection[int]) -> None:
        """Let these dots' rows count."""
        self.finished.update(dots)
        for dot in dots:
            self._publish(dot, 0.0)
        self.settle(dots)

    def withdraw(self, dot: int) -> None:
        self.finished.discard(dot)
        self.g[dot], self.sigma[dot], self.measured[dot] = np.eye(len(self.g))[dot], 0.0, False
        self.spacing[dot] = np.nan

    def matrix(self) -> Matrix:
        """Rows that have not been measured are the identity's, and `fixed`."""
        origin = np.where(self.measured, "measured", np.where(self.sigma > 0, "inferred", "fixed"))
        return Matrix(
            gates=list(self.device.names),
            g=self.g.copy(),
            sigma=self.sigma.copy(),
            origin=origin.tolist(),
            operating=self.device.operating,
            spacing=self.spacing.copy(),
        )

    def _publish(self, dot: int, change: float) -> None:
        """The row is the middle of its two faces, with an error bar that reaches both."""
        level, planes = self.depth[dot], self._planes(dot, 0)
        row, discord = self.row(dot, 0), self.discord(dot, level)
        counts = np.bincount([j for plane in planes for j in plane.gates], None, len(self.g))
        sigma = np.hypot(row.sigma * np.sqrt(1 + COMMON * np.maximum(counts - 1, 0)), discord)
        if len(shared := np.array([plane.shared for plane in planes if np.any(plane.shared)])):
            weights = 1 / (shared**2 + PLANE_NOISE**2)  # as those planes count in the row
            sigma = np.hypot(sigma, np.average(shared, axis=0, weights=weights))
        self.g[dot] = row.value
        if discord.any():  # faces count alike as far as this chip's G changes with each electron
            faces = [self.row(dot, 0, [p for p in planes if p.side != side]) for side in (1, -1)]
            middle, grown = (faces[0].value + faces[1].value) / 2, np.minimum(discord, 2 * change)
            self.g[dot] += (middle - row.value) * (grown / np.maximum(sigma, 1e-12)) ** 2
        for pair in (list(one) for one in sorted(self.coupled)):
            if self.geometry.distance[dot, pair].min() <= 1:
                sigma = np.hypot(sigma, SHARING * np.abs(self.priors.mean[0][pair]).max(axis=0))
        if dot in self.elsewhere:
            sigma = np.hypot(sigma, ELECTRONS_AWAY * change * (self.geometry.distance[dot] == 1))
        self.sigma[dot], self.measured[dot] = sigma, False
        self.sigma[dot, dot] = 0.0
        for plane in planes:
            self.measured[dot, list(set(plane.gates).difference(self.merged[plane.level]))] = True

    def change_per_electron(self, dots: Collection[int]) -> float:
        """The rms by which a neighbour entry differs between the two faces of these dots."""
        excess, weights = [0.0], [1.0]
        for (dot, level), planes in self.planes.items():
            if dot in dots and level == self.depth[dot]:
                apart, sigma = self.difference(dot, level, planes)
                near = (self.geometry.distance[dot] == 1) & (apart != 0)
                excess += (apart**2 - sigma**2)[near].tolist()
                weights += (sigma[near] ** -2).tolist()
        return max(0.0, float(np.average(excess, weights=weights))) ** 0.5

    def _planes(self, dot: int, level: int) -> list[Plane]:
        """Beyond its own depth a dot is a sensor, and its row there is solved apart."""
        levels = [level] if level > self.depth[dot] else range(self.depth[dot] + 1)
        return [plane for at in levels for plane in self.planes.get((dot, at), ())]

    def _solve(self, dot: int, level: int) -> Row:
        key = dot, max(level, self.depth[dot])
        if key not in self._solved:
            self._solved[key] = self._fit(dot, level, self._planes(dot, level))
        return self._solved[key]

    def _fit(self, dot: int, level: int, planes: list[Plane]) -> Row:
        """H at the deepest level, and then λ of the dots that were merged there."""
        hidden = self._hidden(dot, level)
        bases = {at: self._basis(hidden, at) for at in {plane.level for plane in planes}}
        equations = [
            (plane.directions @ bases[plane.level].T, bases[plane.level] @ plane.across)
            for plane in planes
        ]
        stepped = sorted({gate for plane in planes for gate in plane.gates})
        sighted = {j for one in planes for j in one.gates if j not in self.merged[one.level]}
        expected = self.priors.row(dot, max(level, self.depth[dot]), hidden, stepped, sighted)
        return fit_row(equations, *expected)

    def _hidden(self, dot: int, level: int) -> list[int]:
        return self.merged[self.depth[dot]] if level <= self.depth[dot] else []

    def _basis(self, hidden: list[int], level: int) -> Floats:
        """The rows that H and then λ multiply, to give a dot's row at `level`."""
        size = len(self.g)
        basis = np.eye(size + len(hidden), size)
        for n, o in enumerate(hidden, size):
            if o not in self.merged[level]:
                basis[n] = self._solve(o, self._last_seen[o]).value[:size]
        return basis
