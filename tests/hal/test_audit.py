"""Every voltage of whole runs, over random devices, limits and abort times."""

import numpy as np
import pytest
from audited import AuditedRays

from agent.records.jobs import Job
from agent.running.rack import Rack
from agent.running.runner import Runner
from hal.emulator import Emulator, EmulatorSettings
from hal.emulator.layouts import grid, sensed_grid
from hal.guard import Guard
from hal.scan import Rays, Scan
from orthogate.device import Device
from policies.settings import Tuning

LAYOUTS = [
    (2, 2, "both"),
    (2, 3, "source"),
    (2, 5, "both"),
    (2, 3, "long"),
    (3, 3, "source"),
    (1, 3, "sensors"),
]
RUNS = 10  # for each layout


class AuditedChip(AuditedRays):
    """Stops the run at its `stop_at`-th call: by an abort, or by failing every later scan."""

    def __init__(self, device, volts, seed, stop_at, fails):
        super().__init__(device, volts)
        self.chip = Emulator(device, EmulatorSettings(seed=seed, snr=15))
        self.stop_at, self.fails, self.runner = stop_at, fails, None

    async def set_voltages(self, volts):
        await super().set_voltages(volts)
        self._count()

    def signal(self, *scan):
        return self._render(Scan(*scan))

    def ray_signal(self, *rays):
        return self._render(Rays(*rays))

    def _render(self, scan):
        self._count()
        if self.fails and len(self.sets) + len(self.scans) >= self.stop_at:
            raise OSError("no trigger")
        return self.chip.render(scan)

    def _count(self):
        if not self.fails and len(self.sets) + len(self.scans) == self.stop_at:
            self.runner.abort("Aborted.")


def random_device(layout, rng):
    sign, gates = rng.choice([-1, 1]), {}
    base = sensed_grid(*layout[:2]) if "sensors" in layout else grid(*layout)
    for name in base.names:
        operating = rng.uniform(0.09, 0.2)
        extend_at = operating + rng.uniform(0.15, 0.35)
        # Some gates rest right at a limit, and some may barely be raised far enough.
        low = operating - rng.choice([0, 0.03, 0.09], p=[0.1, 0.3, 0.6])
        high = extend_at + rng.choice([0.002, 0.04, 0.15])
        limits = sorted([sign * low, sign * high])
        gates[name] = {"operating": sign * operating, "extend_at": sign * extend_at}
        gates[name]["limits"] = limits
        if base.sensors:
            gates[name]["extend_at"] = None
            gates[name]["max_swing"] = rng.uniform(0.01, 0.05) if name in base.barriers else None
    rules = {"max_step": rng.uniform(0.004, 0.05), "max_swing": rng.uniform(0.03, 0.15)}
    return Device(**base.model_dump() | rules | {"gates": gates})


def audited_run(backend):
    async def connect():
        return Guard(backend.device, backend)

    rack = Rack(connect)
    backend.runner = Runner(rack)
    try:
        return backend.runner.run(Job("tune").plan(backend.device, Tuning()), lambda _: None)
    finally:
        rack.close()


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_no_run_breaks_a_rule_and_every_run_ends_at_operating(layout):
    rng, endings = np.random.default_rng(LAYOUTS.index(layout)), []
    longest = 0  # calls of the rack. The first run that moves is not stopped, and shows how many.
    for seed in range(RUNS):
        device = random_device(layout, rng)
        found = rng.uniform(device.lowest, device.highest) if seed % 2 else None
        stop_at = int(np.exp(rng.uniform(0, np.log(longest)))) if longest else np.inf
        backend = AuditedChip(device, found, seed, stop_at, fails=seed % 3 == 2)
        ending = audited_run(backend)
        longest = max(longest, len(backend.sets) + len(backend.scans))
        assert not backend.breaches and ending.fault is None and "bug" not in ending.message
        if backend.sets or backend.scans:  # a run that the config rules out moves nothing at all
            np.testing.assert_array_equal(backend.volts, device.operating)
            endings.append(ending.status)
    assert {"aborted", "failed"} <= set(endings)


@pytest.mark.parametrize("highest", [0.11, 0.3])
def test_a_dac_that_ignores_or_clamps_a_gate_fails_the_run_by_name(highest):
    """No scan may be taken around a voltage that the gate never reached."""
    backend = AuditedChip(grid(2, 5), None, 0, np.inf, fails=False)
    backend.dac = lambda wanted, _: np.minimum(wanted, [highest, *[1] * 9])
    ending = audited_run(backend)
    assert ending.status == "failed" and f"P1 reads {highest} V" in ending.message
    assert not backend.breaches and ending.fault is None
    np.testing.assert_array_equal(backend.volts, backend.device.operating)
