"""Extend the reservoirs: raise the outer gates until their dots join them.

The next column then shows on the resonator, and becomes the sensors for the column behind it.
Merging changes its rows, so they are measured afresh. They serve for holding, and are never
published as they are.
"""

import numpy as np

from policies.measuring.regime import Regime
from policies.planning.route import MOST_COMPENSATION, field_of, home
from policies.run import Run
from policies.stages.rows import measure
from policies.steps import Plan, Stage

# The pull of a raised gate is known only roughly until the new sensors show. Too little
# compensation adds an electron or two, and too much could empty a dot.
CAUTION = 0.6


def extended(run: Run, depth: int) -> Plan[None]:
    regime = yield from go_to(run, depth, "extended")
    yield from measure(run, regime, regime.level.direct)


def go_to(run: Run, depth: int, stage: Stage) -> Plan[Regime]:
    """Ramp to a level. The other gates move against the raised ones, to keep their dots' charge."""
    device, regime = run.device, run.regimes[depth]
    if (merged := regime.level.merged) and depth not in run.entered:
        raised, base, g = sorted(merged), regime.base.copy(), regime.steering
        rest = [k for k in range(len(base)) if k not in merged]
        pull = g[np.ix_(rest, raised)] @ (base - run.origin)[raised]
        most = MOST_COMPENSATION * device.additions[rest]
        base[rest] -= np.clip(CAUTION * np.linalg.solve(g[np.ix_(rest, rest)], pull), -most, most)
        regime.base = home(device, merged, base)
        regime.low, regime.high = field_of(device, merged, regime.base)
    run.entered.add(depth)
    regime.stage = stage
    yield from run.rack.move(regime.base)
    return regime
