"""One row of G from its lines, by weighted least squares.

A line of dot k is a direction d in the space of all gates, with G_k·d = 0. That is linear in
the row, whatever compensation the scan carried.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit

from orthogate.arrays import Floats

PINNED = 1e-7  # the error bar given to G_kk = 1


@dataclass(frozen=True, eq=False)
class Line:
    direction: Floats
    sigma: float  # of G_k·direction

    @cached_property
    def whitened(self) -> Floats:
        return self.direction / self.sigma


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
        return float(self.value.dot(d)), max(float(d.dot(self.covariance).dot(d)), 0.0) ** 0.5


def information(lines: Sequence[Line], size: int) -> Floats:
    """The normal matrix of these lines. Those of several sets of lines add up."""
    whitened = np.array([line.whitened for line in lines]).reshape(-1, size)
    return whitened.T @ whitened


def solve_row(dot: int, normal: Floats, mean: Floats, spread: Floats) -> Row:
    """The row that fits the lines best, given `mean` ± `spread` for what they leave open."""
    return Row(*_posterior(dot, normal, mean, spread))


def mixed(row: Row, basis: Floats, dot: int) -> Row:
    """The row `value @ basis`, scaled so that the dot's own entry is 1."""
    value = row.value @ basis
    own = value[dot]
    value /= own
    change = (basis - basis[:, dot, None] * value) / own
    return Row(value, change.T @ row.covariance @ change)


@njit(cache=True, nogil=True)
def _posterior(dot: int, normal: Floats, mean: Floats, spread: Floats) -> tuple[Floats, Floats]:
    size = len(mean)
    mean, spread = mean.copy(), spread.copy()
    mean[dot], spread[dot] = 1.0, PINNED
    # In units of the prior's spread the normal matrix is well conditioned.
    scaled, pull = np.empty((size, size)), np.zeros(size)
    for i in range(size):
        for j in range(size):
            scaled[i, j] = spread[i] * normal[i, j] * spread[j] + (i == j)
            pull[i] += normal[i, j] * mean[j]
    inverse, covariance = np.linalg.inv(scaled), np.empty((size, size))
    for i in range(size):
        for j in range(size):
            covariance[i, j] = spread[i] * inverse[i, j] * spread[j]
            mean[i] -= covariance[i, j] * pull[j]
    mean[dot] = 1.0
    return mean, covariance
