"""The compiled core: charge states and thermally broadened lines, pixel by pixel.

Energies are in kT. Dot k's potential is φ = C⁻¹(Cc·V − N); adding an electron costs
C⁻¹[k, k]/2 − φ[k], and removing one costs C⁻¹[k, k]/2 + φ[k], each with that electron's own shell
energy. Each pixel starts from the last one's ground state, and sums exactly over every state of
the dots that are near a transition.

With tunnel couplings, each of those states is repelled by every state that is one hop away, as two
levels are. That is exact where one hop matters, and right to second order in t elsewhere. An
electron that two dots share gives each its share of the line.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from orthogate.arrays import Complexes, Floats, Ints, Mask

NEAR = 10.0  # kT; a line is at 2e-4 of its height there
SLACK = 2.0  # kT that a potential may move before the dots that are near are listed afresh
TAIL = 12.0  # half widths, at which a Lorentzian line is cut off
MOST_ACTIVE = 8  # dots summed over together, in 2**8 states
DISTANT = 40.0  # kT by which a dot far from the swept one ranks lower, if there are more than that
BLOCKED = 1e9  # the cost of what cannot happen
GROWING = 8.0  # electrons from its usual count, beyond which a dot's shape stays as it is
STRONGEST = 0.1  # of the least charging energy: at a greater t, two dots would begin to merge
SURELY = 20.0  # an exponent beyond which a chance is taken as 0 or 1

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


class Effects(NamedTuple):
    """What follows the gates, for each ray. An effect that is off has no pairs, or no rays."""

    pairs: Ints  # [pair, 2]: the dots that are tunnel coupled
    hops: Floats  # [ray, 2, pair]: t in column 0, and its factor for each column
    growth: Floats  # [ray, 2, dot]: what each electron adds to the potential, and for each column
    usual: Floats  # [dot]: the electron that has no such share
    rates: Floats  # [ray, dot]: how often in a pixel the first electron can tunnel
    faster: Floats  # [n]: the factor on that for the electron after the n-th
    seed: int  # of the moments at which they do


NO_EFFECTS = Effects(
    np.zeros((0, 2), np.int64),
    np.zeros((0, 2, 0)),
    np.zeros((0, 2, 0)),
    np.zeros(0),
    np.zeros((0, 0)),
    np.zeros(0),
    0,
)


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
def _extra(dots: Dots, prices: Floats, k: int, n: int) -> float:
    """What the electron after the n-th costs on top, for its shell and for the dot's growth."""
    beyond = min(max(n - prices[3, k], -GROWING), GROWING)
    return dots.shells[k, min(n, dots.shells.shape[1] - 1)] - beyond * prices[2, k]


@_inner
def _reprice(dots: Dots, k: int, held: np.ndarray, prices: Floats) -> None:
    """The rows of `prices` are: the price of adding an electron, that of removing one, the dot's
    growth, its usual electron, and how many of its first electrons cannot tunnel just now."""
    half, n = dots.inverse[k, k] / 2, held[k]
    shut = dots.frozen[k] or n < prices[4, k]
    prices[0, k] = BLOCKED if shut else half + _extra(dots, prices, k, n)
    prices[1, k] = half - _extra(dots, prices, k, n - 1) if n > prices[4, k] else BLOCKED


@_inner
def _shift(dots: Dots, k: int, by: int, held: np.ndarray, phi: Floats, prices: Floats) -> None:
    """Add `by` electrons to dot k."""
    held[k] += by
    for j in range(len(phi)):
        phi[j] -= by * dots.inverse[k, j]
    _reprice(dots, k, held, prices)


@_kernel(no_cpython_wrapper=True)
def _free_costs(
    dots: Dots,
    prices: Floats,
    held: np.ndarray,
    phi: Floats,
    way: Floats,
    active: np.ndarray,
    state: int,
    costs: Floats,
) -> None:
    """What adding and removing would cost in a state, if no dot were slow."""
    for k in range(len(phi)):
        n, felt, a = held[k], phi[k], 0
        while state >> a:
            if state >> a & 1:
                felt -= way[active[a]] * dots.inverse[active[a], k]
                n += int(way[k]) if active[a] == k else 0
            a += 1
        if n == held[k] and prices[0, k] + prices[1, k] < BLOCKED / 2:
            costs[0, k], costs[1, k] = prices[0, k] - felt, prices[1, k] + felt
            continue
        half = dots.inverse[k, k] / 2
        costs[0, k] = BLOCKED if dots.frozen[k] else half + _extra(dots, prices, k, n) - felt
        costs[1, k] = half - _extra(dots, prices, k, n - 1) + felt if n > 0 else BLOCKED


@_kernel(no_cpython_wrapper=True, error_model="numpy")
def _repel(
    inverse: Floats, pairs: Ints, t: Floats, costs: Floats, visible: Mask, mixed: Floats
) -> float:
    """By how much its hops shift a state's energy.

    mixed[0] becomes the charge that they bring to each dot, and mixed[1] each dot's share of the
    peak on a short face: how readily the hop follows its gap, with 1 for a thermal line.
    """
    for k in range(len(inverse)):
        mixed[0, k] = mixed[1, k] = 0.0
    shift = 0.0
    for p in range(len(pairs)):
        for side in range(2):
            k, j = pairs[p, side], pairs[p, 1 - side]
            gap = costs[1, k] + costs[0, j] - inverse[k, j]
            if gap > BLOCKED / 2:
                continue
            if gap > SURELY * max(t[p], 1.0):  # so far off that second order is right to 1 %
                share = t[p] / gap
                shift -= share * t[p]
                mixed[0, k] -= share * share
                mixed[0, j] += share * share
                continue
            split = np.sqrt(gap * gap + 4 * t[p] * t[p])
            shift += (gap - (split if gap >= 0 else -split)) / 2
            pure = abs(gap) / split
            mixed[0, k] -= (1 - pure) / 2
            mixed[0, j] += (1 - pure) / 2
            if gap >= 0 and (visible[k] or visible[j]):
                upper = np.exp(-split) if split < SURELY else 0.0
                peak = 2 * (1 - pure**2) / split * (1 - upper) + 4 * pure**2 * upper / (1 + upper)
                mixed[1, k] += peak / (1 + visible[j])
                mixed[1, j] += peak / (1 + visible[k])
    return shift


@_kernel(no_cpython_wrapper=True)
def _latch(
    dots: Dots,
    effects: Effects,
    ray: int,
    t: Floats,
    costs: Floats,
    held: np.ndarray,
    phi: Floats,
    dice: np.ndarray,
    prices: Floats,
) -> bool:
    """Draw which electrons can tunnel in this pixel. Returns whether that changes any move."""
    was, slow, last = costs[2], False, len(effects.faster) - 1
    for k in range(len(held)):
        was[k] = (prices[0, k] == BLOCKED) + 2 * (prices[1, k] == BLOCKED)
        n = min(max(held[k] - 1, 0), last)
        if effects.rates[ray, k] * effects.faster[n] > SURELY:
            while n and effects.rates[ray, k] * effects.faster[n - 1] > SURELY:
                n -= 1
            prices[4, k] = n
            continue
        slow = True
        dice[0] = dice[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        draw = (dice[0] >> np.uint64(11)) / 2.0**53
        prices[4, k] = BLOCKED
        for n in range(len(effects.faster)):
            often = effects.rates[ray, k] * effects.faster[n]
            if often > SURELY or 1 - np.exp(-often) > draw:
                prices[4, k] = n
                break
    if slow:
        _free_costs(dots, prices, held, phi, phi, held, 0, costs)  # state 0 moves no dot
    for p in range(len(effects.pairs) if slow else 0):  # a coherent hop waits for no reservoir
        for side in range(2):
            k, j = effects.pairs[p, side], effects.pairs[p, 1 - side]
            if abs(costs[1, k] + costs[0, j] - dots.inverse[k, j]) < NEAR + 2 * t[p]:
                prices[4, k] = min(prices[4, k], held[k] - 1)
                prices[4, j] = min(prices[4, j], held[j])
    changed = False
    for k in range(len(held)):
        _reprice(dots, k, held, prices)
        changed |= was[k] != (prices[0, k] == BLOCKED) + 2 * (prices[1, k] == BLOCKED)
    return changed


@_inner
def _coupled(k: int, j: int, pairs: Ints) -> bool:
    found = False
    for p in range(len(pairs)):
        found |= pairs[p, 0] == min(k, j) and pairs[p, 1] == max(k, j)
    return found


@_inner(error_model="numpy")
def _line(gap: float, broadening: float) -> float:
    if broadening:
        return max(0.0, 1 / (1 + (gap / broadening) ** 2) - 1 / (1 + TAIL**2))
    return 1 / np.cosh(min(abs(gap), 50.0) / 2) ** 2


def sweep(
    dots: Dots,
    drive: Floats,
    noise: Floats,
    hold: int,
    tunnels: Mask,
    out: Complexes,
    effects: Effects = NO_EFFECTS,
    before: Ints | None = None,
) -> Ints:
    """Fill `out[channel, ray, column]` with Σ seen·line + Σ counted·charge, over the dots.

    drive[ray, 3, dot]: C⁻¹Cc·V as the coefficients of 1, c and c² for column c.
    noise[sample, dot] adds to that, and each sample lasts for `hold` pixels.
    Slow dots catch up only in the pixels where `tunnels[ray, column]` is set.
    The dots begin with the electrons `before`. Returns those that they end with.
    """
    size, visible = len(dots.inverse), np.abs(dots.seen).sum(axis=0) > 0
    strongest = (dots.inverse * (1 - np.eye(size))).max(axis=1)
    near = np.maximum(NEAR, TAIL * dots.broadening * visible)
    scratch = np.zeros((18, size)), np.zeros((2, size), np.int64), np.zeros((2, 1 << MOST_ACTIVE))
    if before is not None:
        scratch[1][0] = before
    if len(effects.growth):
        scratch[0][3] = effects.usual
    cap = STRONGEST * float(np.diag(dots.inverse).min())
    likeliest = NEAR  # the states below this are those whose hops are worked out
    if len(effects.pairs):
        last = effects.hops[:, 0] * effects.hops[:, 1] ** (out.shape[2] - 1)
        likeliest += min(cap, max(effects.hops[:, 0].max(), last.max()))
        near = np.maximum(near, likeliest)
    dice = np.array([effects.seed], np.uint64)
    shared = np.zeros((1 << MOST_ACTIVE, len(out)), np.complex128)
    hopping = np.zeros((2, len(effects.pairs))), cap, likeliest, dice, shared
    flags = bool(dots.counted.any()), bool(dots.slow.any())
    active = np.zeros(MOST_ACTIVE, np.int64)
    given = dots, drive, noise, hold, tunnels, out, effects
    _sweep(*given, strongest, near, visible, flags, scratch, active, hopping)
    return scratch[1][0]


@_kernel(cache=True, nogil=True, error_model="numpy")
def _sweep(
    dots: Dots,
    drive: Floats,
    noise: Floats,
    hold: int,
    tunnels: Mask,
    out: Complexes,
    effects: Effects,
    strongest: Floats,
    near: Floats,
    visible: Mask,
    flags: tuple[bool, bool],
    scratch: tuple[Floats, np.ndarray, Floats],
    active: np.ndarray,
    hopping: tuple[Floats, float, float, np.ndarray, Complexes],
) -> None:
    inverse, _, _, slow, broadening, seen, counted, interdot = dots
    size, (channels, rays, columns), (counting, latching) = len(inverse), out.shape, flags
    reals, whole, states = scratch
    prices, add, remove, phi, step = reals[:5], reals[0], reals[1], reals[5], reals[6]
    way, cost, ease, felt = reals[7], reals[8], reals[9], reals[10]
    costs, mixed, summed = reals[11:14], reals[14:16], reals[16:18]
    pairs, (couplings, cap, likeliest, dice, shared) = effects.pairs, hopping
    t, uncapped = couplings[0], couplings[1]
    coupled, growing, rated = len(pairs) > 0, len(effects.growth) > 0, len(effects.rates) > 0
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
            for p in range(len(pairs)):
                uncapped[p] = (
                    uncapped[p] * effects.hops[ray, 1, p] if column else effects.hops[ray, 0, p]
                )
                t[p] = min(uncapped[p], cap)
            for k in range(size if growing else 0):
                prices[2, k] = effects.growth[ray, 0, k] + column * effects.growth[ray, 1, k]
                _reprice(dots, k, held, prices)
            if rated and _latch(dots, effects, ray, t, costs, held, phi, dice, prices):
                fresh = 0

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

            mixing = coupled and not behind and (count > 0 or counting or interdot > 0)
            if mixing:
                lowest = 0.0
                for k in range(size):
                    summed[0, k] = summed[1, k] = 0.0
                for state in range(1 << count):
                    for channel in range(channels):
                        shared[state, channel] = 0.0
                    if energy[state] < likeliest:
                        _free_costs(dots, prices, held, phi, way, active, state, costs)
                        shift = _repel(inverse, pairs, t, costs, visible, mixed)
                        lowest = lowest if state else shift
                        energy[state] += shift - lowest
                        likely = np.exp(-energy[state])
                        for k in range(size):
                            summed[0, k] += likely * mixed[0, k]
                            summed[1, k] += likely * mixed[1, k]
                            for channel in range(channels * visible[k]):
                                shared[state, channel] += seen[channel, k] * mixed[0, k]

            total = weight[0] = 1.0
            for state in range(1, 1 << count):
                weight[state] = np.exp(-min(energy[state], 100.0))
                total += weight[state]
            for channel in range(channels if mixing else 0):
                for k in range(size):
                    out[channel, ray, column] += (
                        counted[channel, k] * summed[0, k]
                        + seen[channel, k] * (interdot * summed[1, k])
                    ) * (1 / total)
            for a in range(count):
                k, bit = active[a], 1 << a
                if not (visible[k] or counting or mixing):
                    continue
                line = moved = 0.0
                for state in range(1 << count):
                    if state & bit:
                        after, before = weight[state], weight[state - bit]
                        if broadening[k]:
                            gap = energy[state] - energy[state - bit]
                            part = (after + before) * _line(gap, broadening[k])
                        else:
                            part = 4 * after * before / (after + before)
                        line, moved = line + part, moved + after
                        for channel in range(channels * mixing):
                            hopped = shared[state, channel] - shared[state - bit, channel]
                            out[channel, ray, column] += hopped * (way[k] * part / total)
                for b in range(count if interdot and visible[k] else 0):
                    # The electron comes from dot j: both move if their ways differ, or else one.
                    j, both = active[b], bit | 1 << b
                    wanted = both if way[j] != way[k] else bit
                    for state in range(0 if b == a or _coupled(k, j, pairs) else 1 << count):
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
