"""A scan taken in virtual gates and stored in physical ones: its rows or columns are slanted."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates

from orthogate.arrays import Floats, Ints

FEWEST = 4  # rows, and points in a row
SKIPPED = 3  # steps that may lie between two neighbours in a row, where points were lost
ASTRAY = 0.3  # steps by which a point may miss its place
FINEST = 4  # times the scan's points that the upright grid may have


@dataclass(frozen=True, eq=False)
class Lattice:
    """Point k lies at origin + steps @ places[:, k]."""

    origin: Floats  # (x, y)
    steps: Floats  # [(x, y), (to the next row, to the next column)]
    places: Ints  # [(row, column), point]


def lattice_of(x: Floats, y: Floats) -> Lattice | None:
    """The even lattice through these points, which are in the order of the sweep, if any."""
    points = np.array([x, y])
    if len(x) < FEWEST**2 or not np.ptp(points, axis=1).all():
        return None
    scaled = points / np.ptp(points, axis=1)[:, None]
    moves = np.diff(scaled)
    larger = np.median(np.abs(moves), axis=1).argmax()
    step = np.median(moves * np.sign(moves[larger]), axis=1)  # a snake goes both ways
    if not step.any():
        return None
    counts = np.rint(step @ moves / (step @ step))
    along = np.hypot(*(moves - step[:, None] * counts)) < ASTRAY * np.hypot(*step)
    along &= (counts != 0) & (np.abs(counts) <= SKIPPED)
    rows = np.append(0, np.cumsum(~along))
    if not FEWEST <= rows[-1] + 1 <= len(x) / FEWEST:
        return None
    travelled = np.append(0, np.cumsum(counts * along))
    columns = travelled - travelled[np.searchsorted(rows, rows)]
    backwards = np.bincount(rows, columns) < 0
    columns += backwards[rows] * np.abs(columns).max()
    design = np.array([np.ones(len(x)), rows, columns]).T
    fit = np.linalg.lstsq(design, points.T)[0].T
    if np.linalg.matrix_rank(fit[:, 1:] / np.ptp(points, axis=1)[:, None], 1e-6) < 2:
        return None
    places = design.T[1:]
    if np.abs(np.linalg.solve(fit[:, 1:], points - fit[:, :1]) - places).max() > ASTRAY:
        return None
    return Lattice(fit[:, 0], fit[:, 1:], places.astype(np.int64))


def as_swept(lattice: Lattice, signal: np.ndarray) -> np.ndarray:
    """signal[row, column], with NaN where a point is missing."""
    image = np.full(tuple(lattice.places.max(axis=1) + 1), np.nan, signal.dtype)
    image[tuple(lattice.places)] = signal
    return image


def upright(lattice: Lattice, image: np.ndarray) -> tuple[Floats, Floats, np.ndarray]:
    """x, y and the map on the rectangle around the scan, with NaN outside the scan."""
    last = np.array(image.shape) - 1
    corners = lattice.origin[:, None] + lattice.steps @ (last[:, None] * [[0, 0, 1, 1], [0, 1] * 2])
    spans = np.ptp(corners, axis=1)
    counts = spans * np.abs(np.linalg.inv(lattice.steps)).max(axis=0)
    counts /= max(1.0, np.sqrt(counts.prod() / (FINEST * image.size)))
    x, y = (
        np.linspace(ends.min(), ends.max(), round(count) + 1)
        for ends, count in zip(corners, counts, strict=True)
    )
    away = np.array(np.meshgrid(x - lattice.origin[0], y - lattice.origin[1]))
    places = np.tensordot(np.linalg.inv(lattice.steps), away, 1).round(3)
    finite = np.isfinite(image)
    total, share = (
        map_coordinates(one, places, order=1) for one in (np.where(finite, image, 0), 1.0 * finite)
    )
    return x, y, np.divide(total, share, out=np.full_like(total, np.nan), where=share > 0.5)
