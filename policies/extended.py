"""Go from one level of the walk to another, by raising or lowering gates."""

import numpy as np

from policies.route import MOST_COMPENSATION, field_of, home
from policies.steps import Plan
from policies.survey import Survey

# The pull of a raised gate is known only roughly until the new sensors show. Too little
# compensation adds an electron or two, and too much could empty a dot.
CAUTION = 0.6


def go_to(survey: Survey, depth: int) -> Plan[None]:
    """Ramp to a level. The other gates move against the raised ones, to keep their dots' charge."""
    device, rig, merged = survey.device, survey.rig, survey.levels[depth].merged
    base = home(device, merged, survey.origin)
    rig.low, rig.high = field_of(device, merged, base, compensated=bool(merged))
    if merged:
        if depth not in survey.bases:
            raised = sorted(merged)
            rest = [k for k in range(len(base)) if k not in merged]
            g = survey.ledger.steering(depth, list(range(len(base))))
            pull = g[np.ix_(rest, raised)] @ (base - survey.origin)[raised]
            most = MOST_COMPENSATION * device.addition_voltage
            base[rest] -= np.clip(
                CAUTION * np.linalg.solve(g[np.ix_(rest, rest)], pull), -most, most
            )
            survey.bases[depth] = np.clip(home(device, merged, base), rig.low, rig.high)
        base = survey.bases[depth]
    survey.depth, rig.base = depth, base
    yield from rig.move(base)
