"""Each entry of G against each gate, window by window."""

import textwrap

import numpy as np
from matplotlib.figure import SubFigure

from orthogate.extraction import Refused
from orthogate.files import Map
from orthogate.plots.labels import COLOURS, ENTRIES, axis_label, plain, with_error
from orthogate.windows import Trend


def draw_trend(figure: SubFigure, trend: Trend, data: Map, at: tuple[float, float] | None) -> None:
    """In each panel the other gate is held at `at`, or mid-map, by the fitted trend along it."""
    try:
        gradient, doubt = trend.gradient()
    except Refused as refusal:
        figure.text(0.5, 0.5, textwrap.fill(refusal.message, 80), ha="center", size=12)
        return
    panels = figure.subplots(2, 2, sharex="col", sharey="row")
    held = np.array(at or [np.nanmean(data.x), np.nanmean(data.y)])
    for dot, gate in np.ndindex(2, 2):
        axes, other, entry = panels[dot, gate], 1 - gate, (dot, 1 - dot)
        places, values, sigma = trend.samples(dot)
        values = values + gradient[other][entry] * (held[other] - places[:, other])
        axes.errorbar(places[:, gate], values, sigma, fmt="o", ms=4, color=COLOURS[dot])
        reached = [*places[:, gate], held[gate]]
        path = np.tile(held, (15, 1))
        path[:, gate] = np.linspace(min(reached), max(reached), len(path))
        g, error = np.array([trend.at(*place) for place in path])[..., dot, 1 - dot].T
        axes.plot(path[:, gate], g, color=COLOURS[dot], lw=1)
        axes.fill_between(path[:, gate], g - error, g + error, color=COLOURS[dot], alpha=0.2, lw=0)
        if at:
            value, spread = (float(matrix[entry]) for matrix in trend.at(*at))
            label = f"carried: {with_error(value, spread)}"
            axes.errorbar(at[gate], value, spread, fmt="k*", ms=9, label=label)
            axes.legend(fontsize=9)
        change = with_error(gradient[gate][entry], doubt[gate][entry])
        where = f"{plain(data.gates[other], 20)} = {held[other]:.4g}"
        axes.set_title(f"{change} per {plain(data.unit) or 'unit'}, at {where}", size=10)
        axes.set(xlabel=axis_label(data.gates[gate], data.unit), ylabel=ENTRIES[dot])
        axes.locator_params(nbins=6)
        axes.label_outer()
