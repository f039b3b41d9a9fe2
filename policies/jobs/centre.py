"""`centre` puts each dot in the middle of its charge state, and each sensor on its flank."""

from dataclasses import replace

import numpy as np

from orthogate.arrays import Floats
from policies.jobs.start import Request, counts_doubted, measured, outcome
from policies.measuring.axes import Lost
from policies.planning.route import listed
from policies.run import Run
from policies.stages.centring import go, onto_flanks, roaming, to_middle
from policies.stages.loading import ladders, miscounted
from policies.steps import Outcome, Plan, Progress, Unmeasurable


def centre(run: Run, request: Request) -> Plan[Outcome]:
    if not (known := run.whole and run.faces):
        run = yield from measured(run, last=0.8)
    yield from run.publish("verify")
    return (
        yield from outcome((yield from centred(run, 0.0 if known else 0.8)), "Centred", request)
    )


def centred(run: Run, fraction: float) -> Plan[Run]:
    """The run at its new working point. Counted dots are counted again, and put back if need be."""
    yield Progress("centre", listed(run.device, run.device.dots), fraction)
    start, before, counts = run.device.operating, dict(run.faces), run.known.electrons
    yield from go(run, start)
    cell = yield from to_middle(run)
    sure = True
    if counts and (wrong := (yield from miscounted(run, cell.middle, counts))):
        blind = all(isinstance(why, Lost) for why in wrong.values())
        sure = not blind and (yield from _restored(run, counts, cell.middle))
        cell = yield from to_middle(run)
    tops = yield from onto_flanks(run)
    axes, end = roaming(run), run.bases[0]
    drift = np.zeros(len(end))
    for (dot, level), faces in run.faces.items():
        places = np.array([axes.rows[dot] @ (end - face.point) for face in faces])
        if dot in run.device.sensor_gates:
            drift[dot] = min(places + tops[dot], key=abs)
        elif not level and np.isfinite(
            place := (cell.above if faces[0].side > 0 else cell.below)[dot]
        ):
            drift[dot] = places[0] + place
    run.follow(0, drift @ axes.virtual)
    run.move_to(end, axes.rows @ (end - start))
    if sure:
        run.known = replace(run.known, doubted=False)
    elif not blind or run.known.doubted or run.has_jumped(before):
        counts_doubted(run)
    if unseen := [
        k for k in run.device.dots if np.isnan(cell.above[k]) and np.isnan(cell.below[k])
    ]:
        run.remarks["centre"] = (
            f"{listed(run.device, unseen)} do not show at the working point, and were not moved."
        )
    return run


def _restored(run: Run, counts: dict[int, int], middle: Floats) -> Plan[bool]:
    """Count from empty, and go back to these counts. If that fails, go back to `middle`."""
    try:
        known = yield from ladders(run, counts)
        wanted = np.array([counts.get(gate, 0) for gate in range(len(middle))])
        yield from go(run, known.middle(roaming(run), wanted))
        cell = yield from to_middle(run)
        if not (yield from miscounted(run, cell.middle, counts, known)):
            if np.abs(cell.middle - middle).max() > run.device.additions.min() / 3:
                run.remarks["count"] = "The charge state had changed, and was put back."
            return True
    except Unmeasurable as refusal:
        run.remarks["count"] = str(refusal)
    yield from go(run, middle)
    return False
