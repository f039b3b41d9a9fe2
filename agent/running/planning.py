"""What each job would do with a config, and how long it would take."""

from typing import Any

from agent.config.loading import Config
from agent.records.working_point import WorkingPoint, nominal
from hal.racks.costs import costs_of, ramping
from hal.ramps import Unsafe
from hal.units import looks_like_millivolts
from orthogate.arrays import Floats
from orthogate.jobs import JOBS
from policies.planning.preview import preview
from policies.steps import Unmeasurable

BOUNDS = (
    "Only `limits` bound a gate's range. max_swing bounds one scan, and a run that needs to go "
    "farther ramps there, so a smaller max_swing can widen the range."
)


def planned(config: Config, action: str = "tune", at: Floats | None = None) -> dict[str, Any]:
    """The plan of one job from the working point, or from `at`, and under `jobs` the range of each.

    If the point is not known, the ranges are the limits. Raises Unmeasurable if the config rules
    the job out, and Unsafe if it rules the point out.
    """
    point = WorkingPoint(config).fixed if at is None else at
    try:
        device = nominal(config.device) if point is None else config.device.at(point)
    except ValueError as unfit:
        raise Unsafe(f"the working point does not fit the config: {unfit}") from None
    tuning, costs = config.tuning, costs_of(config.backend, device)
    limits = {"lowest": device.lowest, "highest": device.highest}
    expected, jobs = preview(device, tuning, action), dict[str, Any]()
    for name in JOBS:
        try:
            one = expected if name == action else preview(device, tuning, name)
            jobs[name] = limits if point is None else {key: getattr(one, key) for key in limits}
        except Unmeasurable as cause:
            jobs[name] = {"refusal": str(cause)}
    # A pixel time that `check` has measured already holds all that the rack adds to it.
    assumed = tuning.pixel_time == getattr(config.backend, "pixel_time", None)
    ramps, settling = ramping(device, costs, expected.moves)
    times = {
        "pixels": expected.pixels * (tuning.pixel_time + assumed * costs.pixel),
        "calls": expected.calls * tuning.call_time,
        "ramps": ramps,
        "settling": settling,
    }
    warnings = []
    if looks := looks_like_millivolts(device):
        warnings.append(f"Warning: {looks}.")
    if point is None:
        warnings.append(
            "The config has no `operating`, so a run starts where the gates stand, and these "
            "ranges are the limits. With --here, plan reads the gates and gives closer ones."
        )
    return {
        "gates": device.names,
        "action": action,
        "operating": point,
        **vars(expected),
        **jobs[action],
        "seconds": sum(times.values()),
        "seconds_for": times,
        "jobs": jobs,
        "warnings": warnings,
    }
