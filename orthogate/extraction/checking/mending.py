"""Read a map again without a fault of the scan: mains pick-up, or a lag between alternate rows.

Real lines can look like either fault, so the map is first read as it is.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from orthogate.alternate_rows import straightened
from orthogate.extraction.cleaning.hum import without_hum
from orthogate.extraction.result import NOTES, Fit, Refused

Read = Callable[[np.ndarray], Fit]

SHORT = 0.3  # of the wave's stripes: shorter lines beneath them may be speckle
CLEAR = 0.003  # an error bar in G that neither fault leaves
BETTER = 0.8  # what is left of the error bar if the wave really was in the way
OTHER = 4.0  # error bars by which two slopes differ, if they are those of different lines


def two_dots(read: Read, values: np.ndarray) -> Fit:
    """The fit of the map, or of the mended map if that is better. Raises Refused."""
    try:
        fit = read(values)
    except Refused as refusal:
        if refusal.reason not in ("no_data", "too_small") and (mended := _mended(read, values)):
            return mended
        raise
    if _vagueness(fit) <= CLEAR:
        return fit
    if quiet := _noted(read, without_hum(values), [NOTES["hum"]]):
        return quiet if _vagueness(quiet) < BETTER * _vagueness(fit) else fit
    notes: list[str] = []
    values = straightened(values, notes)
    # Lagging rows draw short lines along the rows, which can pass for those of a second dot.
    if notes:
        fit = read(values)
        return replace(fit, notes=(*notes, *fit.notes))
    return fit


def one_dot(read: Read, values: np.ndarray) -> Fit:
    """The same for one family. An even wave is its lines only if the map shows nothing else."""
    try:
        fit = read(values)
    except Refused as refusal:
        if refusal.reason not in ("no_data", "too_small") and (mended := _mended(read, values)):
            return mended
        raise
    if (rest := without_hum(values)) is None:
        return fit
    quiet = _noted(read, rest, [NOTES["hum"]])
    if quiet is None or _longest(quiet) < SHORT * _longest(fit):
        return replace(fit, notes=(*fit.notes, NOTES["wave"]))
    other = abs(quiet.g - fit.g).max() > OTHER * quiet.sigma.max()
    return quiet if other or quiet.sigma.max() < BETTER * fit.sigma.max() else fit


def _vagueness(fit: Fit) -> float:
    """The geometric mean of both error bars, in which the axes' units cancel."""
    return float(fit.sigma[0, 1] * fit.sigma[1, 0]) ** 0.5


def _longest(fit: Fit) -> float:
    return max(abs(one.end[1] - one.start[1]) for one in fit.segments)


def _mended(read: Read, values: np.ndarray) -> Fit | None:
    notes: list[str] = []
    if (quiet := without_hum(values)) is not None:
        values, notes = quiet, [NOTES["hum"]]
    values = straightened(straightened(values, notes).T, notes).T
    return _noted(read, values if notes else None, notes)


def _noted(read: Read, values: np.ndarray | None, notes: list[str]) -> Fit | None:
    if values is not None:
        with suppress(Refused):
            fit = read(values)
            return replace(fit, notes=(*notes, *fit.notes))
    return None
