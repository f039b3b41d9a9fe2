"""Example devices, with the voltages of the example config."""

from itertools import combinations
from typing import Literal

from orthogate.device import Device, Gate, Sensor

Sides = Literal["both", "source", "long"]


def device_of(
    layout: list[list[str | None]],
    reservoirs: dict[str, list[str]],
    *,
    name: str = "demo",
    holes: bool = False,
) -> Device:
    """Any layout. Gates are ordered column by column."""
    gate = (
        Gate(operating=-0.11, limits=(-0.6, 0.0), extend_at=-0.45)
        if holes
        else Gate(operating=0.11, limits=(0.0, 0.6), extend_at=0.45)
    )
    return Device(
        name=name,
        layout=layout,
        reservoirs=reservoirs,
        gates={dot: gate for column in zip(*layout, strict=True) for dot in column if dot},
        addition_voltage=0.025,
        max_step=0.01,
        max_swing=0.1,
    )


def grid(
    rows: int, columns: int, sides: Sides = "both", *, name: str = "demo", holes: bool = False
) -> Device:
    """A full array. Reservoirs lie at both ends, at the source end, or along the long sides."""
    names = [[f"P{c * rows + r + 1}" for c in range(columns)] for r in range(rows)]
    if sides == "long":
        reservoirs = {"top": names[0], "bottom": names[-1]}
    else:
        reservoirs = {"source": [row[0] for row in names]}
        if sides == "both" and columns > 1:
            reservoirs["drain"] = [row[-1] for row in names]
    return device_of([list(row) for row in names], reservoirs, name=name, holes=holes)


def changed(device: Device, **keys: object) -> Device:
    """A device like this one, checked afresh."""
    return Device.model_validate(device.model_dump() | keys)


def with_barriers(device: Device) -> Device:
    """Add a barrier gate between each two nearest dots."""
    sites, names = device.sites, device.names
    span = {
        (a, b): float(((sites[a] - sites[b]) ** 2).sum()) for a, b in combinations(device.dots, 2)
    }
    pairs = [pair for pair in span if span[pair] == min(span.values())]
    barriers = {f"B{n}": [names[a], names[b]] for n, (a, b) in enumerate(pairs, 1)}
    gates = device.gates | dict.fromkeys(barriers, _without_dot(device))
    return changed(device, gates=gates, barriers=barriers)


def with_sensors(device: Device, sees: dict[str, list[str]], *, resonators: bool = False) -> Device:
    """Read the array by charge sensors, instead of its resonators or as well."""
    sensors = {
        name: Sensor(gate=f"S{n}", sees=dots) for n, (name, dots) in enumerate(sees.items(), 1)
    }
    plain = _without_dot(device)
    gates = device.gates if resonators else dict.fromkeys(device.gates, plain)
    gates = gates | {sensor.gate: plain for sensor in sensors.values()}
    reservoirs = device.reservoirs if resonators else {}
    return changed(device, gates=gates, sensors=sensors, reservoirs=reservoirs)


def sensed_grid(rows: int, columns: int, *, name: str = "demo") -> Device:
    """A chain or a ladder with barriers, and a charge sensor at each end."""
    device = grid(rows, columns, name=name)
    half = rows * ((columns + 1) // 2)
    sees = {"left": device.names[:half], "right": device.names[-half:]}
    return with_sensors(with_barriers(device), sees)


def staggered(lengths: tuple[int, ...] = (3, 4, 3), *, name: str = "demo") -> Device:
    """Centred rows of these lengths, with barriers and a charge sensor on each of four sides."""
    numbers = iter(range(1, sum(lengths) + 1))
    layout: list[list[str | None]] = [[None] * (2 * max(lengths) - 1) for _ in lengths]
    for row, length in zip(layout, lengths, strict=True):
        for n in range(length):
            row[max(lengths) - length + 2 * n] = f"P{next(numbers)}"
    device = device_of(layout, {"unused": ["P1"]}, name=name)
    device = changed(device, gates={dot: device.gates[dot] for row in layout for dot in row if dot})
    row, column = (device.sites - device.sites.mean(axis=0)).T
    sides = {"north": row <= 0, "east": column >= 1, "south": row >= 0, "west": column <= -1}
    for side in ("north", "south"):
        sides[side] &= abs(column) <= max(lengths) - 2
    sees = {side: [device.names[k] for k in dots.nonzero()[0]] for side, dots in sides.items()}
    return with_sensors(with_barriers(device), sees)


def roomy(device: Device, *, holes: bool = False) -> Device:
    """A device that sensors read, with 20 spacings to each side of every operating voltage."""
    operating = -0.5 if holes else 0.5
    gate = Gate(operating=operating, limits=(operating - 0.5, operating + 0.5))
    return changed(device, gates=dict.fromkeys(device.gates, gate))


def _without_dot(device: Device) -> Gate:
    return next(iter(device.gates.values())).model_copy(update={"extend_at": None})
