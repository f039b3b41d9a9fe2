"""From a map to G."""

from os import PathLike
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from orthogate.arrays import Floats
from orthogate.ensemble import Opinion, load_ensemble
from orthogate.extraction.cleaning import cleaned
from orthogate.extraction.directions import likely_angles
from orthogate.extraction.families import Tracer, ends_of
from orthogate.extraction.grid import Grid, to_grid
from orthogate.extraction.hough import peak_angles, theta_histogram
from orthogate.extraction.pairing import Pair, choose, pinched_off
from orthogate.extraction.points import line_points
from orthogate.extraction.result import Fit, Refused, Segment

Method = Literal["default", "segments", "ensemble"]

# A family too weak to make a peak of its own is looked for in every direction.
SWEEP = np.radians([15, 75, 25, 65, 5, 85, 35, 55, 45, -5, 95, -15, 105])
# The ensemble disagrees beyond this many sigmas, and this angle. A chain or a stray family taken
# for a dot's lines is off by more, and a right answer on an emulated map hardly ever is.
DISAGREE, TOLERATED = 4.0, np.radians(2.5)


def extract(
    x: ArrayLike,
    y: ArrayLike,
    signal: ArrayLike,
    *,
    method: Method = "default",
    models: str | PathLike[str] | None = None,
) -> Fit:
    """Fit both dots' lines in signal[len(y), len(x)], which is real or I + 1j*Q.

    The default method fits segments, guided and checked by the learned ensemble. "segments" does
    without the ensemble, and "ensemble" gives its answer instead. `models` is a folder that
    `orthogate train` wrote.

    Raises Refused if the map does not show both dots, and ValueError if the arrays are not a map.
    """
    if method not in get_args(Method):
        raise ValueError(f"method is {method!r}; choose from {', '.join(get_args(Method))}.")
    ensemble = None if method == "segments" else load_ensemble(models)
    grid = cleaned(to_grid(x, y, signal))
    histogram = theta_histogram(*line_points(grid.planes))
    opinion = ensemble.opinion(histogram) if ensemble else None
    pair = _pair(grid, peak_angles(histogram), opinion)
    angles, sigma = np.array([(fit.angle, fit.sigma) for fit in pair.fits]).T
    agrees = True
    if opinion is not None:
        allowed = np.maximum(DISAGREE * np.hypot(sigma, opinion.sigma), TOLERATED)
        agrees = bool((np.abs(angles - opinion.angles) < allowed).all())
        if method == "ensemble":
            angles, sigma = opinion.angles, opinion.sigma
    segments = tuple(
        Segment(dot, (x0, y0), (x1, y1))
        for dot in (0, 1)
        for (x0, y0), (x1, y1) in (
            grid.origin
            + grid.step
            * ends_of(pair.families[dot].view, pair.fits[dot].pieces[pair.fits[dot].kept])
        ).tolist()
    )
    return Fit(*matrices(angles, sigma, grid.step), segments, agrees, pair.families[0].view.step)


def _pair(grid: Grid, peaks: list[float], opinion: Opinion | None) -> Pair:
    prior = None if opinion is None else opinion.angles
    tracer = Tracer(grid.planes)
    tracer.search(likely_angles(grid.planes))
    if prior is not None:
        tracer.search(prior)
    try:
        try:
            return choose(tracer.families, grid.measured, prior)
        except Refused as refusal:
            if refusal.reason == "ambiguous":
                raise
        genuine = [family for family in tracer.families if not family.artefact]
        tracer = Tracer(grid.planes, max(genuine, key=lambda f: f.evidence, default=None))
        tracer.search([*(family.angle for family in genuine), *peaks, *SWEEP])
        return choose(tracer.families, grid.measured, prior)
    except Refused:
        if pinched_off(grid.planes[0]):
            raise Refused("pinch_off") from None
        raise


def matrices(angles: Floats, sigma: Floats, step: Floats) -> tuple[Floats, Floats]:
    """g and its sigma in the map's units, from the angles of the lines' normals in pixels."""
    ratio = np.tan([angles[0], np.pi / 2 - angles[1]])
    units = (1 - np.eye(2)) * step[:, None] / step
    return np.eye(2) + ratio[:, None] * units, (sigma * (1 + ratio**2))[:, None] * units


def warm_up(models: str | PathLike[str] | None = None) -> None:
    """Compile or load every kernel and model, so that the first real map is not kept waiting."""
    axis = np.arange(120.0)
    x, y = np.meshgrid(axis, axis)
    first, second = (x + 0.3 * y) / 40, (y + 0.3 * x) / 40
    ridges = np.cos(np.pi * first) ** 40 + 1j * np.cos(np.pi * second) ** 40
    extract(axis, axis, ridges + 0.3 * (y % 2), models=models)
