"""The arithmetic of safe voltages, exact in floating point."""

import math
from collections.abc import Iterator

import numpy as np

from hal.scan import Rays, Scan
from orthogate.arrays import Floats
from orthogate.device import Device

# Kept clear of a step or a swing, as a fraction of it. Rounding is a million times smaller.
CLEARANCE = 1e-9
# Volts kept between a swept gate and its limits: far above the rounding of a few volts.
ROUNDING = 1e-12
# What may be left of a DC move when a pixel is taken, in addition voltages. It shifts a line by a
# fiftieth of its usual width, and an entry of G by a quarter of its usual error bar at most.
SETTLED = 5e-4


class Unsafe(Exception):
    """A request that the guard will not pass on."""


def steps(origin: Floats, target: Floats, largest: float) -> Iterator[Floats]:
    """Equal steps along the straight line, none above `largest`, the last exactly on `target`."""
    count = math.ceil(np.abs(target - origin).max() / (largest * (1 - CLEARANCE)))
    low, high = np.minimum(origin, target), np.maximum(origin, target)
    for step in range(1, count):
        yield np.clip(origin + (target - origin) * (step / count), low, high)
    yield target.copy()


def settling_time(device: Device, step: float) -> float:
    """Seconds until the DC lines have followed a step of this many volts, even one of a series."""
    return device.filter_time * math.log1p(step / (SETTLED * float(device.additions.min())))


def as_voltages(device: Device, values: object, what: str) -> Floats:
    """A private copy of one finite voltage for each gate."""
    try:
        if np.iscomplexobj(values):  # type: ignore[arg-type]
            raise TypeError
        volts = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise Unsafe(f"{what} is not an array of real numbers") from None
    if volts.shape != (len(device.gates),):
        raise Unsafe(f"{what} has shape {volts.shape}; the device has {len(device.gates)} gates")
    if not np.isfinite(volts).all():
        gate = device.names[int(np.isfinite(volts).argmin())]
        raise Unsafe(f"{what} is NaN or infinite for {gate}")
    return volts


def outside_limits(device: Device, volts: Floats) -> str | None:
    """Name the gate that lies farthest outside its limits, if any does."""
    excess = np.maximum(device.lowest - volts, volts - device.highest)
    if excess.max() <= 0:
        return None
    k = int(excess.argmax())
    name = device.names[k]
    return f"{name} at {volts[k]:.6g} V is outside its limits {list(device.gates[name].limits)}"


def scan_window(device: Device, volts: Floats) -> tuple[Floats, Floats]:
    """How low and how high a scan may go from these set voltages."""
    swing = device.swings * (1 - CLEARANCE)
    return np.maximum(device.lowest, volts - swing), np.minimum(device.highest, volts + swing)


def fitted_scan(device: Device, scan: Scan, window: tuple[Floats, Floats]) -> Scan:
    """A private copy of the scan, shifted or shrunk into the window."""
    rows, columns = scan.shape
    if not all(isinstance(size, int | np.integer) and size > 0 for size in scan.shape):
        raise Unsafe(f"a scan's shape must be two positive integers, not {scan.shape}")
    start = as_voltages(device, scan.start, "a scan's start")
    fast = as_voltages(device, scan.fast, "a scan's fast step")
    slow = as_voltages(device, scan.slow, "a scan's slow step")
    inset = ROUNDING * ((fast != 0) | (slow != 0))
    scan = Scan(start, fast, slow, (int(rows), int(columns)))
    scan = scan.within(window[0] + inset, window[1] - inset)
    bottom, top = scan.bounds()
    if not ((bottom >= window[0]) & (top <= window[1])).all():
        raise Unsafe("a scan cannot be fitted within the limits and max_swing")
    return scan


def fitted_rays(device: Device, rays: Rays, window: tuple[Floats, Floats]) -> Rays:
    """A private copy of the rays. Each that leaves the window is shifted or shrunk into it."""
    if not (isinstance(rays.columns, int | np.integer) and rays.columns > 0):
        raise Unsafe(f"rays need a positive whole number of columns, not {rays.columns!r}")
    if np.iscomplexobj(rays.starts) or np.iscomplexobj(rays.steps):
        raise Unsafe("the starts and steps of rays must be real numbers")
    starts, strides = (np.array(v, dtype=np.float64, order="C") for v in (rays.starts, rays.steps))
    if starts.shape != strides.shape or starts.shape[1:] != (len(device.gates),) or not len(starts):
        raise Unsafe(
            f"the starts and steps of rays have shapes {starts.shape} and {strides.shape}; each "
            f"needs a row of {len(device.gates)} gates for each ray"
        )
    if not (np.isfinite(starts).all() and np.isfinite(strides).all()):
        raise Unsafe("the start or the step of a ray is NaN or infinite")
    rays = Rays(starts, strides, int(rays.columns)).within(*window)
    bottom, top = rays.bounds()
    if not ((bottom >= window[0]) & (top <= window[1])).all():
        raise Unsafe("a ray cannot be fitted within the limits and max_swing")
    return rays
