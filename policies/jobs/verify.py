"""`verify` tests the published G, and measures the rows that fail again."""

import numpy as np

from policies.jobs.start import Request, measured, outcome, retested
from policies.planning.route import listed
from policies.run import Run
from policies.steps import Outcome, Plan

GOAL = 1.1  # of `target_sigma`: a closer test than the one that ends a tune


def verify(run: Run, request: Request) -> Plan[Outcome]:
    estimate = run.estimate
    before = np.where(estimate.measured, estimate.g, estimate.seeds)
    if run.whole and run.faces:
        yield from run.publish("verify")
        renewed = yield from retested(run, GOAL)
        what = f"Verified G, measured {listed(run.device, renewed)} again," if renewed else None
    else:  # it is from another working point, or came without the places of its faces
        run, what = (yield from measured(run)), "Measured G again at this working point,"
    change = np.nanmax(np.abs(run.estimate.g - before), initial=0.0)
    what = f"{what} and corrected it by up to {change:.4f}" if what else "Verified G: no row failed"
    return (yield from outcome(run, what, request))
