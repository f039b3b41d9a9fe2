"""What a sparse capacitance model says about the entries of G that were not measured.

Row k of C·(C⁻¹Cc) = Cc reads G_kj = X_kj + Σ_l μ_kl·G_lj. Here μ_kl is the share of neighbour l's
potential that dot k follows, and X is the gates' direct pull, which is small beyond the
neighbours. That is linear in μ. A chip is never quite so sparse, so the result is only a prior.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from orthogate.arrays import Floats, Ints, Mask
from orthogate.device import Device

# Before anything is measured. The first two are about the paper's device, and the others about
# what published arrays with barriers and charge sensors have.
TYPICAL_BESIDE, TYPICAL_CORNER, TYPICAL_BARRIER = 0.25, 0.1, 0.4
TYPICAL_ON_SENSOR, TYPICAL_OF_SENSOR = 0.08, 0.01
# The direct pull is 10 to 35 % of a neighbour entry on the paper's device.
DIRECT_SHARE, DIRECT_SHARE_SPREAD = 0.22, 0.25
FAR_PULL = 0.004  # how far from zero the direct pull may be beyond the neighbours


@dataclass(frozen=True, eq=False)
class Model:
    g: Floats  # the measured entries, completed
    share: Floats  # μ

    @property
    def direct(self) -> Floats:
        """X."""
        return self.g - self.share @ self.g

    def rows(self, merged: Collection[int]) -> Floats:
        """G once these dots have joined a reservoir, not normalised. Theirs are unit rows."""
        return self._without(merged, self.direct, np.eye(len(self.g)))

    def followed(self, merged: Collection[int]) -> Floats:
        """[k, o]: how much of merged dot o's potential dot k followed before the merger."""
        return self._without(merged, self.share, np.zeros_like(self.g))

    def _without(self, merged: Collection[int], source: Floats, result: Floats) -> Floats:
        kept = [k for k in range(len(self.g)) if k not in merged]
        block = np.eye(len(kept)) - self.share[np.ix_(kept, kept)]
        result[kept] = np.linalg.solve(block, source[kept])
        return result


class Geometry:
    """Which entries of a device's G are alike."""

    def __init__(self, device: Device) -> None:
        size, sites = len(device.gates), device.sites
        self.distance: Ints = device.distance
        self.dot = np.isin(np.arange(size), device.dots)
        self.sensor = np.isin(np.arange(size), device.sensor_gates)
        adjacent = self.distance == 1
        self.neighbours = adjacent & self.dot & self.dot[:, None]
        # A dot's entries that follow from its neighbours' rows.
        self.far = self.dot[:, None] & (self.distance > 1) & ~self.sensor
        apart = np.abs(sites[:, None] - sites[None])
        offsets = [self.neighbours & (apart == at).all(axis=2) for at in ((0, 1), (1, 0), (1, 1))]
        staggered = not (offsets[0] | offsets[1]).any()
        typical = TYPICAL_BESIDE, TYPICAL_BESIDE, TYPICAL_BESIDE if staggered else TYPICAL_CORNER
        self.kinds = [
            *zip(offsets, typical, strict=True),
            (adjacent & self.dot[:, None] & ~self.dot, TYPICAL_BARRIER),
            (self.sensor[:, None] & (self.distance == 2), TYPICAL_ON_SENSOR),
            (self.sensor & (self.distance == 2) & self.dot[:, None], TYPICAL_OF_SENSOR),
        ]


def infer(geometry: Geometry, g: Floats, known: Mask) -> Model:
    """Complete G from its `known` entries."""
    size, near, far = len(g), geometry.neighbours, geometry.far
    filled = np.where(known, g, np.eye(size))
    for alike, typical in geometry.kinds:
        seen = np.log(np.maximum(g[alike & known], 0.01))
        filled[alike & ~known] = np.exp(seen.mean()) if len(seen) else typical
    # A small G_jk means that two dots couple weakly. A large one may just be a strong gate, which
    # makes G_kj small. Virtual gates that compensate too little are also the safer ones.
    mirrored = near & ~known & known.T
    ratio = np.maximum(g.T, 0.01)[mirrored] / filled[mirrored]
    filled[mirrored] *= np.minimum(ratio, 1 / ratio) ** 0.5

    pair = np.zeros((size, size), dtype=np.int64)
    count = int(near.sum()) // 2
    pair[np.triu(near)] = np.arange(count)
    pair += pair.T
    lopsided = _lopsidedness(filled, near & known & known.T) * near
    direct = np.where(near, DIRECT_SHARE * filled, 0.0)
    spread = np.where(near, DIRECT_SHARE_SPREAD * np.abs(filled) + 0.01, FAR_PULL + 0.05 * filled)
    rows, columns = np.nonzero(near | (far & known & geometry.dot))
    equation, via = np.nonzero(near[rows])
    share = np.zeros((size, size))
    for _ in range(3):
        design = np.zeros((len(rows), count))
        dot = rows[equation]
        design[equation, pair[dot, via]] = lopsided[dot, via] * filled[via, columns[equation]]
        a, b = design / spread[rows, columns, None], ((filled - direct) / spread)[rows, columns]
        fitted = np.linalg.solve(a.T @ a + np.eye(count), a.T @ b)
        share = lopsided * np.append(np.maximum(fitted, 0.0), 0.0)[pair]
        # Dots cannot follow each other so closely that a disturbance grows from one to the next.
        even = np.sqrt(share * share.T).sum(axis=1, keepdims=True)
        share *= np.minimum(1.0, 0.9 / (even + 1e-9))
        for _ in range(6):
            filled = np.where(far & ~known, share @ filled, filled)
    return Model(filled, share)


def _lopsidedness(g: Floats, both: Mask) -> Floats:
    """√(μ_kl/μ_lk). C is symmetric, so that is a ratio of one factor for each dot.

    The factors take in the dots' sizes and their gates' lever arms, and G_kl/G_lk shows them.
    """
    positive = np.maximum(g, 0.01)
    weight = both * np.minimum(positive * positive.T, 0.05)
    laplacian = np.diag(weight.sum(axis=1) + 1e-4) - weight
    factor = np.linalg.solve(laplacian, (weight * np.log(positive.T / positive)).sum(axis=1))
    return np.exp((factor - factor[:, None]) / 2)


def all_kicks(near: Floats, spacing: Floats) -> Floats:
    """The volts by which each dot's electron moves each other dot's line, from the neighbours' own.

    Dots that are not neighbours have no capacitance to each other, so a kick is passed on from one
    dot to the next. The diagonal is 0.
    """
    known, size = near != 0, len(near)
    kicks = near / spacing[:, None] + np.eye(size)
    for _ in range(size):
        for dot in np.flatnonzero(known.any(axis=1)):
            beside = np.flatnonzero(known[dot])
            share = np.linalg.lstsq(
                kicks[np.ix_(beside, beside)].T, kicks[dot, beside], rcond=None
            )[0]
            far = ~known[dot] & (np.arange(size) != dot)
            kicks[dot, far] = (share @ kicks[beside])[far]
    return np.asarray((kicks - np.eye(size)) * spacing[:, None])
