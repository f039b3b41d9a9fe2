"""An emulated chip as it was made: its dots, strays and sensors, and which of them are merged."""

from typing import NamedTuple

import numpy as np

from hal.emulator import capacitances
from hal.emulator.charges import NO_EFFECTS, Dots, Effects, sweep
from hal.emulator.growth import Growth
from hal.emulator.readout import Readout
from hal.emulator.sensors import Sensors
from hal.emulator.settings import WIDTH_IN_KT, EmulatorSettings
from hal.emulator.tunnelling import Tunnelling
from hal.scan import Rays
from orthogate.arrays import Floats, Ints
from orthogate.capacitance import Capacitances
from orthogate.device import Device

SHELLS = 128  # electrons that have an addition energy of their own
PLACES = (0.25, 0.75)  # where in its cell a dot starts: clear of the short faces


class Regime(NamedTuple):
    """The chip with some dots merged. Energies are in kT."""

    kept: Ints
    dots: Dots
    lever: Floats  # of each gate on each dot's potential
    bent: Floats  # the same, for the square of a gate's distance from its operating voltage
    rest: Floats  # the potentials from offset charge


class Chip:
    """Its dots are the array's, in gate order, and then the strays."""

    def __init__(self, device: Device, settings: EmulatorSettings, rng: np.random.Generator):
        self.device, self.settings = device, settings
        self.unit = settings.volts_per_electron or device.addition_voltage
        self.sign = float(device.sign)  # holes count downward
        flaws = np.random.default_rng([settings.seed, 1])  # so that a flaw changes nothing else
        plungers = device.dots
        self.capacitances = capacitances.uneven(
            capacitances.capacitances_of(device, settings, rng), plungers, settings, flaws
        )
        own_lever = self.capacitances.lever[range(len(plungers)), plungers]
        self.kt = settings.kt_for(own_lever.mean() / self.unit)
        self.operating = device.operating
        faint = np.ones(len(device.gates))
        faint[self.dots_named("faint", list(settings.faint))] = list(settings.faint.values())
        self.readout = Readout(device, settings, rng)
        self.sensors = Sensors(device, settings, self.unit, faint, flaws)
        self.site = np.array([*plungers, *self._add_strays(rng, flaws)])  # the gate nearest a dot
        size, own = len(self.site), len(plungers)
        self._dead = np.isin(self.site, self.indices("dead", settings.dead))
        self._dead[own:] = False
        height = rng.uniform(0.85, 1.15, size)
        if settings.brightness > 1:
            height = (
                capacitances.spread_out(settings.brightness, size, flaws) / settings.brightness**0.5
            )
        height[own:] *= 0.5
        height[:own] *= faint[plungers]
        self._height = height * np.exp(1j * settings.phases * flaws.uniform(-0.5, 0.5, size))
        self.trapped = rng.uniform(0, 1, size)  # offset charge
        self._shells = np.cumsum(flaws.uniform(-1, 1, (size, SHELLS)), axis=1) * settings.shells
        broadened = flaws.random(size) < settings.lorentzian
        self._broadening = broadened * flaws.uniform(1, 2, size) * WIDTH_IN_KT / 2
        self.gain = 1 + settings.gain_error * flaws.uniform(-1, 1, len(device.gates))
        self._regimes: dict[frozenset[int], Regime] = {}
        streams = np.random.default_rng([settings.seed, 2]).spawn(3)
        self.tunnelling = Tunnelling(device, settings, self.sign, streams[0])
        self.growth = Growth(device, settings, self.regime(frozenset()).lever, streams[1])
        self.usual = np.zeros(size)
        if settings.electrons is not None:
            self._start_with(settings.electrons, streams[2])
        # The faces of the first cell lie half an electron to each side of the G that was drawn.
        if settings.filling:
            self.usual = np.maximum(self.electrons(self.operating, np.zeros(size)) - 0.5, 0)

    @property
    def g(self) -> Floats:
        """G at the operating point, as the fast lines see it."""
        g, dots = np.eye(len(self.gain)), self.device.dots
        g[dots], g[self.sensors.gates] = self.capacitances.lever[: len(dots)], self.sensors.rows
        g *= self.gain
        return g / np.diag(g)[:, None]

    @property
    def spacing(self) -> Floats:
        """The mean volts between two lines of each gate's dot or sensor. NaN for a barrier."""
        spacing, dots = np.full(len(self.gain), np.nan), self.device.dots
        charging = np.diag(np.linalg.inv(self.capacitances.dots))[: len(dots)]
        spacing[dots] = self.unit * charging / self.capacitances.lever[range(len(dots)), dots]
        spacing[self.sensors.gates] = self.sensors.spacing
        return spacing / self.gain

    def drive(self, rays: Rays, merged: frozenset[int], offsets: Floats, drift: Floats) -> Floats:
        """The empty dots' potentials, as `sweep` takes them. Offsets and drift are in kT."""
        kept, _, lever, bent, rest = self.regime(merged)
        away = rays.starts - self.operating
        drive = np.empty((len(away), 3, len(kept)))
        drive[:, 0] = rays.starts @ lever.T + rest + offsets[..., kept]
        drive[:, 1] = rays.steps @ lever.T + drift[kept]
        drive[:, 2] = 0.0
        if self.settings.bend:
            drive += np.stack([away**2, 2 * away * rays.steps, rays.steps**2], axis=1) @ bent.T
        if self.settings.barrier_bend:
            drive += self.growth.by_barriers(away, rays.steps)[..., kept]
        return drive

    def effects(self, rays: Rays, kept: Ints) -> Effects:
        """The dots' growth and their tunnel couplings along these rays."""
        effects, tunnelling = NO_EFFECTS, self.tunnelling
        if not (self.settings.filling or len(tunnelling.pairs)):
            return effects
        along = np.stack([rays.starts - self.operating, rays.steps], axis=1)
        if self.settings.filling:
            growth = along @ self.growth.by_filling[kept].T
            effects = effects._replace(growth=growth, usual=self.usual[kept])
        if (there := np.isin(tunnelling.pairs, kept).all(axis=1)).any():
            hops = tunnelling.hops(along, rays.columns)[..., there]
            hops[:, 0] /= self.settings.thermal_energy
            pairs = np.ascontiguousarray(np.searchsorted(kept, tunnelling.pairs[there]))
            effects = effects._replace(pairs=pairs, hops=np.ascontiguousarray(hops))
        return effects

    def electrons(self, volts: Floats, offsets: Floats) -> Ints:
        """The charge state of least energy, with no dot merged."""
        point, regime = Rays(volts[None], 0 * volts[None], 1), self.regime(frozenset())
        drive = self.drive(point, frozenset(), offsets, 0 * offsets)
        out = np.zeros((len(self.device.channels), 1, 1), dtype=np.complex128)
        noise, tunnels = np.zeros((1, len(self.site))), np.ones((1, 1), dtype=bool)
        return sweep(regime.dots, drive, noise, 1, tunnels, out, self.effects(point, regime.kept))

    def change(self, dot: str, gate: str, by: float, about: Floats | None = None) -> None:
        k, j = self.indices("change", [dot, gate])
        if k not in self.device.dots:
            raise ValueError(f"change names {dot!r}, which has no dot. Name a dot of the layout.")
        lever, row = self.capacitances.lever, self.device.dots.index(k)
        lever[row, j] += by * lever[row, k]
        gates = self.capacitances.dots @ lever
        if about is not None:
            self.trapped -= (gates - self.capacitances.gates) @ about * self.sign / self.unit
        self.capacitances = Capacitances(self.capacitances.dots, gates)
        self._regimes = {}

    def charge_at_operating(self) -> Floats:
        """About what each channel counts there, if its readout is `charge_sensor`."""
        induced = self.capacitances.gates @ self.device.operating * self.sign / self.unit
        dots = self.device.dots
        return self.readout.nearness[:, dots] @ np.maximum(induced + self.trapped, 0)[: len(dots)]

    def regime(self, merged: frozenset[int]) -> Regime:
        if merged not in self._regimes:
            self._regimes[merged] = self._regime(merged)
        return self._regimes[merged]

    def indices(self, key: str, names: list[str]) -> list[int]:
        for name in names:
            if name not in self.device.gates:
                raise ValueError(f"{key} names {name!r}, which is not one of the device's gates")
        return self.device.indices(names)

    def dots_named(self, key: str, names: list[str]) -> list[int]:
        for name, k in zip(names, gates := self.indices(key, names), strict=True):
            if k not in self.device.dots:
                raise ValueError(f"{key} names {name!r}, which has no dot in the layout")
        return gates

    def _start_with(
        self, asked: int | tuple[int, int] | dict[str, int], rng: np.random.Generator
    ) -> None:
        """Choose the offset charges that give these electrons at the operating voltages."""
        plungers, size = self.device.dots, len(self.site)
        counts = self.electrons(self.operating, np.zeros(size))
        if isinstance(asked, dict):
            named = self.dots_named("electrons", list(asked))
            counts[[plungers.index(k) for k in named]] = list(asked.values())
        else:
            low, high = asked if isinstance(asked, tuple) else (asked, asked)
            counts[: len(plungers)] = rng.integers(low, high + 1, len(plungers))
        _, dots, lever, _, _ = self.regime(frozenset())
        held = np.where(self._dead, 0, np.clip(counts, 0, SHELLS - 2))
        charging, upper = np.diag(dots.inverse), np.maximum(held, 1)
        spacing = charging + dots.shells[range(size), upper] - dots.shells[range(size), upper - 1]
        place = self.settings.place or rng.uniform(*PLACES, size)
        below = (1 - place - np.minimum(counts, 0)) * spacing  # the next electron's line
        potential = charging / 2 + dots.shells[range(size), held] - below
        self.trapped = held + np.linalg.solve(dots.inverse, potential - lever @ self.operating)
        self._regimes = {}

    def _add_strays(self, rng: np.random.Generator, flaws: np.random.Generator) -> list[int]:
        """Returns the gate that each is nearest to."""
        dots, sites = self.device.dots, self.indices("stray", self.settings.stray)
        for gate in sites:
            if gate not in dots:
                raise ValueError(f"stray names {self.device.names[gate]!r}, which has no dot")
            host = dots.index(gate)
            self.capacitances = capacitances.with_stray_beside(self.capacitances, host, gate, rng)
        pairs = np.argwhere(self.device.distance[np.ix_(dots, dots)] == 1)
        for a, b in flaws.permutation(pairs)[: self.settings.strays]:
            self.capacitances = capacitances.with_stray_between(self.capacitances, (a, b), flaws)
            sites.append(dots[a])
        return sites

    def _regime(self, merged: frozenset[int]) -> Regime:
        device, settings = self.device, self.settings
        gone = [device.dots.index(k) for k in merged]
        kept = np.array([k for k in range(len(self.site)) if k not in gone], dtype=np.int64)
        site, left = self.site[kept], self.capacitances.without(gone)
        inverse = np.linalg.inv(left.dots) / self.kt
        lever = inverse @ left.gates * self.sign / self.unit
        bent = lever * (site[:, None] != np.arange(len(device.gates))) * settings.bend / 2
        shape, resonators = (len(device.channels), len(kept)), len(device.reservoirs)
        seen, counted = np.zeros(shape, dtype=complex), np.zeros(shape)
        for resonator, front in enumerate(device.touching(merged)):
            seen[resonator] = np.isin(site, front) * self._height[kept]
        # Dots at a reservoir, and the outermost ones beside a sensor, tunnel quickly.
        slow = ~seen.any(axis=0) & ~np.isin(site, self.sensors.nearest) & (settings.latching > 0)
        if settings.readout == "charge_sensor":
            seen[:], counted[:] = 0, self.readout.nearness[:, site]
        counted[resonators:] = self.sensors.kicks[:, site]
        shells = self._shells[kept] * np.diag(inverse)[:, None]
        dead, broadening = self._dead[kept], self._broadening[kept]
        dots = Dots(inverse, shells, dead, slow, broadening, seen, counted, settings.interdot)
        return Regime(kept, dots, lever, bent, inverse @ self.trapped[kept])
