"""What a sparse capacitance model says about the entries of G that were not measured.

Row k of C·(C⁻¹Cc) = Cc reads G_kj = X_kj + Σ_l μ_kl·G_lj. Here μ_kl is the share of dot k's
capacitance that goes to its neighbour l, and X is the gates' direct pull, which is small beyond
the neighbours. That is linear in μ. A chip is never quite so sparse, so the result is only a prior.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from orthogate.arrays import Floats, Ints, Mask

# Before anything is measured: about the paper's device, for a neighbour beside and across a corner.
TYPICAL_BESIDE, TYPICAL_CORNER = 0.25, 0.1
# The direct pull is 10 to 35 % of a neighbour entry on the paper's device.
DIRECT_SHARE, DIRECT_SHARE_SPREAD = 0.22, 0.25
FAR_PULL = 0.004  # how far from zero the direct pull may be beyond the neighbours


@dataclass(frozen=True, eq=False)
class Model:
    g: Floats  # the measured entries, completed
    share: Floats  # μ

    def rows(self, merged: Collection[int]) -> Floats:
        """G once these dots have joined a reservoir, not normalised. Theirs are unit rows."""
        size = len(self.g)
        kept = self._kept(merged)
        rows = np.eye(size)
        direct = (self.g - self.share @ self.g)[kept]
        rows[kept] = np.linalg.solve(np.eye(len(kept)) - self.share[np.ix_(kept, kept)], direct)
        return rows

    def followed(self, merged: Collection[int]) -> Floats:
        """[k, o]: how much of merged dot o's potential dot k followed before the merger."""
        kept = self._kept(merged)
        followed = np.zeros_like(self.g)
        block = np.eye(len(kept)) - self.share[np.ix_(kept, kept)]
        followed[kept] = np.linalg.solve(block, self.share[kept])
        return followed

    def kicks(self, merged: Collection[int]) -> Floats:
        """[k, j]: the shift of dot k's lines for an electron on dot j, in line spacings."""
        kept = self._kept(merged)
        grid = np.ix_(kept, kept)
        kicks = np.eye(len(self.g))
        kicks[grid] = np.linalg.inv(np.eye(len(kept)) - self.share[grid])
        return kicks / kicks.diagonal()[:, None]

    def _kept(self, merged: Collection[int]) -> list[int]:
        return [k for k in range(len(self.g)) if k not in merged]


def infer(sites: Ints, g: Floats, known: Mask) -> Model:
    """Complete G from its `known` entries, for dots at `sites` (row, column)."""
    size = len(g)
    apart = np.abs(sites[:, None] - sites[None])
    near = apart.max(axis=2) == 1
    far = apart.max(axis=2) > 1
    filled = np.where(known, g, np.eye(size))
    for offset, typical in (
        ((0, 1), TYPICAL_BESIDE),
        ((1, 0), TYPICAL_BESIDE),
        ((1, 1), TYPICAL_CORNER),
    ):
        alike = (apart == offset).all(axis=2)
        seen = g[alike & known]
        filled[alike & ~known] = np.median(seen) if len(seen) else typical
    mirrored = near & ~known & known.T
    filled[mirrored] = g.T[mirrored]

    first, second = np.nonzero(np.triu(near))
    pairs = np.arange(len(first))
    direct = np.where(near, DIRECT_SHARE * filled, 0.0)
    spread = np.where(near, DIRECT_SHARE_SPREAD * np.abs(filled) + 0.01, FAR_PULL + 0.05 * filled)
    used = near | (far & known)
    share = np.zeros((size, size))
    for _ in range(3):
        design = np.zeros((size, size, len(pairs)))
        design[first, :, pairs] = filled[second]
        design[second, :, pairs] = filled[first]
        a, b = design[used] / spread[used, None], (filled - direct)[used] / spread[used]
        fitted = np.linalg.solve(a.T @ a + np.eye(len(pairs)), a.T @ b)
        share[first, second] = share[second, first] = np.maximum(fitted, 0.0)
        # Shares of one dot's capacitance cannot add up to the whole of it.
        share *= np.minimum(1.0, 0.9 / (share.sum(axis=1, keepdims=True) + 1e-9))
        for _ in range(6):
            filled = np.where(far & ~known, share @ filled, filled)
    return Model(filled, share)
