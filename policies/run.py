"""The state of one run: its estimate, its rack, and the chip at each level of the walk."""

from dataclasses import dataclass, field

import numpy as np

from orthogate.arrays import Floats
from orthogate.device import Device
from orthogate.estimation.estimate import Estimate
from policies.measuring.calls import Rack
from policies.measuring.regime import Regime
from policies.planning.route import field_of, home, route
from policies.planning.sizes import Sizes
from policies.settings import Tuning
from policies.steps import Entry, Unmeasurable


@dataclass
class Run:
    device: Device
    tuning: Tuning
    origin: Floats  # the voltages around which G is wanted
    residuals: list[float] = field(default_factory=list)  # crosstalk that verification saw
    # Gates that a stray dot seems to lie under, and by how much planes disagreed about each.
    suspects: dict[int, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        device, self.levels = self.device, route(self.device)
        depth = dict.fromkeys(self.levels[0].direct, 0)
        depth |= {k: n for n, level in enumerate(self.levels) for k in level.sensed}
        self.estimate = Estimate(device, [level.merged for level in self.levels], depth)
        self.rack = Rack(device, Sizes(self.tuning), device.operating)
        rng = np.random.default_rng(0)  # fixed, so that a run can be replayed
        self.regimes = []
        for n, level in enumerate(self.levels):
            base = home(device, level.merged, self.origin)
            bounds = field_of(device, level.merged, base)
            later = self.levels[n + 1].direct if n + 1 < len(self.levels) else []
            self.regimes.append(
                Regime(device, self.rack, self.estimate, rng, n, level, later, base, *bounds)
            )
        self.entered: set[int] = set()  # levels whose set voltages are settled
        size = len(device.gates)
        self._sent = np.eye(size), np.zeros((size, size))

    def news(self) -> list[Entry]:
        """The entries that have changed since they were last reported."""
        g, sigma, names = self.estimate.g, self.estimate.sigma, self.device.names
        changed = (g != self._sent[0]) | (sigma != self._sent[1])
        self._sent = g.copy(), sigma.copy()
        return [
            Entry(names[k], names[j], g.item(k, j), sigma.item(k, j))
            for k, j in np.argwhere(changed).tolist()
        ]

    def failure(self, dot: int, cause: str) -> Unmeasurable:
        """Give up on a dot, and keep the rows that are known."""
        if dot in self.estimate.finished:
            self.estimate.withdraw(dot)
        self.estimate.settle()
        name = self.device.names[dot]
        for sensor, gate in zip(self.device.sensors, self.device.sensor_gates, strict=True):
            name = f"The sensor {sensor} ({name})" if gate == dot else name
        message = f"{name} cannot be measured: {cause}"
        return Unmeasurable(message, self.estimate.matrix(), self.device.names[dot])
