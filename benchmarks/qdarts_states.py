"""QDarts' sensor signal, compiled. Its own code takes milliseconds for a pixel.

Every energy comes from QDarts' capacitance model, and is asked for once. Each pixel goes downhill
to its ground state, and diagonalises QDarts' Hamiltonian among the states near it and all those one
hop from them. By default QDarts drops states above 10 t, which hides part of a face's bend.
"""

from itertools import product

import numpy as np
from numba import njit

MOST = 96  # states in one Hamiltonian
WINDOW = 10.0  # kT above the ground state, and twice the strongest t, within which a state is low
SWEEPS = 50  # over the matrix, at most; a few are enough
CONVERGED = 1e-3  # the angle of the smallest rotation that is made


class States:
    """The charge states met so far, by number. State s has the energy −(A[s]·V + b[s]), in kT."""

    def __init__(self, model, dots, pairs, beta):
        self.model, self.beta, size = model, beta, model.num_dots
        moves = [
            move
            for move in product((-1, 0, 1), repeat=size)
            if any(move) and (np.abs(move).sum() <= 2 or not any(move[dots:]))
        ]
        self.moves, one = np.array(moves), np.eye(size, dtype=int)
        ways = [way for a, b in pairs for way in ((a, b), (b, a))]
        self.hops = np.array([(moves.index(tuple(one[a] - one[b])), a, b) for a, b in ways])
        self.kicks = np.array([[moves.index(tuple(s * e)) for s in (-1, 1)] for e in one[dots:]])
        self.numbers, room = {}, 1024
        self.labels, self.planes = (
            np.zeros((room, size), int),
            np.zeros((room, model.num_inputs + 1)),
        )
        self.around = np.zeros((room, len(moves)), np.int32)  # −1 where a dot would go below 0
        self.known = np.zeros(room, bool)  # whether `around` is filled in
        self.last = self.numbered(np.zeros((1, size), int))[0]

    def numbered(self, states):
        keys = list(map(tuple, states.tolist()))
        if fresh := [key for key in dict.fromkeys(keys) if key not in self.numbers]:
            new = slice(len(self.numbers), len(self.numbers) + len(fresh))
            if new.stop > len(self.known):
                for name in ("labels", "planes", "around", "known"):
                    table = getattr(self, name)
                    setattr(self, name, np.concatenate([table, np.zeros_like(table)]))
            a, b = self.model.compute_transition_equations(np.array(fresh), 0 * states[0])
            self.labels[new], self.planes[new] = fresh, np.column_stack([a, b]) * self.beta
            self.numbers |= zip(fresh, range(new.start, new.stop), strict=True)
        return [self.numbers[key] for key in keys]

    def signal(self, points, couplings, width):
        """[sensor, point], with peaks of height 1. couplings[point, pair] and `width` are in kT."""
        out, done = np.zeros((len(self.kicks), len(points))), 0
        points = np.column_stack([points, np.ones(len(points))])
        while True:
            tables = self.planes, self.labels, self.around, self.known, self.hops, self.kicks
            done, self.last, wanted = _signal(
                *tables, points, couplings, width, done, self.last, out
            )
            if done == len(points):
                return out
            near = self.labels[wanted] + self.moves
            real, around = (near >= 0).all(axis=1), np.full(len(near), -1)
            around[real] = self.numbered(near[real])
            self.around[wanted], self.known[wanted] = around, True

    def ground(self, volts):
        self.signal(volts[None], np.zeros((1, len(self.hops) // 2)), 1.0)
        return self.labels[self.last].copy()


@njit(cache=True, fastmath=True)
def _energy(planes, state, points, pixel):
    energy = 0.0
    for gate in range(points.shape[1]):
        energy -= planes[state, gate] * points[pixel, gate]
    return energy


@njit(cache=True)
def _place(basis, count, state):
    for i in range(count):
        if basis[i] == state:
            return i
    return count


@njit(cache=True, fastmath=True, nogil=True)
def _signal(
    planes, labels, around, known, hops, kicks, points, couplings, width, first, ground, out
):
    """Returns the pixels that are done, the ground state, and a state that is not known yet."""
    basis, h, vectors = np.zeros(MOST, np.int64), np.zeros((MOST, MOST)), np.zeros((MOST, MOST))
    weights = np.zeros(MOST)
    for pixel in range(first, len(points)):
        window = WINDOW + 2 * couplings[pixel].max()
        basis[0], count, i = ground, 1, 0
        least = _energy(planes, ground, points, pixel)
        while i < count:  # gather the low states, and start again from any that is lower
            state, best = basis[i], ground
            if not known[state]:
                return pixel, ground, state
            for move in range(around.shape[1]):
                other = around[state, move]
                energy = _energy(planes, other, points, pixel) if other >= 0 else 1e300
                if energy < least + window:
                    if energy < least - 1e-9:
                        best, least = other, energy
                    elif count < MOST and _place(basis, count, other) == count:
                        basis[count], count = other, count + 1
            i += 1
            if best != ground:
                ground = basis[0] = best
                count, i = 1, 0
        for i in range(count):
            for hop in range(len(hops)):
                other = around[basis[i], hops[hop, 0]]
                if other >= 0 and count < MOST and _place(basis, count, other) == count:
                    if not known[other]:
                        return pixel, ground, other
                    basis[count], count = other, count + 1

        for i in range(count):
            for j in range(count):
                h[i, j], vectors[i, j] = 0.0, 1.0 * (i == j)
            h[i, i] = _energy(planes, basis[i], points, pixel) - least
            for hop in range(len(hops)):
                j = _place(basis, count, around[basis[i], hops[hop, 0]])
                if j < count:
                    both = labels[basis[i], hops[hop, 1]] + labels[basis[i], hops[hop, 2]]
                    h[i, j] = -couplings[pixel, hop // 2] * (1.0 if both % 2 else 2**0.5)
        _diagonalise(h, vectors, count)
        total = 0.0
        for level in range(count):
            weights[level] = np.exp(-h[level, level]) if h[level, level] < 30 else 0.0
            total += weights[level]
        for sensor in range(len(kicks)):
            out[sensor, pixel] = 0.0
        for i in range(count):
            share = 0.0
            for level in range(count):
                share += weights[level] * vectors[level, i] ** 2 / total
            own = _energy(planes, basis[i], points, pixel)
            for sensor in range(len(kicks) if share > 1e-6 else 0):
                gap = 10 * width
                for side in range(2):
                    other = around[basis[i], kicks[sensor, side]]
                    if other >= 0:
                        gap = min(gap, abs(_energy(planes, other, points, pixel) - own))
                out[sensor, pixel] += share * np.exp(-((gap / width) ** 2) / 2)
    return len(points), ground, ground


@njit(cache=True, fastmath=True)
def _diagonalise(h, vectors, count):
    """Jacobi's rotations, which skip the many zeros. The rows of `vectors` are eigenvectors."""
    for _ in range(SWEEPS):
        turns = 0
        for p in range(count):
            for q in range(p + 1, count):
                apart, off = h[q, q] - h[p, p], h[p, q]
                if abs(off) <= CONVERGED * max(abs(apart), 1.0):
                    continue
                turns, root = turns + 1, np.sqrt(apart**2 + 4 * off**2)
                tangent = 2 * off / (apart + (root if apart >= 0 else -root))
                cos = 1 / np.sqrt(1 + tangent**2)
                sin, low, high = tangent * cos, h[p, p] - tangent * off, h[q, q] + tangent * off
                for k in range(count):
                    a, b = h[p, k], h[q, k]
                    h[p, k], h[q, k] = cos * a - sin * b, sin * a + cos * b
                    a, b = vectors[p, k], vectors[q, k]
                    vectors[p, k], vectors[q, k] = cos * a - sin * b, sin * a + cos * b
                h[p, p], h[q, q], h[p, q], h[q, p] = low, high, 0.0, 0.0
                for k in range(count):
                    h[k, p], h[k, q] = h[p, k], h[q, k]
        if turns == 0:
            break
