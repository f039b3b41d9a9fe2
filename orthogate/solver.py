"""One row of G from its lines, by weighted least squares.

A line of dot k is a direction d in the space of all gates, with G_k·d = 0. That is linear in
the row, whatever compensation the scan carried.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from orthogate.arrays import Floats

PINNED = 1e-7  # the error bar given to G_kk = 1


@dataclass(frozen=True, eq=False)
class Line:
    direction: Floats
    sigma: float  # of G_k·direction


@dataclass(frozen=True, eq=False)
class Row:
    value: Floats
    covariance: Floats

    @property
    def sigma(self) -> Floats:
        return np.sqrt(np.maximum(self.covariance.diagonal(), 0.0))

    def misfit(self, line: Line) -> tuple[float, float]:
        """G_k·d, and how well this row predicts it."""
        d = line.direction
        return float(self.value @ d), max(float(d @ self.covariance @ d), 0.0) ** 0.5

    def mixed(self, basis: Floats, dot: int) -> "Row":
        """The row `value @ basis`, scaled so that the dot's own entry is 1."""
        value = self.value @ basis
        own = value[dot]
        value = value / own
        change = (basis - np.outer(basis[:, dot], value)) / own
        return Row(value, change.T @ self.covariance @ change)


def solve_row(dot: int, lines: Sequence[Line], mean: Floats, spread: Floats) -> Row:
    """The row that fits the lines best, given `mean` ± `spread` for what they leave open."""
    mean, spread = mean.copy(), spread.copy()
    mean[dot], spread[dot] = 1.0, PINNED
    if not lines:
        return Row(mean, np.diag(spread**2))
    # In units of the prior's spread the normal matrix is well conditioned.
    whitened = np.array([line.direction / line.sigma for line in lines])
    design = whitened * spread
    inverse = np.linalg.inv(design.T @ design + np.eye(len(mean)))
    value = mean - spread * (inverse @ (design.T @ (whitened @ mean)))
    value[dot] = 1.0
    return Row(value, inverse * spread * spread[:, None])
