"""Tunnel couplings between dots, and tunnel rates to the reservoirs. Barriers set both."""

import numpy as np

from hal.emulator.settings import EmulatorSettings
from orthogate.arrays import Floats
from orthogate.device import Device

FASTER = 12  # electrons with a rate of their own; later ones have the last of these
QUICK = 1e12  # per second; the rate of a stray, and of a dot that `tunnel_rate` does not name
EXPONENT = 50.0  # e-folds from the operating voltages, at which the exponentials are cut off

Asked = float | tuple[float, float] | dict[str, float]


class Tunnelling:
    """ln t and the logarithm of each rate are linear in the barriers' voltages."""

    def __init__(
        self, device: Device, settings: EmulatorSettings, sign: float, rng: np.random.Generator
    ) -> None:
        dots, size = [device.names[k] for k in device.dots], len(device.gates)
        beside = np.zeros((size, len(dots)))  # [gate, dot]
        for barrier, names in device.barriers.items():
            beside[device.names.index(barrier), [dots.index(name) for name in names]] = 1
        e_folds = sign * settings.e_fold * rng.uniform(0.8, 1.2, size)
        against = settings.barrier_opposition * rng.uniform(0.4, 1.0, (size, size))
        against *= (beside @ beside.T > 0) & ~np.eye(size, dtype=bool)
        against /= np.maximum(np.count_nonzero(against, axis=1) / 2, 1)[:, None]
        for_couplings, for_rates = rng.spawn(2)

        barrier_of = _pairs(device, beside) if settings.tunnel_coupling is not None else {}
        labels = [
            [f"{dots[a]}-{dots[b]}", f"{dots[b]}-{dots[a]}", *(device.names[k] for k in own)]
            for (a, b), own in barrier_of.items()
        ]
        t = _values("tunnel_coupling", settings.tunnel_coupling or {}, labels, 0.0, for_couplings)
        coupled = [pair for pair, value in zip(barrier_of, t, strict=True) if value]
        self.pairs = np.array(coupled, dtype=np.int64).reshape(-1, 2)  # indices among the dots
        self.names = [(dots[a], dots[b]) for a, b in coupled]
        self._t, self._slopes = t[t > 0], np.zeros((len(coupled), size))
        self.rows, self.e_folds = np.eye(size), np.full(size, np.nan)
        for p, pair in enumerate(coupled):
            for k in barrier_of[pair]:
                self.rows[k] -= against[k]
                self.e_folds[k], self._slopes[p] = e_folds[k], self.rows[k] / e_folds[k]

        named = [[dot] for dot in dots]
        self._rates = _values("tunnel_rate", settings.tunnel_rate or {}, named, QUICK, for_rates)
        # A rate goes as t², and the barriers beside a dot share that among them.
        self._rate_slopes = 2 * beside / np.maximum(beside.sum(axis=0), 1) / e_folds[:, None]
        self.faster = settings.rate_growth ** np.arange(FASTER, dtype=np.float64)
        self.faster[0] /= settings.slow_first

    def hops(self, along: Floats, columns: int) -> Floats:
        """[ray, 2, pair]: t in eV at the start, and its factor for a step.

        along[ray, 2, gate] is each ray's start, from the operating voltages, and its step.
        """
        most = np.array([[EXPONENT], [EXPONENT / columns]])
        hops = np.exp(np.clip(along @ self._slopes.T, -most, most))
        hops[:, 0] *= self._t
        return hops

    def rates(self, away: Floats, size: int) -> Floats:
        """[point, dot]: the rate that `faster` multiplies, for the dots and the strays."""
        rates = np.full((len(away), size), QUICK)
        opened = np.exp(np.clip(away @ self._rate_slopes, -EXPONENT, EXPONENT))
        rates[:, : len(self._rates)] = self._rates * opened
        return rates


def _pairs(device: Device, beside: Floats) -> dict[tuple[int, int], list[int]]:
    """The nearest dots, and any two with a barrier between them. Each has that barrier, or none."""
    sites = device.sites[device.dots]
    span = ((sites[:, None] - sites) ** 2).sum(axis=2)
    nearest = np.argwhere(np.triu(span == span[span > 0].min(initial=np.inf)))
    pairs: dict[tuple[int, int], list[int]] = {(a, b): [] for a, b in nearest.tolist()}
    for gate in np.flatnonzero(beside.sum(axis=1) == 2).tolist():
        a, b = np.flatnonzero(beside[gate]).tolist()
        pairs[a, b] = pairs.get((a, b)) or [gate]
    return pairs


def _values(
    key: str, asked: Asked, labels: list[list[str]], otherwise: float, rng: np.random.Generator
) -> Floats:
    """A value for each thing, which goes by any of its labels."""
    if not isinstance(asked, dict):
        low, high = asked if isinstance(asked, tuple) else (asked, asked)
        return low * (high / low) ** rng.random(len(labels))
    for name in asked:
        if not any(name in known for known in labels):
            choices = ", ".join(known[-1] if len(known) > 2 else known[0] for known in labels)
            raise ValueError(f"{key} names {name!r}, which is not one of {choices}")
    return np.array([next((asked[n] for n in known if n in asked), otherwise) for known in labels])
