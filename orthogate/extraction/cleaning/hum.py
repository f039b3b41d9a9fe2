"""Mains pick-up: a sine wave of one frequency along every row, at a phase of the row's own.

Where the rows start at even intervals, its crests line up into stripes like a dot's lines.
"""

import numpy as np
from scipy.fft import rfft
from scipy.ndimage import median_filter

from orthogate.arrays import Floats

SAMPLED = 24  # rows whose spectra are averaged
FEWEST = 5.0  # cycles in a row; a slower wave cannot be told from the background
PADDING = 4  # places in the spectrum for each cycle in a row
AROUND = 15  # cycles over which the spectrum's ground is taken
PEAK = 8.0  # times that ground; the mean of so many rows of white noise stays below 2
FAINTEST = 0.02  # of the tallest peak; the first of a comb that real lines give is far above that
OVERTONE = 0.12  # of the wave's power at twice its frequency; a sensor's sawtooth has 0.25
HARMONICS = 7


def without_hum(values: np.ndarray) -> np.ndarray | None:
    """The map without a wave along its rows or its columns, or None if it has none."""
    found = [(*peaks, axis) for axis in (0, 1) if (peaks := _peaks(values.swapaxes(axis, 1)))]
    if not found:
        return None
    _, cycles, axis = max(found, key=lambda one: one[0])
    rows = values.swapaxes(axis, 1)
    phases = 2 * np.pi * np.outer(np.arange(rows.shape[1]) / rows.shape[1], cycles)
    waves = np.hstack([np.cos(phases), np.sin(phases)])
    # The fit is to the differences along a row, which leaves a sloping background out of it.
    heights = _rises(rows) @ np.linalg.pinv(np.diff(waves, axis=0)).T
    return (rows - heights @ waves.T).swapaxes(axis, 1)


def _rises(rows: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        rises = np.diff(rows)
    rises[~np.isfinite(rises)] = 0
    return rises - rises.mean(axis=1, keepdims=True)


def _peaks(rows: np.ndarray) -> tuple[float, Floats] | None:
    """How far the wave stands out, and the cycles in a row of it and of its overtones."""
    count = rows.shape[1]
    rises = _rises(rows[:: -(-len(rows) // SAMPLED)])
    rises = np.vstack([rises.real, rises.imag]) if np.iscomplexobj(rises) else rises
    rises = (rises / (np.abs(rises).max() or 1.0) * np.hanning(count - 1)).astype(np.float32)
    power = (np.abs(rfft(rises, PADDING * count)) ** 2).mean(axis=0) + 1e-20
    ground = median_filter(power[::PADDING], AROUND, mode="mirror").repeat(PADDING)[: len(power)]
    # Differences stress fast waves, and this gives each its height in the map again.
    plain = power / np.sin(np.pi * np.arange(len(power)).clip(1) / (PADDING * count)) ** 2
    sharp = power > PEAK * ground
    sharp &= power > FAINTEST * (power * sharp).max()
    top = int((plain * sharp)[:-1].argmax())
    if not sharp[top] or top < FEWEST * PADDING:
        return None
    before, here, after = np.log(power[top - 1 : top + 2])
    if here <= max(before, after):
        return None
    place = top + (after - before) / (2 * (2 * here - before - after))
    places = place * np.arange(1, HARMONICS + 1)
    # Overtones beyond half a cycle a pixel fold back.
    folded = np.rint(np.abs((places + len(power) - 1) % (PADDING * count) - len(power) + 1)).astype(
        int
    )
    if plain[folded[1]] > OVERTONE * plain[top]:
        return None
    shown = (power[folded] > PEAK / 2 * ground[folded]) & (folded >= FEWEST * PADDING)
    return power[top] / ground[top], places[shown] / PADDING
