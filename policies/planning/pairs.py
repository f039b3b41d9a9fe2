"""What `fill` and `couple` can do on a device, from the config alone."""

from itertools import combinations
from math import isfinite
from typing import NamedTuple

from orthogate.device import Device
from policies.planning.route import listed, route
from policies.steps import Unmeasurable

MOST_ELECTRONS = 50


class Bond(NamedTuple):
    """Two dots that an electron can hop between, and the barrier gate that lies between them."""

    dots: tuple[int, int]
    barrier: int | None


def tunnel_pairs(device: Device) -> dict[tuple[int, int], int | None]:
    """The nearest pairs, and any other two that a barrier lies between, each with its barrier."""
    between = {
        tuple(sorted(device.indices(dots))): device.names.index(barrier)
        for barrier, dots in reversed(device.barriers.items())
    }
    sites = device.sites
    span = {(a, b): ((sites[a] - sites[b]) ** 2).sum() for a, b in combinations(device.dots, 2)}
    least = min(span.values(), default=0)
    return {pair: between.get(pair) for pair in span if span[pair] == least or pair in between}


def bonds(device: Device) -> list[Bond]:
    if device.electron_temperature is None and not any(g.lever_arm for g in device.gates.values()):
        raise Unmeasurable(
            "couple needs an energy scale. Add device.electron_temperature in kelvin, or a "
            "lever_arm in eV/V to one plunger, such as from a bias triangle. `orthogate extract "
            "--trace addition` turns either into the other."
        )
    return [Bond(*one) for one in tunnel_pairs(device).items()]


def couplings_wanted(device: Device, to: float | dict[str, float] | None) -> dict[Bond, float]:
    by_name = {device.names[one.barrier]: one for one in bonds(device) if one.barrier is not None}
    if to is None:
        return {}
    wanted = to if isinstance(to, dict) else dict.fromkeys(by_name, to)
    for name, t in wanted.items():
        if name not in by_name:
            known = f"Those are {', '.join(by_name)}" if by_name else "Add it to device.barriers"
            raise Unmeasurable(f"{name} is no barrier between two dots. {known}.")
        if not (isfinite(t) and t > 0):
            raise Unmeasurable(f"The coupling for {name} must be above 0, in eV, such as 30e-6.")
    if not wanted:
        raise Unmeasurable("No barrier lies between two dots. Add them to device.barriers.")
    return {by_name[name]: t for name, t in wanted.items()}


def counts_wanted(device: Device, electrons: int | dict[str, int] | None) -> dict[int, int]:
    """Raises Unmeasurable if some dot cannot be counted."""
    names = [device.names[dot] for dot in device.dots]
    wanted = electrons if isinstance(electrons, dict) else dict.fromkeys(names, electrons)
    for name, count in wanted.items():
        if name not in names:
            raise Unmeasurable(f"There is no dot {name!r}. The dots are {', '.join(names)}.")
        if count is None or not 0 <= count <= MOST_ELECTRONS:
            raise Unmeasurable(f"{name} can be given 0 to {MOST_ELECTRONS} electrons, not {count}.")
    named = {device.names.index(name): int(count or 0) for name, count in wanted.items()}
    hidden = [k for k in device.dots if k not in countable(device)]
    if blind := [k for k in hidden if (device.distance[k, list(named)] <= 1).any()]:
        raise Unmeasurable(
            f"{listed(device, blind)} cannot be counted, because no charge sensor or resonator "
            "shows them by themselves, and they could hide a neighbour's electrons. Add a sensor "
            "that sees them, or name only dots that do not lie beside them."
        )
    return named


def countable(device: Device) -> list[int]:
    """The dots that a charge sensor or a resonator shows by themselves."""
    level, sensors = route(device)[0], set(device.sensor_gates)
    return [
        k
        for k in device.dots
        if k in level.direct or sensors.intersection(level.sensors.get(k, ()))
    ]
