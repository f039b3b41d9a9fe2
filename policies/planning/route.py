"""The order of the walk, from the config alone: which dots are merged, sensing and measured."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from orthogate.arrays import Floats
from orthogate.device import Device
from policies.settings import Tuning
from policies.steps import Unmeasurable

# Addition voltages. A row's scans stay about this near to where its search began.
ROOM = 2.0
CELL_ROOM = 1.2  # a working point nearer than this to a limit may have no room for its own cell
# A raised gate goes this far past extend_at, so that it can be swept and its dot stays merged.
OVERSHOOT = 1.0
# The most that a gate is turned back to make up for the raised ones, lest its dot be emptied.
MOST_COMPENSATION = 2.0
BARRIER_ROOM = 0.25  # barriers change tunnel rates exponentially
NARROWEST_LIMITS = 1.0  # a gate that cannot move by one electron cannot be measured
SENSOR_LIMITS = 2.0  # a sensor must reach two peaks, wherever they lie
# The second point for carry_to lies beyond `operating` by at least this share of the way from the
# target. Any nearer, and the error bars would grow more than sixfold.
SHORTEST_BASELINE = 0.25


@dataclass(frozen=True)
class Level:
    """One depth of the walk. Level 0 is the device as it operates."""

    merged: frozenset[int]
    fronts: list[list[int]]  # the dots, or the charge sensor, that each channel shows
    direct: list[int]  # whose lines are followed here: all at level 0, later just the sensors
    sensors: dict[int, list[int]]  # for each dot that is measured here, those that may show it

    @property
    def sensed(self) -> list[int]:
        return list(self.sensors)

    def channel_of(self, dot: int) -> int:
        return next(r for r, front in enumerate(self.fronts) if dot in front)


def boxes_for(
    device: Device, fronts: list[list[int]], dot: int, within: int = 1, least: int = 1
) -> list[int]:
    """The two dots of the nearest reservoir that can sense `dot` best, or the one.

    Empty unless a reservoir offers at `least` so many, one of them `within` so many sites.
    """
    sites, distance = device.sites, device.distance[dot]
    span = np.linalg.norm(sites - sites[dot], axis=1)
    offers = [
        sorted((s for s in front if distance[s] <= within + 1), key=lambda s: span[s])[:2]
        for front in fronts[: len(device.reservoirs)]
    ]
    usable = [offer for offer in offers if len(offer) >= least and distance[offer[0]] <= within]
    return min(usable, key=lambda offer: (span[offer[0]], -len(offer)), default=[])


def route(device: Device) -> list[Level]:
    """Raises Unmeasurable if some dot cannot be reached."""
    _check_limits(device)
    try:
        return _levels(device, least=2)
    except Unmeasurable:  # a single box on a side takes longer, but is enough
        return _levels(device, least=1)


def _levels(device: Device, least: int) -> list[Level]:
    levels: list[Level] = []
    merged: frozenset[int] = frozenset()
    left = set(device.dots)
    while True:
        fronts = [*device.touching(merged), *([gate] for gate in device.sensor_gates)]
        visible = {k for front in fronts for k in front}
        if not levels:
            left -= visible
        offers = {k: boxes_for(device, fronts, k, least=least) for k in sorted(left)}
        for sensor, gate in zip(device.sensors.values(), device.sensor_gates, strict=True):
            for k in left.intersection(device.indices(sensor.sees)):
                offers[k].append(gate)
        sensors = {k: offer for k, offer in offers.items() if offer}
        if levels and not sensors:
            raise _out_of_reach(device, fronts, left)
        used = {s for offer in sensors.values() for s in offer}
        levels.append(Level(merged, fronts, sorted(used if levels else visible), sensors))
        left -= set(sensors)
        if not left:
            return levels
        merged = _extend(device, merged, fronts[: len(device.reservoirs)], left, least)


def _extend(
    device: Device, merged: frozenset[int], fronts: list[list[int]], left: set[int], least: int
) -> frozenset[int]:
    """Merge the front of each reservoir that then reaches a dot which no other does."""
    gates = list(device.gates.values())
    wanted, grown = set(left), merged
    for r, front in enumerate(fronts):
        trial = grown | {k for k in front if gates[k].extend_at is not None}
        after = device.touching(trial)[r]
        reached = {k for k in wanted if boxes_for(device, [after], k, least=least)}
        if trial != grown and reached and not left.intersection(after):
            wanted -= reached
            grown = trial
    if grown == merged:
        raise _out_of_reach(device, fronts, left)
    for k in sorted(grown - merged):
        (low, high), at = gates[k].limits, gates[k].extend_at
        if at is not None and not low <= at <= high:
            raise Unmeasurable(
                f"{listed(device, left - wanted)} can be measured only once {device.names[k]} has "
                f"joined its reservoir, but the limits of {device.names[k]}, [{low}, {high}] V, "
                f"stop short of its extend_at, {at} V. Widen them if that is safe, or remove "
                "extend_at on that side to walk from another reservoir."
            )
    return grown


def _out_of_reach(device: Device, fronts: list[list[int]], left: set[int]) -> Unmeasurable:
    visible = [k for front in fronts[: len(device.reservoirs)] for k in front]
    distance, gates = device.distance, list(device.gates.values())
    dot = min(sorted(left), key=lambda k: distance[k, visible].min(initial=99))
    if not device.reservoirs:
        cause = "no sensor sees it. Add it to the `sees` of the sensor that is nearest"
    elif fixed := {k for k in visible if gates[k].extend_at is None}:
        cause = (
            f"no sensor lies beside it until {listed(device, fixed)} can join a reservoir. "
            "Give those gates an extend_at"
        )
    else:
        cause = "no reservoir reaches a dot beside it. Check layout, reservoirs and sensors"
    return Unmeasurable(f"{device.names[dot]} cannot be measured: {cause}.")


def _check_limits(device: Device) -> None:
    low, high = bounds(device, frozenset())
    least = NARROWEST_LIMITS * device.additions
    for k in device.dots:
        if high[k] - low[k] < least[k]:
            raise Unmeasurable(
                f"{device.names[k]} cannot be measured: its limits and extend_at leave it "
                f"{high[k] - low[k]:.3g} V, less than the addition_voltage of {least[k]:.3g} V. "
                "Widen them if that is safe."
            )
    for name, k in zip(device.sensors, device.sensor_gates, strict=True):
        if high[k] - low[k] < SENSOR_LIMITS * least[k]:
            raise Unmeasurable(
                f"The sensor {name} cannot be held: the limits of {device.names[k]} leave it "
                f"{high[k] - low[k]:.3g} V, and it needs {SENSOR_LIMITS * least[k]:.3g} V to reach "
                "two of its peaks. Widen them if that is safe, or correct its addition_voltage."
            )


def listed(device: Device, dots: Collection[int]) -> str:
    return ", ".join(device.names[k] for k in sorted(dots))


def bounds(device: Device, merged: frozenset[int]) -> tuple[Floats, Floats]:
    """The voltages within the limits at which just these dots are merged."""
    low, high = device.lowest, device.highest
    for k, gate in enumerate(device.gates.values()):
        if gate.extend_at is None:
            continue
        edge = gate.extend_at
        if k not in merged:
            edge -= gate.outward * min(device.additions[k], abs(edge - device.operating[k])) / 10
        if (gate.outward > 0) == (k in merged):
            low[k] = max(low[k], edge)
        else:
            high[k] = min(high[k], edge)
    return low, high


def home(device: Device, merged: frozenset[int], wanted: Floats) -> Floats:
    """The voltages nearest to `wanted` that merge these dots and leave room for scans."""
    low, high = bounds(device, merged)
    room = np.full(len(low), ROOM if merged else CELL_ROOM)
    room[list(merged)] = OVERSHOOT
    room[device.indices(device.barriers)] = BARRIER_ROOM
    room = np.minimum(room * device.additions, (high - low) / 2)
    return np.clip(np.clip(wanted, low + room, high - room), low, high)


def carry_target(device: Device, tuning: Tuning) -> Floats | None:
    """Where G is wanted, if that is not at `operating`."""
    target = device.operating
    for name, volts in tuning.carry_to.items():
        if name not in device.gates:
            raise Unmeasurable(
                f"tuning.carry_to.{name} is not one of device.gates, which are "
                f"{', '.join(device.names)}. Rename it."
            )
        target[device.names.index(name)] = volts
    return target if (target != device.operating).any() else None


def second_point(device: Device, target: Floats) -> Floats:
    """Beyond `operating` as seen from the target: as far again, if the limits allow."""
    away = device.operating - target
    room = home(device, frozenset(), device.operating + away) - device.operating
    shares = np.divide(room, away, out=np.ones_like(away), where=away != 0)
    if shares.min() < SHORTEST_BASELINE:
        k = int(shares.argmin())
        raise Unmeasurable(
            f"G cannot be carried to tuning.carry_to: {device.names[k]} would have to be measured "
            f"{SHORTEST_BASELINE * away[k]:+.3g} V or more from operating, and its limits and "
            "extend_at leave no room for that. Widen them if that is safe, or carry G less far."
        )
    return device.operating + min(1.0, shares.min()) * away


def field_of(device: Device, merged: frozenset[int], base: Floats) -> tuple[Floats, Floats]:
    """All that the scans of one level may reach, around its set voltages `base`.

    They stay within max_swing if that leaves enough room, so that the slow lines need not move.
    """
    low, high = bounds(device, merged)
    far = np.full(len(base), 2 * ROOM)
    far[device.indices(device.barriers)] = BARRIER_ROOM
    far *= device.additions
    swings = 0.999 * device.swings
    ample = swings >= 1.2 * ROOM * device.additions
    ample[device.indices(device.barriers)] = True
    far = np.where(ample, np.minimum(far, swings), far)
    return np.maximum(low, base - far), np.minimum(high, base + far)
