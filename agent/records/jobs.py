"""What a run is asked to do, and the plan that does it."""

from dataclasses import dataclass
from typing import Any

from orthogate.arrays import Floats
from orthogate.device import Device
from policies.settings import Tuning
from policies.steps import Outcome, Plan


@dataclass(frozen=True, eq=False)
class Job:
    """With the device, the tuning and the maps, this fixes a run's result."""

    action: str  # tune, verify or track
    id: str | None = None  # of the command that asked for it
    dots: list[str] | None = None
    guess: Floats | None = None
    memory: dict[str, Any] | None = None

    def plan(self, device: Device, tuning: Tuning) -> Plan[Outcome]:
        from policies import walk

        if self.action == "tune":
            return walk.tune(device, tuning, guess=self.guess, memory=self.memory, dots=self.dots)
        policy = {"verify": walk.verify, "track": walk.track}[self.action]
        return policy(device, tuning, self.memory or {})
