"""The plain fit of the final test. It knows nothing of kicks, bends or the capacitance model."""

from typing import NamedTuple

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.estimation.transitions import spread

HALF = 0.6  # of the whole step; rays that lie nearer to the middle are the half steps
KICKED = 3.7  # standard deviations by which whole and half steps must differ, to show a kick
UNEVEN = 0.4  # the share of a kick that may be left, since it need not come on every ray
WILD = 4.5  # likewise for a pair of rays to be left out


class Slopes(NamedTuple):
    """How far a line moves for a volt of each virtual gate. One that was not seen has no bound."""

    value: Floats
    sigma: Floats
    kicked: Mask  # a step met another dot's electron
    seen: float  # the share of the pairs of rays that showed the line

    def joined(self, other: "Slopes") -> "Slopes":
        share = 1 / (1 + (other.sigma / self.sigma) ** 2)
        value = self.value + share * (other.value - self.value)
        return self._replace(value=value, sigma=self.sigma * np.sqrt(1 - share))


def fit_slopes(
    steps: Floats, shares: Floats, up: Floats, down: Floats, jitter: float, *, ordered: bool
) -> Slopes:
    """`up` and `down` are the crossings [line, share] at ± `shares` of `steps[line, gate]`.

    A slope moves the line twice as far for the whole step as for half of it, and a kick does not.
    If the rays of a line were taken in their `ordered` way along it, drift tilts all lines alike.
    """
    gates, largest = steps.shape[1], np.abs(steps).max(axis=0)
    moved, used = ((up - down) / 2).ravel(), np.isfinite(up - down).ravel()
    seen = float(used.mean())
    offsets = (steps[:, None] / largest * shares[:, None]).reshape(-1, gates)
    whole = np.tile(shares > HALF, len(steps))[:, None]
    parts = [offsets * whole, offsets * ~whole, np.tile(shares, len(steps))[:, None] * ordered]
    design = np.concatenate(parts, axis=1)
    if used.sum() < 2 * gates + 4:
        return Slopes(np.zeros(gates), np.full(gates, np.inf), np.zeros(gates, dtype=bool), seen)
    for last in (False, False, True):
        inverse = np.linalg.inv(design[used].T @ design[used] + 1e-6 * np.eye(design.shape[1]))
        fitted = inverse @ design[used].T @ moved[used]
        left = moved - design @ fitted
        free = max(int(used.sum()) - 2 * gates, 1)
        if not last:
            typical = spread(left[used]) * (used.sum() / free) ** 0.5
            used &= np.nan_to_num(np.abs(left)) < WILD * max(typical, jitter)
    variance = max(float(left[used] @ left[used]) / free, 0.5 * jitter**2)
    if ordered:
        variance *= _slow_noise((up + down) / 2, shares, variance)
    (far, near), (far_var, near_var) = (
        one[:-1].reshape(2, gates) for one in (fitted, variance * inverse.diagonal())
    )
    kicked = np.abs(far - near) > KICKED * np.sqrt(far_var + near_var)
    weight = np.where(kicked, 0.0, near_var / (far_var + near_var))
    value, sigma = near + weight * (far - near), np.sqrt(near_var * (1 - weight))
    # A kick within the half step moves the line as far for both steps, and so drops out.
    within = kicked & (np.abs(near) > np.abs(far)) & (near * far > 0)
    value = np.where(within, 2 * far - near, value)
    sigma = np.where(within, np.sqrt(4 * far_var + near_var + (UNEVEN * (near - far)) ** 2), sigma)
    return Slopes(value / largest, sigma / largest, kicked, seen)


def _slow_noise(even: Floats, shares: Floats, variance: float) -> float:
    """Noise that is slow beside one line bows it. 1/f noise tilts it about twice as much."""
    bow = shares**2 - np.mean(shares**2)
    whole = np.isfinite(even).all(axis=1)
    if not whole.any():
        return 1.0
    power = float(np.mean((even[whole] @ bow) ** 2) / (bow @ bow))
    return 1 + 2 * max(0.0, power / variance - 1)
