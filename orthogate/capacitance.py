"""The constant-interaction model: E = ½ Q·C⁻¹Q, with Q = Cc·V − N."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from orthogate.arrays import Floats


@dataclass(frozen=True, eq=False)
class Capacitances:
    dots: Floats  # C: each dot's total on the diagonal, minus the mutual capacitances off it
    gates: Floats  # Cc[dot, gate]

    @classmethod
    def from_mutual(cls, mutual: Floats, gates: Floats) -> "Capacitances":
        """Dots with no capacitance but that to each other and to the gates."""
        return cls(np.diag(mutual.sum(axis=1) + gates.sum(axis=1)) - mutual, gates)

    @property
    def lever(self) -> Floats:
        """C⁻¹Cc: how each gate moves each dot's potential."""
        return np.linalg.inv(self.dots) @ self.gates

    @property
    def g(self) -> Floats:
        lever = self.lever
        return lever / np.diag(lever)[:, None]

    def without(self, merged: Collection[int]) -> "Capacitances":
        """What is left once these dots are part of a reservoir. Every gate stays."""
        kept = [k for k in range(len(self.dots)) if k not in merged]
        return Capacitances(self.dots[np.ix_(kept, kept)], self.gates[kept])


# The 2×2 device of Oakes et al., arXiv:2012.03685. Dots 1 and 2 are the source side.
PAPER = Capacitances(
    dots=np.array(
        [
            [1.6199, -0.4084, -0.0662, -0.0364],
            [-0.4084, 1.8513, -0.0558, -0.3077],
            [-0.0662, -0.0558, 1.6845, -0.3806],
            [-0.0364, -0.3077, -0.3806, 1.8772],
        ]
    ),
    gates=np.array(
        [
            [1.0225, 0.0486, 0.0272, 0.0106],
            [0.0587, 0.9519, 0.0119, 0.0569],
            [0.0481, 0.0322, 1.0549, 0.0467],
            [0.0483, 0.0287, 0.0973, 0.9783],
        ]
    ),
)


def residual_crosstalk(true: Floats, used: Floats) -> float:
    """The largest off-diagonal entry of true·used⁻¹, with its rows normalised."""
    left = true @ np.linalg.inv(used)
    return float(np.abs(left / np.diag(left)[:, None] - np.eye(len(left))).max())
