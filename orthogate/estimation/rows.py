"""One row of G from the planes that its dot showed, and whether they agree.

Every direction d that lies in a transition of dot k has G_k·d = 0. That is linear in the row,
whatever compensation the rays carried, so a row is a small weighted least-squares problem.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from orthogate.arrays import Floats, Mask

CONVERGED = 0.01  # the next step would be about the square of this
CHANCE = 0.003  # a plane that fits the others worse than this often by chance is set aside
# A plane that misses the others by this χ² is another dot's, or they are. Then votes do not decide,
# if other evidence favours one side by the second χ².
GROSS, FAVOURED = 300.0, 6.0
SHARPNESS_SPREAD = 0.13  # the share by which the lines of one dot differ


@dataclass(frozen=True, eq=False)
class Plane:
    """One transition in one charge state: (directions @ G_k) / (across @ G_k) is 0 ± 1."""

    directions: Floats  # [equation, gate]
    across: Floats  # the direction of the rays
    gates: tuple[int, ...]  # that were stepped
    level: int  # of the walk
    held: int | None = None  # the sensor, whose own gate could then not be stepped
    states: int = 1  # charge states that it stands for
    sharpness: float = 0.0  # of a line that a readout sees directly: its height over its width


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


@dataclass(frozen=True, eq=False)
class Consensus:
    row: Row
    kept: Mask  # for each plane
    foreign: int  # of those that are not kept, so many are another dot's beyond doubt
    outvoted: int  # and so many are another dot's if the majority is right
    agreed: bool  # the kept planes fit each other
    misfit: float  # their χ²
    freedom: float  # what that would be on average
    discord: Floats  # what the plane that fitted worst did to the row, if one was at odds


def consensus(
    equations: Sequence[tuple[Floats, Floats]],
    mean: Floats,
    spread: Floats,
    excess: float = 1.0,
    strangeness: Callable[[], Floats] | None = None,
) -> Consensus:
    """The row that fits most planes, given `mean` ± `spread` for what they leave open.

    `equations` are each plane's `directions` and `across`. The variance of a plane is taken to be
    `excess` times what it says. `strangeness` gives the χ² by which each plane is unlike the dot's
    own, and is only asked where planes differ grossly.
    """
    kept = np.ones(len(equations), dtype=bool)
    discord = np.zeros(len(mean))
    if not equations:
        return Consensus(Row(mean.copy(), np.diag(spread**2)), kept, 0, 0, True, 0.0, 0.0, discord)
    plane = np.repeat(np.arange(len(equations)), [len(one) for one, _ in equations])
    directions = np.concatenate([one for one, _ in equations]) / excess**0.5
    across = np.array([one for _, one in equations])[plane]
    value, foreign, outvoted = mean, 0, 0
    while True:
        chosen = kept[plane]
        a, normal = directions[chosen], across[chosen]
        for _ in range(8):  # Gauss-Newton: the scale of a row must not help it to fit
            scale, before = normal @ value, value
            left = a @ value / scale
            slope = (a - left[:, None] * normal) / scale[:, None]
            pull = slope * spread**2
            inverse = np.linalg.inv(pull @ slope.T + np.eye(len(a)))
            surprise = inverse @ (left + slope @ (mean - value))
            value = mean - surprise @ pull
            if np.abs(value - before).max() < CONVERGED:
                break
        # Each plane against all the others: its χ², and what it does to the row.
        misfits, sizes = np.zeros(len(kept)), np.bincount(plane)
        shifts = np.zeros((len(kept), len(mean)))
        ends = np.cumsum(sizes * kept)
        for p in np.flatnonzero(kept) if kept.sum() > 1 else ():
            part = slice(ends[p] - sizes[p], ends[p])
            unexplained = np.linalg.solve(inverse[part, part], surprise[part])
            misfits[p] = surprise[part] @ unexplained
            shifts[p] = -unexplained @ inverse[part] @ pull
        odd = chdtrc(sizes, misfits) < CHANCE
        agreed = not odd.any()
        # A kick that went unnoticed always lowers the entries, so the lower plane is the suspect.
        worst = int((odd * misfits / sizes**0.5 * np.where(shifts.sum(axis=1) < 0, 2, 1)).argmax())
        another = False
        if misfits.max() > GROSS and strangeness:
            strange = strangeness()
            suspect = int(np.where(misfits > GROSS, strange, -np.inf).argmax())
            if another := strange[suspect] > strange[misfits > GROSS].min() + FAVOURED:
                worst, foreign, value = suspect, foreign + 1, mean
        if not agreed and np.abs(shifts[worst]).max() > np.abs(discord).max():
            discord = shifts[worst]
        if agreed or (kept.sum() <= 2 and not another):
            row = Row(value, np.diag(spread**2) - pull.T @ inverse @ pull)
            misfit = excess * float(surprise @ surprise)
            freedom = float(inverse.trace())
            return Consensus(row, kept, foreign, outvoted, agreed, misfit, freedom, discord)
        kept[worst] = False
        outvoted += bool(misfits[worst] > GROSS and not another)


def surprise(row: Row, plane: Plane) -> float:
    """The most standard deviations by which a plane says that one entry of the row is off."""
    directions = plane.directions / (plane.across @ row.value)
    weight = np.linalg.inv(np.eye(len(directions)) + directions @ row.covariance @ directions.T)
    pulls = directions[:, list(plane.gates)].T
    information = ((pulls @ weight) * pulls).sum(axis=1) + 1e-12
    return float((np.abs(pulls @ weight @ directions @ row.value) / np.sqrt(information)).max())


def dimness(planes: Sequence[Plane]) -> Floats:
    """The χ² by which each line is fainter than the sharpest one. A stray dot's usually is."""
    sharpness = np.array([plane.sharpness for plane in planes])
    alike = np.equal.outer(*[[plane.level for plane in planes]] * 2)
    best = (alike * sharpness).max(axis=1)
    ratio = np.divide(best, sharpness, out=np.ones(len(planes)), where=sharpness > 0)
    return np.asarray(np.minimum((np.log(ratio) / SHARPNESS_SPREAD) ** 2, 2 * FAVOURED))


def unlikely(directions: Floats, across: Floats, mean: Floats, spread: Floats) -> float:
    """The χ² of one plane against the expected row alone, less what is usual for its size."""
    left = directions @ mean / (across @ mean)
    covariance = directions * spread**2 @ directions.T + np.eye(len(left))
    return float(left @ np.linalg.solve(covariance, left)) - 0.5 * len(left)
