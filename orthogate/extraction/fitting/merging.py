"""Two dots that merge into one toward a side of the map, as the barrier between them opens.

Tunnelling rounds the corners there, and turns both dots' lines toward each other. Only the other
side of the map shows how the gates act on each dot.
"""

from dataclasses import replace
from math import hypot

import numpy as np

from orthogate.arrays import Floats
from orthogate.extraction.fitting.line_fit import CORE
from orthogate.extraction.fitting.pooling import Pooled, pool
from orthogate.extraction.tracing.families import Family, ends_of
from orthogate.extraction.tracing.segments import SLOPE

FEWEST = 5  # pieces of each family, to show a trend
TURNED = 0.06  # the least change in each family's slope; capacitances change it by less
STEADY = 0.6  # the correlation of each family's slopes with the way to the merged side
ROUNDED = 2.0  # standard errors by which the pieces' cores must lean less than their ends there
KEPT = 0.3  # the share of the pieces that is read
LEFT = 0.5  # of the trend within those pieces: what they may still be off by


def weakly_coupled(
    families: tuple[Family, Family], fits: tuple[Pooled, Pooled]
) -> tuple[Pooled, Pooled] | None:
    """Both fits from the side where the dots couple least, or None if they do not merge."""
    leans = [-fit.pieces[:, SLOPE] for fit in fits]
    if any(len(lean) < FEWEST or np.ptp(lean) < TURNED for lean in leans):
        return None
    # In a turned view a greater lean is one toward the diagonal only for dot 2.
    signs = [1 if family.view.turned == dot else -1 for dot, family in enumerate(families)]
    leans = [sign * (lean - lean.mean()) for sign, lean in zip(signs, leans, strict=True)]
    places = [ends_of(a.view, b.pieces).mean(axis=1) for a, b in zip(families, fits, strict=True)]
    places = [place - place.mean(axis=0) for place in places]
    gradient = np.linalg.lstsq(np.vstack(places), np.concatenate(leans))[0]
    trends = [place @ gradient for place in places]
    for trend, lean in zip(trends, leans, strict=True):
        if np.ptp(trend) < TURNED or np.corrcoef(trend, lean)[0, 1] < STEADY:
            return None
    cores = np.concatenate([signs[dot] * fits[dot].pieces[trends[dot] > 0, CORE] for dot in (0, 1)])
    if np.median(cores) < ROUNDED * np.median(abs(cores - np.median(cores))) / len(cores) ** 0.5:
        return None
    return _lowest(families[0], fits[0], trends[0]), _lowest(families[1], fits[1], trends[1])


def _lowest(family: Family, fit: Pooled, trend: Floats) -> Pooled:
    kept = np.argsort(trend)[: max(2, round(KEPT * len(trend)))]
    width = max(family.width, 0.4 * family.scale)
    low = pool(fit.pieces[kept], width, family.spacing, family.view.turned)
    left = LEFT * (np.mean(trend[kept]) - trend.min() + np.ptp(trend) / len(trend))
    return replace(low, sigma=hypot(low.sigma, left / (1 + low.slope**2)))
