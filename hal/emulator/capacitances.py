"""Capacitances for an emulated chip: given, the paper's, or drawn for any layout."""

import numpy as np

from hal.emulator.settings import WIDTH_IN_KT, EmulatorSettings, GivenCapacitances
from orthogate.arrays import Floats
from orthogate.capacitance import PAPER, Capacitances
from orthogate.device import Device

SENSOR_GATE = 0.015  # the largest entry of a dot for a charge sensor's gate
OTHER_FALLOFF = 0.2  # what a dot one site farther feels of a barrier or of a sensor's gate


def capacitances_of(
    device: Device, settings: EmulatorSettings, rng: np.random.Generator
) -> Capacitances:
    size = len(device.dots)
    given = settings.capacitances
    if isinstance(given, GivenCapacitances):
        return _checked(given, size, len(device.gates))
    if given == "random":
        return _with_other_gates(_drawn(device, settings, rng), device, settings, rng)
    if size != len(PAPER.dots):
        raise ValueError(f"capacitances: the paper's device has 4 dots, not {size}; use 'random'")
    return _with_other_gates(PAPER, device, settings, rng)


def _checked(given: GivenCapacitances, size: int, gates: int) -> Capacitances:
    for key, rows, columns in (("dots", given.dots, size), ("gates", given.gates, gates)):
        if len(rows) != size or any(len(row) != columns for row in rows):
            raise ValueError(f"capacitances.{key} must be {size}×{columns}, a row for each dot")
    dots = np.array(given.dots)
    if not np.allclose(dots, dots.T) or np.linalg.eigvalsh(dots).min() <= 0:
        raise ValueError(
            "capacitances.dots must be symmetric, with each dot's total on the diagonal and "
            "minus the mutual capacitances off it"
        )
    return Capacitances(dots, np.array(given.gates))


def _drawn(device: Device, settings: EmulatorSettings, rng: np.random.Generator) -> Capacitances:
    """Ranges like the paper's, scaled until the crosstalk and the kick are as asked."""
    sites = device.sites[device.dots]
    apart = np.abs(sites[:, None] - sites[None])
    distance, beside = apart.max(axis=2), apart.sum(axis=2) == 1
    if not beside.any():  # a staggered array, whose nearest dots lie across corners
        beside = distance == 1
    falloff = np.where(distance > 0, settings.reach ** np.maximum(distance - 1, 0), 0.0)

    def draw(side: tuple[float, float], corner: tuple[float, float]) -> Floats:
        shape = distance.shape
        return falloff * np.where(beside, rng.uniform(*side, shape), rng.uniform(*corner, shape))

    mutual = np.triu(draw((0.2, 0.5), (0.03, 0.12)))
    mutual += mutual.T
    cross = draw((0.03, 0.12), (0.01, 0.05))
    own = np.diag(rng.uniform(0.88, 1.12, len(distance)))
    largest = settings.crosstalk * rng.uniform(0.8, 1.0)
    between_columns = apart[..., 1] > 0
    along_rows = beside & between_columns
    for _ in range(40):
        chip = Capacitances.from_mutual(mutual, own + cross)
        scale = largest / chip.g[distance == 1].max(initial=1e-9)
        mutual, cross = mutual * scale, cross * scale
        if settings.kick is not None and along_rows.any():
            unit = settings.volts_per_electron or device.addition_voltage
            kt = settings.kt_for(np.diag(chip.lever).mean() / unit)
            kick = np.median(np.linalg.inv(chip.dots)[along_rows]) / (WIDTH_IN_KT * kt)
            mutual[between_columns] *= settings.kick / kick / scale
    return chip


def _with_other_gates(
    chip: Capacitances, device: Device, settings: EmulatorSettings, rng: np.random.Generator
) -> Capacitances:
    """Put the plungers' columns in gate order, among those of barriers and sensors."""
    dots, distance = device.dots, device.distance[device.dots]
    gates = np.zeros(distance.shape)
    gates[:, dots] = chip.gates
    own = np.diag(chip.lever)[:, None]
    for columns, largest in (
        (device.indices(device.barriers), settings.barrier_crosstalk),
        (device.sensor_gates, SENSOR_GATE),
    ):
        if columns:
            away = distance[:, columns] - distance[:, columns].min(axis=0)
            pull = rng.uniform(0.5, 1.0, away.shape) * OTHER_FALLOFF**away
            entries = np.linalg.solve(chip.dots, pull) / own
            gates[:, columns] = pull * largest * rng.uniform(0.85, 1.0) / entries.max()
    return Capacitances(chip.dots, gates)


def spread_out(ratio: float, count: int, rng: np.random.Generator) -> Floats:
    """Factors around 1, of which the largest is `ratio` times the smallest."""
    draws = rng.random(count)
    return ratio ** ((draws - draws.min()) / (np.ptp(draws) or 1.0) - 0.5)


def uneven(
    chip: Capacitances, plungers: list[int], settings: EmulatorSettings, rng: np.random.Generator
) -> Capacitances:
    """A larger dot has more capacitance to everything, and a stronger gate to every dot."""
    size = spread_out(settings.sizes, len(plungers), rng)
    lever = np.ones(chip.gates.shape[1])
    lever[plungers] = spread_out(settings.lever_arms, len(plungers), rng)
    return Capacitances(
        chip.dots * np.sqrt(np.outer(size, size)), chip.gates * np.outer(size, lever)
    )


def with_stray_beside(
    chip: Capacitances, host: int, gate: int, rng: np.random.Generator
) -> Capacitances:
    """Add a small dot beside a host. It feels the host's gate and those near it about alike."""
    felt = np.sqrt(np.abs(chip.gates[host])) * rng.uniform(0.1, 1.0, chip.gates.shape[1])
    felt[gate] = rng.uniform(0.15, 0.35)
    return _with_dot(chip, felt, {host: rng.uniform(0.01, 0.04)})


def with_stray_between(
    chip: Capacitances, hosts: tuple[int, int], rng: np.random.Generator
) -> Capacitances:
    """Add a dot under the gates of two neighbours, nearly as large as they are."""
    felt = rng.uniform(0.15, 0.55, 2) @ chip.gates[list(hosts)]
    return _with_dot(chip, felt, {host: rng.uniform(0.005, 0.04) for host in hosts})


def _with_dot(chip: Capacitances, felt: Floats, mutual: dict[int, float]) -> Capacitances:
    dots = np.pad(chip.dots, (0, 1))
    dots[-1, -1] = felt.sum() + sum(mutual.values())
    for host, value in mutual.items():
        dots[host, -1] = dots[-1, host] = -value
    return Capacitances(dots, np.vstack([chip.gates, felt]))
