"""All that a run knows about G: the evidence of each level, and the matrix that follows from it.

Merging dots changes the rows of the rest. With B_o the row that dot o showed as a sensor, just
before it was merged, the true row of a dot k behind it is G_k ∝ H_k + Σ_o λ_ko·B_o, where H_k is
the row seen with those dots merged. So λ is solved for along with H_k: from lines of k taken at a
shallower level where there are any, and from the capacitance model where there are none.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise

import numpy as np

from orthogate.arrays import Floats
from orthogate.device import Device
from orthogate.inference import infer
from orthogate.matrix import Matrix
from orthogate.solver import Row, mixed, solve_row
from policies.evidence import Evidence
from policies.route import Level
from policies.steps import Entry

NEAR_SPREAD = 0.2  # prior error bar of a neighbour entry
SECOND_SPREAD = 0.02  # of a second neighbour's: loose, so that measuring it overrules the model
SEED_SPREAD = 0.03  # of an entry from one pair map, or from the lab's own guess
# The model's error on what it infers, relative and absolute, on emulated chips whose
# capacitances reach beyond the neighbours.
MODEL_ERROR, MODEL_FLOOR = 0.35, 0.0015
KICK_ERROR, KICK_FLOOR = 0.5, 0.01  # the same for its kicks, in line spacings
FEWEST_KICKS = 3  # one alone may be some other dot's
MOST_KICKS = 100  # that are kept, over months of tracking
# What repeating a strip does not average away: kicks too small to see, and drift within a scan.
# For the neighbours of a dot that a resonator sees, and of a sensed one; twice that farther away.
SYSTEMATIC_DIRECT, SYSTEMATIC_SENSED = 0.0006, 0.0013
NOTICED = 2e-4  # a smaller change waits for the end of the stage to be published


class Ledger:
    def __init__(self, device: Device, levels: list[Level]) -> None:
        self.device, self.levels = device, levels
        self.size = size = len(device.gates)
        self.sites, self.distance = device.sites.astype(np.int64), device.distance
        self._apart = np.abs(self.sites[:, None] - self.sites[None])
        self._identity = np.eye(size)
        # The deepest level whose lines count toward each dot's published row.
        self.depth = {k: 0 for k in levels[0].direct} | {
            k: depth for depth, level in enumerate(levels) for k in level.sensed
        }
        self.evidence = {
            (k, depth): Evidence(k, np.zeros(size), np.ones(size))
            for depth, level in enumerate(levels)
            for k in range(size)
            if k not in level.merged
        }
        # For each dot that is ever merged, the last level at which it is not.
        self.last_seen = {
            o: depth
            for depth, (level, deeper) in enumerate(pairwise(levels))
            for o in deeper.merged - level.merged
        }
        self.seeds = np.full((size, size), np.nan)
        self.g, self.sigma = np.eye(size), np.zeros((size, size))
        self.measured = np.zeros((size, size), dtype=bool)
        # Measured kicks along each axis, with their level, sensor and dot.
        self.kicks_felt: list[list[tuple[tuple[int, int, int], float]]] = [[], []]
        self.blur = 1.0  # the factor by which broad lines raise the systematic error
        self._sent = np.eye(size), np.zeros((size, size))
        self.reconsider()

    def reconsider(self) -> None:
        """Refit the capacitance model to what is measured, and renew every prior from it."""
        seeded = ~np.isnan(self.seeds) & ~self.measured
        model = infer(self.sites, np.where(seeded, self.seeds, self.g), self.measured | seeded)
        self._kicks = np.array([model.kicks(level.merged) for level in self.levels])
        self._calibrate_kicks()
        self._followed = np.zeros((self.size, self.size))
        for depth, level in enumerate(self.levels):
            rows = model.rows(level.merged)
            own = rows.diagonal()
            if depth + 1 < len(self.levels):
                front = sorted(self.levels[depth + 1].merged - level.merged)
                followed = model.followed(self.levels[depth + 1].merged)
                self._followed[:, front] = (followed * own)[:, front]
            mean = rows / own[:, None]
            least = np.where(self.distance == 2, SECOND_SPREAD, MODEL_FLOOR)
            spread = MODEL_ERROR * np.abs(mean) + least
            spread[self.distance == 1] = NEAR_SPREAD
            if depth == 0:
                spread[seeded & (self.distance == 1)] = SEED_SPREAD
            for k in range(self.size):
                if k not in level.merged:
                    self.evidence[k, depth].expect(mean[k], spread[k])

    def steering(self, depth: int, block: list[int]) -> Floats:
        """These dots' rows of G at this level, as well as they are known."""
        merged = self.levels[depth].merged
        return np.array(
            [self._identity[k] if k in merged else self.evidence[k, depth].row.value for k in block]
        )

    def kick(self, dot: int, other: int, depth: int) -> tuple[float, float]:
        """The line spacings by which an electron on `other` should shift `dot`, and a spread."""
        if other in self.levels[depth].merged:
            return 0.0, 0.0
        scale = float(self._kick_scale[dot, other])
        size = scale * float(self._kicks[depth][dot, other])
        least = KICK_FLOOR * max(scale, 0.3) if self.distance[dot, other] == 1 else MODEL_FLOOR
        return size, KICK_ERROR * size + least

    def felt(self, sensor: int, dot: int, depth: int, kick: float) -> None:
        """Note a measured kick, which is infinite if it was too large to measure.

        G alone cannot tell a mutual capacitance from a gate's own pull, but kicks can.
        """
        apart = self._apart[sensor, dot]
        if apart.sum() == 1:
            felt = self.kicks_felt[apart.argmax()]
            felt[:] = [*felt, ((depth, sensor, dot), kick)][-MOST_KICKS:]
            self._calibrate_kicks()

    def _calibrate_kicks(self) -> None:
        """Lower the model's kicks along columns, and along rows, to those that were measured."""
        self._kick_scale = np.ones((self.size, self.size))
        for axis, felt in enumerate(self.kicks_felt):
            if len(felt) >= FEWEST_KICKS:
                ratios = sorted(kick / max(self._kicks[at], MODEL_FLOOR) for at, kick in felt)
                along = min(1.0, ratios[len(ratios) // 2]) ** self._apart[..., axis]
                self._kick_scale = np.minimum(self._kick_scale, along)

    def hidden_share(self, dot: int, merged: int) -> float:
        """The model's error bar on λ: what a sighting of `dot` before that merger could remove."""
        return MODEL_ERROR * abs(float(self._followed[dot, merged]))

    def solve(self, dot: int) -> None:
        """Renew one row of the matrix from its confirmed lines."""
        deepest, size, distance = self.depth[dot], self.size, self.distance[dot].tolist()
        levels, merged = self.levels[: deepest + 1], sorted(self.levels[deepest].merged)
        seen = [self.evidence[dot, depth] for depth in range(deepest + 1)]
        measured = {
            gate
            for level, evidence in zip(levels, seen, strict=True)
            for gate in evidence.lines
            if evidence.confirmed(gate) and gate not in level.merged
        }
        self.measured[dot] = False
        # Until every neighbour's gate is stepped, the row is known only up to a multiple of theirs.
        near = {j for j in range(size) if distance[j] == 1}.difference(merged)
        if not measured or not near <= measured:
            self.g[dot], self.sigma[dot] = self._identity[dot], 0.0
            return
        self.measured[dot, list(measured)] = True
        mean, spread = seen[-1].mean, seen[-1].spread.copy()
        for j in range(size):
            if distance[j] == 2 and j not in measured:
                spread[j] -= SECOND_SPREAD - 2 * MODEL_FLOOR
        if merged:
            row = self._behind(dot, merged, seen, spread)
        else:
            row = solve_row(dot, seen[0].normal(least=2), mean, spread)
        floor = SYSTEMATIC_SENSED if dot in levels[-1].sensed else SYSTEMATIC_DIRECT
        self.g[dot] = row.value
        self.sigma[dot] = np.hypot(row.sigma, self.blur * floor * np.minimum(self.distance[dot], 2))
        self.sigma[dot, dot] = 0.0

    def _behind(self, dot: int, merged: list[int], seen: list[Evidence], spread: Floats) -> Row:
        """The row of a dot behind merged ones, from what each level showed of it."""
        sensors = [self.evidence[o, self.last_seen[o]].row.value for o in merged]
        basis = np.concatenate([self._identity, sensors])
        normal = np.zeros((len(basis), len(basis)))
        for level, evidence in zip(self.levels, seen, strict=False):
            if evidence.lines:
                present = basis.copy()
                present[[self.size + i for i, o in enumerate(merged) if o in level.merged]] = 0.0
                normal += present @ evidence.normal(least=2) @ present.T
        followed, scale = self._followed[dot, merged], self._kick_scale[dot, merged]
        mean = np.concatenate([seen[-1].mean, followed * scale])
        spread = np.concatenate([spread, MODEL_ERROR * followed * scale**0.5 + MODEL_FLOOR])
        return mixed(solve_row(dot, normal, mean, spread), basis, dot)

    def refit(self) -> None:
        """Renew the model from the rows, and then the rows from the model."""
        self.reconsider()
        for dot in range(self.size):
            self.solve(dot)

    def settle(self) -> None:
        """Bring the model and every row up to date with each other, for a result."""
        self.refit()
        self.refit()

    @contextmanager
    def sparing(self) -> Iterator[set[int]]:
        """Leave rows as they were, but for those put in the set and those that these drag along."""
        g, sigma, measured = self.g.copy(), self.sigma.copy(), self.measured.copy()
        renewed: set[int] = set()
        yield renewed
        for dot in set(range(self.size)) - renewed:
            if (np.abs(self.g[dot] - g[dot]) <= 2 * sigma[dot]).all():
                self.g[dot], self.sigma[dot], self.measured[dot] = g[dot], sigma[dot], measured[dot]

    def announce(self, dot: int, gate: int, value: float, sigma: float) -> Entry:
        """Report a first value for an entry. `news` replaces it once the row is solved."""
        self._sent[0][dot, gate], self._sent[1][dot, gate] = value, sigma
        return Entry(self.device.names[dot], self.device.names[gate], value, sigma)

    def news(self, dot: int | None = None) -> list[Entry]:
        """What has changed since it was last reported: noticeably in one dot's row, or at all."""
        rows = slice(None) if dot is None else slice(dot, dot + 1)
        g, sigma, sent, sent_sigma = (one[rows] for one in (self.g, self.sigma, *self._sent))
        change = np.maximum(np.abs(g - sent), np.abs(sigma - sent_sigma))
        changed = (change > 0) if dot is None else (change > NOTICED) & self.measured[dot]
        np.copyto(sent, g, where=changed)
        np.copyto(sent_sigma, sigma, where=changed)
        names, first = self.device.names, dot or 0
        places = zip(*(index.tolist() for index in changed.nonzero()), strict=True)
        return [
            Entry(names[first + k], names[j], g.item(k, j), sigma.item(k, j)) for k, j in places
        ]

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
        )
