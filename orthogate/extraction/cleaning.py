"""Turn I and Q toward the signal, and take the stripes out of the rows."""

import numpy as np
from scipy.ndimage import median_filter

from orthogate.extraction.filters import Image, blur, halve, quantile

MAD = 1.4826  # standard deviations of a normal distribution for each median absolute deviation
STRIPED = 1.6  # row offsets this many times what white noise would give are removed
NOT_A_STRIPE = 4.5  # standard deviations; a larger step between rows may be a line along them
PEAKED = 4.0  # 99.5th percentile over median of |detail|; it is 4.16 in pure noise


def cleaned(planes: Image) -> Image:
    """[plane, row, column], with a second plane only if some lines lie at another phase."""
    if len(planes) == 2:
        planes = _turned(planes)
    return np.stack([_without_stripes(plane) for plane in planes])


def _detail(plane: Image) -> Image:
    small = halve(plane) if min(plane.shape) >= 100 else plane
    smooth = blur(small, 1.0)[1:-1, 1:-1]
    return (
        smooth[1:-1, :-2]
        + smooth[1:-1, 2:]
        + smooth[:-2, 1:-1]
        + smooth[2:, 1:-1]
        - (4 * smooth[1:-1, 1:-1])
    )


def _turned(planes: Image) -> Image:
    i, q = _detail(planes[0]), _detail(planes[1])
    phase = 0.5 * np.arctan2(2 * (i * q).sum(), (i * i - q * q).sum())
    cos, sin = np.float32(np.cos(phase)), np.float32(np.sin(phase))
    main, rest = cos * planes[0] + sin * planes[1], np.abs(cos * q - sin * i)
    floor = max(quantile(rest, 0.5), 0.01 * quantile(np.abs(cos * i + sin * q), 0.99))
    if quantile(rest, 0.99, 4000) < 1.2 * PEAKED * floor:
        return main[None]
    return np.stack([main, cos * planes[1] - sin * planes[0]])


def _without_stripes(plane: Image) -> Image:
    """Remove each row's offset, as the median step from the row before gives it."""
    if not _striped(plane[:, :: max(1, plane.shape[1] // 48)]):
        return plane
    rises = np.diff(plane, axis=0)
    ordered = np.sort(rises, axis=1)
    third = ordered.shape[1] // 3
    step = ordered[:, third:-third].mean(axis=1)
    # Averaging neighbours first keeps alternating rows out of the trend.
    trend = median_filter(np.convolve(step, [0.5, 0.5], "same"), 15, mode="mirror")
    limit = NOT_A_STRIPE * MAD * quantile(np.abs(step - trend), 0.5)
    step = np.where(np.abs(step - trend) > limit, 0.0, step - trend)
    return plane - np.concatenate([[0], np.cumsum(step)]).astype(np.float32)[:, None]


def _striped(sample: Image) -> bool:
    bends = np.sort(sample[2:] + sample[:-2] - 2 * sample[1:-1], axis=1)
    count = bends.shape[1]
    scatter = quantile(bends[:, 3 * count // 4] - bends[:, count // 4], 0.5) / 1.349
    offsets = MAD * quantile(np.abs(bends[:, count // 2]), 0.5)
    return offsets > STRIPED * 1.253 * scatter / np.sqrt(count)
