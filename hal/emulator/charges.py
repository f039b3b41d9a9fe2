"""The compiled core: charge states and thermally broadened lines, pixel by pixel.

Energies are in kT. Dot k's potential is φ = C⁻¹(Cc·V − N); adding an electron costs
C⁻¹[k, k]/2 − φ[k], and removing one costs C⁻¹[k, k]/2 + φ[k], each with that electron's own shell
energy. Each pixel starts from the last one's ground state, and sums exactly over every state of
the dots that are near a transition.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from orthogate.arrays import Complexes, Floats, Mask

NEAR = 10.0  # kT; a line is at 2e-4 of its height there
SLACK = 2.0  # kT that a potential may move before the dots that are near are listed afresh
TAIL = 12.0  # half widths, at which a Lorentzian line is cut off
MOST_ACTIVE = 8  # dots summed over together, in 2**8 states
DISTANT = 40.0  # kT by which a dot far from the swept one ranks lower, if there are more than that
BLOCKED = 1e9  # the cost of what cannot happen

# These kernels allocate nothing, so they need not count references to arrays in every pixel.
_kernel: Any = partial(njit, fastmath=True, _nrt=False, no_cfunc_wrapper=True)
_inner: Any = partial(_kernel, no_cpython_wrapper=True, forceinline=True)


class Dots(NamedTuple):
    """The dots that are not merged with a reservoir."""

    inverse: Floats  # C⁻¹
    shells: Floats  # [dot, n]: what the electron after the n-th costs on top
    frozen: Mask  # they stay empty
    slow: Mask  # they latch
    broadening: Floats  # half the width of a Lorentzian line; 0 for a thermal one
    seen: Complexes  # [channel, dot]: the signal on the dot's line
    counted: Floats  # [channel, dot]: the signal for each of its electrons
    interdot: float  # the share of `seen` on a line between two dots


@_inner
def _price(phi: Floats, add: Floats, remove: Floats, way: Floats, cost: Floats) -> float:
    """Each dot's cheaper move (`way` is +1 to add an electron) and its cost. Returns the least."""
    least = 2 * BLOCKED
    for k in range(len(phi)):
        up, down = add[k] - phi[k], remove[k] + phi[k]
        way[k] = 1.0 if up < down else -1.0
        cost[k] = min(up, down)
        least = min(least, cost[k])
    return least


@_inner
def _choose(
    inverse: Floats,
    strongest: Floats,
    near: Floats,
    way: Floats,
    cost: Floats,
    ease: Floats,
    swept: int,
    active: np.ndarray,
) -> int:
    """List the dots that can move cheaply, alone or by trading electrons with others.

    A large array may have too many. Then those that hardly feel the `swept` dot give way.
    """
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
        if ease[k] < near[k]:
            ease[k] += DISTANT / (1 + inverse[swept, k] ** 2)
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


@_inner
def _likeliest(
    inverse: Floats, way: Floats, cost: Floats, active: np.ndarray, count: int, energy: Floats
) -> int:
    """The energy of every subset of the active dots moving. Returns the subset with the least."""
    energy[0] = 0.0
    best = 0
    for a in range(count):
        k, size = active[a], 1 << a
        energy[size] = cost[k]
        for b in range(a):
            mutual = way[k] * way[active[b]] * inverse[k, active[b]]
            for state in range(1 << b):
                energy[size + (1 << b) + state] = energy[size + state] + mutual
        for state in range(size):
            energy[size + state] += energy[state]
            if energy[size + state] < energy[best] - 1e-6:
                best = size + state
    return best


@_inner
def _narrow(near: Floats, active: np.ndarray, count: int, energy: Floats) -> int:
    """Keep the active dots that move in some state which is near the ground state."""
    needed = kept = 0
    for a in range(count):
        for state in range(1 << count):
            if state >> a & 1 and energy[state] < near[active[a]]:
                needed |= state
    for a in range(count):
        if needed >> a & 1:
            active[kept] = active[a]
            kept += 1
    return kept


@_inner
def _among(k: int, active: np.ndarray, count: int) -> bool:
    found = False
    for a in range(count):
        found |= active[a] == k
    return found


@_inner
def _shift(dots: Dots, k: int, by: int, held: np.ndarray, phi: Floats, prices: Floats) -> None:
    """Add `by` electrons to dot k. `prices` are those of adding one more, and of removing one."""
    held[k] += by
    for j in range(len(phi)):
        phi[j] -= by * dots.inverse[k, j]
    half, last = dots.inverse[k, k] / 2, dots.shells.shape[1] - 1
    prices[0, k] = BLOCKED if dots.frozen[k] else half + dots.shells[k, min(held[k], last)]
    prices[1, k] = half - dots.shells[k, min(held[k] - 1, last)] if held[k] else BLOCKED


@_inner(error_model="numpy")
def _line(gap: float, broadening: float) -> float:
    if broadening:
        return max(0.0, 1 / (1 + (gap / broadening) ** 2) - 1 / (1 + TAIL**2))
    return 1 / np.cosh(min(abs(gap), 50.0) / 2) ** 2


def sweep(
    dots: Dots, drive: Floats, noise: Floats, hold: int, tunnels: Mask, out: Complexes
) -> None:
    """Fill `out[channel, ray, column]` with Σ seen·line + Σ counted·charge, over the dots.

    drive[ray, 3, dot]: C⁻¹Cc·V as the coefficients of 1, c and c² for column c.
    noise[sample, dot] adds to that, and each sample lasts for `hold` pixels.
    Slow dots catch up only in the pixels where `tunnels[ray, column]` is set.
    """
    size, visible = len(dots.inverse), np.abs(dots.seen).sum(axis=0) > 0
    strongest = (dots.inverse * (1 - np.eye(size))).max(axis=1)
    near = np.maximum(NEAR, TAIL * dots.broadening * visible)
    scratch = np.zeros((8, size)), np.zeros((2, size), np.int64), np.zeros((2, 1 << MOST_ACTIVE))
    flags = bool(dots.counted.any()), bool(dots.slow.any())
    active = np.zeros(MOST_ACTIVE, np.int64)
    _sweep(dots, drive, noise, hold, tunnels, out, strongest, near, visible, flags, scratch, active)


@_kernel(cache=True, nogil=True, error_model="numpy")
def _sweep(
    dots: Dots,
    drive: Floats,
    noise: Floats,
    hold: int,
    tunnels: Mask,
    out: Complexes,
    strongest: Floats,
    near: Floats,
    visible: Mask,
    flags: tuple[bool, bool],
    scratch: tuple[Floats, np.ndarray, Floats],
    active: np.ndarray,
) -> None:
    inverse, _, _, slow, broadening, seen, counted, interdot = dots
    size, (channels, rays, columns), (counting, latching) = len(inverse), out.shape, flags
    reals, whole, states = scratch
    prices, add, remove, phi, step = reals[:2], reals[0], reals[1], reals[2], reals[3]
    way, cost, ease, felt = reals[4], reals[5], reals[6], reals[7]
    held, shown, energy, weight = whole[0], whole[1], states[0], states[1]
    for k in range(size):
        _shift(dots, k, 0, held, phi, prices)
    sample = left = 0
    for ray in range(rays):
        fastest, swept, count, fresh, crowded = 1e-9, 0, 0, 0, False
        for k in range(size):
            phi[k] = drive[ray, 0, k] + felt[k]
            step[k] = drive[ray, 1, k] + drive[ray, 2, k]
            if abs(step[k]) > fastest:
                fastest, swept = abs(step[k]), k
            for j in range(size):
                phi[k] -= inverse[k, j] * held[j]
        for column in range(columns):
            if left == 0:
                for k in range(size):
                    phi[k] += noise[sample, k] - felt[k]
                    felt[k] = noise[sample, k]
                sample, left = sample + 1, hold
            left -= 1

            for a in range(count):
                k = active[a]
                cost[k] = add[k] - phi[k] if way[k] > 0 else remove[k] + phi[k]
            fresh -= 1
            stale = fresh < 0 or _likeliest(inverse, way, cost, active, count, energy) != 0
            for _ in range(100_000 * stale):
                fresh = int(min(SLACK / fastest, columns))
                least = _price(phi, add, remove, way, cost)
                if least < -1e-6:
                    cheapest = 0
                    while cost[cheapest] > least:
                        cheapest += 1
                    _shift(dots, cheapest, int(way[cheapest]), held, phi, prices)
                    continue
                count = _choose(inverse, strongest, near, way, cost, ease, swept, active)
                crowded = count == MOST_ACTIVE
                best = _likeliest(inverse, way, cost, active, count, energy)
                if best == 0:
                    count = _narrow(near, active, count, energy)
                    _likeliest(inverse, way, cost, active, count, energy)
                    break
                for a in range(count):
                    if best >> a & 1:
                        _shift(dots, active[a], int(way[active[a]]), held, phi, prices)

            behind = False
            if latching:
                for k in range(size):
                    if column == 0 or tunnels[ray, column] or not slow[k]:
                        shown[k] = held[k]
                    behind |= shown[k] != held[k]
            if behind:
                count = fresh = 0
                for k in range(size):
                    if visible[k]:
                        lagged = phi[k]
                        for j in range(size):
                            lagged += (held[j] - shown[j]) * inverse[k, j]
                        gap = min(abs(add[k] - lagged), abs(remove[k] + lagged))
                        for channel in range(channels):
                            out[channel, ray, column] += seen[channel, k] * _line(
                                gap, broadening[k]
                            )

            for k in range(size if crowded and not behind else 0):
                gap = min(add[k] - phi[k], remove[k] + phi[k])
                if visible[k] and gap < near[k] and not _among(k, active, count):
                    for channel in range(channels):  # left out of the sum, it still has its line
                        out[channel, ray, column] += seen[channel, k] * _line(gap, broadening[k])

            total = weight[0] = 1.0
            for state in range(1, 1 << count):
                weight[state] = np.exp(-min(energy[state], 100.0))
                total += weight[state]
            for a in range(count):
                k, bit = active[a], 1 << a
                if not (visible[k] or counting):
                    continue
                line = moved = 0.0
                for state in range(1 << count):
                    if state & bit:
                        after, before = weight[state], weight[state - bit]
                        if broadening[k]:
                            gap = energy[state] - energy[state - bit]
                            line += (after + before) * _line(gap, broadening[k])
                        else:
                            line += 4 * after * before / (after + before)
                        moved += after
                for b in range(count if interdot else 0):
                    # The electron comes from dot j: both move if their ways differ, or else one.
                    j, both = active[b], bit | 1 << b
                    wanted = both if way[j] != way[k] else bit
                    for state in range(1 << count if b != a else 0):
                        if state & both == wanted:
                            after, before = weight[state], weight[state ^ both]
                            share = interdot / (1 + visible[j])
                            line += share * 4 * after * before / (after + before)
                for channel in range(channels):
                    out[channel, ray, column] += (
                        seen[channel, k] * line + counted[channel, k] * way[k] * moved
                    ) / total
            if counting:
                for channel in range(channels):
                    charge = 0.0
                    for k in range(size):
                        charge += counted[channel, k] * (shown[k] if behind else held[k])
                    out[channel, ray, column] += charge
            for k in range(size):
                phi[k] += step[k]
                step[k] += 2 * drive[ray, 2, k]
