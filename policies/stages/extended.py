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
# Merging the dots behind a dot shifts its entries toward the middle of the array by up to this
# share of its largest one.
SHIFTED = 0.25


def extended(run: Run, depth: int) -> Plan[None]:
    regime = yield from go_to(run, depth, "extended")
    yield from measure(run, regime, regime.level.direct)
    for dot in regime.level.direct:
        _require_same_dot(run, regime, dot)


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


def _require_same_dot(run: Run, regime: Regime, dot: int) -> None:
    estimate = run.estimate
    inward = (regime.distance[sorted(regime.level.merged)] > 1).all(axis=0)
    seen, before = estimate.verdict(dot, regime.depth).row, estimate.g[dot]
    apart = np.abs(seen.value - before) - 3 * np.hypot(seen.sigma, estimate.sigma[dot])
    allowed = SHIFTED * max(np.delete(before, dot).max(), 0.3)
    for gate in np.flatnonzero(inward & (apart > allowed)).tolist():
        raise run.failure(
            dot,
            f"its entry for {regime.names[gate]} was {before[gate]:.3f} through a sensor, but "
            f"{seen.value[gate]:.3f} as a sensor itself. One of the two lines belongs to another "
            f"dot. Look for a stray dot near {regime.names[dot]}, or move the operating point.",
        )
