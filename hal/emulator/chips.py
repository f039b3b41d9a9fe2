"""Capacitances for an emulated chip: given, the paper's, or drawn for any layout."""

import numpy as np

from hal.emulator.settings import WIDTH_IN_KT, EmulatorSettings, GivenCapacitances
from orthogate.arrays import Floats
from orthogate.capacitance import PAPER, Capacitances
from orthogate.device import Device


def capacitances_of(
    device: Device, settings: EmulatorSettings, rng: np.random.Generator
) -> Capacitances:
    size = len(device.gates)
    given = settings.capacitances
    if isinstance(given, GivenCapacitances):
        return _checked(given, size)
    if given == "random":
        return _drawn(device, settings, rng)
    if size != len(PAPER.dots):
        raise ValueError(f"capacitances: the paper's device has 4 dots, not {size}; use 'random'")
    return PAPER


def _checked(given: GivenCapacitances, size: int) -> Capacitances:
    for key, rows in (("dots", given.dots), ("gates", given.gates)):
        if len(rows) != size or any(len(row) != size for row in rows):
            raise ValueError(f"capacitances.{key} must be {size}×{size}, a row for each dot")
    dots = np.array(given.dots)
    if not np.allclose(dots, dots.T) or np.linalg.eigvalsh(dots).min() <= 0:
        raise ValueError(
            "capacitances.dots must be symmetric, with each dot's total on the diagonal and "
            "minus the mutual capacitances off it"
        )
    return Capacitances(dots, np.array(given.gates))


def _drawn(device: Device, settings: EmulatorSettings, rng: np.random.Generator) -> Capacitances:
    """Ranges like the paper's, scaled until the crosstalk and the kick are as asked."""
    apart = np.abs(device.sites[:, None] - device.sites[None])
    distance, beside = apart.max(axis=2), apart.sum(axis=2) == 1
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
            kick = np.median(np.linalg.inv(chip.dots)[along_rows]) / (WIDTH_IN_KT * settings.kt)
            mutual[between_columns] *= settings.kick / kick / scale
    return chip


def with_strays(chip: Capacitances, hosts: list[int], rng: np.random.Generator) -> Capacitances:
    """Add a small dot beside each host. It feels the host's gate and those near it about alike."""
    for host in hosts:
        size = len(chip.dots)
        felt = np.sqrt(np.abs(chip.gates[host])) * rng.uniform(0.1, 1.0, chip.gates.shape[1])
        felt[host] = rng.uniform(0.15, 0.35)
        mutual = rng.uniform(0.01, 0.04)
        dots = np.pad(chip.dots, (0, 1))
        dots[size, size] = felt.sum() + mutual
        dots[host, size] = dots[size, host] = -mutual
        chip = Capacitances(dots, np.vstack([chip.gates, felt]))
    return chip
