"""What the regressors are given: the θ histogram in a form that each kind learns well from."""

import numpy as np

from orthogate.arrays import Floats

POOLED = 10  # bins that are averaged for the trees
PEAKS = 3  # both dots' and one more, such as a stray dot's
APART = 45  # bins, about 12°: a lesser peak this near a taller one is its shoulder
FLANK = 12  # bins on each side of a peak, from which its top is placed and its lean is told


def for_network(histograms: np.ndarray) -> np.ndarray:
    """The histogram counts triples of points, so a fainter dot's peak is tiny without the root."""
    return np.sqrt(histograms)


def for_trees(histograms: np.ndarray) -> np.ndarray:
    """A coarse histogram, and its peaks. A tree would need a leaf for each bin to place a peak."""
    roots = for_network(histograms)
    coarse = roots.reshape(len(roots), -1, POOLED).sum(axis=2) / POOLED
    return np.hstack([coarse, [_peaks(one) for one in roots]], dtype=np.float32)


def _peaks(root: Floats) -> list[float]:
    """Place, height, sharpness and lean of the two clearest peaks from the left, then the next."""
    edged = np.concatenate([np.full(FLANK, root[0]), root, np.full(FLANK, root[-1])])
    before, after = edged[: -2 * FLANK], edged[2 * FLANK :]
    standing, peaks = root - np.maximum(before, after) * 0.9, []
    for _ in range(PEAKS):
        top = int(standing.argmax())
        near = edged[top : top + 2 * FLANK + 1]
        weight = np.maximum(near - 0.5 * (near.max() + max(near[0], near[-1])), 0) + 1e-9
        place = top + float(weight @ _OFFSETS / weight.sum())
        peaks.append((place, root[top], standing[top], after[top] - before[top]))
        standing[max(top - APART, 0) : top + APART] = -1
    return [float(value) for peak in (*sorted(peaks[:2]), *peaks[2:]) for value in peak]


_OFFSETS = np.arange(-FLANK, FLANK + 1.0)
