"""`track` is one check of a watched chip: the final test, and no more if it passes."""

from policies.jobs.centre import centred
from policies.jobs.start import Request, measured, outcome, retested
from policies.planning.route import listed
from policies.run import Run
from policies.steps import Outcome, Plan


def track(run: Run, request: Request) -> Plan[Outcome]:
    known = run.whole and bool(run.faces)
    if not known:
        run = yield from measured(run, last=0.9)
    yield from run.publish("verify")
    if request.centre:
        run = yield from centred(run, 0.0 if known else 0.9)
    if not known:
        return (yield from outcome(run, "Measured G", request))
    renewed = yield from retested(run, wires=False)
    what = f"Re-measured {listed(run.device, renewed)}" if renewed else "No row has moved"
    return (yield from outcome(run, what, request))
