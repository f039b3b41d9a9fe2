"""What each row is expected to be before its planes are weighed, and how sure that is."""

from collections.abc import Sequence

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.estimation.inference import Geometry, Model

NEAR_SPREAD = 0.25  # of an entry for a neighbour or an adjacent barrier
SENSOR_SPREAD = 0.12  # of any entry in a charge sensor's row
STEPPED_SPREAD = 0.01  # at least, for an entry that was stepped: the data then overrule the model
SIGHTED_SPREAD = 0.02  # likewise for a merged dot's λ, once it was stepped before it was merged
# The model's error: a share of what it infers, which is the spread of the direct pull in it, and
# a floor. The floor rises to the model's misfit to the far entries that a run has measured.
MODEL_ERROR, MODEL_FLOOR = 0.3, 0.001
# The floor until then, on a chip with barriers or sensors. Published ones have such far entries.
LONG_REACH = 0.015
FEWEST = 4  # measured entries at one distance, for their misfit to count


class Priors:
    def __init__(
        self,
        geometry: Geometry,
        model: Model,
        merged: Sequence[Sequence[int]],
        measured: Mask,
        sigma: Floats,
    ) -> None:
        size, distance = len(model.g), geometry.distance
        floor = _floors(geometry, model, measured, sigma)[distance]
        floor[distance == 2] += STEPPED_SPREAD
        self._distance = distance
        self.mean: list[Floats] = []  # G at each level
        self.spread: list[Floats] = []
        self.followed = np.zeros((size, size))  # λ
        for level, gone in enumerate(merged):
            rows = model.rows(gone)
            own = rows.diagonal()
            if level + 1 < len(merged):
                front = sorted(set(merged[level + 1]) - set(gone))
                self.followed[:, front] = (model.followed(merged[level + 1]) * own)[:, front]
            mean = rows / own[:, None]
            spread = MODEL_ERROR * np.abs(mean) + floor
            spread[geometry.sensor] = SENSOR_SPREAD
            spread[distance == 1] = NEAR_SPREAD
            np.fill_diagonal(spread, 0.0)
            self.mean.append(mean)
            self.spread.append(spread)

    def row(
        self, dot: int, level: int, hidden: list[int], stepped: list[int], sighted: set[int]
    ) -> tuple[Floats, Floats]:
        """The mean and the spread of a row at one level, and then of λ for the `hidden` dots."""
        spread = self.spread[level][dot].copy()
        spread[stepped] = np.maximum(2 * spread[stepped], STEPPED_SPREAD)
        mean = np.concatenate([self.mean[level][dot], self.followed[dot, hidden]])
        beyond = self.hidden_spread(dot, hidden) + SIGHTED_SPREAD * np.isin(hidden, list(sighted))
        return mean, np.concatenate([spread, beyond])

    def hidden_spread(self, dot: int, hidden: list[int]) -> Floats:
        spread = MODEL_ERROR * np.abs(self.followed[dot, hidden]) + MODEL_FLOOR
        return np.where(self._distance[dot, hidden] == 1, NEAR_SPREAD, spread)


def _floors(geometry: Geometry, model: Model, measured: Mask, sigma: Floats) -> Floats:
    """For each distance, the direct pull that the model leaves out."""
    floors = np.full(geometry.distance.max() + 1, MODEL_FLOOR)
    unexplained = np.maximum(np.abs(model.direct) - MODEL_ERROR / 2 * np.abs(model.g), 0)
    pull = 0.0 if geometry.dot.all() else LONG_REACH
    for distance in range(2, len(floors)):
        there = measured & geometry.far & (geometry.distance == distance)
        if there.sum() >= FEWEST:
            pull = max(0.0, float(np.mean(unexplained[there] ** 2 - sigma[there] ** 2))) ** 0.5
        elif distance > 2 and measured.any():
            pull *= 0.6  # as 1/d² does, at these distances
        floors[distance] += pull
    return floors
