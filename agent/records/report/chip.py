"""The chip from above, with its charge state and its tunnel couplings."""

from collections.abc import Iterator
from html import escape

import numpy as np

from orthogate.device import Device
from orthogate.matrix import Matrix
from orthogate.wording import coupling_value

RADIUS, LABEL = 37, 104  # of a dot, and the width of a coupling's label
PITCH, COUPLED_PITCH = 84, 190  # from one dot to the next, without and with room for a label
MARGIN = np.array([LABEL // 2, RADIUS]) + 2
LINE = 14


def chip(device: Device, matrix: Matrix | None) -> Iterator[str]:
    """`matrix` is that of a run that succeeded. The voltages are those at which it ended."""
    couplings = matrix.couplings if matrix else []
    pitch = COUPLED_PITCH if couplings else PITCH
    sites = device.sites[:, ::-1] * pitch + MARGIN
    width, height = sites[device.dots].max(axis=0) + MARGIN
    volts = matrix.operating if matrix and matrix.operating is not None else device.operating
    counts = (matrix and matrix.electrons) or [None] * len(volts)
    blue = " A blue dot touches the reservoir named in it." if device.reservoirs else ""
    yield f'<p class="note">From above, with each plunger at the working point.{blue}</p>'
    yield f'<div class="wide"><svg class="chip" width="{width:.0f}" height="{height:.0f}">'
    for one in couplings:
        (x1, y1), (x2, y2) = ends = sites[device.indices(one.dots)]
        x, y = ends.mean(axis=0)
        yield f'<line x1="{x1}" y1="{y1}" x2="{x2}" y2="{y2}"/>'
        yield f'<rect x="{x - LABEL / 2}" y="{y - 24}" width="{LABEL}" height="48" rx="6"/>'
        energy, frequency = coupling_value(one)
        yield _lines(x, y, [one.barrier or "t", energy or "not measured", frequency])
    for k in device.dots:
        name, (x, y) = device.names[k], sites[k]
        touched = ", ".join(lead for lead, dots in device.reservoirs.items() if name in dots)
        carrier = ("electron" if device.sign > 0 else "hole") + "s" * (counts[k] != 1)
        held = "" if counts[k] is None else f"{counts[k]} {carrier}"
        yield f'<circle class="{"outer" * bool(touched)}" cx="{x}" cy="{y}" r="{RADIUS}"/>'
        yield _lines(x, y, [name, held, f"{volts[k]:.4f} V", touched])
    yield "</svg></div>"
    at = {name: f"{name} at {value:.4f} V" for name, value in zip(device.names, volts, strict=True)}
    others = [
        f"Sensor {name}, with {at[sensor.gate]}, sees {', '.join(sensor.sees)}."
        for name, sensor in device.sensors.items()
    ]
    if beside := [f"{at[gate]} ({', '.join(dots)})" for gate, dots in device.barriers.items()]:
        others.append(f"Barriers, and the dots beside them: {', '.join(beside)}.")
    yield from (f'<p class="note">{escape(line)}</p>' for line in others)


def _lines(x: float, y: float, lines: list[str]) -> str:
    lines = [line for line in lines if line]
    top = y - LINE * (len(lines) - 1) / 2
    return "".join(
        f'<text x="{x}" y="{top + n * LINE}" class="{"name" * (n == 0)}">{escape(line)}</text>'
        for n, line in enumerate(lines)
    )
