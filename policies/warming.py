"""Calls each kernel of the walk once, so that the first run is as fast as the rest."""

import numpy as np

from orthogate import extraction
from orthogate.solver import solve_row
from orthogate.strips.peaks import ridges
from orthogate.strips.shapes import profile, projected
from orthogate.strips.tracing import Expected, trace
from policies import geometry


def warm_up(models: str | None = None) -> None:
    extraction.warm_up(models)
    ridge = profile("ridge", np.arange(-20.0, 21.0) / 5).astype(np.complex64)
    ridges(ridge, 5.0)
    image = projected(np.tile(ridge, (10, 1)), 1 + 0j, 1)
    trace(image, Expected("ridge", 5.0, 2.0, 1.0, 5.0, 20.0, (-1.0, 1.0), 30.0, 1.0, (0.0, 1.0)))
    volts = np.ones(2)
    solve_row(0, np.eye(2), volts, volts)
    geometry.virtual_directions(np.eye(2), np.arange(2, dtype=np.int64))
    geometry.room(volts, volts, volts, volts, volts)
    geometry.window(volts, volts, volts, 1.0)
    geometry.farthest(volts, volts, volts)
