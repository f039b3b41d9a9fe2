"""The entry for a held sensor's own gate, when the dot kicks it only weakly.

A second sensor, across a corner, would hardly feel the dot. Instead the dot's step is found on two
successive peaks of the same sensor. Between them it moves by the crosstalk, and by the kick of the
sensor's extra electron. That kick equals the dot's on the sensor, which is measured.
"""

from math import hypot, sqrt

import numpy as np

from orthogate.arrays import Floats
from orthogate.solver import Line
from orthogate.strips import counting
from orthogate.strips.peaks import features
from orthogate.strips.shapes import Shape, white_noise
from policies.follow import Purpose, weigh
from policies.hold import FLANK, Hold
from policies.lanes import Picture, Shot, Work
from policies.sizes import DENSEST, JITTER
from policies.steps import Fitted
from policies.strip import Edge
from policies.survey import Patch

# The two kicks are equal as energies. As voltages they differ as two dots' lever arms do.
UNEQUAL = 0.2
LARGEST_KICK = 0.05  # line spacings; beyond this, a second sensor gives the smaller error
SLACK = 0.6  # widths to each side, besides the filter, by which a line may have drifted
MOST_PIXELS = 40_000  # for one comparison
TRIES = 4


def worth_hopping(patch: Patch, kick: float) -> bool:
    """`kick` is in volts."""
    survey = patch.survey
    weak = kick < LARGEST_KICK * survey.spacing
    return weak and survey.device.max_swing > 1.2 * survey.spacing


def next_peak(patch: Patch, edge: Edge, sensor: int) -> Floats:
    """One electron further on the sensor, with every other dot left where it was."""
    survey, virtual = patch.survey, patch.virtual()
    kicks = [
        1.0 if j == sensor else survey.ledger.kick(j, sensor, patch.depth)[0] for j in patch.block
    ]
    hop = survey.spacing * np.array(kicks) @ virtual[patch.block]
    # Upward adds an electron, and downward a hole: either way the sensor cannot run empty.
    hop *= 1 if survey.origin[sensor] >= 0 else -1
    ahead = edge.point + 1.5 * hop
    inside = (ahead >= survey.rig.low).all() and (ahead <= survey.rig.high).all()
    return edge.point + (hop if inside else -hop)


def hop_between(
    patch: Patch, edges: tuple[Edge, Edge], holds: tuple[Hold, Hold], purpose: Purpose
) -> Work[bool]:
    """True once two comparisons agree. The edges are the dot's step on the two peaks."""
    survey, dot, sensor = patch.survey, patch.dot, holds[0].sensor
    names, peak = survey.device.names, holds[0].peak
    for _ in range(TRIES):
        virtual = patch.virtual()
        for edge, hold in zip(edges, holds, strict=True):
            if not (yield from hold.keep(edge.point, virtual)):
                return False
        first, second = edges
        back = holds[0].setback * virtual[dot]
        top = first.point + FLANK * peak.width * virtual[sensor]
        kicked = yield from _compare(
            patch, first, "ridge", (top - back, top + back), virtual[sensor]
        )
        moved = yield from _compare(patch, first, "step", (first.point, second.point), virtual[dot])
        if kicked is None or moved is None:
            holds[0].in_doubt = holds[1].in_doubt = True
            continue
        frame, first.point[:], second.point[:], noise = moved
        row = survey.ledger.evidence[sensor, patch.depth].row.value
        kick, lever = (
            float(row @ (kicked[2] - kicked[1])),
            float(row @ (second.point - first.point)),
        )
        if not 0.6 < abs(lever) / survey.spacing < 1.6:
            return False
        sigma = hypot(noise, kicked[3], UNEQUAL * kick) / abs(lever)
        line = Line((second.point - first.point) / lever - kick / abs(lever) * virtual[dot], sigma)
        title = f"{names[dot]} on two peaks of {names[sensor]}"
        figures = {"kick": kick, "sigma": sigma}
        axes = names[dot], ""
        yield Fitted(frame, survey.stage, "hold", first.resonator, title, axes, figures=figures)
        if (yield from weigh(patch, sensor, line, purpose)) in ("agrees", "moved"):
            return True
    return False


def _compare(
    patch: Patch, edge: Edge, shape: Shape, points: tuple[Floats, Floats], direction: Floats
) -> Work[tuple[int, Floats, Floats, float] | None]:
    """Locate a line near both points at once: the frame, both places, and the noise in volts."""
    survey, peak = patch.survey, edge.peak
    patch.check_budget()
    height = edge.height if shape == "step" else peak.height
    reach = patch.reach(peak.width)
    half = reach + SLACK + (shape == "ridge")
    jitter = sqrt(2) * JITTER[shape] * peak.noise / height
    density = (jitter * peak.width / (0.6 * survey.tuning.target_sigma * survey.spacing)) ** 2
    density = min(density, MOST_PIXELS / (8 if survey.sizes.slow else 1) / (4 * half))
    rows = counting.up(density / DENSEST / 2)
    size = rows, counting.up(2 * half * DENSEST)
    across = 2 * half * peak.width * direction
    picture: Picture = yield Shot(points[0], across, 0 * across, size, hop=points[1] - points[0])
    width = peak.width / patch.pitch(picture.scan.fast, direction)
    places = []
    for at, signal in enumerate(peak.along(picture.data[edge.resonator], 1)):
        found = features(signal, shape, width, white_noise(signal), reach)
        best = max(found, key=lambda one: one.height.real, default=None)
        if best is None or best.height.real < height / 2:
            return None
        places.append(patch.located(picture, at, best.position))
    return picture.index, places[0], places[1], jitter * peak.width / sqrt(2 * rows * DENSEST)
