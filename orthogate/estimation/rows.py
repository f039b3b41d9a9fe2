"""One row of G from the planes that its dot showed.

Every direction d that lies in a transition of dot k has G_k·d = 0. That is linear in the row,
whatever compensation the rays carried, so a row is a small weighted least-squares problem.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from orthogate.arrays import Floats

CONVERGED = 0.01  # the next step would be about the square of this


@dataclass(frozen=True, eq=False)
class Plane:
    """What one measurement says of a face: (directions @ G_k) / (across @ G_k) is 0 ± 1."""

    directions: Floats  # [equation, gate]
    across: Floats  # the direction of the rays
    gates: tuple[int, ...]  # that were stepped
    level: int  # of the walk
    side: int = 0  # 1 for the upper face of the cell and -1 for the lower; 0 for any other line
    shared: Floats | float = 0.0  # for each entry: an error that further planes do not average out

    def doubting(self, error: Floats) -> "Plane":
        """This plane, if it may also be off as it would be by this error of the row."""
        pull = self.directions @ error
        power = pull @ pull + 1e-12
        taken = (1 - (1 + power) ** -0.5) / power * np.outer(pull, pull @ self.directions)
        return replace(self, directions=self.directions - taken)


@dataclass(frozen=True, eq=False)
class Row:
    value: Floats
    covariance: Floats

    @property
    def sigma(self) -> Floats:
        return np.sqrt(np.maximum(self.covariance.diagonal(), 0.0))

    def mixed(self, basis: Floats, dot: int) -> "Row":
        """The row `value @ basis`, scaled so that the dot's own entry is 1."""
        value = self.value @ basis
        own = value[dot]
        value /= own
        change = (basis - basis[:, dot, None] * value) / own
        return Row(value, change.T @ self.covariance @ change)


def fit_row(equations: Sequence[tuple[Floats, Floats]], mean: Floats, spread: Floats) -> Row:
    """The row that fits each plane's `directions` and `across`.

    What they leave open is `mean` ± `spread`.
    """
    if not equations:
        return Row(mean.copy(), np.diag(spread**2))
    directions = np.concatenate([one for one, _ in equations])
    across = np.concatenate([np.tile(normal, (len(one), 1)) for one, normal in equations])
    value = mean
    for _ in range(8):  # the scale of a row must not help it to fit, so this is not quite linear
        scale, before = across @ value, value
        left = directions @ value / scale
        slope = (directions - left[:, None] * across) / scale[:, None]
        pull = slope * spread**2
        gain = np.linalg.solve(pull @ slope.T + np.eye(len(left)), pull)
        value = mean - (left + slope @ (mean - value)) @ gain
        if np.abs(value - before).max() < CONVERGED:
            break
    return Row(value, np.diag(spread**2) - pull.T @ gain)


def surprise(row: Row, plane: Plane) -> float:
    """The most standard deviations by which a plane says that one entry of the row is off."""
    directions = plane.directions / (plane.across @ row.value)
    weight = np.linalg.inv(np.eye(len(directions)) + directions @ row.covariance @ directions.T)
    pulls = directions[:, list(plane.gates)].T
    information = ((pulls @ weight) * pulls).sum(axis=1) + 1e-12
    return float((np.abs(pulls @ weight @ directions @ row.value) / np.sqrt(information)).max())
