"""Configs and Station files for the emulated instruments."""

import shutil
from pathlib import Path

import yaml

from agent.config.loading import load_config
from hal.emulator.layouts import changed, grid, with_barriers, with_sensors

DRIVERS = Path(__file__).with_name("emulated_instruments.py")
# In place of a number of columns: two dots on a resonator, a barrier, and a charge sensor.
SENSED = with_sensors(with_barriers(grid(2, 1)), {"drain": ["P1", "P2"]}, resonators=True)


def device_of(columns):
    return SENSED if columns is SENSED else grid(2, columns)


def written(folder, device, instruments, backend, **sections):
    shutil.copy(DRIVERS, folder)
    declared = {
        name: {
            "type": kind if "." in kind else f"emulated_instruments.{kind}",
            "init": init,
            **dict(*more),
        }
        for name, (kind, init, *more) in instruments.items()
    }
    (folder / "station.yaml").write_text(yaml.safe_dump({"instruments": declared}, sort_keys=False))
    keys = {"device": device.model_dump(mode="json"), **sections}
    keys["backend"] = {"station": "station.yaml", **backend}
    (folder / "config.yaml").write_text(yaml.safe_dump(keys, sort_keys=False))
    return load_config(folder / "config.yaml")


def pointwise(folder, columns=2, dac=(), lockin=(), declared=(), backend=(), **sections):
    """A DAC in millivolts, behind a divider of 5, and a lock-in."""
    device = device_of(columns)
    instruments = {
        "dac": (
            "Dac",
            {"device": device.model_dump(mode="json"), "divider": 5, **dict(dac)},
            declared,
        ),
        "lockin": ("Lockin", {"dac": "dac", **dict(lockin)}),
    }
    wiring = {
        "kind": "qcodes",
        "gates": {
            n: {"parameter": f"dac.ch{k}", "divider": 5} for k, n in enumerate(device.names, 1)
        },
        "resonators": {"source": {"i": "lockin.X", "q": "lockin.Y"}, "drain": "lockin.second"},
    }
    for key, value in dict(backend).items():
        wiring[key] = wiring[key] | value if isinstance(value, dict) else value
    return written(folder, device, instruments, wiring, **sections)


def fast(folder, columns=2, isa=2, chip=True, dummy=None, line=(), backend=(), **sections):
    """The same DAC, and a cluster whose lines differ in attenuation, bias tee and delay."""
    device = device_of(columns)
    gates = {
        name: {
            "parameter": f"dac.ch{k + 1}",
            "slot": 2 + k // 4,
            "output": k % 4,
            "attenuation_db": 14 + 3 * (k % 4),
            "bias_tee": (1e-3, 0.5e-3, None, 2e-3)[k % 4],
            "delay": (0, 40e-9, 120e-9, 8e-9)[k % 4],
            **dict(line),
        }
        for k, name in enumerate(device.names)
    }
    tones = {
        name: {"slot": 1, "frequency": 2e8 + 5e7 * k, "amplitude": 0.2, "delay": 200e-9 + 60e-9 * k}
        for k, name in enumerate(device.channels)
    }
    lines = [
        [g["slot"], g["output"], 10 ** (-g["attenuation_db"] / 20), g["bias_tee"], g["delay"]]
        for g in gates.values()
    ]
    wires = {"dac": "dac", "lines": lines, "tones": [tone["delay"] for tone in tones.values()]}
    instruments = {
        "dac": ("Dac", {"device": device.model_dump(mode="json"), "chip": {"snr": 30}}),
        "cluster": ("dummy_cluster", {"slots": dummy})
        if dummy
        else ("wired_cluster", {**wires, "isa": isa, "chip": chip}),
    }
    sections = {"guard": {"timeout": 100}} | sections  # the simulator is far slower than a cluster
    wiring = {"kind": "qblox", "cluster": "cluster", "gates": gates, "resonators": tones}
    return written(folder, device, instruments, wiring | dict(backend), **sections)


def buffered(folder, columns=2, chip=(), device=(), backend=(), qdac=(), declared=(), **sections):
    """The real drivers of a QDAC-II and an SR860, and a multimeter that needs a hook."""
    shutil.copy(DRIVERS.with_name("wired_qdac.py"), folder)
    device = changed(device_of(columns), **dict(device))
    instruments = {
        "qdac": (
            "wired_qdac.qdac",
            {"device": device.model_dump(mode="json"), "chip": dict(chip), **dict(qdac)},
            declared,
        ),
        "lockin": ("wired_qdac.lockin", {"source": "qdac"}),
        "meter": ("wired_qdac.Meter", {"source": "qdac"}),
    }
    wiring = {
        "kind": "qcodes",
        "gates": {n: f"qdac.ch{k:02}.dc_constant_V" for k, n in enumerate(device.names, 1)},
        "resonators": {
            "source": {"buffer": "lockin"},
            "drain": {"buffer": "meter", "hook": "wired_qdac:MeterBuffer"},
        },
        "buffered": {"trigger_output": 2},
        "pixel_time": 5e-6,
    }
    return written(folder, device, instruments, wiring | dict(backend), **sections)
