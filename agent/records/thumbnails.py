"""What a fit looked at, as a small image or a trace, for the report and for the live page."""

import base64
import io
from collections.abc import Mapping
from math import ceil
from typing import Any

import numpy as np
from PIL import Image

from hal.scan import Frame, Rays
from orthogate.arrays import Complexes, Floats

# Sixteen shades show a line as well as 256, and a thousand noisy images take half the space.
SHADES = 16
# From night blue to pale yellow, ever brighter, so that it reads in print and without colour.
COLOURS = np.array([[12, 16, 48], [32, 78, 128], [60, 150, 160], [170, 215, 175], [255, 252, 215]])
PALETTE = np.transpose(
    [np.interp(np.linspace(0, 4, SHADES), range(5), part) for part in COLOURS.T]
).astype(np.uint8)
TRACE_POINTS = 80
# Percentiles at the darkest and the brightest shade: a few wild pixels must not set the scale.
DARKEST, BRIGHTEST = 1.0, 99.7


def thumbnail(frame: Frame, fit: Mapping[str, Any], names: list[str], side: int) -> dict[str, Any]:
    """The rays of a `fit` event, averaged down to at most `side` pixels each way.

    One sweep gives a `trace` of percentages, and several give a `png`, as base64, with the first
    at the bottom. `lines` are fitted segments as [x, y, x, y], in percent from the top left.
    `spans` are the millivolts by which the gate of each axis moved.
    """
    rays, chosen = Rays.of(frame.scan), slice(*fit.get("rows") or (None,))
    data = frame.data[fit["resonator"], chosen]
    if not data.size:
        return {}
    corner, size = np.tile([0.5, 0.5], 2), np.tile(data.shape[::-1], 2)
    lines = 100 * (np.reshape(fit.get("segments", []), (-1, 4)) + corner) / size
    lines[:, 1::2] = 100 - lines[:, 1::2]
    data, starts, step = as_asked(data, rays.starts[chosen], rays.steps[chosen][0])
    moves = step * data.shape[1], starts[-1] - starts[0]
    axes = zip(fit.get("axes", ()), moves, strict=False)
    spans = [abs(move[names.index(gate)]) * 1e3 for gate, move in axes if gate in names]
    shown: dict[str, Any] = {"spans": [float(f"{span:.3g}") for span in spans if span]}
    if len(data) == 1:
        levels = _levels(_shrunk(data, 1, TRACE_POINTS), 0, 100)[0]
        return shown | {"trace": np.rint(100 * levels).astype(int).tolist()}
    levels = _levels(_shrunk(data, side, side), DARKEST, BRIGHTEST)
    image = Image.fromarray(np.rint(levels[::-1] * (SHADES - 1)).astype(np.uint8))
    image.putpalette(PALETTE.tobytes())
    png = io.BytesIO()
    image.save(png, "PNG", bits=4)
    encoded = base64.b64encode(png.getvalue()).decode()
    return shown | {"png": encoded, "lines": lines.round(1).tolist()}


def as_asked(data: Complexes, starts: Floats, step: Floats) -> tuple[Complexes, Floats, Floats]:
    """All rays of a call have one length, so a sweep may come in pieces, and repeated. Undo it."""
    reach = np.abs(step).max()
    for advance in (data.shape[1] * step, 0 * step):
        follows = np.abs(np.diff(starts, axis=0) - advance).max(axis=1) < 0.05 * reach
        count = int(np.append(follows, False).argmin()) + 1
        if len(data) % count == 0:
            grouped = data.reshape(len(data) // count, count, -1)
            data = grouped.reshape(len(grouped), -1) if advance.any() else grouped.mean(axis=1)
            starts = starts[::count]
    return data, starts, step


def _shrunk(data: Complexes, *most: int) -> Complexes:
    for axis, size in enumerate(data.shape):
        count = ceil(size / ceil(size / most[axis]))
        edges = np.linspace(0, size, count + 1).round().astype(int)
        widths = np.expand_dims(np.diff(edges), 1 - axis)
        data = np.add.reduceat(data, edges[:-1], axis=axis) / widths
    return data


def _levels(data: Complexes, *percentiles: float) -> Floats:
    """From 0 to 1 along the direction in the IQ plane that varies most, with ridges bright."""
    centred = data - data.mean()
    signal = (centred * np.exp(-0.5j * np.angle((centred**2).sum()))).real
    signal = -signal if (signal**3).sum() < 0 else signal
    low, high = np.percentile(signal, percentiles)
    return np.clip((signal - low) / (high - low or 1.0), 0, 1)
