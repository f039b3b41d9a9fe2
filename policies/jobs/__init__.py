"""The plan of each job. Each has one file, and takes a run with the last job's memory in it."""

from orthogate.arrays import Floats
from orthogate.device import Device
from policies.jobs.centre import centre
from policies.jobs.couple import couple
from policies.jobs.fill import fill
from policies.jobs.start import Request, start
from policies.jobs.track import track
from policies.jobs.tune import tune
from policies.jobs.verify import verify
from policies.memory import Memory
from policies.settings import Tuning
from policies.steps import Outcome, Plan

PLANS = {job.__name__: job for job in (tune, verify, track, centre, fill, couple)}


def plan(
    action: str,
    device: Device,
    tuning: Tuning,
    *,
    memory: Memory | None = None,
    guess: Floats | None = None,
    resume: bool = False,
    dots: list[str] | None = None,
    electrons: int | dict[str, int] | None = None,
    to: float | dict[str, float] | None = None,
    centre: bool = False,
) -> Plan[Outcome]:
    """`device.operating` is the working point, and `memory` is that of the last good run.

    With `resume` it is that of an unfinished one. What the config or the request rules out is
    refused before the first step.
    """
    request = Request(action, memory, guess, resume, dots, electrons, to, centre)
    return (yield from PLANS[action](start(device, tuning, request), request))
