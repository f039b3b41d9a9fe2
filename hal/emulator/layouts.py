"""Example devices, with the voltages of the example config."""

from typing import Literal

from orthogate.device import Device, Gate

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
