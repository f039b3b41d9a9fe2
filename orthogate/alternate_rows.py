"""Rows that were swept in turn forwards and backwards: stored in snake order, or lagging."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from orthogate.arrays import Floats

FEWEST = 8  # rows or columns, below which the picture says nothing
SAMPLED = 150  # pairs of rows that are compared
SIGNIFICANT = 10.0  # correlation times √pixels; smoothed noise reaches about 6 at some shift
REACH = 1 / 6  # of a row: the largest lag that is looked for
SNAKE = 2.0  # times better that neighbours must match once every second row is turned round
BETTER = 1.02  # the same for taking out a lag


def straightened(image: np.ndarray, notes: list[str]) -> np.ndarray:
    """The map[row, column] with every second row turned round or shifted, if the picture asks."""
    if min(image.shape) < FEWEST:
        return image
    turned = image.copy()
    turned[1::2] = image[1::2, ::-1]
    plain, snake = _matches(image), _matches(turned)
    if snake.max(axis=1).min() > max(SNAKE * plain.max(), _chance(image)):
        notes.append("Every second row is stored backwards (snake order), and was turned round.")
        image, plain = turned, snake
    if not (lag := _lag(plain, _chance(image))):
        return image
    notes.append(
        f"Every second row lags the others by {abs(lag)} pixel{'s' * (abs(lag) > 1)}, as in a "
        "sweep that goes back and forth. The rows were moved back into line."
    )
    image = image.copy()
    image[::2], image[1::2] = _moved(image[::2], lag // 2), _moved(image[1::2], lag // 2 - lag)
    return image


def alternates(image: np.ndarray) -> bool:
    """Whether rows are more like the next but one than like the next: a quick sign of a lag."""
    with np.errstate(all="ignore"):
        changes = [image[apart:][: len(image) - 2] - image[:-2] for apart in (1, 2)]
    near, far = (np.where(np.isfinite(one), one, 0).var(axis=1).sum() for one in changes)
    return bool(near > far)


def _chance(image: np.ndarray) -> float:
    return SIGNIFICANT / np.sqrt(min(len(image) // 2, SAMPLED) * image.shape[1])


def _matches(image: np.ndarray) -> Floats:
    """[2, shift]: the correlation of even rows with the next, and of odd rows with the next."""
    first = np.arange(0, len(image) - 2, 2 * (len(image) // (2 * SAMPLED) + 1))
    reach = int(REACH * image.shape[1])
    with np.errstate(all="ignore"):
        rises = np.diff(image[[first, first + 1, first + 2]], axis=2)
    rises[~np.isfinite(rises)] = 0
    # What all rows of one direction share, such as settling or fly-back, says nothing of the lines.
    rises -= rises.mean(axis=1, keepdims=True)
    rises -= rises.mean(axis=2, keepdims=True)
    rises /= np.abs(rises).max() or 1.0
    smooth = gaussian_filter1d(rises, max(0.8, image.shape[1] / 300), axis=2)
    spectra = np.fft.fft(smooth, 1 << (image.shape[1] + reach).bit_length())
    products = np.fft.ifft((spectra[:2].conj() * spectra[1:]).sum(axis=1)).real
    return products[:, np.arange(-reach, reach + 1)] / (np.vdot(smooth, smooth).real / 3 or 1.0)


def _lag(matches: Floats, chance: float) -> int:
    """Pixels by which odd rows lie to the right of even ones.

    The lines' own slope moves both correlations one way, and a lag moves them opposite ways.
    """
    if matches.max(axis=1).min() < chance:
        return 0
    even, odd = np.maximum(matches, 0)
    overlap = np.correlate(even, odd, "full")
    middle, best = len(overlap) // 2, int(overlap.argmax())
    return round((best - middle) / 2) if overlap[best] > BETTER * overlap[middle] else 0


def _moved(rows: np.ndarray, by: int) -> np.ndarray:
    source = np.arange(rows.shape[1]) - by
    inside = (source >= 0) & (source < rows.shape[1])
    return np.where(inside, rows[:, source % rows.shape[1]], np.nan)
