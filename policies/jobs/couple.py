"""`couple` measures lever arms, tunnel couplings and barriers' rows, and can set couplings."""

from dataclasses import replace

import numpy as np

from orthogate.arrays import Floats
from orthogate.estimation.levers import Levers
from orthogate.matrix import Coupling
from policies.jobs.centre import centred
from policies.jobs.start import Request, measured, outcome
from policies.measuring.axes import Lost
from policies.measuring.short_face import ShortFace
from policies.planning.pairs import Bond, bonds, couplings_wanted
from policies.planning.route import CELL_ROOM
from policies.run import Run
from policies.stages.centring import cell_at, go, roaming, to_middle
from policies.stages.tunnelling import (
    Hop,
    barrier_slopes,
    beside_peaks,
    hops,
    measure_levers,
    short_faces,
)
from policies.steps import Outcome, Plan, Progress, Unmeasurable

ARRIVED, NOISE = 0.04, 2.2  # a coupling may miss its target by this share, or so many error bars
LEG = 0.8  # addition voltages that a barrier moves before the cell is centred again
MOST_STEPS = 8
# What can be measured: t from this many kT, up to this share of the two dots' mutual energy.
WEAKEST, STRONGEST = 1.3, 0.3
SHAPE_ERROR = 0.025  # the share of t that the sensor's curve and the trace's ends leave unsure

Hops = dict[Bond, Hop | Lost]
Slopes = dict[Bond, tuple[Floats, Floats]]


def couple(run: Run, request: Request) -> Plan[Outcome]:
    pairs, wanted = bonds(run.device), couplings_wanted(run.device, request.to)
    if not (run.whole and run.faces):
        run = yield from measured(run, last=0.2)
    yield from run.publish("verify")
    yield from go(run, run.device.operating)
    yield Progress("couple", "Measuring lever arms and tunnel couplings", 0.2)
    cell = yield from beside_peaks(run, (yield from cell_at(run, run.bases[0])))
    faces = yield from short_faces(run, cell, pairs)
    levers = yield from measure_levers(
        run, cell, [f for f in faces.values() if isinstance(f, ShortFace)]
    )
    found = yield from hops(run, faces, levers, {})
    yield Progress("couple", "Measuring how the barriers act", 0.3)
    slopes = yield from barrier_slopes(run, _seen(found), levers)
    if wanted:
        found = yield from _set(run, wanted, found, slopes, levers)
        run.known = replace(run.known, couplings=[])
        run = yield from centred((yield from measured(run, run.bases[0], 0.7, 0.95)), 0.95)
    _keep(run, found, slopes, levers)
    if not any(isinstance(one, Hop) for one in found.values()) and found:
        first = run.known.couplings[0]
        raise Unmeasurable(
            f"No coupling can be measured. For {' and '.join(first.dots)}, {first.refusal}"
        )
    what = "Set the tunnel couplings, and measured G" if wanted else "Measured the tunnel couplings"
    return (yield from outcome(run, what, request))


def _set(
    run: Run, wanted: dict[Bond, float], found: Hops, slopes: Slopes, levers: Levers
) -> Plan[Hops]:
    """Step the virtual barriers in legs. A pair that is not named keeps its coupling."""
    aims = {
        bond: one.fit.t for bond, one in _seen(found).items() if bond in slopes and one.fit.t
    } | wanted
    for bond, t in wanted.items():
        _within_reach(run, bond, t, found[bond], levers)
    for _ in range(MOST_STEPS):
        now = {bond: one.fit.t for bond, one in _seen(found).items()}
        for bond in (one for one in wanted if one not in now):
            _within_reach(run, bond, wanted[bond], found[bond], levers)
        if new := {
            b: h
            for b, h in _seen(found).items()
            if now[b] and b in wanted and not _known(slopes, b)
        }:
            slopes |= yield from barrier_slopes(run, new, levers)
        miss = {
            bond: np.log(t / (now.get(bond) or levers.kt / 2))
            for bond, t in aims.items()
            if bond in now
        }
        noise = {
            bond: (one.fit.sigma or 0) / (one.fit.t or 1) for bond, one in _seen(found).items()
        }
        if not (off := [b for b in miss if abs(miss[b]) > max(ARRIVED, NOISE * noise[b])]):
            return found
        yield Progress("couple", "Moving the barriers", 0.5)
        whole = _barrier_steps(run, miss, slopes, {b: now[b] for b in wanted})
        axes = roaming(run)
        legs = int(np.ceil(np.abs(whole / axes.additions).max() / LEG))
        for _ in range(legs):
            yield from go(run, run.bases[0] + whole / legs @ axes.virtual)
            cell = yield from to_middle(run)
        cell = yield from beside_peaks(run, cell)
        found = yield from hops(run, (yield from short_faces(run, cell, list(found))), levers, aims)
    left = (
        f"{run.device.names[b.barrier or 0]} at {aims[b] / np.exp(miss[b]):.2g} eV" for b in off
    )
    raise Unmeasurable(
        f"After {MOST_STEPS} steps the couplings still miss their targets, with {', '.join(left)}. "
        "That barrier may no longer act on its pair, or the chip may be unstable."
    )


def _barrier_steps(
    run: Run, miss: dict[Bond, float], slopes: Slopes, now: dict[Bond, float | None]
) -> Floats:
    """The volts of each virtual barrier that change each ln t by `miss`, if the limits allow."""
    axes, device = roaming(run), run.device
    steps, known = np.zeros(len(device.gates)), [bond for bond in miss if _known(slopes, bond)]
    for bond in set(miss).difference(known):  # too weak to measure, so it is opened blindly
        steps[bond.barrier] = device.sign * LEG * axes.additions[bond.barrier]
    own = [bond.barrier or 0 for bond in known]
    rows = np.nan_to_num(
        np.array([slopes[bond][0] for bond in known]).reshape(len(known), len(steps))
    )
    steps[own] = np.linalg.solve(rows[:, own], [miss[bond] for bond in known] - rows @ steps)
    room = (
        CELL_ROOM
        * axes.additions
        * np.where(np.isin(np.arange(len(steps)), device.indices(device.barriers)), 0.1, 1.0)
    )
    inside = replace(
        axes,
        low=np.minimum(axes.low + room, run.bases[0]),
        high=np.maximum(axes.high - room, run.bases[0]),
    )
    if (share := inside.allowed(run.bases[0], steps @ axes.virtual)[1]) < 1:
        nearest = [
            f"{device.names[bond.barrier or 0]}={t * np.exp(share * miss[bond]):.2g}"
            for bond, t in now.items()
            if t
        ]
        raise Unmeasurable(
            "Those couplings are out of reach within the limits. "
            + (f"The nearest that is in reach is {','.join(nearest)} eV. " if nearest else "")
            + "Widen the limits of the barriers and their plungers, if that is safe."
        )
    return steps


def _within_reach(run: Run, bond: Bond, t: float, found: Hop | Lost, levers: Levers) -> None:
    name = run.device.names[bond.barrier or 0]
    if isinstance(found, Lost):
        raise Unmeasurable(f"The coupling under {name} cannot be set, because {found}.")
    mutual = found.face.kicks[0] * levers.arms[found.face.taker]
    if (nearest := float(np.clip(t, WEAKEST * levers.kt, STRONGEST * mutual))) != t:
        why = "the temperature hides a weaker one" if nearest > t else "the two dots would be one"
        raise Unmeasurable(
            f"A coupling of {t:.2g} eV under {name} is out of reach, since {why}. The nearest "
            f"that is in reach is {nearest:.2g} eV."
        )


def _keep(run: Run, found: Hops, slopes: Slopes, levers: Levers) -> None:
    names, rows, couplings = run.device.names, dict(run.known.barrier_rows), []
    for bond, one in found.items():
        barrier = bond.barrier
        coupling = Coupling(
            [names[k] for k in bond.dots], None if barrier is None else names[barrier]
        )
        if barrier is not None and _known(slopes, bond):
            values, sigmas = (
                np.nan_to_num(one / abs(slopes[bond][0][barrier])) for one in slopes[bond]
            )
            values *= np.sign(values[barrier])
            sigmas = np.hypot(sigmas, values * sigmas[barrier]) * (np.arange(len(names)) != barrier)
            rows[barrier] = values.tolist(), sigmas.tolist()
            coupling = replace(coupling, e_fold=float(1 / slopes[bond][0][barrier]))
        if isinstance(one, Lost):
            couplings.append(replace(coupling, refusal=f"{str(one).rstrip('.')}."))
            continue
        coupling, fit = replace(coupling, transition=_transition(run, one.face)), one.fit
        if fit.t and fit.sigma:
            share = np.linalg.norm([fit.sigma / fit.t, (1 - fit.by_kt) * levers.error, SHAPE_ERROR])
            couplings.append(replace(coupling, t=fit.t, sigma=float(fit.t * share)))
        else:
            couplings.append(replace(coupling, bound=fit.bound))
    arms = {dot: arm for dot, arm in enumerate(levers.arms.tolist()) if np.isfinite(arm)}
    run.known = replace(run.known, lever_arms=arms, barrier_rows=rows, couplings=couplings)
    if broad := [names[dot] for dot in levers.broadened]:
        run.remarks["levers"] = (
            f"The lines of {', '.join(broad)} are wider than the temperature makes them, so their "
            "lever arms come from the dots' kicks."
        )


def _transition(run: Run, face: ShortFace) -> str:
    """The two dots' counts on either side of their short face, in the order of the gates."""
    dots, counts = sorted([face.taker, face.giver]), run.known.electrons
    change = [run.device.sign * (1 if dot == face.taker else -1) for dot in dots]
    if run.known.doubted or not set(dots) <= counts.keys():
        return f"(N,M)-(N{change[0]:+d},M{change[1]:+d})"
    n, m = (counts[dot] for dot in dots)
    return f"({n},{m})-({n + change[0]},{m + change[1]})"


def _seen(found: Hops) -> dict[Bond, Hop]:
    return {bond: one for bond, one in found.items() if isinstance(one, Hop)}


def _known(slopes: Slopes, bond: Bond) -> bool:
    """Whether the pair's own barrier was seen to act on it."""
    return bond in slopes and bool(
        abs(slopes[bond][0][bond.barrier]) > 4 * slopes[bond][1][bond.barrier]
    )
