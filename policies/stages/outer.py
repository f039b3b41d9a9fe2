"""The first stage: the dots that touch a reservoir, and the charge sensors.

Each shows its own lines in its own channel, so its row is measured against every gate near it.
"""

from policies.run import Run
from policies.stages.extended import go_to
from policies.stages.pictures import check_by_pictures
from policies.stages.rows import measure
from policies.steps import Plan


def outer(run: Run) -> Plan[None]:
    regime = yield from go_to(run, 0, "outer")
    yield from measure(run, regime, regime.level.direct)
    yield from check_by_pictures(run, regime, regime.level.direct)
