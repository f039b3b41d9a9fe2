"""Write a labelled folder of maps from QArray, a simulator that shares nothing with the emulator.

QArray pins numpy, so run this in an environment of its own. It needs nothing from Orthogate:

    python benchmarks/make_qarray_maps.py FOLDER [--maps 200] [--seed 0]
"""

import argparse
import json
from pathlib import Path

import numpy as np
from qarray import ChargeSensedDotArray, DotArray

TOLERANCE = 0.03  # as for the best of the measured maps


def draw(rng: np.random.Generator, readout: str) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict]:
    mutual = rng.uniform(0.05, 0.6) * (1 - np.eye(2))
    gates = np.diag(rng.uniform(0.85, 1.15, 2)) + rng.uniform(0.02, 0.25, (2, 2)) * (1 - np.eye(2))
    cells, corner = rng.uniform(1.5, 6), rng.uniform(-0.3, 2, 2)
    x, y = (low + np.linspace(0, cells, rng.integers(100, 300)) for low in corner)
    volts = np.stack(np.meshgrid(x, y), axis=-1)
    if readout == "coulomb_peak":
        model = ChargeSensedDotArray(
            Cdd=mutual,
            Cgd=np.pad(gates, ((0, 0), (0, 1))),
            Cds=[rng.uniform(0.015, 0.05, 2)],
            Cgs=[[*rng.uniform(0.01, 0.06, 2), 1.0]],
            coulomb_peak_width=rng.uniform(0.15, 0.4),
            T=rng.uniform(0, 150),
        )
        x, y = -x, -y  # its carriers are holes
        sensor = np.full((*volts.shape[:2], 1), -rng.uniform(0, 1))
        signal = model.charge_sensor_open(np.concatenate([-volts, sensor], axis=-1))[0][..., 0]
        height = np.quantile(np.abs(np.diff(signal, axis=1)), 0.99)
    else:
        model = DotArray(Cdd=mutual, Cgd=gates, charge_carrier="electron", T=0.0)
        charge = np.rint(model.ground_state_open(volts))
        if readout == "charge":
            signal = charge @ rng.uniform(0.6, 1.4, 2)
        else:  # "changes": 1 wherever the charge state differs from a neighbour's
            state = charge @ [1, 100]
            signal = 1.0 * ((np.diff(state, axis=0)[:, 1:] != 0) | (np.diff(state)[1:] != 0))
            x, y = x[1:], y[1:]
        height = 1.0
    if rng.random() < 0.75:
        signal = signal + rng.normal(size=signal.shape) * height / rng.uniform(3, 20)
    lever = np.asarray(model.cdd_inv) @ np.asarray(model.cgd)
    label = {"g12": lever[0, 1] / lever[0, 0], "g21": lever[1, 0] / lever[1, 1]}
    return x, y, signal, label


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--maps", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    labels = []
    for number in range(given.maps):
        readout = ("charge", "changes", "coulomb_peak")[number % 3]
        x, y, signal, label = draw(np.random.default_rng([given.seed, number]), readout)
        name = f"{readout}_{number}"
        np.savez(given.folder / f"{name}.npz", x=x, y=y, signal=signal)
        labels.append({"name": name, "expect": "two_slopes", "tol": [TOLERANCE] * 2, **label})
    (given.folder / "labels.json").write_text(json.dumps(labels, indent=1), encoding="utf-8")


if __name__ == "__main__":
    main()
