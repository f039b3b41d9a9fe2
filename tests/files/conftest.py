from dataclasses import dataclass

import numpy as np
import pytest


@dataclass
class Sample:
    """A small map that is not square, with sloping ridges at an IQ phase."""

    x: np.ndarray
    y: np.ndarray
    signal: np.ndarray

    def points(self, snake=False):
        """(x, y, signal) in the order of a sweep."""
        for row, y in enumerate(self.y):
            way = slice(None, None, -1 if snake and row % 2 else 1)
            for x, value in zip(self.x[way], self.signal[row, way], strict=True):
                yield float(x), float(y), complex(value)

    def check(self, loaded, signal=None):
        np.testing.assert_allclose(loaded.x, self.x, atol=1e-9)
        np.testing.assert_allclose(loaded.y, self.y, atol=1e-9)
        wanted = self.signal if signal is None else signal
        np.testing.assert_allclose(loaded.signal, wanted, atol=1e-6)

    def stopped(self, count):
        """What is left of a scan that stopped after `count` points."""
        signal = self.signal.copy()
        signal.flat[count:] = np.nan
        rows = -(-count // len(self.x))
        return Sample(self.x, self.y[:rows], signal[:rows])


@pytest.fixture
def sample():
    x, y = np.linspace(0.1, 0.13, 31), np.linspace(-0.2, -0.177, 24)
    ridges = np.sin((x + 0.3 * y[:, None]) * 260) ** 8
    noise = np.random.default_rng(0).normal(0, 0.02, (2, *ridges.shape))
    return Sample(x, y, np.round(ridges * np.exp(0.7j) + 2 + noise[0] + 1j * noise[1], 6))
