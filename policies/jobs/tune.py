"""`tune` measures G in the cell of the working point, and tests it."""

from policies.carrying import Correction, unpublished
from policies.jobs.start import Request, afresh, counts_doubted, measured, outcome
from policies.memory import remember
from policies.planning.route import carry_target, listed, second_point
from policies.run import Run
from policies.stages.final import again, final
from policies.stages.walk import walk
from policies.steps import Outcome, Plan, Progress, Stage, Unmeasurable, part


def tune(run: Run, request: Request) -> Plan[Outcome]:
    if request.dots is not None:
        return (yield from _some(run, request, request.dots))
    before, target = dict(run.faces), carry_target(run.device, run.tuning)
    beyond = None if target is None else second_point(run.device, target)
    if not (request.resume and run.finished):
        run = afresh(run)
    yield from part(walk(run, remember, run.finished), 0.0, 1.0 if target is None else 0.5)
    if run.has_jumped(before):
        counts_doubted(run)
    if target is None:
        return (yield from outcome(run, "Measured G", request))
    carried = Correction.between(run, (yield from unpublished(measured(run, beyond))), target)
    what = f"Measured G and carried it by up to {abs(carried.shift).max():.4f}"
    return (yield from outcome(run, what, request, carried))


def _some(run: Run, request: Request, names: list[str]) -> Plan[Outcome]:
    """Measure the rows of some dots again. Those of the others must be of this working point."""
    device, depth = run.device, run.estimate.depth
    for name in names:
        if name not in device.gates or device.names.index(name) not in depth:
            raise Unmeasurable(f"There is no dot {name!r}. The dots are {listed(device, depth)}.")
    if not request.memory:
        raise Unmeasurable("No run has measured the whole array yet. Run tune first.")
    if not run.whole:
        what = "The last run's rows were of another working point, so all were measured again"
        return (yield from outcome((yield from measured(run)), what, request))
    dots, before = device.indices(names), dict(run.faces)
    yield from run.publish("outer")
    for level in sorted({depth[dot] for dot in dots}):
        own = [dot for dot in dots if depth[dot] == level]
        stage: Stage = "extended" if level else "sensed"
        stage = stage if set(own).intersection(run.levels[level].sensors) else "outer"
        yield Progress(stage, listed(device, own), 0.4)
        yield from again(run, level, stage, own)
    yield from final(run, dots, wires=False)
    if run.has_jumped(before):
        counts_doubted(run)
    return (yield from outcome(run, f"Re-measured {', '.join(names)}", request))
