"""The chips and racks on which the walk is scored."""

import numpy as np
from sweeping import Case, with_gates

from hal.emulator.layouts import changed, device_of, grid, sensed_grid, staggered, with_sensors


def sparse_lattice():
    """Twelve dots round each of two reservoirs."""
    sites = [(r, c) for c in range(7) for r in range(4) if r in (0, 3) or c in (0, 3, 6)]
    name = {site: f"P{n}" for n, site in enumerate(sites, 1)}
    return device_of(
        [[name.get((r, c)) for c in range(7)] for r in range(4)],
        {
            "left": [dot for (_, c), dot in name.items() if c <= 3],
            "right": [dot for (_, c), dot in name.items() if c >= 3],
        },
    )


def measured_chip():
    """A chip whose G is that of Fig. 4.6 in Wang Ning's thesis (2025), a Si/SiGe 2×2."""
    g = np.array(
        [
            [1, 0.108, 0.057, 0.159, 0.310, 0.122, 0.030, 0.013, 0.031, 0.181, 0.105, 0.010, 0.003],
            [0.351, 1, 0.308, 0.151, 0.050, 0.400, 0.324, 0.068, 0.079, 0.097, 0.398, 0.006, 0.006],
            [0.064, 0.143, 1, 0.160, 0.011, 0.042, 0.179, 0.213, 0.193, 0.043, 0.170, 0.003, 0.010],
            [0.333, 0.144, 0.254, 1, 0.059, 0.096, 0.086, 0.042, 0.220, 0.397, 0.401, 0.006, 0.006],
        ]
    )  # The last two columns, for the sensors' gates, are not from the thesis.
    spacing = np.array([0.024, 0.042, 0.025, 0.039])
    beside = {"B1": [1], "B12": [1, 2], "B23": [2, 3], "B2": [3], "B34": [3, 4], "B41": [4, 1]}
    barriers = {b: [f"P{k}" for k in dots] for b, dots in (beside | {"CB": [1, 2, 3, 4]}).items()}
    device = device_of([["P1", "P2"], ["P4", "P3"]], {"unused": ["P1"]})
    gate = device.gates["P1"].model_copy(update={"operating": 0.2, "extend_at": None})
    gates = dict.fromkeys(["P1", "P2", "P3", "P4", *barriers], gate)
    device = changed(device, gates=gates, barriers=barriers, addition_voltage=0.03)
    device = with_sensors(device, {"left": ["P1", "P2", "P4"], "right": ["P3", "P2", "P4"]})
    ring = np.roll(np.eye(4), 1, axis=1)
    inverse = 0.55 * (np.eye(4) + 0.12 * (ring + ring.T) + 0.04 * ring @ ring)
    dots = np.linalg.inv(inverse)
    lever = g * (0.55 * device.addition_voltage / spacing)[:, None]
    return Case(device, {"capacitances": {"dots": dots.tolist(), "gates": (dots @ lever).tolist()}})


ARRAY, CHAIN, FOUR = grid(2, 6), sensed_grid(1, 6), sensed_grid(1, 4)
COLD = {"temperature": 0.1, "lever_arm": 0.1}
NO_RAYS = {"rays": False}
UNEVEN = {"sizes": 1.8, "lever_arms": 1.6, "kt": 0.002, "lorentzian": 0.5, "charge_noise": 0.1}
GROUPS = {
    "main": {
        "strong": Case(ARRAY),
        "weak": Case(ARRAY, {"kick": 0.3}),
        "drift": Case(ARRAY, {"drift": 0.2}),
        "scans-strong": Case(ARRAY, tuning=NO_RAYS),
        "scans-weak": Case(ARRAY, {"kick": 0.3}, tuning=NO_RAYS),
        "scans-drift": Case(ARRAY, {"drift": 0.2}, tuning=NO_RAYS),
        "slow-rays": Case(ARRAY, {"snr": 20}, tuning={"pixel_time": 0.01}),
        "slow-scans": Case(ARRAY, {"snr": 20}, tuning={"pixel_time": 0.01, **NO_RAYS}),
        "lab": Case(ARRAY, {"lab": True}),
        "snr-1.5": Case(ARRAY, {"snr": 1.5}),
        "track": Case(ARRAY, job={"ages": True}),
    },
    "flaws": {
        "charge-noise": Case(ARRAY, {"charge_noise": 0.1, "call_time": 0.03}),
        "strays-beside": Case(ARRAY, {"stray": ["P1", "P4", "P8"]}),
        "strays-between": Case(ARRAY, {"strays": 3}),
        "lever-arms": Case(ARRAY, {"lever_arms": 3}),
        "sizes": Case(ARRAY, {"sizes": 3}),
        "latching": Case(ARRAY, {"latching": 3}),
    },
    "sensors": {
        "chain": Case(CHAIN),
        "chain-uneven": Case(CHAIN, {**UNEVEN, "call_time": 0.03}),
        "chain-scans": Case(CHAIN, {"sensor_readout": "current"}, tuning=NO_RAYS),
        "ladder": Case(sensed_grid(2, 4)),
        "3-4-3": Case(staggered()),
        "1x4-boxes": Case(grid(1, 4)),
        "1x6-boxes": Case(grid(1, 6)),
        "2x4-one-box": Case(changed(grid(2, 4), reservoirs={"source": ["P1"], "drain": ["P8"]})),
        "measured": measured_chip(),
    },
    "layouts": {
        "paper": Case(grid(2, 2), {"capacitances": "paper"}, (0.005, 0.01)),
        "4x4": Case(grid(4, 4), target=(0.015, 0.03)),
        "3x5": Case(grid(3, 5), target=(0.015, 0.03)),
        "2x12": Case(grid(2, 12)),
        "direct": Case(grid(2, 6, "long"), target=(0.005, 0.01)),
        "holes": Case(grid(2, 5, holes=True)),
        "one-sided": Case(grid(2, 4, "source")),
        "sparse": Case(sparse_lattice(), target=(0.005, 0.01)),
    },
    "harder": {
        "drift-no-pid": Case(ARRAY, {"drift": 0.2}, tuning={"pid": False}),
        "weak-drift": Case(ARRAY, {"kick": 0.3, "drift": 0.2}),
        "faint": Case(ARRAY, {"snr": 3}),
        "warm": Case(ARRAY, {"kt": 0.02}),
        "cold": Case(ARRAY, {"kt": 0.003}),
        "jumps": Case(ARRAY, {"jumps": 0.2}),
        "reach": Case(ARRAY, {"reach": 0.3}),
        "bend": Case(ARRAY, {"bend": 0.4}),
        "guess-low": Case(ARRAY, {"volts_per_electron": 0.0375}),
        "guess-high": Case(ARRAY, {"volts_per_electron": 0.0167}),
        "few-electron": Case(with_gates(ARRAY, operating=0.03)),
        "small-swing": Case(changed(ARRAY, max_swing=0.02)),
        "tight-limits": Case(with_gates(ARRAY, limits=(0.09, 0.46))),
        "lab-scans": Case(ARRAY, {"lab": True}, tuning=NO_RAYS),
    },
    "large": {
        "6x6": Case(grid(6, 6), target=(0.03, 0.03)),
        "10x10": Case(grid(10, 10), target=(0.03, 0.03)),
    },
    "cells": {
        "filling": Case(FOUR, {**COLD, "filling": 0.01}),
        "barrier-bend": Case(FOUR, {**COLD, "filling": 0.01, "barrier_bend": 0.5}),
        "coupled": Case(FOUR, {**COLD, "tunnel_coupling": (30e-6, 70e-6)}),
        "coupled-strongly": Case(FOUR, {**COLD, "tunnel_coupling": 150e-6}),
        "lab-chain": Case(FOUR, {"lab": True}),
        "coupled-boxes": Case(grid(1, 4), {**COLD, "tunnel_coupling": (15e-6, 40e-6)}),
        "filling-boxes": Case(grid(2, 2), {**COLD, "filling": 0.01, "tunnel_coupling": 40e-6}),
    },
    "with-qarray": {
        "qarray": Case(ARRAY, simulator="qarray"),
        "qarray-sensors": Case(None, {"dots": 4, "electrons": None}, simulator="qarray-sensors"),
    },
    "with-qdarts": {
        "qdarts-1": Case(None, {"name": "double", "t": 1e-6}, simulator="qdarts"),
        "qdarts-50": Case(None, {"name": "double", "t": 50e-6}, simulator="qdarts"),
        "qdarts-100": Case(None, {"name": "double", "t": 100e-6}, simulator="qdarts"),
        "qdarts-four": Case(None, {"name": "four"}, simulator="qdarts"),
        "qdarts-triangle": Case(None, {"name": "triangle"}, simulator="qdarts"),
    },
}
