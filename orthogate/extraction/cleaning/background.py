"""Crop fly-back, turn I and Q toward the signal, and take the stripes out of the rows."""

import numpy as np

from orthogate.arrays import Floats, Ints
from orthogate.extraction.cleaning.grid import Grid
from orthogate.extraction.cleaning.jumps import without_jumps
from orthogate.extraction.kernels.compiling import kernel
from orthogate.extraction.kernels.filters import Image, add_scaled, blur, halve
from orthogate.extraction.kernels.ranks import MAD, network, quantile, sort_columns

EDGE = 0.08  # of a row: the most that fly-back takes in measured maps
ABNORMAL = 8.0  # standard deviations at which a column or a row differs from the others
PEAKED = 4.8  # 99th percentile over median of |detail| at which it holds lines; noise gives 3.8
BLOCKS = 6  # stretches of a row that each say how far it lies above the row before
SORTED = 16  # values that a stretch keeps at least, if its pixels are paired to sort faster
STRIPED = 1.5  # row offsets this many times what white noise would give are removed
AGREE = 3.0  # standard deviations within which two stretches say the same
QUIETEST = 5e-5  # of the map's range; stands in for the noise of a simulation that has none
SIDEWAYS = 2.0  # columns this many times more striped than rows show that y was the fast axis

Rises = tuple[Floats, float, bool]


def cleaned(grid: Grid, *, along_x: bool = False, both: bool = False) -> Grid:
    """The grid with a second plane only if some lines lie at another phase, or `both` are wanted.

    The stripes tell which axis was swept fast, unless `along_x` says that it was x.
    """
    columns, rows = slice(*_settled(grid.planes)), slice(*_settled(grid.planes.swapaxes(1, 2)))
    planes = grid.planes[:, rows, columns]
    sideways = not along_x and _stripes(planes.swapaxes(1, 2)) > SIDEWAYS * _stripes(planes)
    planes = np.ascontiguousarray(planes.swapaxes(1, 2) if sideways else planes)
    planes, striped = _levelled(planes, both)
    return Grid(
        np.ascontiguousarray(planes.swapaxes(1, 2) if sideways else planes),
        np.ascontiguousarray(grid.measured[rows, columns]),
        grid.origin + grid.step * (columns.start, rows.start),
        grid.step,
        int(not sideways) if striped else None,
    )


def _stripes(planes: Image) -> float:
    """How much the rows' means jitter, scaled so that white noise gives columns the same."""
    sums = planes @ np.ones(planes.shape[2], np.float32)
    jitter = np.abs(sums[:, 2:] + sums[:, :-2] - 2 * sums[:, 1:-1]).sum(axis=0)
    return quantile(jitter, 0.5) / planes.shape[2] ** 0.5


def _settled(planes: Image) -> tuple[int, int]:
    """The columns between any kinks near the ends of the rows that most rows share."""
    sample = planes[:, :: max(1, planes.shape[1] // 15)].swapaxes(0, 1).copy()
    kink = _kinks(sample, network(len(sample)))
    odd = np.flatnonzero(kink > ABNORMAL * MAD * quantile(kink, 0.5) + 1e-3) + 1
    columns = planes.shape[2]
    first = max((c for c in odd.tolist() if c < EDGE * columns), default=-1)
    return first + 1, min((c for c in odd.tolist() if c > (1 - EDGE) * columns), default=columns)


@kernel
def _kinks(sample: Image, pairs: Ints) -> Image:
    """At each inner column, the median bend of sample[row, plane] in the plane with the most."""
    rows, planes, columns = sample.shape
    bends, out = np.empty((rows, columns - 2), np.float32), np.zeros(columns - 2, np.float32)
    for plane in range(planes):
        for r in range(rows):
            row = sample[r, plane]
            for c in range(columns - 2):
                bends[r, c] = row[c + 2] + row[c] - np.float32(2) * row[c + 1]
        sort_columns(bends, pairs)
        for c in range(columns - 2):
            out[c] = max(out[c], abs(bends[rows // 2, c]))
    return out


def _detail(plane: Image) -> Image:
    return _laplacian(blur(halve(plane) if min(plane.shape) >= 100 else plane, 1.0))


@kernel(fastmath=True)
def _laplacian(image: Image) -> Image:
    """Without the two pixels at each edge, which smoothing has bent."""
    out = np.empty((image.shape[0] - 4, image.shape[1] - 4), np.float32)
    for r in range(len(out)):
        below, here, above = image[r + 1, 2:], image[r + 2, 1:], image[r + 3, 2:]
        for c in range(out.shape[1]):
            out[r, c] = here[c] + here[c + 2] + below[c] + above[c] - np.float32(4) * here[c + 1]
    return out


@kernel(fastmath=True)
def _mixed(planes: Image, first: float, second: float) -> Image:
    out, a, b = np.empty_like(planes[0]), np.float32(first), np.float32(second)
    for r in range(len(out)):
        for c in range(out.shape[1]):
            out[r, c] = a * planes[0, r, c] + b * planes[1, r, c]
    return out


def _levelled(planes: Image, both: bool) -> tuple[Image, bool]:
    """The planes, and whether they were striped."""
    if len(planes) == 1:
        rises = _rises(planes[0])
        return _without_stripes(planes[0], rises)[None], rises[2]
    i, q = _detail(planes[0]), _detail(planes[1])
    phase = 0.5 * np.arctan2(2 * np.vdot(i, q), np.vdot(i, i) - np.vdot(q, q))
    cos, sin = float(np.cos(phase)), float(np.sin(phase))
    main, rest = _mixed(planes, cos, sin), np.abs(cos * q - sin * i)
    floor = max(quantile(rest, 0.5), 0.01 * quantile(np.abs(cos * i + sin * q), 0.99))
    rises = _rises(main)
    main = _without_stripes(main, rises)
    # Stripes may have set the phase, and then the lines can be anywhere.
    if quantile(rest, 0.99, 4000) < PEAKED * floor and not (rises[2] or both):
        return main[None], False
    other = _mixed(planes, -sin, cos)
    return np.stack([main, _without_stripes(other, _rises(other))]), rises[2]


def _rises(plane: Image) -> Rises:
    """From row to row in each block of columns, with their noise, and whether rows are striped."""
    wide = 2 if plane.shape[1] >= 2 * BLOCKS * SORTED else 1
    rises = _block_rises(plane, network(plane.shape[1] // BLOCKS // wide), wide)
    bends = rises[1:] - rises[:-1]
    own = MAD * quantile(np.abs(bends[:, BLOCKS // 2 :] - bends[:, : BLOCKS // 2]), 0.5) / 2**0.5
    common = np.sort(bends)[:, 1:-1].sum(axis=1) / (BLOCKS - 2)
    shared = MAD * quantile(np.abs(common), 0.5)
    noise = max(own / 3**0.5, QUIETEST)
    # Stripes change from one row to the next. A curved background is shared too, but smooth.
    rough = MAD * quantile(np.abs(common[1:] - common[:-1]), 0.5) > shared
    return rises, noise, rough and shared > STRIPED * 1.1 * (3 / BLOCKS) ** 0.5 * noise


@kernel(fastmath=True)
def _block_rises(plane: Image, pairs: Ints, wide: int) -> Floats:
    """[row, block]: the mean of the middle half of the block's rises, each over `wide` columns."""
    rows, span = len(plane) - 1, plane.shape[1] // BLOCKS
    each, rise = span // wide, np.empty(span, np.float32)
    out, ordered = np.zeros((rows, BLOCKS)), np.zeros((each, -(-rows // 64) * 64), np.float32)
    for block in range(BLOCKS):
        for r in range(rows):
            here, after = plane[r, block * span :], plane[r + 1, block * span :]
            for c in range(span):
                rise[c] = after[c] - here[c]
            for c in range(each):
                ordered[c, r] = rise[c * wide] + (rise[c * wide + 1] if wide > 1 else 0)
        sort_columns(ordered, pairs)
        total = ordered[each // 4]
        for c in range(each // 4 + 1, each - each // 4):
            add_scaled(total, ordered[c], np.float32(1))
        for r in range(rows):
            out[r, block] = total[r] / (each - each // 4 * 2) / wide
    return out


def _without_stripes(plane: Image, found: Rises) -> Image:
    """Remove what a whole row shares. A line along the rows leaves part of each row alone."""
    if (mended := without_jumps(plane, *found[:2])) is not None:
        plane, found = mended, _rises(mended)
    rises, noise, striped = found
    if striped:
        rises -= rises.mean()
        usual = MAD * quantile(np.abs(rises.mean(axis=1)), 0.5) + noise
        step = _shared(rises, AGREE * noise + 0.1 * usual, usual)
    else:
        means = rises.sum(axis=1) / BLOCKS
        middle = quantile(means, 0.5)
        if np.abs(means - middle).max() < ABNORMAL * noise / 2:
            return plane
        rises -= middle
        step = _jumps(rises, noise, 1)
        split = np.append(_jumps(rises - step[:, None], noise, 2), 0.0)
        plane = _lowered(plane, step + split)
        torn = np.flatnonzero(split) + 1  # the rows in the middle of which the sensor switched
        plane[torn] = (plane[torn - 1] + plane[torn + 1]) / 2
        return plane
    return _lowered(plane, step)


def _jumps(rises: Floats, noise: float, rows: int) -> Floats:
    """Glitches and jumps of the sensor: over within so many rows, and the same all along them."""
    total = rises if rows == 1 else rises[1:] + rises[:-1]
    step = total.mean(axis=1)
    size = np.abs(step)
    even = (size > ABNORMAL * noise) & (np.ptp(total, axis=1) < 2 * AGREE * noise + 0.1 * size)
    beside = np.pad(rises.mean(axis=1), 1)
    abrupt = np.maximum(beside[rows + 1 :] * step, beside[: -rows - 1] * step) < 0.1 * step**2
    found = even & abrupt
    if rows > 1:
        found[1:] &= ~found[:-1]
    return step * found


def _lowered(plane: Image, step: Floats) -> Image:
    return plane - np.concatenate([[0], np.cumsum(step)]).astype(np.float32)[:, None]


@kernel
def _shared(rises: Floats, tolerance: float, usual: float) -> Floats:
    """Each row's likeliest offset: one that many blocks agree on, and not far beyond the usual."""
    out = np.zeros(len(rises))
    for r in range(len(rises)):
        best = -np.inf
        for guess in rises[r]:
            total = count = 0.0
            for rise in rises[r]:
                weight = max(0.0, 1 - ((rise - guess) / (2 * tolerance)) ** 2) ** 2
                total, count = total + weight * rise, count + weight
            score = count - 1.5 * np.log1p((total / count / (1.5 * usual)) ** 2)
            if score > best:
                best, out[r] = score, total / count
    return out
