"""From one sweep across a transition to its width: a temperature, a lever arm or a tunnel coupling.

A charge sensor shows a step, and a resonator shows its derivative, a peak. Either lies on a sloping
background. The fits are in the sweep's unit, and raise `Refused` unless it shows one transition.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import uniform_filter1d
from scipy.optimize import least_squares

from orthogate.arrays import Floats
from orthogate.extraction.result import Refused

Shape = Literal["step", "peak"]
Line = Callable[[Floats, float], Floats]  # of the distance from the middle, and a width

FEWEST = 16  # points; a fit has five parameters, and the rest must give the noise
FULL_WIDTH = 3.5255  # kT: a thermal peak at half its height, and a step from 15 % to 85 %
SEEN = 36.0  # χ² that a transition must explain: 6σ, since it is looked for everywhere
SECOND = 25.0  # the same for a second one, which only ever leads to a refusal
SMALL = 0.15  # of the first one's height: a lower second step is taken as background
ROUGH = 0.1  # of the height: the rms beyond the noise that a fit may leave
RESOLVED = 9.0  # χ² by which t must beat no coupling at all: 3σ
SHARPEST = 0.7  # of the thermal width: a lever arm and a temperature are seldom off by more
SEARCHED = 400  # points, to which a long sweep is averaged while the transition is looked for

REASONS = {
    "no_step": "The sweep shows no transition above its noise. Centre it on one, put the sensor on "
    "its flank, or average longer.",
    "two_steps": "The sweep shows more than one transition. Keep only the part round one of them.",
    "cut_off": "The sweep does not reach the background on both sides of the transition. Centre "
    "it, and make it wider.",
    "coarse": "Fewer than three points lie on the transition. Take smaller steps. If it stays "
    "abrupt, the dot latches: sweep more slowly.",
    "other_shape": "The sweep does not have the shape of one transition on a straight background. "
    "Look at it for further transitions, a charge jump or a sensor that left its flank.",
    "too_sharp": "The step is sharper than this temperature allows. Check the lever arm, the "
    "temperature and the sweep's unit. If they are right, the dots latch: sweep more slowly.",
}


@dataclass(frozen=True, eq=False)
class Transition:
    """What both fits give. `signal` and `curve` follow `x`, which rises."""

    shape: Shape
    centre: float
    height: float  # of the step toward higher x, or of the peak
    x: Floats
    signal: Floats  # real: I + iQ is turned onto the direction in which it changes most
    curve: Floats


@dataclass(frozen=True, eq=False)
class Addition(Transition):
    width: float  # kT over the lever arm, in the unit of x
    sigma: float


@dataclass(frozen=True, eq=False)
class Polarisation(Transition):
    t: float | None  # half the gap; None where the temperature or the noise hides it
    sigma: float | None
    bound: float  # t lies below this, at 2σ
    by_kt: float  # d ln t / d ln kT, to carry an error of the temperature or of the lever arm


def fit_addition(
    x: ArrayLike, signal: ArrayLike, sigma: ArrayLike | None = None, *, shape: Shape | None = None
) -> Addition:
    """Fit a Fermi step or a 1/cosh² peak; without `shape`, whichever fits better.

    `sigma` is each point's noise. Only its ratios count: the error bar comes from the scatter.
    """
    sweep = _Sweep.of(x, signal, sigma)
    shapes: list[Shape] = [shape] if shape else ["step", "peak"]
    fits = {one: sweep.best(partial(_thermal, one), sweep.widths) for one in shapes}
    shape = min(fits, key=lambda one: fits[one].misfit)
    fit = fits[shape]
    _judge(sweep, fit, FULL_WIDTH * fit.width)
    return Addition(shape, *sweep.shown(fit), fit.width, sweep.error(fit))


def fit_polarisation(
    detuning: ArrayLike,
    signal: ArrayLike,
    kt: float,
    sigma: ArrayLike | None = None,
    *,
    shape: Shape | None = None,
) -> Polarisation:
    """Fit the charge that hops between two dots (DiCarlo et al., 2004), or its derivative.

    `detuning`, `kt` and the result are in one unit of energy. The rest is as in `fit_addition`.
    """
    if not 0 < kt < np.inf:
        raise ValueError(f"kt must be a positive energy, not {kt}.")
    sweep = _Sweep.of(detuning, signal, sigma)
    shapes: list[Shape] = [shape] if shape else ["step", "peak"]
    # A thermal line of free width shows whether there is one transition, even if kt is wrong.
    free = {one: sweep.best(partial(_thermal, one), sweep.widths) for one in shapes}
    shape = min(free, key=lambda one: free[one].misfit)
    thermal, line = free[shape], partial(_hopped, shape, kt)
    if thermal.width + 4 * sweep.error(thermal) < SHARPEST * kt:
        _judge(sweep, thermal, FULL_WIDTH * thermal.width)
        raise Refused("too_sharp", REASONS["too_sharp"])
    fit = sweep.refined(line, [thermal.centres[0]], thermal.width)
    _judge(sweep, fit, FULL_WIDTH * thermal.width)

    def worse(t: float) -> float:
        return (sweep.refined(line, fit.centres, t, held=True).misfit - fit.misfit) / fit.variance

    if fit.width < kt or worse(0.0) < RESOLVED:
        bound = max(fit.width, kt)  # below kT, the width tells more of the temperature than of t
        while worse(bound) < 4 and bound < sweep.span:
            bound *= 1.05
        return Polarisation(shape, *sweep.shown(fit), None, None, bound, 0.0)
    error = sweep.error(fit)
    warmer = sweep.refined(partial(_hopped, shape, 1.01 * kt), fit.centres, fit.width)
    by_kt = (warmer.width / fit.width - 1) / 0.01
    return Polarisation(shape, *sweep.shown(fit), fit.width, error, fit.width + 2 * error, by_kt)


def _thermal(shape: Shape, x: Floats, kt: float) -> Floats:
    moved = np.tanh(x / (2 * kt))
    return moved / 2 if shape == "step" else 1 - moved**2


def _hopped(shape: Shape, kt: float, detuning: Floats, t: float) -> Floats:
    gap = np.hypot(detuning, 2 * max(t, 1e-6 * kt))
    pure, cold = detuning / gap, np.tanh(gap / (2 * kt))
    if shape == "step":
        return pure * cold / 2
    slope = (1 - pure**2) * cold / gap + pure**2 * (1 - cold**2) / (2 * kt)
    return slope * (2 * t / np.tanh(t / kt) if t > 1e-6 * kt else 2 * kt)


@dataclass(frozen=True, eq=False)
class _Fit:
    line: Line
    centres: list[float]
    width: float
    heights: Floats
    left: Floats  # the weighted residuals

    @property
    def misfit(self) -> float:
        return float(self.left @ self.left)

    @property
    def variance(self) -> float:
        """Of a point, times the number of neighbours that share its noise, as behind a filter."""
        count = len(self.left)
        power = np.abs(np.fft.rfft(self.left, 2 * count)) ** 2
        alike = np.fft.irfft(power)[1 : count // 4] / (self.misfit or 1.0)
        shared = 1 + 2 * (alike * np.cumprod(alike > 0)).sum()
        return float(max(self.misfit, 1e-12) * shared / (count - 4 - len(self.centres)))


@dataclass(frozen=True, eq=False)
class _Sweep:
    x: Floats
    signal: Floats
    weights: Floats  # scaled so that the weighted signal varies by 1
    background: Floats  # [point, 2]: the weighted straight lines, orthonormal

    @classmethod
    def of(cls, x: ArrayLike, signal: ArrayLike, sigma: ArrayLike | None) -> "_Sweep":
        at, values = np.asarray(x, dtype=np.float64), np.asarray(signal)
        noise = np.asarray(1.0 if sigma is None else sigma, dtype=np.float64)
        if at.ndim != 1 or values.shape != at.shape or noise.shape not in ((), at.shape):
            raise ValueError(
                f"A sweep needs one signal, and one sigma if any, for each x. Their shapes are "
                f"{values.shape}, {noise.shape} and {at.shape}."
            )
        if (noise <= 0).any():
            raise ValueError("sigma must be positive. Give NaN to leave a point out.")
        noise = np.broadcast_to(noise, at.shape)
        known = np.flatnonzero(np.isfinite(at) & np.isfinite(values) & np.isfinite(noise))
        known = known[np.argsort(at[known], kind="stable")]
        at, values, noise = at[known], values[known], noise[known]
        if (distinct := len(np.unique(at))) < FEWEST:
            raise ValueError(f"The sweep has {distinct} points, and a fit needs {FEWEST}.")
        if np.iscomplexobj(values):
            smooth = uniform_filter1d(values - values.mean(), len(values) // 32 + 1)
            values = (values * np.exp(-0.5j * np.angle((smooth**2).sum()))).real
        values = values.astype(np.float64)
        return cls.weighted(at, values, noise.min() / noise / (values.std() or 1.0))

    @classmethod
    def weighted(cls, x: Floats, signal: Floats, weights: Floats) -> "_Sweep":
        straight = np.column_stack([weights, weights * (x - x.mean()) / np.ptp(x)])
        return cls(x, signal, weights, np.linalg.qr(straight)[0])

    @property
    def span(self) -> float:
        return float(self.x[-1] - self.x[0])

    @property
    def widths(self) -> Floats:
        """Those at which a search starts."""
        return self.span * np.geomspace(0.5 / min(len(self.x), SEARCHED), 0.1, 7)

    def flattened(self, values: Floats) -> Floats:
        """Weighted, and without a straight line, along the last axis."""
        values = values * self.weights
        return values - values @ self.background @ self.background.T

    def solved(self, line: Line, centres: list[float], width: float) -> _Fit:
        lines = self.flattened(line(self.x - np.array(centres)[:, None], width))
        signal = self.flattened(self.signal)
        heights = np.linalg.lstsq(lines.T, signal)[0].astype(np.float64)
        return _Fit(line, centres, width, heights, signal - heights @ lines)

    def refined(self, line: Line, centres: list[float], width: float, held: bool = False) -> _Fit:
        """The best fit near this one. The heights and the background are solved for exactly."""

        def fit(free: Floats) -> _Fit:
            moved = np.clip(centres + free[: len(centres)] * self.span / 10, *self.x[[0, -1]])
            wide = width if held else min(width * np.exp(np.clip(free[-1], -12, 12)), self.span)
            return self.solved(line, moved.tolist(), float(wide))

        start = np.zeros(len(centres) + (not held))
        found = least_squares(
            lambda free: fit(free).left, start, max_nfev=40, ftol=1e-7, gtol=1e-12
        )
        return fit(found.x)

    def best(self, line: Line, widths: Floats, beside: _Fit | None = None) -> _Fit:
        """Look everywhere for a transition, or for one more `beside` that of a fit."""
        starts = np.arange(0, len(self.x), -(-len(self.x) // SEARCHED))
        mass = np.add.reduceat(self.weights**2, starts)
        x, signal = (
            np.add.reduceat(self.weights**2 * values, starts) / mass
            for values in (self.x, self.signal)
        )
        coarse, first = _Sweep.weighted(x, signal, np.sqrt(mass)), beside.centres if beside else []
        signal, candidates = coarse.flattened(signal), []
        for width in widths:
            lines, explained = coarse.flattened(line(x - x[1:-1:2, None], width)), 0.0
            for centre in first:
                known = coarse.flattened(line(x - centre, width))
                known /= np.linalg.norm(known) or 1.0
                lines, explained = (
                    lines - np.outer(lines @ known, known),
                    float(known @ signal) ** 2,
                )
            gains = (lines @ signal) ** 2 / ((lines**2).sum(axis=1) + 1e-9 * mass.sum())
            candidates.append((explained + gains.max(), x[1:-1:2][gains.argmax()], width))
        _, centre, width = max(candidates)
        return self.refined(line, [*first, float(centre)], width)

    def error(self, fit: _Fit) -> float:
        """Of the width, with the centre, the height and the background free."""
        away, nudge = self.x - fit.centres[0], 1e-4 * fit.width
        here = fit.line(away, fit.width)
        moved, wider = fit.line(away + nudge, fit.width), fit.line(away, fit.width + nudge)
        *others, own = self.flattened(
            np.array([here, (moved - here) * 1e4, (wider - here) / nudge])
        )
        own = own - np.linalg.lstsq(np.transpose(others), own)[0] @ others
        return float(np.sqrt(fit.variance) / (np.linalg.norm(own * fit.heights[0]) or 1e-300))

    def shown(self, fit: _Fit) -> tuple[float, float, Floats, Floats, Floats]:
        curve = self.signal - fit.left / self.weights
        return fit.centres[0], float(fit.heights[0]), self.x, self.signal, curve


def _judge(sweep: _Sweep, fit: _Fit, full_width: float) -> None:
    """Raise `Refused`, unless this fit is of one whole transition."""
    flat, centre = sweep.flattened(sweep.signal), fit.centres[0]
    # Two steps can pass for one wide one, or for a slope with a small step against it.
    close, quarters = fit.width / 2, sweep.x[0] + sweep.span * np.array([0.3, 0.7])
    twos = [
        sweep.best(fit.line, np.append(sweep.widths, fit.width), beside=fit),
        sweep.refined(fit.line, [centre - close * 2, centre + close * 2], close),
        sweep.refined(partial(_thermal, "step"), quarters.tolist(), sweep.span / 40),
    ]
    two = min(twos, key=lambda one: one.misfit)
    low, high = np.sort(np.abs(two.heights))
    apart = abs(two.centres[1] - two.centres[0]) > FULL_WIDTH * two.width
    noise = np.diff(fit.left, 2).var() / 6
    unexplained = fit.left.var() - noise * (1 + 6 / np.sqrt(len(fit.left)))
    faults = {
        "two_steps": apart
        and low > SMALL * high
        and fit.misfit - two.misfit > SECOND * two.variance,
        "no_step": flat @ flat - fit.misfit < SEEN * min(fit.variance, max(4 * noise, 1e-12)),
        "cut_off": min(centre - sweep.x[0], sweep.x[-1] - centre) < full_width,
        "other_shape": unexplained > (ROUGH * fit.heights[0]) ** 2 * (sweep.weights**2).mean()
        or flat @ flat - fit.misfit < SEEN * fit.variance,
        "coarse": len(np.unique(sweep.x[np.abs(sweep.x - centre) < 0.75 * full_width])) < 3,
    }
    for reason, found in faults.items():
        if found:
            raise Refused(reason, REASONS[reason])
