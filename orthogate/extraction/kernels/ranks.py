"""Quantiles and sorting without branches, which noise would make the processor mispredict."""

from functools import lru_cache

import numpy as np

from orthogate.arrays import Floats, Ints
from orthogate.extraction.kernels.compiling import kernel
from orthogate.extraction.kernels.filters import Image

MAD = 1.4826  # standard deviations of a normal distribution for each median absolute deviation


def quantile(values: np.ndarray, share: float, most: int = 1500) -> float:
    """A quantile of an even sample of about `most` of the values, rounded to float32."""
    flat = values.reshape(-1)
    # 6k + 1 shares no factor with most row lengths, so the sample does not keep to a few columns.
    return select(flat[:: len(flat) // (6 * most) * 6 + 1].astype(np.float32), share)


@kernel
def select(sample: Image, share: float) -> float:
    """The value this share of the way through the sorted sample. Overwrites the sample."""
    count, rank = len(sample), int(share * (len(sample) - 1))
    while True:
        pivot, below, above, kept = sample[count // 2], 0, 0, np.uint64(0)
        for i in range(count):
            below += sample[i] < pivot
            above += sample[i] > pivot
        if below <= rank < count - above:
            return float(pivot)
        if rank < below:
            for i in range(count):
                sample[kept] = value = sample[i]
                kept += np.uint64(value < pivot)
            count = below
        else:
            for i in range(count):
                sample[kept] = value = sample[i]
                kept += np.uint64(value > pivot)
            count, rank = above, rank - (count - above)


def weighted_median(values: Floats, weights: Floats, share: float = 0.5) -> float:
    """The lowest value up to which the weights add up to this share of them all."""
    return _weighted_select(np.array([values, weights]), share)


@kernel
def _weighted_select(table: Floats, share: float) -> float:
    count, wanted = table.shape[1], 0.0
    for i in range(count):
        wanted += table[1, i]
    wanted *= share
    while True:
        pivot, below, up_to, lower, higher = table[0, count // 2], 0.0, 0.0, 0, 0
        for i in range(count):
            lower, higher = lower + (table[0, i] < pivot), higher + (table[0, i] > pivot)
            below += table[1, i] * (table[0, i] < pivot)
            up_to += table[1, i] * (table[0, i] <= pivot)
        down = lower > 0 and wanted <= below
        if not down and (higher == 0 or wanted <= up_to):
            return pivot
        kept = 0
        for i in range(count):
            value = table[0, i]
            table[0, kept], table[1, kept] = value, table[1, i]
            kept += value < pivot if down else value > pivot
        count, wanted = kept, wanted if down else wanted - up_to


@lru_cache(maxsize=128)
def network(count: int) -> Ints:
    """The pairs to put in order, one after another, to sort so many: Batcher's merge exchange."""
    bits = [1 << k for k in reversed(range((count - 1).bit_length()))]
    pairs = []
    for bit in bits:
        rounds = [(0, bit), *((bit, span - bit) for span in bits if span > bit)]
        pairs += [(i, i + gap) for on, gap in rounds for i in range(count - gap) if i & bit == on]
    return np.array(pairs, dtype=np.int64).reshape(-1, 2)


@kernel(fastmath=True)
def sort_columns(table: Image, pairs: Ints) -> None:
    """Sort every column in place and all at once. `pairs` is network(len(table))."""
    for k in range(len(pairs)):
        low, high = table[pairs[k, 0]], table[pairs[k, 1]]
        for c in range(len(low)):
            low[c], high[c] = min(low[c], high[c]), max(low[c], high[c])
