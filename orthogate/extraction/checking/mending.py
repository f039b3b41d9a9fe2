"""Read a map again without a fault of the scan: mains pick-up, or a lag between alternate rows.

Real lines can look like either fault, so the map is first read as it is.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from orthogate.alternate_rows import straightened
from orthogate.arrays import Floats
from orthogate.extraction.cleaning.hum import FEWEST, without_hum
from orthogate.extraction.result import NOTES, Fit, Refused

Read = Callable[[np.ndarray], Fit]

SHORT = 0.3  # of the wave's stripes: shorter lines beneath them may be speckle
CLEAR = 0.003  # an error bar in G that neither fault leaves
BETTER = 0.8  # what is left of the error bar if the wave really was in the way
EVEN = 0.5  # of the wave's spread: what it varies by along a segment that follows its stripes
OTHER = 4.0  # error bars by which two slopes differ, if they are those of different lines


def two_dots(read: Read, axes: tuple[Floats, Floats], values: np.ndarray) -> Fit:
    """The fit of the map, or of the mended map if that is better. Raises Refused."""
    try:
        fit = read(values)
    except Refused as refusal:
        if refusal.reason not in ("no_data", "too_small") and (mended := _mended(read, values)):
            return mended
        raise
    if _vagueness(fit) <= CLEAR:
        return fit
    rest, lag = without_hum(values), list[str]()
    straight = _in_line(values if rest is None else rest, lag)
    if lag:  # it draws short lines along the rows, which can pass for those of a second dot
        fit = read(straight)
        return replace(fit, notes=(*[NOTES["hum"]] * (rest is not None), *lag, *fit.notes))
    if quiet := _noted(read, rest, [NOTES["hum"]]):
        return quiet if _vagueness(quiet) < BETTER * _vagueness(fit) else fit
    if rest is not None:
        wave = np.subtract(values, rest, out=np.zeros_like(values), where=np.isfinite(values))
        if any(_on_a_few_stripes(fit, dot, axes, wave) for dot in (0, 1)):
            raise Refused("unresolved")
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


def _on_a_few_stripes(fit: Fit, dot: int, axes: tuple[Floats, Floats], wave: np.ndarray) -> bool:
    """Whether the dot's segments follow the wave's stripes, but are too few to be their cause."""
    ends = np.array([(one.start, one.end) for one in fit.segments if one.dot == dot])
    if np.abs(ends[:, 1] - ends[:, 0])[:, 1 - dot].sum() > FEWEST / 2 * np.ptp(axes[1 - dot]):
        return False
    points = np.linspace(ends[:, 0], ends[:, 1]).T
    columns, rows = (np.searchsorted(axis[:-1], at) for axis, at in zip(axes, points, strict=True))
    return bool(wave[rows, columns].std(axis=1).mean() < EVEN * wave.std())


def _in_line(values: np.ndarray, notes: list[str]) -> np.ndarray:
    return straightened(straightened(values, notes).T, notes).T


def _mended(read: Read, values: np.ndarray) -> Fit | None:
    notes: list[str] = []
    if (quiet := without_hum(values)) is not None:
        values, notes = quiet, [NOTES["hum"]]
    values = _in_line(values, notes)
    return _noted(read, values if notes else None, notes)


def _noted(read: Read, values: np.ndarray | None, notes: list[str]) -> Fit | None:
    if values is not None:
        with suppress(Refused):
            fit = read(values)
            return replace(fit, notes=(*notes, *fit.notes))
    return None
