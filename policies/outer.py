"""Map each pair of dots that share a resonator. The two slopes steer the strips that follow."""

from functools import partial
from itertools import combinations
from math import hypot

import numpy as np

from orthogate.extraction import Fit, Refused
from orthogate.extraction.pipeline import first_slopes
from policies.lanes import Lane, Picture, Shot, Work
from policies.steps import Entry, Fitted, Update
from policies.survey import Patch, Survey

SPANS = (2.6, 3.6)  # addition voltages: the first map, and a wider one if that is in doubt
PLAUSIBLE = (-0.1, 0.8)  # a neighbour entry outside this range is another dot's line
SEED_DECIMALS = 3
KICKED_SIGMA = 0.008  # other dots' electrons tilt a pair's lines by this, on emulated arrays


def pair_lanes(survey: Survey, dots: list[int]) -> list[Lane]:
    distance = survey.ledger.distance
    pairs = {
        (a, b): resonator
        for resonator, front in enumerate(survey.level.fronts)
        for a, b in combinations(front, 2)
        if distance[a, b] == 1 and (a in dots or b in dots)
    }
    return [Lane(a, r, outer_pair(Patch(survey, a), b, r)) for (a, b), r in pairs.items()]


def outer_pair(patch: Patch, b: int, resonator: int) -> Work[None]:
    """Measure how two dots beside a reservoir feel each other's gate."""
    survey, a = patch.survey, patch.dot
    axes = survey.device.names[a], survey.device.names[b]
    side, gates = survey.sizes.map_side, np.eye(len(patch.inside))
    for attempt, span in enumerate(SPANS):
        volts = span * survey.device.addition_voltage
        shot = Shot(patch.scattered(attempt), volts * gates[a], volts * gates[b], (side, side))
        picture: Picture = yield shot
        fitted = partial(
            Fitted, picture.index, survey.stage, "pair", resonator, " against ".join(axes), axes
        )
        dx, dy = picture.scan.fast[a], picture.scan.slow[b]
        try:
            x, y = dx * np.arange(side), dy * np.arange(side)
            fit = first_slopes(x, y, picture.data[resonator], survey.tuning.models)
        except Refused as refusal:
            yield fitted(refusal=str(refusal))
            continue
        segments = [
            (one.start[0] / dx, one.start[1] / dy, one.end[0] / dx, one.end[1] / dy)
            for one in fit.segments
        ]
        slopes = {"g12": float(fit.g[0, 1]), "g21": float(fit.g[1, 0])}
        if not all(PLAUSIBLE[0] < slope < PLAUSIBLE[1] for slope in slopes.values()):
            yield fitted(segments, "These slopes belong to other dots.", slopes)
            continue
        yield fitted(segments, figures=slopes)
        # Rounded, as the last digits of a float32 fit differ between processors.
        survey.ledger.seeds[[a, b], [b, a]] = np.round(list(slopes.values()), SEED_DECIMALS)
        if entries := _first_news(survey, a, b, fit):
            yield Update(survey.stage, entries)
        if fit.second_opinion_agrees:
            return


def _first_news(survey: Survey, a: int, b: int, fit: Fit) -> list[Entry]:
    ledger = survey.ledger
    return [
        ledger.announce(k, j, float(fit.g[at]), hypot(fit.sigma[at], KICKED_SIGMA))
        for k, j, at in ((a, b, (0, 1)), (b, a, (1, 0)))
        if not ledger.measured[k, j]
    ]
