"""Read a picture of one charge state, as a held sensor shows it in nearly right virtual gates.

The cell is a plateau in the middle, with a step on each of its four faces. Since it is known where
those lie, a wide filter finds steps that are too faint for a search of the whole map.
"""

from dataclasses import dataclass
from math import hypot

import numpy as np
from scipy.ndimage import gaussian_filter1d

from orthogate.arrays import Floats, Ints
from orthogate.extraction.checking.weighing import Reading
from orthogate.extraction.cleaning.grid import Grid
from orthogate.extraction.directions.orientation import BACKWARD
from orthogate.extraction.fitting.family_slope import Lines
from orthogate.extraction.pairing.honeycomb import VAGUE
from orthogate.extraction.tracing.segments import ON_LINE
from orthogate.extraction.tracing.views import angle_of

SLOPES = np.tan(np.linspace(-BACKWARD, BACKWARD, 21))
SCALE = 1 / 32  # of the picture's side: the filter that finds a face
INSIDE = 0.35  # of the side, from each edge: where the cell is flat, and every face passes by
# A face's height over the white noise, and over the stripes that the cell's inside shows.
ABOVE_NOISE, ABOVE_STRIPES = 6.0, 3.5
WEAKER = 0.75  # of that will do for one of two opposite faces, if their mean reaches it
ALONE = 7.0  # the same over the stripes, if the opposite face does not show
SHORTEST = 0.18  # of the side: what must be left of a face between its corners
ROUNDING = 0.3  # pixels over a face's length, by which the grid and its corners may tilt it
ROUNDS = 5


@dataclass(frozen=True, eq=False)
class _Face:
    """The line u = centre + slope·t in image[t, u], across which the image rises."""

    image: Floats
    rise: Floats  # the image's derivative along its rows, smoothed over `scale` pixels
    scale: float
    centre: float
    slope: float


def read_cell(raw: Grid) -> Reading | None:
    """Both dots' slopes, or None unless a face of each stands out."""
    image = raw.planes[0] + 1j * raw.planes[1] if len(raw.planes) > 1 else raw.planes[0]
    upright, level = _faces(image), _faces(image.T)
    if not (upright and level):
        return None
    first, second = _lines(upright, level, turned=False), _lines(level, upright, turned=True)
    return Reading((first, second), steps=True) if first and second else None


def _faces(image: np.ndarray) -> list[_Face]:
    """The faces, at most two, that cross the middle rows of image[t, u]."""
    rows, columns = image.shape
    scale, edge = max(SCALE * columns, 1.0), round(INSIDE * columns)
    rise = gaussian_filter1d(image, scale, order=1, mode="nearest")
    band = np.arange(round(INSIDE * rows), rows - round(INSIDE * rows))
    rise -= rise[band, edge:-edge].mean()
    places = np.arange(columns) + SLOPES[:, None, None] * (band[:, None] - rows / 2)
    sums = _read(rise, band, places).mean(axis=1)  # [slope, u in the middle row]
    found, clarity, alone = [], [], []
    for start in (0, columns - edge):
        side = sums[:, start : start + edge]
        which, place = np.unravel_index(np.abs(side).argmax(), side.shape)
        height, slope = abs(side[which, place]), float(SLOPES[which])
        # Only the noise in the step's own mixture of I and Q can hide it.
        turn = height / side[which, place] if height else 1.0
        inside = (rise[band, edge:-edge] * turn).real
        noise, stripes = inside.std() / len(band) ** 0.5, inside.mean(axis=0).std()
        centre = start + place - slope * rows / 2
        found.append(_Face((image * turn).real, (rise * turn).real, scale, centre, slope))
        clarity.append(height / max(ABOVE_NOISE * noise, ABOVE_STRIPES * stripes, 1e-12))
        if height > max(ABOVE_NOISE * noise, ALONE * stripes):
            alone.append(found[-1])
    return found if np.mean(clarity) > 1 and min(clarity) > WEAKER else alone


def _lines(faces: list[_Face], others: list[_Face], turned: bool) -> Lines | None:
    """One dot's slope. Beyond the `others` lie the next cells' faces, a kick to the side."""
    fits = []
    for face in faces:
        rows = len(face.image)
        u = face.centre + face.slope * rows / 2
        ends = [other.centre + other.slope * u for other in others]
        if len(ends) == 1:  # the cell is taken to be centred
            ends.append(ends[0] + rows - 2 * (others[0].centre + others[0].slope * rows / 2))
        if fit := _fitted(face, np.arange(rows)[max(0, round(min(ends))) : round(max(ends)) + 1]):
            fits.append(fit)
    if not fits:
        return None
    table = np.array(fits)
    slopes, errors, places = table[:, 0], table[:, 1], table[:, 2:].reshape(-1, 2, 2)
    weight = errors**-2
    slope = float(weight @ slopes / weight.sum())
    squeeze, misfit = 1 + slope**2, weight @ (slopes - slope) ** 2
    sigma = float(max(misfit, 1) / weight.sum()) ** 0.5 / squeeze
    if sigma > VAGUE:
        return None
    places = places if turned else places[..., ::-1]
    return Lines(angle_of(slope, turned), sigma, places, errors / squeeze)


def _fitted(face: _Face, rows: Ints) -> tuple[float, ...] | None:
    """The face's slope in these rows, the error of that, and (t, u) of both its ends.

    Each row is compared with the mean profile across the face, whatever shape that has.
    """
    centre, slope, reach = face.centre, face.slope, round(2.5 * face.scale)
    shortest, trim = max(SHORTEST * len(face.image), 5), round(1.5 * face.scale)
    if len(rows) < shortest:
        return None
    for _ in range(ROUNDS):
        height = _read(face.rise, rows, (centre + slope * rows)[:, None])[:, 0]
        t = rows[_between_corners(height)][trim:-trim]
        if len(t) < shortest:
            return None
        strip = _read(face.image, t, (centre + slope * t)[:, None] + np.arange(-reach, reach + 1))
        profile = strip.mean(axis=0)
        taps = gaussian_filter1d(profile, face.scale / 2, order=1, mode="nearest")
        taps -= taps.mean()
        if (gain := taps @ np.gradient(profile)) <= 0:
            return None
        shifts, away = (profile - strip) @ taps / gain, t - t.mean()
        turn = shifts @ away / (away @ away)
        slope, centre = slope + turn, centre - turn * t.mean()
    noise = np.sqrt(((shifts - turn * away) ** 2).sum() / (len(t) - 2) / (away @ away))
    error = hypot(noise, ROUNDING / len(t))
    return slope, error, t[0], centre + slope * t[0], t[-1], centre + slope * t[-1]


def _between_corners(height: Floats) -> slice:
    """The rows round the middle in which the step is there."""
    middle, third = len(height) // 2, len(height) // 3
    above = height - ON_LINE * height[third:-third].mean()
    down, up = above[middle::-1].cumsum().argmax(), above[middle:].cumsum().argmax()
    return slice(middle - down, middle + up + 1)


def _read(image: np.ndarray, rows: Ints, places: Floats) -> np.ndarray:
    """The image at places[..., row, any] along these rows, between its pixels."""
    places = places.clip(0, image.shape[1] - 1.001)
    left = places.astype(int)
    before, after = image[rows[:, None], left], image[rows[:, None], left + 1]
    return before + (places - left) * (after - before)
