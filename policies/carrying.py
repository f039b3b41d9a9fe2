"""Carry G to voltages where the sensors would not work, such as the few-electron regime.

G is measured at `operating` and again as far beyond it, on the side away from the target. A
straight line through the two gives each entry at the target, which the gates never visit.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from orthogate.arrays import Floats
from orthogate.matrix import Matrix
from orthogate.trend import carry
from policies.run import Run
from policies.steps import Checkpoint, Entry, Plan, T, Unmeasurable, Update, part


@dataclass(frozen=True, eq=False)
class Correction:
    to: Floats
    shift: Floats  # from G at `operating` to G there
    sigma: Floats  # what that adds to the error bar, in quadrature

    @classmethod
    def between(cls, near: Run, far: Run, to: Floats) -> Self:
        """Entries that were inferred show no trend of their own, and are left as they are."""
        estimates = near.estimate, far.estimate
        g, sigma = carry(
            [near.device.operating, far.device.operating],
            [one.g for one in estimates],
            [one.sigma for one in estimates],
            to,
        )
        both = near.estimate.measured & far.estimate.measured
        added = np.sqrt(np.maximum(sigma**2 - near.estimate.sigma**2, 0.0))
        return cls(to, np.where(both, g - near.estimate.g, 0.0), np.where(both, added, 0.0))

    @classmethod
    def recalled(cls, memory: dict[str, Any], to: Floats | None) -> Self | None:
        if to is None:
            return None
        stored = memory.get("carried")
        if not stored or not np.array_equal(stored["to"], to):
            raise Unmeasurable("The last run did not carry G to this tuning.carry_to. Run tune.")
        return cls(to, np.array(stored["shift"]), np.array(stored["sigma"]))

    def stored(self) -> dict[str, Any]:
        return {key: value.tolist() for key, value in vars(self).items()}

    def applied(self, matrix: Matrix) -> Matrix:
        sigma = np.hypot(matrix.sigma, self.sigma)
        return replace(matrix, g=matrix.g + self.shift, sigma=sigma, carried_to=self.to)

    def entries(self, matrix: Matrix) -> list[Entry]:
        """Those of the corrected matrix that differ from the measured one."""
        return [
            Entry(
                matrix.gates[k], matrix.gates[j], float(matrix.g[k, j]), float(matrix.sigma[k, j])
            )
            for k, j in np.argwhere((self.shift != 0) | (self.sigma != 0)).tolist()
        ]


def unpublished(plan: Plan[T]) -> Plan[T]:
    """The second walk publishes nothing: its G holds at other voltages."""
    try:
        return (yield from part(plan, 0.5, 1.0, without=(Update, Checkpoint)))
    except Unmeasurable as failure:
        raise Unmeasurable(f"At the second point for carry_to: {failure}") from failure
