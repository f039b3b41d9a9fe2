"""The dots behind the visible ones.

A visible dot, or a charge sensor, is held on the flank of its peak. Each electron that a dot
beside it takes then shows as a step.
"""

from policies.run import Run
from policies.stages.extended import go_to
from policies.stages.pictures import check_by_pictures
from policies.stages.rows import measure, reopen
from policies.steps import Plan


def sensed(run: Run, depth: int) -> Plan[None]:
    regime = yield from go_to(run, depth, "extended" if depth else "sensed")
    level = regime.level
    yield from measure(run, regime, [dot for dot in level.direct if dot not in regime.spots])
    yield from measure(run, regime, level.sensed)
    if level.sensed and not depth:  # now that their dots' edges can be found
        yield from reopen(run, regime, run.device.sensor_gates)
    yield from check_by_pictures(run, regime, level.sensed)
