"""Play rays through the `pulse_lib` backend on q1simulator, and compare what reaches the gates.

docs/figures-racks.md says what to install.

python benchmarks/pulse_lib_qblox.py
"""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from pulse_lib.base_pulse import pulselib
from scipy.signal import lfilter

from agent.config.loading import config_of
from agent.running.session import open_rack
from hal.emulator.layouts import grid
from hal.racks.emulated_station import emulated_station
from hal.scan import Rays

DEVICE = grid(2, 1)
ATTENUATION, BIAS_TEE = 0.3, 0.1
PULSE = pulselib("Qblox")


def wired_cluster():
    # q1simulator's program browser needs Qt, and is not used here.
    sys.modules["q1simulator.gui.program_browser"] = SimpleNamespace(Q1ProgramBrowser=None)
    from q1simulator import Cluster

    cluster = Cluster("cluster", {1: "QRM", 2: "QCM"})
    cluster.config("max_render_time", 10**9)
    cluster.config("max_core_cycles", 10**9)
    PULSE.add_digitizer(cluster.module1)
    PULSE.add_awg(cluster.module2)
    for k, name in enumerate(DEVICE.names):
        PULSE.define_channel(name, cluster.module2.name, k)
        PULSE.add_channel_attenuation(name, ATTENUATION)
        PULSE.add_channel_bias_T_compensation(name, BIAS_TEE)
        PULSE.add_channel_compensation_limit(name, (-300, 300))
    PULSE.define_digitizer_channel("SD1", cluster.module1.name, 0)
    PULSE.finish_init()
    return cluster


def seen(cluster, gate):
    """The gate's mean distance from its DC voltage in each acquisition, and its largest."""
    windows = cluster.module1.sequencers[0].rt_renderer.acq_integrations
    edges = np.array([(one.start, one.stop) for one in windows], dtype=int)
    [output] = cluster.module2.sequencers[gate].get_output().values()
    wave = lfilter([1, -1], [1, -np.exp(-1e-9 / BIAS_TEE)], output.data * ATTENUATION)
    return (np.diff(np.r_[0, np.cumsum(wave)][edges]) / np.diff(edges))[:, 0], np.abs(wave).max()


def main():
    cluster, keys, rng = wired_cluster(), DEVICE.model_dump(), np.random.default_rng(0)
    backend = {
        "kind": "pulse_lib",
        "pulselib": "__main__:PULSE",
        "gates": {name: f"fridge.{name}" for name in DEVICE.names},
        "resonators": {"source": "SD1"},
        "pixel_time": 1e-6,
        "settle": 0,
    }
    config = config_of({"device": keys, "backend": backend, "guard": {"timeout": 100}}, Path.cwd())
    with open_rack(config, given=emulated_station(keys)) as rack:
        rack.do(rack.guard.ramp(DEVICE.operating))
        for count, columns in ((100, 100), (100, 3), (8, 1000)):
            starts = DEVICE.operating + rng.uniform(-0.1, 0.1, (count, 2))
            asked = Rays(starts, rng.uniform(-0.04, 0.04, starts.shape) / columns, columns)
            rays, _ = rack.do(rack.guard.scan(asked))
            points = rays.starts[:, None] + np.arange(columns)[:, None] * rays.steps[:, None]
            means, swings = zip(seen(cluster, 0), seen(cluster, 1), strict=True)
            error = np.abs(DEVICE.operating + np.transpose(means) - points.reshape(-1, 2)).max()
            print(
                f"{count} rays of {columns} pixels: off by at most {error * 1e6:.0f} µV, with a "
                f"swing of {max(swings) * 1e3:.2f} mV of {DEVICE.max_swing * 1e3:.0f}"
            )


if __name__ == "__main__":
    main()
