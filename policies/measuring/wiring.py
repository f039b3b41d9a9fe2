"""Faults of a rack that raise no error: a late readout, and fast lines unlike their DC lines."""

from collections.abc import Sequence

import numpy as np

from orthogate.arrays import Floats
from orthogate.estimation.transitions import REACH, crossings, nearest
from policies.measuring.axes import Axes, attempt
from policies.measuring.batching import Rack
from policies.measuring.face import Face
from policies.measuring.sweeps import Sweeps, Work, together
from policies.measuring.transition import find_again
from policies.planning.sizes import MAP_PIXELS, whole
from policies.steps import Plan

LATEST = 12  # pixels of delay that are looked for
DC_STEP = 0.15  # addition voltages to either side; even an open line leaves the faces in view
TOLERATED, SUSPECT = 0.15, 0.12  # of a gain: in the end, and at a first look at all gates at once
PLACED = 0.003  # spacings to which each face is placed, which gives a gain to 2 %
REPEATS = 10  # of one gate's steps, before a fault is believed: charge noise or a jump can fake one
QUICK, LAG = 2, 0.08  # after so many, the DC lines get so many seconds, in case they only lag
ACTS = 0.05  # a smaller entry is no sign that a line reaches its gate


def lateness(axes: Axes, face: Face) -> Work[float]:
    """The pixels by which the readout lags, from a line crossed both ways. NaN if unsure."""
    signature, across = face.signature, axes.virtual[face.dot]
    half = (REACH + LATEST / 4) * signature.width
    half = min(half, *np.abs(axes.span(face.point, across, -half, half)))
    rays = np.broadcast_to(face.point, (1, whole(signature.density(40.0) / 4), len(across)))
    readings = yield [
        axes.across(rays, way * across, (-half, half), signature, 4.0, face.channel)
        for way in (1, -1, -1, 1)
    ]
    places = [
        nearest(crossings(one.data[0].mean(axis=0), one.volts, signature))[0] for one in readings
    ]
    # A lopsided line seems shifted one way, whichever way it is crossed. A delay is ahead in both.
    return float(np.mean(places) / readings[0].pitch)


def wait(axes: Axes, point: Floats, seconds: float) -> Work[None]:
    """A policy has no clock but its pixels."""
    pixels = min(seconds / axes.sizes.tuning.pixel_time, 4 * MAP_PIXELS)
    yield [Sweeps(point[None, None], 0 * point, 0.0, 1.0, 8, pixels, 0)]


def miswired(axes: Axes, rack: Rack, faces: Sequence[Face], gates: list[int]) -> Plan[list[str]]:
    """How each of these gates' fast lines differs from its DC line, where it does.

    The DC lines step, and the fast lines take that back. Then no face should move. All gates step
    at once, and only a suspect result is followed up gate by gate.
    """
    rows, size = axes.rows[[face.dot for face in faces]][:, gates], len(axes.rows)
    meant = np.array([gate.fast_gain or 1.0 for gate in axes.device.gates.values()])[gates]
    step = np.where(np.isin(gates, [face.dot for face in faces]), 1.0, 1.4) * DC_STEP
    step = np.minimum(step * axes.additions[gates], axes.swing[gates] / 5)
    step = np.minimum(step, 0.9 * axes.room(rack.at)[gates])

    def pulls(signs: Floats, rest: float = 0.0) -> Plan[Floats]:
        """[pattern, face]: what each pattern of DC steps does to each dot."""
        moves = np.zeros((len(signs), size))
        moves[:, gates] = signs * step
        places = yield from _places(axes, rack, faces, np.concatenate([moves, -moves]), rest)
        return moves[:, gates] @ rows.T - (places[: len(signs)] - places[len(signs) :]) / 2

    signs = _patterns(rows * step, whole(len(gates) / len(faces)), axes.rng(len(gates)))
    design, seen = _design(rows * step / meant, signs), (yield from pulls(signs)).ravel()
    excess = np.linalg.solve(_normal(design), design.T @ (seen - design.sum(axis=1)))
    # A gate whose fast line is open has no column to explain anything with.
    plain = np.abs(rows).max(axis=0).min() > ACTS / 2 and np.isfinite(excess).all()
    if plain and np.abs(excess).max() < SUSPECT:
        return []
    faults = []
    for n, gate in enumerate(gates):
        if step[n] <= 0 or (plain and abs(excess[n]) < SUSPECT / 2):
            continue
        slow = np.zeros((0, len(faces)))
        for turn in range(-QUICK, REPEATS):
            pull = yield from pulls(np.eye(len(gates))[[n]], LAG * (turn >= 0))
            slow = np.vstack([slow[: len(slow) * bool(turn)], pull / step[n]])
            # What noise could explain of the difference is not held against the gate.
            apart = np.median(slow, axis=0) - rows[:, n] / meant[n]
            noise = (
                np.hypot(slow.std(axis=0), PLACED * axes.spacing[gate] / step[n]) / len(slow) ** 0.5
            )
            seen = rows[:, n] / meant[n] + np.where(np.abs(apart) < 3.5 * noise, 0.0, apart)
            if not (fault := _fault(rows[:, n], seen, meant[n])):
                break
        faults += [f"{axes.names[gate]}'s {fault}"] if fault else []
    return faults


def _fault(fast: Floats, slow: Floats, meant: float) -> str | None:
    """From what the two lines of one gate do to each dot."""
    if np.isnan(slow).any():
        if np.isnan(slow[np.abs(fast).argmax()]):
            return "DC line moves the dots far otherwise than its fast line"
        fast, slow = fast[np.isfinite(slow)], slow[np.isfinite(slow)]
    strongest = max(np.abs(fast).max(), np.abs(slow).max())
    if strongest < ACTS:
        return None
    for one, line in ((fast, "fast"), (slow, "DC")):
        if np.abs(one).max() < TOLERATED * strongest:
            return f"{line} line does nothing, and may be open"
    gain = float(fast @ slow / (slow @ slow))
    if np.abs(fast - gain * slow).max() > 2 * TOLERATED * strongest:
        return "fast and DC lines reach different dots, as if two cables were swapped"
    if abs(gain / meant - 1) > TOLERATED:
        return f"fast line has {gain:.2f} times the gain of its DC line"
    return None


def _places(
    axes: Axes, rack: Rack, faces: Sequence[Face], moves: Floats, rest: float
) -> Plan[Floats]:
    """[move, face]: where each face lies on its virtual gate, after each move of the DC lines."""
    home, places = rack.at, np.full((len(moves), len(faces)), np.nan)
    spare = axes.swing - np.abs(moves).max(axis=0) - 0.8 * axes.spacing * axes.rows.any(axis=0)
    near = [n for n, face in enumerate(faces) if (np.abs(face.point - home) < spare).all()]
    stands = [(home, near)] + [(one.point, [n]) for n, one in enumerate(faces) if n not in near]
    for base, some in (stand for stand in stands if stand[1]):
        for m, move in enumerate(moves):
            yield from rack.move(np.clip(base + move, axes.low, axes.high))
            if rest:
                yield from rack.serve(wait(axes, rack.at, rest), (axes.low, axes.high))
            works = (
                attempt(find_again(axes, faces[n], PLACED * (1 + axes.sizes.slow))) for n in some
            )
            found = yield from rack.serve(together(works), (axes.low, axes.high))
            for n, face in zip(some, found, strict=True):
                if isinstance(face, Face):
                    places[m, n] = axes.rows[face.dot] @ (face.point - faces[n].point)
    yield from rack.move(home)
    return places


def _patterns(pulls: Floats, count: int, rng: np.random.Generator) -> Floats:
    """[pattern, gate]: the signs of the steps, of some random ones, that tell the gates apart best.

    Two swapped cables hide behind equal steps, so the sizes differ too.
    """
    gates = pulls.shape[1]
    tries = rng.choice([-1.0, 1.0], (60, count, gates)) * (1 - 0.4 * (np.arange(gates) * 0.618 % 1))
    merit = [np.trace(np.linalg.inv(_normal(_design(pulls, signs)))) for signs in tries]
    return np.asarray(tries[np.round(np.log(merit), 6).argmin()])


def _design(pulls: Floats, signs: Floats) -> Floats:
    return (signs[:, None] * pulls).reshape(-1, pulls.shape[1])


def _normal(design: Floats) -> Floats:
    """With a little damping, for a gate that no face feels."""
    return design.T @ design + (0.05 * np.abs(design).max()) ** 2 * np.eye(design.shape[1])
