"""One sweep with its fit, and what the fit leaves."""

import textwrap

import numpy as np
from matplotlib.figure import Figure

from orthogate.estimation.traces import Transition
from orthogate.files.sweeps import Sweep
from orthogate.plots.labels import COLOURS, axis_label, plain


def trace_figure(name: str, sweep: Sweep, fit: Transition | None, verdict: str) -> Figure:
    """The fit's x is in volts, as the sweep's. Without a fit, I and Q are drawn as they are."""
    figure = Figure((8, 5.5), layout="constrained")
    figure.suptitle(f"{plain(name)}\n{textwrap.fill(plain(verdict, 400), 95)}", size=11)
    if fit is None:
        axes = bottom = figure.subplots()
        axes.plot(1e3 * sweep.x, sweep.signal.real, ".", ms=3, color="0.45", label="I")
        if np.iscomplexobj(sweep.signal):
            axes.plot(1e3 * sweep.x, sweep.signal.imag, ".", ms=3, color=COLOURS[1], label="Q")
            axes.legend()
    else:
        axes, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(3, 1))
        axes.plot(1e3 * fit.x, fit.signal, ".", ms=3, color="0.45", label="measured")
        axes.plot(1e3 * fit.x, fit.curve, color=COLOURS[0], label="fitted")
        axes.legend()
        bottom.plot(1e3 * fit.x, fit.signal - fit.curve, ".", ms=3, color="0.45")
        bottom.axhline(0, color=COLOURS[0], lw=1)
        bottom.set(ylabel="difference")
    axes.set(ylabel=plain(sweep.label, 40))
    bottom.set(xlabel=axis_label(sweep.gate, "mV"))
    return figure
