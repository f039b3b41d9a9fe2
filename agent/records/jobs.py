"""What a run is asked to do, and the plan that does it."""

from dataclasses import dataclass
from typing import Any

from orthogate.arrays import Floats
from orthogate.device import Device
from orthogate.jobs import JOBS
from policies.settings import Tuning
from policies.steps import Outcome, Plan

# The fields of a job that a run's head keeps. Those that are left out there have their default.
ASKED = ("dots", "electrons", "to", "centre", "here", "resume")


@dataclass(frozen=True, eq=False)
class Job:
    """With the device at the working point, the tuning and the maps, this fixes a run's result."""

    action: str  # a name in orthogate.jobs.JOBS
    id: str | None = None  # of the command that asked for it
    dots: list[str] | None = None
    guess: Floats | None = None
    memory: dict[str, Any] | None = None
    electrons: int | dict[str, int] | None = None
    to: float | dict[str, float] | None = None
    centre: bool = False
    here: bool = False
    resume: bool = False  # `memory` is that of a run that did not finish
    point: Floats | None = None  # instead of the working point: that of a run that crashed

    @property
    def moves_point(self) -> bool:
        return JOBS[self.action].moves_point(self)

    def plan(self, device: Device, tuning: Tuning) -> Plan[Outcome]:
        from policies.jobs import plan

        return plan(
            self.action,
            device,
            tuning,
            memory=self.memory,
            guess=self.guess,
            resume=self.resume,
            dots=self.dots,
            electrons=self.electrons,
            to=self.to,
            centre=self.centre,
        )
