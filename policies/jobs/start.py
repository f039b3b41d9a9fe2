"""What every job begins and ends with: the last run's memory, a whole G, and the outcome."""

from dataclasses import dataclass, replace

import numpy as np

from orthogate.arrays import Floats
from orthogate.device import Device
from policies.carrying import Correction
from policies.memory import Memory, recall, remember
from policies.planning.route import carry_target
from policies.planning.sizes import MAP_PIXELS
from policies.run import Run
from policies.settings import Tuning
from policies.stages.final import GOAL, final
from policies.stages.walk import walk
from policies.steps import Outcome, Plan, Unmeasurable, Update, part


@dataclass(frozen=True, eq=False)
class Request:
    action: str
    memory: Memory | None = None
    guess: Floats | None = None
    resume: bool = False
    dots: list[str] | None = None
    electrons: int | dict[str, int] | None = None
    to: float | dict[str, float] | None = None
    centre: bool = False


def start(device: Device, tuning: Tuning, request: Request) -> Run:
    """A run that knows what the last one left, if that fits the device."""
    run = Run(device, tuning)
    carry_target(device, tuning)
    if request.memory:
        try:
            run.finished = recall(run, request.memory)
        except Unmeasurable:
            if request.resume or request.dots or request.action in ("verify", "track"):
                raise
            run = Run(device, tuning)
    if request.guess is not None and not run.whole:
        seed(run, request.guess)
    return run


def seed(run: Run, g: Floats) -> None:
    run.estimate.seeds[:] = np.where(g != np.eye(len(g)), g, np.nan)
    run.estimate.reconsider()


def afresh(run: Run, point: Floats | None = None) -> Run:
    """A run at this point or the same one, which the last G steers but has no say in."""
    new = Run(run.device if point is None else run.device.at(point), run.tuning, run.rack)
    new.known, new.sent = run.known, run.sent
    new.estimate.seeds[:] = np.where(run.estimate.measured, run.estimate.g, run.estimate.seeds)
    sensors = run.device.sensor_gates
    for (dot, level), faces in run.faces.items() if point is not None else ():
        if not level and (dot in sensors or faces[0].held in sensors):  # that spares the survey
            new.faces[dot, 0], new.estimate.spacing[dot] = faces, run.estimate.spacing[dot]
            new.estimate.replace(dot, 0, run.estimate.planes[dot, 0])
    new.estimate.reconsider()
    return new


def measured(
    run: Run, point: Floats | None = None, first: float = 0.0, last: float = 1.0
) -> Plan[Run]:
    """All of G, measured anew and tested, between these two fractions of the job."""
    new = afresh(run, point)
    yield from part(walk(new, remember), first, last)
    if point is None and new.has_jumped(run.faces):
        counts_doubted(new)
    return new


def retested(run: Run, goal: float = GOAL, *, wires: bool = True) -> Plan[list[int]]:
    """Test a stored G. Returns the rows that failed, and were measured again."""
    before = dict(run.faces)
    renewed = yield from final(run, sorted(run.estimate.depth), goal=goal, wires=wires, stored=True)
    if run.has_jumped(before):
        counts_doubted(run)
    return renewed


def counts_doubted(run: Run) -> None:
    if run.known.electrons:
        run.known = replace(run.known, doubted=True)


def outcome(
    run: Run, what: str, request: Request, carried: Correction | None = None
) -> Plan[Outcome]:
    yield from run.publish("verify")
    matrix, memory, rack = run.matrix(), remember(run), run.rack
    if carried is None and request.action in ("tune", "verify", "track"):
        carried = Correction.recalled(request.memory or {}, carry_target(run.device, run.tuning))
    if carried:
        matrix, memory["carried"] = carried.applied(matrix), carried.stored()
        yield Update("verify", carried.entries(matrix))
    said = [
        f"{what}, in {rack.pixels / MAP_PIXELS:.1f} maps' worth of pixels and {rack.calls} calls."
    ]
    if matrix.residual is not None and run.judged:
        said.append(f"The largest crosstalk that the final test saw was {matrix.residual:.4f}.")
    if (rack.delay or 0) > 1:
        said.append(f"The readout is {rack.delay:.1f} pixels late, and that was corrected.")
    if rack.stale:
        said.append(f"{rack.stale} calls returned a stale buffer, and were taken again.")
    if run.known.doubted:
        advice = (
            "Run fill." if request.centre or request.action == "centre" else "Run centre or fill."
        )
        said.append(f"The chip has jumped or drifted, so its counts may no longer hold. {advice}")
    return Outcome(matrix, memory, " ".join([*said, *run.remarks.values()]))
