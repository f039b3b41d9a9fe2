"""How G varies from one map, or one device, to the next."""

from itertools import takewhile
from pathlib import PurePath

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from orthogate.plots.labels import COLOURS, ENTRIES, plain, with_error

NAMED = 40  # maps; more are numbered, as their names would not fit


def variation_figure(fitted: list[tuple[str, ArrayLike, ArrayLike]], total: int) -> Figure:
    """From the (name, g, sigma) of those among `total` maps that gave a fit."""
    count = len(fitted)
    figure = Figure((11, 2.5 + 0.2 * min(max(count, 10), NAMED)), layout="constrained")
    figure.suptitle(f"G of {count} of {total} maps; the band is one standard deviation")
    if not count:
        return figure
    names, g, sigma = zip(*fitted, strict=True)
    panels, rows = figure.subplots(1, 2, sharey=True), np.arange(1, count + 1)
    for dot, axes in enumerate(panels):
        values, errors = (np.array(matrices)[:, dot, 1 - dot] for matrices in (g, sigma))
        axes.errorbar(values, rows, xerr=errors, fmt="o", ms=4, color=COLOURS[dot])
        axes.set(xlabel=ENTRIES[dot])
        axes.grid(axis="y", color="0.92")
        if count > 1:
            mean, spread = values.mean(), values.std(ddof=1)
            axes.axvline(mean, color=COLOURS[dot], lw=1)
            axes.axvspan(mean - spread, mean + spread, color=COLOURS[dot], alpha=0.12, lw=0)
            axes.set_title(f"{ENTRIES[dot]} = {with_error(mean, spread)}")
    if count <= NAMED:
        parts = [PurePath(name).parts for name in names]
        folders = zip(*(one[:-1] for one in parts), strict=False)
        shared = sum(1 for _ in takewhile(lambda level: len(set(level)) == 1, folders))
        panels[0].set_yticks(rows, [plain("/".join(one[shared:]), 40) for one in parts], size=9)
    else:
        panels[0].set(ylabel="fitted map, in the order of the table")
    panels[0].invert_yaxis()
    return figure
