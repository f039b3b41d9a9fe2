"""The compiled core: charge states and thermally broadened lines, pixel by pixel.

Energies are in kT. Dot k's potential is φ = C⁻¹(Cc·V − N); adding an electron costs
C⁻¹[k, k]/2 − φ[k], and removing one costs C⁻¹[k, k]/2 + φ[k]. Each pixel starts from the last one's
ground state, and sums exactly over every state of the dots that are near a transition.
"""

import numpy as np
from numba import njit

from orthogate.arrays import Floats, Mask

NEAR = 10.0  # kT; a line is at 2e-4 of its height there
MOST_ACTIVE = 8  # dots summed over together, in 2**8 states
BLOCKED = 1e9  # the cost of what cannot happen


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _price(phi: Floats, half: Floats, held: Floats, way: Floats, cost: Floats) -> int:
    """Each dot's cheaper move (`way` is +1 to add an electron) and its cost. Returns the least."""
    cheapest, least = 0, 2 * BLOCKED
    for k in range(len(phi)):
        way[k] = 1.0 if (phi[k] > 0) | (held[k] < 0.5) else -1.0
        cost[k] = half[k] - way[k] * phi[k]
        if cost[k] < least:
            cheapest, least = k, cost[k]
    return cheapest


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _choose(
    inverse: Floats, strongest: Floats, way: Floats, cost: Floats, ease: Floats, active: np.ndarray
) -> int:
    """List the dots that can move cheaply, alone or by trading electrons with others."""
    size = len(cost)
    for k in range(size):
        ease[k] = cost[k]
    for j in range(size):
        if cost[j] < strongest[j]:
            for k in range(size):
                ease[k] -= max(0.0, -way[k] * way[j] * inverse[j, k] - cost[j])
    for k in range(size):
        if ease[k] < min(NEAR, cost[k]):
            for j in range(size):
                if -way[k] * way[j] * inverse[k, j] > cost[j]:
                    ease[j] = min(ease[j], ease[k])
    count = 0
    for k in range(size):
        if ease[k] < NEAR:
            if count < MOST_ACTIVE:
                active[count] = k
                count += 1
                continue
            worst = 0
            for a in range(count):
                if ease[active[a]] > ease[active[worst]]:
                    worst = a
            if ease[k] < ease[active[worst]]:
                active[worst] = k
    return count


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _weigh(
    pair: Floats, way: Floats, cost: Floats, active: np.ndarray, count: int, weight: Floats
) -> int:
    """Boltzmann weights of every subset of the active dots moving. Returns the likeliest."""
    weight[0] = 1.0
    best = 0
    for a in range(count):
        k, size = active[a], 1 << a
        weight[size] = np.exp(-max(cost[k], -200.0))
        for b in range(a):
            factor = pair[1 if way[k] != way[active[b]] else 0, k, active[b]]
            for state in range(1 << b):
                weight[size + (1 << b) + state] = weight[size + state] * factor
        for state in range(size):
            weight[size + state] *= weight[state]
            if weight[size + state] > weight[best] * 1.000001:
                best = size + state
    return best


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _shift(phi: Floats, held: Floats, inverse: Floats, k: int, by: float) -> None:
    held[k] += by
    for j in range(len(phi)):
        phi[j] -= by * inverse[k, j]


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def sweep(
    drive: Floats,
    inverse: Floats,
    frozen: Mask,
    seen: Floats,
    counted: Floats,
    slow: Mask,
    tunnels: Mask,
    first_row: int,
    out: Floats,
) -> None:
    """Fill `out[resonator, row, column]` with Σ seen·line + Σ counted·charge, over the dots.

    drive[6, dot]: C⁻¹Cc·V as the coefficients of 1, c, r, c², r·c and r².
    inverse: C⁻¹. frozen: dots that stay empty. seen, counted: [resonator, dot].
    slow: dots that latch. They catch up only in the pixels where `tunnels[row, column]` is set.
    """
    size = len(frozen)
    half = np.diag(inverse) / 2 + BLOCKED * frozen
    strongest = np.array([np.sort(inverse[k])[max(0, size - 2)] for k in range(size)])
    pair = np.stack((np.exp(-np.minimum(inverse, 80.0)), np.exp(np.minimum(inverse, 80.0))))
    held, shown, phi = np.zeros(size), np.zeros(size), np.zeros(size)
    way, cost, ease = np.empty(size), np.empty(size), np.empty(size)
    active, weight = np.empty(MOST_ACTIVE, np.int64), np.empty(1 << MOST_ACTIVE)
    step, lagged = np.empty(size), np.empty(size)
    visible, counting, latching = np.abs(seen).sum(axis=0) > 0, counted.any(), slow.any()
    for row in range(out.shape[1]):
        r = first_row + row
        for k in range(size):
            phi[k] = drive[0, k] + r * (drive[2, k] + r * drive[5, k])
            step[k] = drive[1, k] + r * drive[4, k] + drive[3, k]
            for j in range(size):
                phi[k] -= inverse[k, j] * held[j]
        for column in range(out.shape[2]):
            count = 0
            for _ in range(100_000):
                cheapest = _price(phi, half, held, way, cost)
                if cost[cheapest] < -1e-6:
                    _shift(phi, held, inverse, cheapest, way[cheapest])
                    continue
                count = _choose(inverse, strongest, way, cost, ease, active)
                best = _weigh(pair, way, cost, active, count, weight)
                if best == 0:
                    break
                for a in range(count):
                    if best >> a & 1:
                        _shift(phi, held, inverse, active[a], way[active[a]])

            behind = False
            if latching:
                lagged[:] = phi
                for k in range(size):
                    if column == 0 or tunnels[row, column] or not slow[k]:
                        shown[k] = held[k]
                    elif shown[k] != held[k]:
                        behind = True
                        for j in range(size):
                            lagged[j] += (held[k] - shown[k]) * inverse[k, j]
            if behind:
                for k in range(size):
                    if visible[k] and not frozen[k]:
                        gap = min(abs(half[k] - abs(lagged[k])), 50.0)
                        for resonator in range(len(out)):
                            out[resonator, row, column] += (
                                seen[resonator, k] / np.cosh(gap / 2) ** 2
                            )
                count = 0

            total = 0.0
            for state in range(1 << count):
                total += weight[state]
            for a in range(count):
                k, bit = active[a], 1 << a
                if not (visible[k] or counting):
                    continue
                line = moved = 0.0
                for state in range(1 << count):
                    if state & bit:
                        after, before = weight[state], weight[state - bit]
                        line += 4 * after * before / (after + before + 1e-300)
                        moved += after
                for resonator in range(len(out)):
                    out[resonator, row, column] += (
                        seen[resonator, k] * line + counted[resonator, k] * way[k] * moved
                    ) / total
            if counting:
                for resonator in range(len(out)):
                    for k in range(size):
                        charge = shown[k] if behind else held[k]
                        out[resonator, row, column] += counted[resonator, k] * charge
            for k in range(size):
                phi[k] += step[k]
                step[k] += 2 * drive[3, k]
