"""A map with its fitted segments, beside the same map in virtual gates."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.transforms import Affine2D

from orthogate.arrays import Floats
from orthogate.extraction import Fit, Refused
from orthogate.extraction.cleaning.background import cleaned
from orthogate.extraction.cleaning.grid import Grid, to_grid
from orthogate.extraction.kernels.filters import blur
from orthogate.files import Map
from orthogate.plots.labels import COLOURS, ENTRIES, axis_label, plain, with_error
from orthogate.plots.trends import draw_trend
from orthogate.windows import Trend

GUIDES = "#2f9e44"
CLIPPED = 0.004  # of the pixels at each end of the grey scale: a few wild ones must not set it


def map_figure(
    name: str,
    data: Map,
    result: Fit | Refused,
    trend: Trend | None = None,
    at: tuple[float, float] | None = None,
) -> Figure:
    """A refused map is drawn with the reason beside it. A `trend` adds a row for each entry."""
    figure = Figure((11, 11 if trend else 5.4), layout="constrained")
    top, *below = figure.subfigures(2 if trend else 1, squeeze=False).flat
    measured, virtual = top.subplots(1, 2)
    top.suptitle(plain(name, 100))
    measured.set(xlabel=axis_label(data.gates[0], data.unit))
    measured.set(ylabel=axis_label(data.gates[1], data.unit))
    try:
        grid = cleaned(to_grid(data.x, data.y, data.signal))
    except Refused:
        grid = None
    if isinstance(result, Fit) and grid:
        image = _shown(grid, result.steps)
        _draw(measured, grid, image, np.eye(2))
        _draw_segments(measured, result)
        measured.set_title(f"{'Derivative' if result.steps else 'Signal'} and fitted segments")
        _draw(virtual, grid, image, result.g)
        virtual.grid(color=GUIDES, lw=0.6, alpha=0.7)
        virtual.set_title("In virtual gates: lines should follow the grid")
        virtual.set(xlabel=f"virtual {measured.get_xlabel()}")
        virtual.set(ylabel=f"virtual {measured.get_ylabel()}")
        top.legend(*measured.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    elif isinstance(result, Refused):
        if grid:
            _draw(measured, grid, _shown(grid, steps=False), np.eye(2))
        virtual.set_axis_off()
        reason = f"Refused: {result.reason}\n\n{textwrap.fill(result.message, 48)}"
        virtual.text(0.05, 0.5, reason, va="center", size=12)
    if trend:
        for window in trend.windows:
            (left, right), (low, high) = window.x, window.y
            outline = Rectangle((left, low), right - left, high - low, fill=False, color=GUIDES)
            outline.set_hatch("" if isinstance(window.result, Fit) else "/")
            measured.add_patch(outline)
        draw_trend(below[0], trend, data, at)
    return figure


def _shown(grid: Grid, steps: bool) -> np.ndarray:
    """The map as the fit saw it, smoothed over a pixel, with its lines dark."""
    planes = [blur(plane, 1.0 if steps else 0.6) for plane in grid.planes]
    if steps:
        planes = [np.add(*np.gradient(plane)) for plane in planes]
    image = planes[0] - np.median(planes[0])
    if len(planes) == 2:  # the two dots' lines lie at different phases
        image = np.hypot(*(plane - blur(plane, max(plane.shape) / 15) for plane in planes))
    return np.where(grid.measured, -image * np.sign((image**3).sum() or 1), np.nan)


def _draw(axes: Axes, grid: Grid, image: np.ndarray, g: Floats) -> None:
    (left, low), (right, high) = grid.volts(-0.5, -0.5), grid.volts(*np.flip(image.shape) - 0.5)
    black, white = np.nanquantile(image, [CLIPPED, 1 - CLIPPED])
    placed = Affine2D.from_values(1, g[1, 0], g[0, 1], 1, 0, 0) + axes.transData
    axes.imshow(
        image,
        "gray",
        vmin=black,
        vmax=white,
        aspect="auto",
        origin="lower",
        extent=(left, right, low, high),
        transform=placed,
    )
    corners = g @ [[left, left, right, right], [low, high, low, high]]
    axes.set(xlim=(corners[0].min(), corners[0].max()), ylim=(corners[1].min(), corners[1].max()))
    axes.locator_params(nbins=6)


def _draw_segments(axes: Axes, fit: Fit) -> None:
    for dot in sorted({one.dot for one in fit.segments}):
        lines = [(one.start, one.end) for one in fit.segments if one.dot == dot]
        label = f"{ENTRIES[dot]} = {with_error(fit.g[dot, 1 - dot], fit.sigma[dot, 1 - dot])}"
        drawn = LineCollection(lines, color=COLOURS[dot], lw=1.3, label=label)
        drawn.set_linestyle("dashed" if dot == fit.hidden else "solid")
        axes.add_collection(drawn, autolim=False)
