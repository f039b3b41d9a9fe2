"""Carry G, measured at several voltages, to another voltage."""

import numpy as np
from numpy.typing import ArrayLike

from orthogate.arrays import Floats, Ints

# A direction in which the samples spread less than this share of their widest was not explored.
UNEXPLORED = 1e-6
# A voltage this share of the samples' spread off what they explored cannot be reached from them.
ASIDE = 0.05


def carry(
    voltages: ArrayLike, g: ArrayLike, sigma: ArrayLike, to: ArrayLike
) -> tuple[Floats, Floats]:
    """g and its sigma at the voltage `to`, from a straight line or plane through the samples.

    `voltages` is [sample] or [sample, gate], and `to` is one of its rows. `g` and `sigma` are
    [sample, ...]: single entries, rows or matrices. An entry whose sigma is always 0 is fixed, and
    comes back as it is. The error bar takes the trend to be straight, and grows where the samples
    scatter about it by more than their own sigmas.

    Raises ValueError if the samples do not show how g changes on the way to `to`.
    """
    places, values, errors, target = (np.asarray(a, dtype=float) for a in (voltages, g, sigma, to))
    places = places[:, None] if places.ndim == 1 else places
    if places.ndim != 2 or not len(places) or values.shape[:1] != places.shape[:1]:
        raise ValueError(f"Give one g for each voltage, not {values.shape} for {places.shape}.")
    if errors.shape != values.shape:
        raise ValueError(f"sigma has shape {errors.shape}; give one like g's, {values.shape}.")
    if target.size != places.shape[1]:
        raise ValueError(f"Give {places.shape[1]} voltage(s) to carry g to, not {target.size}.")
    if not all(np.isfinite(a).all() for a in (places, values, errors, target)):
        raise ValueError("Voltages, g and sigma must be finite. Leave out the refused samples.")

    design = _design(places, target.reshape(-1))
    carried, spread = np.array(values[0]), np.zeros(values.shape[1:])
    for entry in np.ndindex(carried.shape):
        value, error = values[(slice(None), *entry)], errors[(slice(None), *entry)]
        if (error > 0).all():
            best, errors_of_best = regress(design, value, error)
            carried[entry], spread[entry] = best[0], errors_of_best[0]
        elif error.any() or np.ptp(value):
            raise ValueError("sigma must be positive, except for an entry that never changes.")
    return carried, spread


def _design(places: Floats, target: Floats) -> Floats:
    """[sample, (1, distance from the target along each direction that the samples explore)]."""
    middle = places.mean(axis=0)
    _, spreads, directions = np.linalg.svd(places - middle, full_matrices=False)
    rounding = 1e-12 * np.abs(places).max()
    explored = directions[spreads > UNEXPLORED * spreads[0] + rounding]
    aside = target - middle - explored.T @ (explored @ (target - middle))
    if np.linalg.norm(aside) > ASIDE * spreads[0] / np.sqrt(len(places)) + rounding:
        raise ValueError(
            "The samples do not spread in the direction of that voltage, so they show no trend "
            "toward it. Add samples that do."
        )
    distances = (places - target) @ explored.T / spreads[: len(explored)]
    return np.column_stack([np.ones(len(places)), distances])


def regress(design: Floats, values: Floats, sigma: Floats) -> tuple[Floats, Floats]:
    """Coefficients and their sigmas, after adding the variance that the scatter calls for."""
    sigma = _widened(design, values, sigma)
    solver = np.linalg.pinv(design / sigma[:, None])
    return solver @ (values / sigma), np.linalg.norm(solver, axis=1)


def grouped_gradient(
    places: Floats, values: Floats, sigma: Floats, groups: Ints
) -> tuple[Floats, Floats]:
    """The gradient of a plane through values at places[sample, gate], and its covariance.

    The samples of a group may share an error. Where the groups' means scatter about the plane by
    more than noise allows, they count for less, and the changes within each group for more.
    """
    _, group = np.unique(groups, return_inverse=True)
    table = np.column_stack([places - places.mean(axis=0), values])

    def means(weight: Floats) -> Floats:
        totals = np.array([np.bincount(group, weight * column) for column in table.T])
        return (totals / np.bincount(group, weight)).T

    within = table - means(sigma**-2)[group]
    sigma = _widened(within[:, :-1], within[:, -1], sigma)
    middles = means(sigma**-2)
    within = np.column_stack([np.zeros(len(table)), table - middles[group]])
    between = np.column_stack([np.ones(len(middles)), middles])
    alone = np.bincount(group, sigma**-2).astype(np.float64) ** -0.5
    shared = _widened(between[:, :-1], between[:, -1], alone)
    rows = np.vstack([within / sigma[:, None], between / shared[:, None]])
    solver = np.linalg.pinv(rows[:, :-1])[1:]
    return solver @ rows[:, -1], solver @ solver.T


def _widened(design: Floats, values: Floats, sigma: Floats) -> Floats:
    """sigma with DerSimonian and Laird's estimate of the variance that it leaves unexplained."""
    spare = len(values) - design.shape[1]
    solver = np.linalg.pinv(design / sigma[:, None])
    misfit = ((design @ (solver @ (values / sigma)) - values) ** 2 / sigma**2).sum()
    if not misfit > spare > 0:
        return sigma
    leverage = (design / sigma[:, None] * solver.T).sum(axis=1)
    return np.sqrt(sigma**2 + (misfit - spare) / ((1 - leverage) / sigma**2).sum())
