"""Seeded emulated maps of two gates, with their true g, for tests, benchmarks and training."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hal.emulator import Emulator, EmulatorSettings
from hal.emulator.layouts import grid
from hal.emulator.settings import LAB, GivenCapacitances
from hal.scan import Scan
from orthogate.arrays import Floats
from orthogate.capacitance import Capacitances

Range = tuple[float, float]


@dataclass(frozen=True)
class Ranges:
    """What a map is drawn from, uniformly. Capacitances are in units of a dot's own gate's."""

    mutual: Range = (0.1, 0.55)
    cross: Range = (0.02, 0.2)
    kt: Range = (0.004, 0.01)  # in the units of C⁻¹; a line is 3.5 kT wide
    cells: Range = (2.0, 5.0)  # electrons that a sweep adds to its dot
    pixels: tuple[int, int] = (300, 300)  # along each axis
    snr: Range = (4.0, 15.0)
    charge_sensor: float = 0.0  # share of the maps that a charge sensor reads
    virtual: float = 0.0  # share of the maps taken in roughly right virtual gates
    flawed: float = 0.0  # share of the maps of a chip with some of each of the lab chip's flaws
    backgrounds: float = 0.0  # share of the maps on a background of one of further kinds


KINDS = {
    "dispersive": Ranges(),
    "charge_sensor": Ranges(charge_sensor=1.0),
    "faint": Ranges(snr=(1.0, 2.0)),
    "coarse": Ranges(pixels=(70, 130)),
    "virtual": Ranges(virtual=1.0, charge_sensor=0.5),
    "anticrossing": Ranges(cells=(0.6, 0.9), pixels=(100, 300), charge_sensor=0.5),
    "one_dot": Ranges(pixels=(70, 300), snr=(1.0, 30.0), charge_sensor=0.5),
    "noise": Ranges(pixels=(40, 300), snr=(1.0, 30.0), charge_sensor=0.5),
}
DEAD = {"one_dot": 1, "noise": 2}  # dots that show nothing
MISJUDGED = 0.08  # the largest error in the virtual gates of a "virtual" map
GRADUAL = (
    *("sizes", "lever_arms", "shells", "lorentzian", "brightness", "phases"),
    *("charge_noise", "ring_up", "gain_error"),
)
STRAYS = 0.15  # share of the flawed chips that have a stray dot

_PAIR = grid(2, 1, "source")
_QUAD = grid(2, 2)


@dataclass(frozen=True, eq=False)
class Sample:
    x: Floats
    y: Floats
    signal: np.ndarray
    g: Floats  # the truth, at the operating point


def sample(
    kind: str, seed: int, ranges: Ranges | None = None, *, dots: int = 2, **settings: Any
) -> Sample:
    """Map number `seed` of one of KINDS, of the first two of 2 or 4 dots.

    `ranges` replaces the kind's own, and `settings` are further keys of EmulatorSettings.
    """
    ranges = ranges or KINDS[kind]
    rng = np.random.default_rng([seed, *kind.encode()])
    device = _PAIR if dots == 2 else _QUAD
    chip = _chip(ranges, dots, rng)
    drawn = {
        "seed": int(rng.integers(2**31)),
        "capacitances": GivenCapacitances(dots=chip.dots.tolist(), gates=chip.gates.tolist()),
        "kt": rng.uniform(*ranges.kt),
        "snr": rng.uniform(*ranges.snr),
        "readout": "charge_sensor" if rng.random() < ranges.charge_sensor else "dispersive",
        "dead": rng.permutation(device.names[:2])[: DEAD.get(kind, 0)].tolist(),
    }
    extra = np.random.default_rng([seed, 0, *kind.encode()])  # so that these change nothing else
    if extra.random() < ranges.flawed:
        drawn |= _flaws(extra)
    emulator = Emulator(device, EmulatorSettings(**drawn | settings))
    g = emulator.truth[:2, :2]
    axes: np.ndarray = np.eye(2)
    if rng.random() < ranges.virtual:
        axes = np.linalg.inv(g + rng.uniform(-MISJUDGED, MISJUDGED, (2, 2)) * (1 - axes))
    spans = rng.uniform(*ranges.cells) * rng.uniform(0.87, 1.15, 2) * device.addition_voltage
    columns, rows = rng.integers(*ranges.pixels, 2, endpoint=True).tolist()
    centre = device.operating
    if kind == "anticrossing":
        centre = _anticrossing(emulator) + np.pad(rng.uniform(-0.1, 0.1, 2) * spans, (0, dots - 2))
    across, up = np.pad(axes * spans, ((0, dots - 2), (0, 0))).T
    signal = emulator.render(Scan.around(centre, across, up, (rows, columns)))[0]
    x = centre[0] + np.linspace(-0.5, 0.5, columns) * spans[0]
    y = centre[1] + np.linspace(-0.5, 0.5, rows) * spans[1]
    if extra.random() < ranges.backgrounds:
        signal = _on_a_background(signal, extra)
    seen = g @ axes
    return Sample(x, y, signal, seen / np.diag(seen)[:, None])


def bent(seed: int, degrees_per_volt: float, ranges: Ranges) -> tuple[Sample, Floats]:
    """A map whose lines turn with voltage, and the true (dg12/dy, dg21/dx).

    Dot 1's turn by so many degrees for a volt on the other dot's gate, and dot 2's by about that.
    """
    g = sample("bent", seed, replace(ranges, pixels=(2, 2))).g
    bend = np.radians(degrees_per_volt) * (1 + g[0, 1] ** 2) / g[0, 1]
    return sample("bent", seed, ranges, bend=bend), bend * g[[0, 1], [1, 0]]


def _flaws(rng: np.random.Generator) -> dict[str, Any]:
    """Each flaw anywhere from none to the lab chip's. Interdot lines may be as bright as any."""
    sound = EmulatorSettings()
    flaws = {key: rng.uniform(getattr(sound, key), LAB[key]) for key in GRADUAL}
    return flaws | {"interdot": rng.random(), "strays": int(rng.random() < STRAYS)}


def _on_a_background(signal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """With a pinch-off, a sensor's Coulomb peaks, a gain that grows with the gates, or stripes."""
    rows, columns = signal.shape
    a, b, c = rng.uniform(-1, 1, 3)
    plane = a * np.linspace(-1, 1, columns) + b * np.linspace(-1, 1, rows)[:, None]
    height = rng.uniform(0.5, 3) * np.exp(2j * np.pi * rng.random())
    kind = rng.integers(4)
    if kind == 0:
        return signal + height * np.tanh(3 * plane + c)
    if kind == 1:
        return signal + height * np.sin(np.pi * (plane + c))
    if kind == 2:
        return (signal - signal.mean()) * np.exp(plane / 2)
    return signal + height * rng.normal(0, 0.2, (rows, 1))


def _chip(ranges: Ranges, dots: int, rng: np.random.Generator) -> Capacitances:
    # In a 2×2 array, dots k and 3 − k are diagonal neighbours and couple less.
    nearness = np.where(np.eye(4)[::-1], 0.2, 1 - np.eye(4))[:dots, :dots]
    mutual = np.triu(rng.uniform(*ranges.mutual, (dots, dots)) * nearness)
    cross = rng.uniform(*ranges.cross, (dots, dots)) * nearness
    own = np.diag(rng.uniform(0.88, 1.12, dots))
    return Capacitances.from_mutual(mutual + mutual.T, own + cross)


def _anticrossing(emulator: Emulator) -> Floats:
    """Voltages near the operating point that induce half an odd number of electrons on both."""
    volts = emulator.device.operating.copy()
    chip = emulator._chip
    induced = (emulator.chip.gates @ volts / chip.unit + chip.trapped)[:2]
    missing = (np.floor(induced) + 0.5 - induced) * emulator.device.addition_voltage
    volts[:2] += np.linalg.solve(emulator.chip.gates[:2, :2], missing)
    return volts
