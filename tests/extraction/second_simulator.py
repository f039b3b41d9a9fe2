"""A double dot that shares no code with the emulator, and the faults of real scans."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from scipy.signal import lfilter

from hal.samples import Sample


def honeycomb(
    seed: int,
    readout: str = "ridges",
    *,
    shape: tuple[int, int] = (160, 160),
    cells: float = 3.0,
    mutual: float | None = None,
    width: float = 0.02,
    snr: float = 10.0,
    interdot: float = 0.0,
    virtual: float | None = None,
    second: float = 1.0,
    jump: float = 0.0,
    centred: bool = False,
) -> Sample:
    """A map of seeded capacitances. Energies are in charging energies, and `width` is 2kT.

    `second` is dot 2's signal over dot 1's, or 0 for a map without dot 2. `virtual` is the error
    of the virtual gates to scan in. `jump` shifts the dots' potentials part of the way up.
    """
    rng = np.random.default_rng([seed, 77])
    kick = rng.uniform(0.1, 0.35) if mutual is None else mutual
    g12, g21 = np.minimum(kick + rng.uniform(0.03, 0.22, 2), 0.65)
    if virtual is not None:
        g12, g21 = rng.uniform(-virtual, virtual, 2)
    spans = cells * rng.uniform(0.9, 1.1, 2)
    x, y = (np.linspace(-0.5, 0.5, n) * span for n, span in zip(shape[::-1], spans, strict=True))
    start = (1 + kick) / 2 + rng.uniform(-0.08, 0.08, 2) if centred else rng.uniform(0, 1.3, 2)
    late = jump * (y[:, None] > rng.uniform(-0.3, 0.3) * spans[1])
    mu1 = x + g12 * y[:, None] + start[0] + late
    mu2 = g21 * x + y[:, None] + start[1] + 0.6 * late
    if not second:
        kick, mu2 = 0.0, 0 * mu2
    low1 = np.floor((mu1 - kick * mu2) / (1 - kick**2))
    low2 = np.floor((mu2 - kick * mu1) / (1 - kick**2))
    n1 = low1 + np.array([0, 1, 0, 1])[:, None, None]
    n2 = low2 + np.array([0, 0, 1, 1])[:, None, None]
    energy = (n1**2 + n2**2) / 2 + kick * n1 * n2 - n1 * mu1 - n2 * mu2
    p = np.exp(-(energy - energy.min(axis=0)) / (width / 2))
    p /= p.sum(axis=0)

    def line(a: int, b: int) -> np.ndarray:
        return 4 * p[a] * p[b] / (p[a] + p[b] + 1e-300)

    first, other, between = line(0, 1) + line(2, 3), line(0, 2) + line(1, 3), line(1, 2)
    charge = (p * n1).sum(axis=0) + 0.6 * second * (p * n2).sum(axis=0)
    plane = rng.uniform(0.3, 1.5) * x + rng.uniform(0.3, 1.5) * y[:, None]
    ground = np.tanh(plane / cells * 3)
    if readout == "ridges":
        signal = first + second * other + interdot * between + 2 * ground
    elif readout == "two_phases":
        signal = first + 1j * second * other + ground
    elif readout == "steps":
        signal = plane - charge
    elif readout == "peak":  # a sensor that crosses its own Coulomb peak
        signal = 4 / (1 + ((2 * plane - charge) / 3 + rng.uniform(-1, 1)) ** 2)
    else:  # transport: bright triple points, faint lines between them, more current as gates open
        signal = 0.3 * (first + second * other) + 27 * p[1] * p[2] * (p[0] + p[3])
        signal = 3 * signal * np.exp(plane / cells)
    noise = rng.normal(size=(2, *shape)) / snr
    signal = signal + (noise[0] + 1j * noise[1] if readout == "two_phases" else noise[0])
    return Sample(x, y, signal * rng.choice([-1, 1]), np.array([[1, g12], [g21, 1]]))


def pinch_off(seed: int) -> Sample:
    """Two barriers in series, with resonances near the edge of each."""
    rng = np.random.default_rng([seed, 78])
    x = y = np.linspace(0, 1, int(rng.integers(80, 200)))
    current = np.ones((len(y), len(x)))
    for own, other in ((x, y[:, None]), (y[:, None], x)):
        opening = own + rng.uniform(0, 0.3) * (other - 0.5) - rng.uniform(0.25, 0.6)
        edge = 1 + np.tanh(opening / rng.uniform(0.008, 0.05))
        for at in rng.uniform(-0.05, 0.2, rng.integers(0, 3)):
            edge = edge + rng.uniform(0.1, 0.6) / np.cosh((opening - at) / 0.012) ** 2
        current = current * edge
    noise = rng.normal(size=current.shape) * 10 ** rng.uniform(-3, -1)
    return Sample(x, y, (current + noise) * rng.choice([-1e-9, 1e-9]), np.eye(2))


def any_honeycomb(seed: int) -> Sample:
    """A map of each readout in turn, with its size, line width and noise drawn too."""
    rng = np.random.default_rng([seed, 82])
    return honeycomb(
        seed,
        ("ridges", "two_phases", "steps", "peak", "transport")[seed % 5],
        shape=tuple(rng.integers(100, 250, 2)),
        cells=rng.uniform(1.5, 5),
        width=rng.uniform(0.01, 0.03),
        snr=10 ** rng.uniform(0.6, 2),
        interdot=rng.choice([0.0, 0.5, 1.0]),
    )


def faint_second_dot(seed: int, second: float = 0.1) -> Sample:
    """One dot gives `second` times the other's signal, and each row has an offset of its own."""
    rng = np.random.default_rng([seed, 80])
    readout = ("steps", "ridges")[seed % 2]
    made = honeycomb(
        seed,
        readout,
        shape=(int(rng.integers(60, 200)), int(rng.integers(90, 300))),
        cells=rng.uniform(2.5, 4.5),
        width=rng.uniform(0.012, 0.03),
        snr=rng.uniform(10, 50),
        interdot=rng.choice([0.0, 0.5, 1.0]),
        second=max(second, 1e-9) / (0.6 if readout == "steps" else 1),
    )
    if rng.random() < 0.3:  # the faint dot is dot 1
        made = Sample(made.y, made.x, made.signal.T, made.g[::-1, ::-1])
    return replace(
        made, signal=made.signal + rng.normal(0, rng.uniform(0.1, 0.6), (len(made.y), 1))
    )


def one_dot_with_jumps(seed: int) -> Sample:
    """One dot, seen by a sensor whose working point jumps between rows, with a patch of speckle."""
    rng = np.random.default_rng([seed, 81])
    x, y = np.linspace(0, 1, rng.integers(80, 400)), np.linspace(0, 1, rng.integers(40, 160))
    rows = np.arange(len(y))[:, None]
    jumps = sum(
        rng.choice([-1, 1]) * rng.uniform(0.3, 1) * (rows > rng.uniform(0.1, 0.9) * len(y))
        for _ in range(rng.integers(1, 5))
    )
    lines, slope = rng.uniform(3, len(x) / 10), rng.uniform(0.03, 0.5)
    level = lines * (x + slope * y[:, None]) + rng.choice([0, 0.15]) * jumps
    width = max(rng.uniform(0.02, 0.1), lines / len(x))
    away = (level % 1 - 0.5) / width
    dot = np.cosh(away) ** -2.0 if seed % 2 else (np.tanh(away) / 2 - level % 1)
    sensor = rng.uniform(0.5, 2.5) * x + rng.uniform(0, 0.4) * y[:, None] + 0.1 * jumps
    ground = rng.uniform(0.5, 3) * np.sin(2 * np.pi * (sensor + rng.random()))
    grain = gaussian_filter(rng.normal(size=dot.shape), rng.uniform(0.7, 2.5, 2))
    patch = np.exp(-(((x - rng.random()) / rng.uniform(0.1, 0.5)) ** 2))
    speckle = rng.uniform(0.1, 1.5) * patch * grain / grain.std()
    noise = rng.normal(size=dot.shape) / rng.uniform(4, 30)
    g = np.array([[1, slope], [np.nan, 1]])
    return Sample(x, y, dot + ground + rng.uniform(0, 1) * jumps + speckle + noise, g)


def _with(change: Callable[[np.ndarray, np.random.Generator], np.ndarray]) -> Callable[..., Sample]:
    return lambda m, rng: replace(m, signal=change(m.signal.copy(), rng))


def _rows(signal: np.ndarray) -> np.ndarray:
    return np.arange(len(signal))[:, None]


def _lagging_rows(signal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    signal[1::2, 2:] = signal[1::2, :-2].copy()
    return signal


def _fly_back(signal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    count = max(3, int(signal.shape[1] * rng.uniform(0.02, 0.06)))
    signal[:, :count] = signal[:, np.linspace(signal.shape[1] - 1, 0, count).astype(int)] + 3
    return signal


def _holes(signal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    signal[rng.random(signal.shape) < 0.02] = np.nan
    signal[rng.integers(len(signal), size=3)] = np.nan
    signal[:, rng.integers(signal.shape[1])] = np.inf
    return signal


def _stopped(signal: np.ndarray, rng: np.random.Generator, rest: float) -> np.ndarray:
    signal += 5
    signal.reshape(-1)[int(signal.size * rng.uniform(0.65, 0.85)) :] = rest
    return signal


def _glitches(signal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    signal[rng.random(signal.shape) < 0.001] = 1e6
    signal[rng.integers(len(signal), size=2)] += 3
    return signal


def _telegraph(signal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return signal + (np.cumsum(rng.random(signal.size) < 4 / signal.size) % 2).reshape(signal.shape)


def _stray(m: Sample, rng: np.random.Generator) -> Sample:
    x, y = np.linspace(-1, 1, len(m.x)), np.linspace(-1, 1, len(m.y))[:, None]
    angle = np.radians(rng.uniform(40, 50))
    away = x * np.cos(angle) + y * np.sin(angle) + rng.uniform(-0.5, 0.5)
    return replace(m, signal=m.signal + rng.choice([-1, 1]) / np.cosh(away / 0.015) ** 2)


def _uneven(m: Sample, rng: np.random.Generator) -> Sample:
    columns = np.flatnonzero(rng.random(len(m.x)) < np.linspace(0.6, 1, len(m.x)))
    rows = np.flatnonzero((np.arange(len(m.y)) % 2 == 0) | (m.y > 0))
    return replace(m, x=m.x[columns], y=m.y[rows], signal=m.signal[np.ix_(rows, columns)])


FAULTS: dict[str, Callable[[Sample, np.random.Generator], Sample]] = {
    "stripes": _with(lambda s, rng: s + rng.normal(size=(len(s), 1))),
    "wandering_rows": _with(lambda s, rng: s + np.cumsum(rng.normal(0, 0.2, len(s)))[:, None]),
    "alternating_rows": _with(lambda s, rng: s + 1.5 * (_rows(s) % 2)),
    "lagging_rows": _with(_lagging_rows),
    "slow_amplifier": _with(lambda s, rng: lfilter([0.3], [1, -0.7], s - s[0, 0], axis=1)),
    "smoothed": _with(lambda s, rng: gaussian_filter1d(gaussian_filter1d(s, 1.5), 1.5, axis=0)),
    "fly_back": _with(_fly_back),
    "sensor_jump": _with(lambda s, rng: s + 2 * (_rows(s) > rng.uniform(0.2, 0.8) * len(s))),
    "telegraph": _with(_telegraph),
    "glitches": _with(_glitches),
    "nans": _with(_holes),
    "stopped_at_nan": _with(lambda s, rng: _stopped(s, rng, np.nan)),
    "stopped_at_zero": _with(lambda s, rng: _stopped(s, rng, 0.0)),
    "all_in_q": _with(lambda s, rng: 500 + 0.1 * rng.normal(size=s.shape) + 1j * s),
    "stray_line": _stray,
    "uneven_axes": _uneven,
    "reversed_axes": lambda m, rng: Sample(m.x[::-1], m.y[::-1], m.signal[::-1, ::-1], m.g),
    "transposed": lambda m, rng: Sample(m.x, m.y[9:], m.signal[9:].T, m.g),
}


def spoilt(m: Sample, fault: str, seed: int) -> Sample:
    return FAULTS[fault](m, np.random.default_rng([seed, 79]))
