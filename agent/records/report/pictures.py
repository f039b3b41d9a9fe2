"""A scan as a small inline picture, with its fitted lines."""

import base64
import io
from math import ceil

import numpy as np
from PIL import Image

from orthogate.arrays import Complexes, Floats

# Sixteen greys show a line as well as 256, and a thousand noisy strips take half the space.
GREYS = 16
TRACE_POINTS = 60
# Percentiles at black and at white: a few wild pixels must not set the scale.
BLACK, WHITE = 1.0, 99.7


def picture(data: Complexes, segments: list[list[float]], side: int) -> str:
    """An SVG of one channel's `[row, column]` data, averaged down to at most `side` pixels."""
    rows, columns = data.shape
    if rows == 1:
        levels = _levels(_shrunk(data, 1, TRACE_POINTS))[0]
        points = " ".join(f"{x},{round(38 - 36 * level)}" for x, level in enumerate(levels))
        return (
            f'<svg class="trace" viewBox="0 0 {max(len(levels) - 1, 1)} 40" '
            f'preserveAspectRatio="none"><path d="M{points}"/></svg>'
        )
    greys = np.rint(_levels(_shrunk(data, side, side)) * (GREYS - 1)).astype(np.uint8)
    image = Image.fromarray(greys[::-1])  # the first row is the lowest
    image.putpalette([round(255 * n / (GREYS - 1)) for n in range(GREYS) for _ in "rgb"])
    png = io.BytesIO()
    image.save(png, "PNG", bits=4)
    lines = "".join(
        f"M{c0 + 0.5:.1f},{rows - 0.5 - r0:.1f}L{c1 + 0.5:.1f},{rows - 0.5 - r1:.1f}"
        for c0, r0, c1, r1 in segments
    )
    return (
        f'<svg viewBox="0 0 {columns} {rows}" preserveAspectRatio="none"><image width="{columns}" '
        f'height="{rows}" preserveAspectRatio="none" href="data:image/png;base64,'
        f'{base64.b64encode(png.getvalue()).decode()}"/><path d="{lines}"/></svg>'
    )


def _shrunk(data: Complexes, *most: int) -> Complexes:
    for axis, size in enumerate(data.shape):
        count = ceil(size / ceil(size / most[axis]))
        edges = np.linspace(0, size, count + 1).round().astype(int)
        widths = np.expand_dims(np.diff(edges), 1 - axis)
        data = np.add.reduceat(data, edges[:-1], axis=axis) / widths
    return data


def _levels(data: Complexes) -> Floats:
    """From 0 to 1 along the direction in the IQ plane that varies most, with ridges bright."""
    centred = data - data.mean()
    signal = (centred * np.exp(-0.5j * np.angle((centred**2).sum()))).real
    signal = -signal if (signal**3).sum() < 0 else signal
    low, high = np.percentile(signal, [BLACK, WHITE])
    return np.clip((signal - low) / (high - low or 1.0), 0, 1)
