"""Kinds of map that labs measure and plain simulations do not show. Each seed draws its own."""

from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import gaussian_filter, gaussian_filter1d, map_coordinates
from scipy.special import expit
from second_simulator import honeycomb

from hal.samples import Sample


def _lines(level: np.ndarray, width: float, steps: bool) -> np.ndarray:
    """A line at each half of `level`: Coulomb peaks, or a sensor's sawtooth."""
    away = level % 1 - 0.5
    return np.tanh(away / width) / 2 - away if steps else np.cosh(away / width) ** -2.0


def _one(slope: float) -> np.ndarray:
    return np.array([[1, slope], [0, 1]])


def curved(seed: int, bend: float = 1.0) -> tuple[Sample, np.ndarray]:
    """One dot or sensor whose slope changes with y, and that slope in each row."""
    rng = np.random.default_rng([seed, 90])
    x, y = np.linspace(0, 1, rng.integers(60, 200)), np.linspace(0, 1, rng.integers(50, 160))
    knee = expit((y - rng.uniform(0.3, 0.7)) / rng.uniform(0.03, 0.12))
    turn = (knee, y, 1 - knee, 1 - y**2)[seed % 4]
    slopes = rng.uniform(0, 0.4) + bend * rng.uniform(0.2, 0.9) * turn
    count = rng.uniform(1.5, 5)
    level = count * (x + cumulative_trapezoid(slopes, y, initial=0)[:, None]) + rng.random()
    width = max(rng.uniform(0.04, 0.2), 1.2 * count / len(x))
    signal = _lines(level, width, seed % 3 == 0 and width < 0.1)
    noise = rng.normal(size=signal.shape) / rng.uniform(8, 50)
    return Sample(x, y, signal + noise, _one(slopes.mean())), slopes


def hum(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """Mains pick-up of height 1. Rows start at even intervals, or when the software is ready."""
    rows, columns = shape
    cycles = rng.uniform(8, min(60, columns / 5))
    starts = rng.uniform(-0.5, 0.5) * rng.choice([0.2, 1]) * np.arange(rows)
    starts += rng.choice([0, 0, 0.03, 1]) * rng.normal(size=rows)
    phase = 2 * np.pi * (cycles * np.arange(columns) / columns + starts[:, None] + rng.random())
    third = rng.choice([0, 0.3]) * (3 * cycles < columns / 2)
    return np.sin(phase) + third * np.sin(3 * phase + rng.uniform(0, 6))


def one_dot_under_hum(seed: int, dot: float = 1.0) -> Sample:
    rng = np.random.default_rng([seed, 91])
    x, y = np.linspace(0, 1, rng.integers(200, 1000)), np.linspace(0, 1, rng.integers(30, 120))
    slope, count = rng.uniform(0.1, 0.7), rng.uniform(0.8, 3)
    level = count * (x - 0.5 + slope * (y[:, None] - 0.5)) + rng.uniform(0.35, 0.65)
    signal = dot * _lines(level, count * rng.uniform(0.005, 0.015), seed % 3 > 0)
    signal = signal + rng.uniform(0, 5) * (x + rng.uniform(0, 0.5) * y[:, None]) ** 2
    signal += rng.uniform(0.1, 1) * hum(signal.shape, rng)
    return Sample(x, y, signal + rng.normal(size=signal.shape) / rng.uniform(4, 20), _one(slope))


def honeycomb_under_hum(seed: int) -> Sample:
    rng = np.random.default_rng([seed, 92])
    shape = int(rng.integers(70, 150)), int(rng.integers(150, 800))
    made = honeycomb(seed, ("steps", "ridges")[seed % 2], shape=shape, cells=rng.uniform(1.5, 3.5))
    return replace(made, signal=made.signal + rng.uniform(0.1, 1) * hum(shape, rng))


def coarse_rows(seed: int) -> Sample:
    """One dot, in a few rows of many points."""
    rng = np.random.default_rng([seed, 93])
    x, y = np.linspace(0, 1, rng.integers(400, 2000)), np.linspace(0, 1, rng.integers(18, 45))
    slope, count = rng.uniform(0.05, 0.5), rng.uniform(2, 8)
    signal = _lines(count * (x + slope * y[:, None]), rng.uniform(0.02, 0.08), seed % 3 == 0)
    noise = rng.normal(size=signal.shape) / rng.uniform(5, 40)
    return Sample(x, y, rng.choice([-1, 1]) * signal + noise, _one(slope))


def merging(seed: int, strongest: float | None = None) -> Sample:
    """A double dot whose tunnel coupling grows with both gates, to this many charging energies."""
    rng = np.random.default_rng([seed, 94])
    kick, cells = rng.uniform(0.1, 0.25), rng.uniform(3, 5)
    g12, g21 = kick + rng.uniform(0.03, 0.2, 2)
    x, y = (np.linspace(0, cells, n) for n in rng.integers(110, 200, 2))
    mu1, mu2 = x + g12 * y[:, None] + rng.random(), g21 * x + y[:, None] + rng.random()
    share = rng.uniform(0.3, 0.7)
    far = (share * x + (1 - share) * y[:, None]) / cells
    strongest = rng.uniform(0.15, 0.4) if strongest is None else strongest
    t = strongest * (far**2 if seed % 2 else np.exp(rng.uniform(2.5, 4) * (far - 1)))
    # The ground state of each number of electrons mixes the ways of sharing them out. In a
    # parabola's lowest band that is a periodic function of the detuning, which is tabulated.
    totals = np.floor((mu1 + mu2) / (1 + kick)) + np.arange(-1, 3)[:, None, None]
    ideal = (totals + (mu1 - mu2) / (1 - kick)) / 2
    places, hops = np.linspace(-0.5, 0.5, 201), np.linspace(0, t.max() + 1e-9, 60)
    away = np.arange(-3, 4) - places[:, None]
    matrices = (1 - kick) * away[..., None] ** 2 * np.eye(7)
    matrices = matrices - hops[:, None, None, None] * (np.eye(7, k=1) + np.eye(7, k=-1))
    band = RegularGridInterpolator((hops, places), np.linalg.eigvalsh(matrices)[..., 0])
    energy = band((t + 0 * ideal, (ideal + 0.5) % 1 - 0.5))
    energy += (1 + kick) * totals**2 / 4 - totals * (mu1 + mu2) / 2
    p = np.exp(-(energy - energy.min(axis=0)) / rng.uniform(0.008, 0.02))
    p /= p.sum(axis=0)
    mean = (p * totals).sum(axis=0)
    signal = 4 * (p * (totals - mean) ** 2).sum(axis=0) if seed % 4 < 3 else mu1 + mu2 / 2 - mean
    noise = rng.normal(size=signal.shape) / rng.uniform(8, 30)
    return Sample(x, y, rng.choice([-1, 1]) * signal + noise, np.array([[1, g12], [g21, 1]]))


def lagging(signal: np.ndarray, pixels: float) -> np.ndarray:
    """Alternate rows are moved each way, as by a slow readout in a sweep to and fro."""
    columns = np.arange(signal.shape[1])
    shifts = pixels / 2 * (-1) ** np.arange(len(signal))
    return np.array(
        [np.interp(columns + by, columns, row) for by, row in zip(shifts, signal, strict=True)]
    )


def _sensed(seed: int, rng: np.random.Generator, **options: object) -> tuple[Sample, float]:
    """A map without noise, with about two lines a family, and a line's width in pixels."""
    shape = int(rng.integers(60, 160)), int(rng.integers(100, 400))
    cells, width = rng.uniform(1.6, 2.4), rng.uniform(0.012, 0.03)
    options = {"mutual": 1.76 * width * rng.uniform(1, 2.5)} | options
    readout = "ridges" if seed % 3 == 2 else "steps"
    made = honeycomb(seed, readout, shape=shape, cells=cells, width=width, snr=1e9, **options)
    return made, 1.76 * width / cells * shape[1]


def _noisy(made: Sample, signal: np.ndarray, rng: np.random.Generator) -> Sample:
    """With white noise, an offset for each row, and charge noise that shakes the rows."""
    columns = np.arange(signal.shape[1])
    shaken = rng.normal(0, rng.uniform(0, 0.002) * len(columns), len(signal))
    signal = np.array(
        [np.interp(columns + by, columns, row) for by, row in zip(shaken, signal, strict=True)]
    )
    noise = rng.normal(size=signal.shape) + rng.uniform(0, 2) * rng.normal(size=(len(signal), 1))
    return replace(made, signal=signal + noise / rng.uniform(12, 50))


def small_kicks(seed: int) -> Sample:
    """Kicks of a line's width or two, one family several times fainter, and lagging rows."""
    rng = np.random.default_rng([seed, 95])
    made, width = _sensed(seed, rng, second=rng.uniform(0.2, 0.5))
    if seed % 2:
        made, width = (
            Sample(made.y, made.x, made.signal.T, made.g[::-1, ::-1]),
            width * len(made.y) / len(made.x),
        )
    return _noisy(made, lagging(made.signal, width * rng.uniform(0.2, 1.5)), rng)


def fading(seed: int) -> Sample:
    """Lagging rows, and a dot whose lines fade out as its barrier closes."""
    rng = np.random.default_rng([seed, 96])
    kick, state = rng.uniform(0.05, 0.25), rng.bit_generator.state
    both, width = _sensed(seed, rng, mutual=kick)
    rng.bit_generator.state = state
    first = _sensed(seed, rng, mutual=kick, second=1e-9)[0]
    along = np.linspace(-1, 1, len(both.x)) * rng.choice([-1, 1])
    along = along + rng.uniform(-0.7, 0.7) * np.linspace(-1, 1, len(both.y))[:, None]
    seen = expit((along + rng.uniform(0, 0.6)) / rng.uniform(0.05, 0.25))
    second = both.signal - first.signal
    if seed % 3 < 2:  # a sensor's steps fade by growing wide
        wide = gaussian_filter(second, np.divide(second.shape, 8), mode="nearest")
        second = wide + seen * (second - wide)
    else:
        second = seen * second
    return _noisy(both, lagging(first.signal + second, width * rng.uniform(0.2, 1.5)), rng)


def sawtooth(seed: int, second: float = 0.15) -> Sample:
    """One line of dot 1, which several lines of a fainter dot 2 kick, under mains pick-up."""
    rng = np.random.default_rng([seed, 97])
    shape, cells = (int(rng.integers(100, 300)), int(rng.integers(300, 1200))), rng.uniform(3, 5)
    kick, width = rng.uniform(0.06, 0.15), rng.uniform(0.008, 0.02)
    # The sweep follows the chain of dot 1's segments, as a lab's virtual gate would.
    g12, g21 = kick * rng.uniform(0.85, 1.15), rng.uniform(0.1, 0.5)
    x, y = np.linspace(-0.4, 0.4, shape[1]), np.linspace(-0.5, 0.5, shape[0]) * cells
    mu1 = x + g12 * y[:, None] + 0.5 + rng.uniform(-0.1, 0.1)
    mu2 = g21 * x + y[:, None] + rng.uniform(-0.5, 0.5)
    n1, n2 = np.indices((2, 11)).reshape(2, -1, 1, 1) - np.array([0, 5]).reshape(2, 1, 1, 1)
    energy = (n1**2 + n2**2) / 2 + kick * n1 * n2 - n1 * mu1 - n2 * mu2
    p = np.exp(-(energy - energy.min(axis=0)) / (width / 2))
    signal = (
        rng.uniform(0.3, 1.5) * x + second * y[:, None] - (p * (n1 + second * n2)).sum(0) / p.sum(0)
    )
    signal += rng.uniform(0.1, 0.6) * hum(shape, rng) + rng.normal(0, 0.02, (shape[0], 1))
    signal += rng.normal(size=shape) / rng.uniform(8, 30)
    return Sample(x, y, signal, np.array([[1, g12], [g21, 1]]))


def roughened(made: Sample, seed: int) -> Sample:
    """With lines that meander and fan out, a sensor that is not linear, and streaks."""
    rng = np.random.default_rng(seed)
    rows, columns = made.signal.shape
    t, u = np.indices((rows, columns)).astype(float)
    meander = gaussian_filter1d(rng.normal(size=rows), rng.uniform(1, 4))
    meander *= rng.uniform(0, 0.004) * columns / meander.std()
    fan = 2 * rng.uniform(-0.03, 0.03, (2, 1, 1)) * (t / rows - 0.5) * (u / columns - 0.5)
    places = [t + rows * fan[1], u + meander[:, None] + columns * fan[0]]
    signal = map_coordinates(made.signal, places, order=1, mode="nearest")
    flank = (signal - signal.mean()) / np.ptp(signal) * rng.uniform(0.5, 2)
    signal = np.sin(flank + rng.uniform(-0.5, 0.5)) * np.ptp(signal)
    streaks = gaussian_filter1d(rng.normal(size=t.shape), rng.uniform(2, 20), axis=1)
    signal += streaks * rng.uniform(0, 0.25) + rng.normal(size=t.shape) * rng.uniform(0, 0.08)
    return replace(made, signal=signal)


def one_cell(seed: int, snr: float, second: float = 1.0) -> Sample:
    """One charge state, as a held sensor shows it in virtual gates that are a little wrong."""
    rng = np.random.default_rng([seed, 98])
    axis, (g12, g21) = np.linspace(-0.75, 0.75, 64), rng.uniform(-0.2, 0.2, 2)
    mu1 = axis + g12 * axis[:, None] + rng.uniform(-0.06, 0.06)
    mu2 = g21 * axis + axis[:, None] + rng.uniform(-0.06, 0.06)
    kick = rng.uniform(0.03, 0.3) * bool(second)
    n1, n2 = np.indices((3, 3)).reshape(2, -1, 1, 1) - 1
    energy = (n1**2 + n2**2) / 2 + kick * n1 * n2 - n1 * mu1 - n2 * mu2
    p = np.exp(-(energy - energy.min(axis=0)) / rng.uniform(0.005, 0.015))
    signal = (p * (n1 + second * rng.uniform(0.5, 1) * n2)).sum(axis=0) / p.sum(axis=0)
    noise = rng.normal(size=signal.shape) + rng.choice([0, 0.3]) * rng.normal(size=(64, 1))
    return Sample(axis, axis, signal + noise / snr, np.array([[1, g12], [g21, 1]]))
