"""The plan of each job."""

from typing import Any

from orthogate.arrays import Floats
from orthogate.device import Device
from policies import walk
from policies.settings import Tuning
from policies.steps import Outcome, Plan, Unmeasurable


def plan(
    action: str,
    device: Device,
    tuning: Tuning,
    *,
    memory: dict[str, Any] | None = None,
    guess: Floats | None = None,
    resume: bool = False,
    dots: list[str] | None = None,
    electrons: int | dict[str, int] | None = None,
    to: float | dict[str, float] | None = None,
    centre: bool = False,
) -> Plan[Outcome]:
    if action == "tune" or (action == "verify" and memory is None):
        kept = memory if resume or dots else None
        return (yield from walk.tune(device, tuning, guess=guess, memory=kept, dots=dots))
    if action in ("verify", "track") and not centre:
        policy = walk.verify if action == "verify" else walk.track
        return (yield from policy(device, tuning, memory or {}))
    raise Unmeasurable(f"This release has no policy for {action}.")
