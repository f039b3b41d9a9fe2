"""Read a map again without a fault of the scan: mains pick-up, or a lag between alternate rows.

Real lines can look like either fault, so the map is first read as it is.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from orthogate.alternate_rows import alternates, straightened
from orthogate.arrays import Floats
from orthogate.extraction.cleaning.hum import without_hum
from orthogate.extraction.result import NOTES, Fit, Refused

Read = Callable[[np.ndarray], Fit]
Axes = tuple[Floats, Floats]

SHORT = 0.3  # of the wave's stripes: shorter lines beneath them may be speckle
CLEAR = 0.003  # an error bar in G that neither fault leaves
BETTER = 0.8  # what is left of the error bar if the wave really was in the way
EVEN = 0.7  # of the wave's spread: what it varies by along a segment that follows its stripes
FEW = 0.3  # of the stripes; a fit of real lines that make the wave holds most of them
SINGLE = 1.2  # lines side by side; with so few, stripes may stand in for the other dot's lines
OTHER = 4.0  # error bars by which two slopes differ, if they are those of different lines


def two_dots(read: Read, axes: Axes, values: np.ndarray) -> Fit:
    """The fit of the map, or of the mended map if that is better. Raises Refused."""
    try:
        fit = read(values)
    except Refused as refusal:
        return _rescued(read, values, refusal)
    vague = _vagueness(fit) > CLEAR
    if not vague and min(_abreast(fit, dot, axes) for dot in (0, 1)) > SINGLE:
        return fit
    rest, lag = without_hum(values), list[str]()
    if vague and (alternates(values) or alternates(values.T)):
        straight = _in_line(values if rest is None else rest, lag)
        if lag:  # it draws short lines along the rows, which can pass for those of a second dot
            return _prefaced(read(straight), lag if rest is None else [NOTES["hum"], *lag])
    if rest is not None and _rests_on_stripes(fit, axes, values, rest):
        return _prefaced(read(rest), [NOTES["hum"]])
    quiet = _noted(read, rest, [NOTES["hum"]]) if vague else None
    return quiet if quiet and _vagueness(quiet) < BETTER * _vagueness(fit) else fit


def one_dot(read: Read, values: np.ndarray) -> Fit:
    """The same for one family. An even wave is its lines only if the map shows nothing else."""
    try:
        fit = read(values)
    except Refused as refusal:
        return _rescued(read, values, refusal)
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


def _abreast(fit: Fit, dot: int, axes: Axes) -> float:
    """How many of the dot's segments a sweep of its own gate crosses, on average."""
    other = 1 - dot
    spans = (abs(one.end[other] - one.start[other]) for one in fit.segments if one.dot == dot)
    return float(sum(spans) / (axes[other][-1] - axes[other][0]))


def _rests_on_stripes(fit: Fit, axes: Axes, values: np.ndarray, rest: np.ndarray) -> bool:
    """Whether a dot's segments follow the wave's stripes, but are too few to be their cause."""
    wave = np.subtract(values, rest, out=np.zeros_like(values), where=np.isfinite(values))
    for dot in (0, 1):
        ends = np.array([(one.start, one.end) for one in fit.segments if one.dot == dot])
        points = np.linspace(ends[:, 0], ends[:, 1]).T
        columns, rows = map(np.searchsorted, (axis[:-1] for axis in axes), points)
        follows = wave[rows, columns].std(axis=1).mean() < EVEN * wave.std()
        stripes = np.diff(wave.real > 0, axis=1 - dot).sum(axis=1 - dot).mean() / 2
        if follows and _abreast(fit, dot, axes) < FEW * stripes:
            return True
    return False


def _in_line(values: np.ndarray, notes: list[str]) -> np.ndarray:
    return straightened(straightened(values, notes).T, notes).T


def _rescued(read: Read, values: np.ndarray, refusal: Refused) -> Fit:
    """The fit of a refused map once it is mended. Raises that refusal if there is none."""
    if refusal.reason not in ("no_data", "too_small") and (mended := _mended(read, values)):
        return mended
    raise refusal


def _mended(read: Read, values: np.ndarray) -> Fit | None:
    notes: list[str] = []
    if (quiet := without_hum(values)) is not None:
        values, notes = quiet, [NOTES["hum"]]
    values = _in_line(values, notes)
    return _noted(read, values if notes else None, notes)


def _noted(read: Read, values: np.ndarray | None, notes: list[str]) -> Fit | None:
    if values is not None:
        with suppress(Refused):
            return _prefaced(read(values), notes)
    return None


def _prefaced(fit: Fit, notes: list[str]) -> Fit:
    return replace(fit, notes=(*notes, *fit.notes))
