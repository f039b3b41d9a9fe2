"""Rows at which the whole picture changes at once, as when the sensor or a trapped charge jumps.

What cleaning leaves of such a jump can pass for a second dot's lines, and two jumps close together
for its corners. A dot's own lines are staggered, so they do not keep to one row for several cells.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from orthogate.arrays import Floats, Mask
from orthogate.extraction.checking.weighing import Reading
from orthogate.extraction.cleaning.grid import Grid
from orthogate.extraction.directions.orientation import apart
from orthogate.extraction.kernels.filters import Image
from orthogate.extraction.pairing.honeycomb import PRECISE

# Together, these thresholds remove 7 in 10 of the false second dots that pass every other test on
# simulated maps, and 1 in 3,000 of the real ones.
BLOCKS = 8  # stretches of a row, each judged against its own noise
TORN = 5  # of them change abruptly in a torn row
ABRUPT = 1.5  # times the change two rows before and after
SMOOTHING = 3  # pixels along the row
NEAR = 3.0  # pixels by which a traced end can miss the row that drew it
SCANT = 0.75  # of a row: lines that add up to more, and give a precise slope, are beyond doubt
SLANTED = 8.0  # error bars from the rows, at which a less precise slope will do
ABREAST = 3  # of the other dot's lines; between fewer, one real segment can fill most of a row


def drawn_by_jumps(raw: Grid, grid: Grid, reading: Reading, dot: int) -> bool:
    """Whether this dot's lines on the cleaned `grid` are doubtful, and mostly end on torn rows.

    For dot 0 the columns are tested, since y may have been the fast axis.
    """
    lines, other = reading.lines[dot], reading.lines[1 - dot]
    planes = raw.planes if dot else raw.planes.swapaxes(1, 2)
    length = np.hypot(*(lines.ends[:, 1] - lines.ends[:, 0]).T).sum()
    slanted = dot != reading.hidden and apart(lines.angle, dot * np.pi / 2) > SLANTED * lines.sigma
    if (lines.sigma < PRECISE or slanted) and length > SCANT * planes.shape[2]:
        return False
    if _abreast(other.ends[..., dot]) < ABREAST:
        return False
    rows = lines.ends[..., dot].reshape(-1, 1) + (grid.origin - raw.origin)[dot] / raw.step[dot]
    torn = np.flatnonzero(_torn(planes)) + 0.5
    return bool((np.abs(rows - torn) < NEAR).any(axis=1).mean() > 0.5)


def _abreast(rows: Floats) -> int:
    """The most stretches that cross one row, from rows[stretch, end]."""
    middle = rows.mean(axis=1)[:, None]
    return int(((rows.min(axis=1) <= middle) & (middle <= rows.max(axis=1))).sum(axis=1).max())


def _torn(planes: Image) -> Mask:
    """For each row but the last: the next one differs from it along most of its length."""
    rise = uniform_filter1d(np.diff(planes, axis=1), SMOOTHING, axis=2)
    offset = np.sort(rise)[..., rise.shape[2] // 2, None]
    size = np.abs(rise - offset).sum(axis=0)
    blocks = np.add.reduceat(size, np.arange(BLOCKS) * size.shape[1] // BLOCKS, axis=1)
    beside = np.pad(blocks, ((2, 2), (0, 0)), mode="reflect")
    usual = np.maximum((beside[:-4] + beside[4:]) / 2, np.median(blocks, axis=0))
    return (blocks > ABRUPT * usual).sum(axis=1) >= TORN
