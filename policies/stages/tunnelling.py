"""Lever arms from the widths of the faces, and tunnel couplings from those of the short faces."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from orthogate.arrays import Floats
from orthogate.estimation.levers import Levers, lever_arms
from orthogate.estimation.traces import Addition, Polarisation, Transition
from policies.measuring.axes import Axes, Lost, attempt
from policies.measuring.cell import Cell
from policies.measuring.sensor import SOME_PEAK, Hold
from policies.measuring.short_face import ShortFace, face_width, find_short_face, hop
from policies.measuring.sweeps import Work, together
from policies.planning.pairs import Bond
from policies.run import Run
from policies.stages.centring import roaming, sensed_dots, shown
from policies.steps import Plan, Trace, Unmeasurable

GOAL = {True: 0.06, False: 0.03}  # the share to which a width is measured, by whether it is slow
TYPICAL = 25e-6  # eV; a first guess at a tunnel coupling
# Addition voltages to either side for a barrier: at first, and at most. Once its effect is known,
# it goes as far as changes ln t of its own pair by the last figure.
FIRST, LONGEST, CHANGE = 0.55, 1.25, 0.85
NEAR = 2  # sites from a pair, within which a barrier's effect on it is measured


@dataclass(frozen=True, eq=False)
class Hop:
    face: ShortFace
    fit: Polarisation


def beside_peaks(run: Run, cell: Cell) -> Plan[Cell]:
    """The cell with each sensor just short of one peak, so that all locks find that same one."""
    axes, side, middle = roaming(run), run.device.sign, cell.middle
    holds = [Hold(run.faces[gate, 0][0].peak, side) for gate in run.device.sensor_gates]
    works = (attempt(hold.lock(axes, middle, -SOME_PEAK, SOME_PEAK)) for hold in holds)
    for hold, flank in zip(holds, (yield from run.serve(axes, together(works))), strict=True):
        if not isinstance(flank, Lost):
            short = side * hold.width / 3 * axes.virtual[hold.peak.dot]
            middle = middle + flank - cell.middle - short
    return replace(cell, middle=middle)


def short_faces(run: Run, cell: Cell, bonds: list[Bond]) -> Plan[dict[Bond, ShortFace | Lost]]:
    axes, device = _within(run, cell), run.device
    visible = [*sensed_dots(run), *run.levels[0].direct]

    def find(bond: Bond) -> Work[ShortFace]:
        if hidden := [device.names[dot] for dot in bond.dots if dot not in visible]:
            raise Lost(f"no charge sensor or resonator shows {' or '.join(hidden)} by itself")
        ways = [
            w
            for w in (bond.dots, bond.dots[::-1])
            if np.isfinite(cell.above[w[0]] + cell.below[w[1]])
        ]
        if not ways:
            raise Lost("both dots are empty, so no electron can hop")
        seeing = {s for k in bond.dots for s in run.levels[0].sensors.get(k, ())}
        peaks = [run.faces[s, 0][0].peak for s in device.sensor_gates if s in seeing]
        taker, giver = (shown(run, dot) for dot in ways[0])
        return (yield from find_short_face(axes, taker, giver, cell.middle, peaks))

    return (yield from run.each(axes, {bond: find(bond) for bond in bonds}))


def measure_levers(run: Run, cell: Cell, faces: list[ShortFace]) -> Plan[Levers]:
    axes, device, goal = _within(run, cell), run.device, GOAL[run.rack.sizes.slow]
    dots = [dot for dot in device.dots if dot in sensed_dots(run) or dot in run.levels[0].direct]
    works = {dot: face_width(axes, shown(run, dot), cell.middle, goal) for dot in dots}
    found = yield from run.each(axes, works)
    widths = {dot: fit for dot, fit in found.items() if isinstance(fit, Addition)}
    for dot, fit in widths.items():
        name = device.names[dot]
        yield _trace("addition", [name], f"width of {name}", fit, 1e3, f"virtual {name} (mV)")
    given = {k: gate.lever_arm for k, gate in enumerate(device.gates.values()) if gate.lever_arm}
    ratios = [(one.taker, one.giver, one.kicks[1] / one.kicks[0]) for one in faces]
    measured = {dot: (fit.width, fit.sigma) for dot, fit in widths.items()}
    try:
        return lever_arms(device.names, measured, ratios, device.electron_temperature, given)
    except ValueError as error:
        lost = [f" {device.names[k]}: {one}." for k, one in found.items() if isinstance(one, Lost)]
        raise Unmeasurable(f"The lever arms cannot be measured: {error}{''.join(lost)}") from error


def hops(
    run: Run, faces: dict[Bond, ShortFace | Lost], levers: Levers, guess: dict[Bond, float]
) -> Plan[dict[Bond, Hop | Lost]]:
    axes, goal = roaming(run), GOAL[run.rack.sizes.slow]

    def one(bond: Bond) -> Work[Hop]:
        if isinstance(face := faces[bond], Lost):
            raise face
        if np.isnan(levers.arms[list(bond.dots)]).any():
            raise Lost("their lever arms are not known")
        fit = yield from hop(axes, face, levers.arms, levers.kt, guess.get(bond, TYPICAL), goal)
        names = [run.device.names[dot] for dot in bond.dots]
        yield _trace("polarisation", names, " to ".join(names), fit, 1e6, "detuning (µeV)")
        return Hop(face, fit)

    return (yield from run.each(axes, {bond: one(bond) for bond in faces}))


def barrier_slopes(
    run: Run, found: dict[Bond, Hop], levers: Levers
) -> Plan[dict[Bond, tuple[Floats, Floats]]]:
    """How ln t of each pair follows each barrier, with the dots' potentials held, ± σ."""
    axes, device, goal = roaming(run), run.device, GOAL[run.rack.sizes.slow]

    def slope(bond: Bond, barrier: int, step: float) -> Work[tuple[float, float]]:
        face, fit = found[bond].face, found[bond].fit
        ends = np.clip(
            [-step, step], *0.9 * np.array(axes.allowed(face.middle, axes.virtual[barrier]))
        )
        moved = (replace(face, middle=face.middle + end * axes.virtual[barrier]) for end in ends)
        fits = yield from together(
            attempt(hop(axes, one, levers.arms, levers.kt, fit.t or 0.0, goal)) for one in moved
        )
        points = [
            (volts, np.log(one.t), one.sigma / one.t)
            for volts, one in zip([0.0, *ends], [fit, *fits], strict=True)
            if isinstance(one, Polarisation) and one.t and one.sigma
        ]
        if len(points) < 2 or np.ptp([point[0] for point in points]) < step / 4:
            return np.nan, np.nan
        x, y, sigma = np.array(sorted(points)).T
        line, covariance = np.polyfit(x, y, 1, w=1 / sigma, cov="unscaled")
        names = [device.names[gate] for gate in (*bond.dots, barrier)]
        title, shift = f"{names[0]} to {names[1]}, against {names[2]}", np.log(1e6)
        series = (1e3 * x).tolist(), (y + shift).tolist(), (np.polyval(line, x) + shift).tolist()
        yield Trace("barrier", names, title, *series, [], f"virtual {names[2]} (mV)", "ln(t / µeV)")
        return float(line[0]), float(covariance[0, 0] ** 0.5)

    def own(bond: Bond, barrier: int) -> Work[tuple[float, float]]:
        first = yield from slope(bond, barrier, steps[barrier])
        if not abs(first[0] * steps[barrier]) < CHANGE / 3:
            return first
        return (yield from slope(bond, barrier, LONGEST * axes.additions[barrier]))

    owned = {
        bond: bond.barrier for bond, one in found.items() if bond.barrier is not None and one.fit.t
    }
    steps, rows = FIRST * axes.additions, {bond: np.zeros((2, len(device.gates))) for bond in owned}
    firsts = yield from run.serve(axes, together(own(*one) for one in owned.items()))
    for (bond, barrier), first in zip(owned.items(), firsts, strict=True):
        rows[bond][:, barrier] = first
        steps[barrier] = np.fmin(CHANGE / abs(first[0]), LONGEST * axes.additions[barrier])
    others = [
        (bond, barrier)
        for bond in owned
        for barrier in device.indices(device.barriers)
        if axes.distance[barrier, list(bond.dots)].min() <= NEAR and barrier != bond.barrier
    ]
    works = (slope(bond, barrier, steps[barrier]) for bond, barrier in others)
    for (bond, barrier), one in zip(
        others, (yield from run.serve(axes, together(works))), strict=True
    ):
        rows[bond][:, barrier] = one
    return {bond: (row[0], row[1]) for bond, row in rows.items()}


def _within(run: Run, cell: Cell) -> Axes:
    """With the spacings of this very cell."""
    axes, width = roaming(run), cell.above - cell.below
    return replace(axes, spacing=np.where(np.isnan(width), axes.spacing, width))


def _trace(
    kind: Literal["addition", "polarisation"],
    gates: list[str],
    title: str,
    fit: Transition,
    scale: float,
    label: str,
) -> Trace:
    x, y, curve = (
        v.tolist() for v in (scale * fit.x, fit.signal / fit.height, fit.curve / fit.height)
    )
    return Trace(kind, gates, title, x, y, curve, [], label, "signal, in heights of the fit")
