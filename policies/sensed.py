"""The row of a dot that shows only by kicking a held sensor."""

from statistics import median
from typing import NamedTuple

from orthogate.arrays import Floats
from orthogate.strips import counting
from orthogate.strips.peaks import features, is_sharp
from orthogate.strips.shapes import white_noise
from policies.direct import acquire
from policies.follow import Demand, follow
from policies.hold import Hold
from policies.hop import hop_between, next_peak, worth_hopping
from policies.lanes import Picture, Work
from policies.route import sensors_for
from policies.strip import Edge
from policies.survey import Patch

ATTEMPTS = 6
FAINTEST = 0.25  # step over pixel noise; a strip of the largest size just shows that
WORTH_A_LOOK = 1.0  # the same, for a sighting that would only improve on the model
PARKED = 0.4  # spacings by which a sensor is backed off its line while the other one is held
# Two neighbours share one mutual capacitance, so G_kj is about G_jk. Far below that, the line
# belongs to some other dot.
RECIPROCAL = 0.25


class Want(NamedTuple):
    """What a step must be like to be taken for the dot's."""

    faintest: float
    sharp: bool  # a stray dot feels the gate less than its own dot does, so its step is broader


def find_step(
    patch: Patch, hold: Hold, point: Floats, span: tuple[float, float], want: Want
) -> Work[Edge | None]:
    """Sweep the dot's own gate with the sensor held, and take the step by which it dims most."""
    (first, last), faintest = span, want.faintest
    survey, peak = patch.survey, hold.peak
    direction, reach = patch.virtual()[patch.dot], patch.reach(peak.width)
    pad = (reach + 0.3) * peak.width
    first, last = first * survey.spacing - pad, last * survey.spacing + pad
    columns = counting.down((last - first) / peak.width * (5 if survey.sizes.slow else 10))
    for rows in (1, 8, 64) if survey.sizes.slow else (8, 64):
        picture: Picture = yield patch.line(point, direction, first, last, (rows, columns))
        signal = peak.signal(picture.data[hold.resonator])
        width = peak.width / patch.pitch(picture.scan.fast, direction)
        bright = median(signal[: counting.down(reach * width) + 1].tolist())
        # The far flank of some other dot's ridge falls too, but not below where the sweep began.
        steps = [
            step
            for step in features(signal, "step", width, white_noise(signal), reach)
            if step.height.real > faintest * peak.noise
            and signal[round(step.position + width / 2) :][: counting.down(width) + 1].mean()
            < bright - step.height.real / 3
            and (not want.sharp or is_sharp(signal, step))
        ]
        if steps:
            best = max(steps, key=lambda step: step.height.real)
            at = patch.located(picture, 0, best.position)
            return Edge(at, "step", best.height.real, peak, hold.resonator, hold)
        if rows * columns * peak.width / (last - first) * faintest**2 > 70:
            break  # such a step would have shown
    return None


def through(
    patch: Patch, sensor: int, demand: Demand, attempt: int, want: Want
) -> Work[tuple[Edge, list[int]] | None]:
    """Lock a sensor, find the dot's step and follow it. Returns the gates still missing too."""
    survey = patch.survey
    if attempt:
        # Start from another charge state, with the dots around the sensor far from their lines.
        around = Patch(survey, sensor)
        gates = [j for j in [patch.dot, *demand.gates] if 0 < around.distance[j] <= 2]
        line = yield from acquire(around, gates, (attempt + 1) // 2)
        if line is None:
            return None
        survey.peaks[sensor, patch.depth].point = line.point
    hold = Hold(patch, sensor)
    point = patch.own(hold.peak.point)
    if not (yield from hold.lock(point, patch.virtual(), behind=False)):
        return None
    edge = yield from find_step(patch, hold, point, (0.0, 1.15), want)
    if edge is None:
        return None
    survey.ledger.felt(sensor, patch.dot, patch.depth, hold.kick(edge.height) / survey.spacing)
    others = set(demand.gates) - {sensor}
    return edge, (yield from follow(patch, edge, demand.among(others)))


def swap(
    patch: Patch, edge: Edge, held: int, sensor: int, demand: Demand, want: Want
) -> Work[bool]:
    """Hand over to a second sensor in the same charge state, and step the first one's gate."""
    spacing, virtual = patch.survey.spacing, patch.virtual()
    hold = Hold(patch, sensor)
    # From the middle of its charge state, the second sensor's next line is half a spacing up.
    point = edge.point + spacing * (0.45 * virtual[sensor] - PARKED * virtual[held])
    if not (yield from hold.lock(point, virtual)):
        return False
    second = yield from find_step(patch, hold, point, (-0.12, 0.3), want)
    return second is not None and not (yield from follow(patch, second, demand.among({held})))


def hop(patch: Patch, edge: Edge, demand: Demand, want: Want) -> Work[bool]:
    """If the kick is weak, measure the held sensor's gate from the sensor's next peak."""
    held = edge.hold
    if held is None or not worth_hopping(patch, held.kick(edge.height)):
        return False
    again, virtual = Hold(patch, held.sensor), patch.virtual()
    point = next_peak(patch, edge, held.sensor) - 0.1 * patch.survey.spacing * virtual[patch.dot]
    if not (yield from again.lock(point, virtual)):
        return False
    second = yield from find_step(patch, again, point, (-0.1, 0.3), want)
    return second is not None and (
        yield from hop_between(patch, (edge, second), (held, again), demand.purpose)
    )


def _lopsided(patch: Patch) -> list[int]:
    """The neighbours that feel this dot's gate, but whose gates the followed line hardly feels."""
    evidence, dot, depth = patch.survey.ledger.evidence, patch.dot, patch.depth
    own = evidence[dot, depth]
    if not all(own.confirmed(j) for j in patch.survey.level.direct if patch.distance[j] == 1):
        return []  # the row is known only up to a multiple of a sensor's
    return [
        j
        for j in patch.survey.level.direct
        if patch.distance[j] == 1
        and evidence[j, depth].confirmed(dot)
        and own.row.value[j] < RECIPROCAL * (evidence[j, depth].row.value[dot] - 0.1)
    ]


def sensed_row(patch: Patch, demand: Demand, *, optional: bool = False) -> Work[None]:
    """Measure a dot through the nearest sensor, and that sensor's gate through another.

    An `optional` dot lies two sites from the sensors, and is left to the model if it is too faint.
    """
    survey, dot = patch.survey, patch.dot
    names = survey.device.names
    sensors = sensors_for(survey.device, survey.level.fronts, dot, within=2 if optional else 1)
    sensors = [s for s in sensors if (s, patch.depth) in survey.peaks]
    evidence = survey.ledger.evidence[dot, patch.depth]
    faintest = WORTH_A_LOOK if optional else FAINTEST
    cause = f"it does not kick {' or '.join(names[s] for s in sensors)}"
    for attempt in range((3 if optional else ATTEMPTS) if len(sensors) > 1 else 0):
        # The nearest sensor gets the strongest kick, but the next may be the healthier one.
        first = sensors[attempt in (2, 4)]
        want = Want(faintest, sharp=attempt < ATTEMPTS - 2)
        result = yield from through(patch, first, demand, attempt, want)
        if result is None and optional and attempt:
            break
        if result is not None:
            edge, missing = result
            hidden = not missing and first in demand.wanted
            if hidden and (optional or not (yield from hop(patch, edge, demand, want))):
                missing = [first]
                for second in [s for s in sensors if s != first][:2]:
                    if (yield from swap(patch, edge, first, second, demand, want)):
                        missing = []
                        break
            evidence.forget()
            lopsided = _lopsided(patch)
            missing = missing or lopsided
            if not missing:
                return
            evidence.forget(confirmed_too=bool(lopsided))
            against = ", ".join(names[j] for j in missing)
            cause = f"the sensors show no step of its own that keeps its slope against {against}"
    if optional:
        return
    raise survey.failure(
        dot, f"{cause}. The dot may be dead or empty, or too weakly coupled for this readout."
    )
