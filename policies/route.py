"""The order of the walk, from the config alone: which dots are merged, sensing and measured."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from orthogate.arrays import Floats
from orthogate.device import Device
from policies.settings import Tuning
from policies.sizes import Sizes
from policies.steps import Unmeasurable

# Addition voltages. A row's scans stay about this near to where its search began.
ROOM = 2.0
# A raised gate goes this far past extend_at, so that it can be swept and its dot stays merged.
OVERSHOOT = 1.0
# The most that a gate is turned back to make up for the raised ones, lest its dot be emptied.
MOST_COMPENSATION = 2.0
NARROWEST_LIMITS = 1.0  # a gate that cannot move by one electron cannot be measured
# The second point for carry_to lies beyond `operating` by at least this share of the way from the
# target. Any nearer, and the error bars would grow more than sixfold.
SHORTEST_BASELINE = 0.25


@dataclass(frozen=True)
class Level:
    """One depth of the walk. Level 0 is the device as it operates."""

    merged: frozenset[int]
    fronts: list[list[int]]  # the dots that each resonator sees
    direct: list[int]  # dots whose lines are followed here: all at level 0, later the sensors
    sensed: list[int]  # dots that are measured here through sensors

    def resonator_of(self, dot: int) -> int:
        return next(r for r, front in enumerate(self.fronts) if dot in front)


def sensors_for(device: Device, fronts: list[list[int]], dot: int, within: int = 1) -> list[int]:
    """The dots of the nearest reservoir that can sense `dot`, nearest first. Empty if none can.

    Holding a sensor hides the entry for its gate, so a reservoir must offer a second one.
    """
    sites, distance = device.sites, device.distance[dot]
    span = np.linalg.norm(sites - sites[dot], axis=1)
    offers = [
        sorted((s for s in front if distance[s] <= within + 1), key=lambda s: span[s])
        for front in fronts
    ]
    usable = [offer for offer in offers if len(offer) > 1 and distance[offer[0]] <= within]
    return min(usable, key=lambda offer: span[offer[0]], default=[])


def route(device: Device) -> list[Level]:
    """Raises Unmeasurable if some dot cannot be reached."""
    _check_limits(device)
    levels: list[Level] = []
    merged: frozenset[int] = frozenset()
    left = set(range(len(device.gates)))
    while True:
        fronts = device.touching(merged)
        visible = {k for front in fronts for k in front}
        if not levels:
            left -= visible
        helpers = {k: found for k in sorted(left) if (found := sensors_for(device, fronts, k))}
        if levels and not helpers:
            raise _out_of_reach(device, fronts, left)
        sensors = {s for found in helpers.values() for s in found}
        levels.append(Level(merged, fronts, sorted(sensors if levels else visible), list(helpers)))
        left -= set(helpers)
        if not left:
            return levels
        merged = _extend(device, merged, fronts, left)


def _extend(
    device: Device, merged: frozenset[int], fronts: list[list[int]], left: set[int]
) -> frozenset[int]:
    """Merge the front of each reservoir that then reaches a dot which no other does."""
    gates = list(device.gates.values())
    wanted, grown = set(left), merged
    for r, front in enumerate(fronts):
        trial = grown | {k for k in front if gates[k].extend_at is not None}
        after = device.touching(trial)[r]
        reached = {k for k in wanted if sensors_for(device, [after], k)}
        if trial != grown and reached and not left.intersection(after):
            wanted -= reached
            grown = trial
    if grown == merged:
        raise _out_of_reach(device, fronts, left)
    for k in sorted(grown - merged):
        (low, high), at = gates[k].limits, gates[k].extend_at
        if at is not None and not low <= at <= high:
            raise Unmeasurable(
                f"{_listed(device, left - wanted)} can be measured only once {device.names[k]} has "
                f"joined its reservoir, but the limits of {device.names[k]}, [{low}, {high}] V, "
                f"stop short of its extend_at, {at} V. Widen them if that is safe, or remove "
                "extend_at on that side to walk from another reservoir."
            )
    return grown


def _out_of_reach(device: Device, fronts: list[list[int]], left: set[int]) -> Unmeasurable:
    visible = [k for front in fronts for k in front]
    distance = device.distance
    dot = min(sorted(left), key=lambda k: distance[k, visible].min(initial=99))
    beside = [s for s in visible if distance[dot, s] == 1]
    gates = list(device.gates.values())
    fixed = {k for k in visible if gates[k].extend_at is None}
    if beside:
        cause = (
            f"it has only one sensor on a side ({_listed(device, set(beside))}), and holding a "
            "sensor hides the entry for that sensor's own gate. Two dots near it must touch one "
            "reservoir"
        )
    elif fixed:
        cause = (
            f"no sensor lies beside it until {_listed(device, fixed)} can join a reservoir. "
            "Give those gates an extend_at"
        )
    else:
        cause = "no reservoir reaches two dots beside it. Check layout and reservoirs"
    return Unmeasurable(f"{device.names[dot]} cannot be measured: {cause}.")


def _check_limits(device: Device) -> None:
    low, high = bounds(device, frozenset())
    least = NARROWEST_LIMITS * device.addition_voltage
    for k in np.flatnonzero(high - low < least):
        raise Unmeasurable(
            f"{device.names[k]} cannot be measured: its limits and extend_at leave it "
            f"{high[k] - low[k]:.3g} V, less than the addition_voltage of {least:.3g} V. "
            "Widen them if that is safe."
        )


def _listed(device: Device, dots: set[int] | frozenset[int] | list[int]) -> str:
    return ", ".join(device.names[k] for k in sorted(dots))


def bounds(device: Device, merged: frozenset[int]) -> tuple[Floats, Floats]:
    """The voltages within the limits at which just these dots are merged."""
    low, high = device.lowest, device.highest
    for k, gate in enumerate(device.gates.values()):
        if gate.extend_at is None:
            continue
        edge = gate.extend_at
        if k not in merged:
            edge -= gate.outward * min(device.addition_voltage, abs(edge - gate.operating)) / 10
        if (gate.outward > 0) == (k in merged):
            low[k] = max(low[k], edge)
        else:
            high[k] = min(high[k], edge)
    return low, high


def home(device: Device, merged: frozenset[int], wanted: Floats) -> Floats:
    """The voltages nearest to `wanted` that merge these dots and leave room for scans."""
    low, high = bounds(device, merged)
    room = np.full(len(low), ROOM)
    room[list(merged)] = OVERSHOOT
    room = np.minimum(room * device.addition_voltage, (high - low) / 2)
    return np.clip(np.clip(wanted, low + room, high - room), low, high)


def carry_target(device: Device, tuning: Tuning) -> Floats | None:
    """Where G is wanted, if that is not at `operating`."""
    target = device.operating
    for name, volts in tuning.carry_to.items():
        if name not in device.gates:
            raise Unmeasurable(
                f"tuning.carry_to names {name!r}, but the gates are {', '.join(device.names)}."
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


@dataclass(frozen=True, eq=False)
class Preview:
    stages: list[str]
    lowest: Floats  # no gate goes beyond these
    highest: Floats
    pixels: int  # expected; a faint or drifting device takes more
    seconds: float


def preview(device: Device, tuning: Tuning) -> Preview:
    """What `tune` would do."""
    levels = route(device)
    stages = [f"outer: {_listed(device, levels[0].direct)}"]
    for depth, level in enumerate(levels):
        if level.sensed:
            sensors = {s for k in level.sensed for s in sensors_for(device, level.fronts, k)}
            what = f"{_listed(device, level.sensed)} through {_listed(device, sensors)}"
            raised = f"extended: raise {_listed(device, level.merged)}, then "
            stages.append((raised if depth else "sensed: ") + what)
    stages.append("verify: every dot, in the new virtual gates")
    origins = [device.operating]
    if (target := carry_target(device, tuning)) is not None:
        origins.append(second_point(device, target))
        stages.append("all of that again at a second point, to carry G to tuning.carry_to")
    lowest, highest = device.operating, device.operating
    at, travel = device.operating, 0.0
    for origin, level in product(origins, levels):
        base = home(device, level.merged, origin)
        low, high = field_of(device, level.merged, base, bool(level.merged))
        lowest, highest = np.minimum(lowest, low), np.maximum(highest, high)
        travel, at = travel + float(np.abs(base - at).max()), base
    pixels = len(origins) * Sizes(tuning).expected_pixels(
        sum(len(level.direct) for level in levels), sum(len(level.sensed) for level in levels)
    )
    ramps = 2 * travel / device.ramp_rate if device.ramp_rate else 0.0
    return Preview(stages, lowest, highest, pixels, pixels * tuning.pixel_time + ramps)


def field_of(
    device: Device, merged: frozenset[int], base: Floats, compensated: bool
) -> tuple[Floats, Floats]:
    """All that the scans of one level may reach, around its uncompensated `base`."""
    low, high = bounds(device, merged)
    far = (2 * ROOM + (MOST_COMPENSATION if compensated else 0)) * device.addition_voltage
    return np.maximum(low, base - far), np.minimum(high, base + far)
