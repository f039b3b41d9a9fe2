"""The policies: `tune` walks the array, `verify` checks its matrix, and `track` keeps it fresh."""

from collections.abc import Collection
from typing import Any

import numpy as np

from orthogate.arrays import Floats
from orthogate.device import Device
from policies.carrying import Correction, half
from policies.extended import go_to
from policies.follow import Purpose
from policies.memory import recall, remember
from policies.route import carry_target, second_point, sensors_for
from policies.settings import Tuning
from policies.sizes import MAP_PIXELS
from policies.soundness import require_sound
from policies.stages import look_deeper, map_pairs, measure
from policies.steps import Checkpoint, Outcome, Plan, Progress, Stage, Unmeasurable, Update
from policies.survey import Survey

Memory = dict[str, Any]


def tune(
    device: Device,
    tuning: Tuning,
    *,
    guess: Floats | None = None,
    memory: Memory | None = None,
    dots: list[str] | None = None,
) -> Plan[Outcome]:
    """Measure all of G. With a `memory`, go on from there, or measure the named `dots` again."""
    survey = Survey(device, tuning, device.operating)
    finished = recall(survey, memory) if memory else 0
    target = carry_target(device, tuning)
    if dots is not None:
        correction = yield from _reopen(survey, finished, memory or {})
        yield from _retune(survey, dots)
        return (yield from _outcome(survey, f"Re-measured {', '.join(dots)}", correction))
    if guess is not None:
        survey.ledger.seeds[:] = np.where(guess != np.eye(len(guess)), guess, np.nan)
        survey.ledger.reconsider()
    if target is None:
        yield from _walk(survey, finished)
        return (yield from _outcome(survey, "Measured G", None))
    far = Survey(device, tuning, second_point(device, target))
    yield from half(_walk(survey, finished), second=False)
    far.rig.at, far.ledger.seeds[:] = survey.rig.at, survey.ledger.g
    far.ledger.reconsider()
    yield from half(_walk(far, 0), second=True)
    require_sound(far)
    survey.rig.pixels += far.rig.pixels
    correction = Correction.between(survey, far, target)
    what = f"Measured G and carried it by up to {np.abs(correction.shift).max():.4f}"
    return (yield from _outcome(survey, what, correction))


def verify(device: Device, tuning: Tuning, memory: Memory) -> Plan[Outcome]:
    """Scan every dot in the virtual gates of the last run, and correct what is left."""
    survey = Survey(device, tuning, device.operating)
    correction = yield from _reopen(survey, recall(survey, memory), memory)
    before = survey.ledger.g.copy()
    yield from _check(survey, "verify")
    change = np.abs(survey.ledger.g - before).max()
    what = f"Verified G and corrected it by up to {change:.4f}"
    return (yield from _outcome(survey, what, correction))


def track(device: Device, tuning: Tuning, memory: Memory) -> Plan[Outcome]:
    """Look at every dot briefly, and measure again only the rows that have moved."""
    survey = Survey(device, tuning, device.operating)
    correction = yield from _reopen(survey, recall(survey, memory), memory)
    with survey.ledger.sparing() as renewed:
        yield from _check(survey, "watch")
        renewed |= {dot for dot, depth in survey.moved if depth <= survey.ledger.depth[dot]}
    names = ", ".join(device.names[dot] for dot in sorted(renewed))
    what = f"Re-measured {names}" if names else "No row has moved"
    return (yield from _outcome(survey, what, correction))


def _walk(survey: Survey, finished: int) -> Plan[None]:
    """From the reservoirs inward, two stages a level, and then out again."""
    stages = 2 * len(survey.levels)
    if finished and (entries := survey.ledger.news()):
        yield Update("outer", entries)
    for number in range(finished, stages):
        depth, behind = divmod(number, 2)
        level = survey.levels[depth]
        dots = level.sensed if behind else level.direct
        stage: Stage = "extended" if depth else "sensed" if behind else "outer"
        if dots:
            yield from _enter(survey, depth, stage, dots, number / (stages + 1))
            if number == 0:
                yield from map_pairs(survey, dots)
            yield from measure(survey, dots)
        yield Checkpoint(remember(survey, number + 1), survey.ledger.matrix())
    yield from _check(survey, "verify", start=stages / (stages + 1), deeper=True)


def _check(
    survey: Survey, purpose: Purpose, *, start: float = 0.0, deeper: bool = False
) -> Plan[None]:
    """Scan each dot in the virtual gates, from the middle of the array outward."""
    count = len(survey.levels)
    for depth in reversed(range(count)):
        level = survey.levels[depth]
        fraction = start + (1 - start) * (count - 1 - depth) / count
        yield from _enter(survey, depth, "verify", level.direct + level.sensed, fraction)
        for dots in (level.direct, level.sensed):
            yield from measure(survey, dots, purpose)
            moved = [dot for dot in dots if (dot, depth) in survey.moved]
            yield from _afresh(survey, moved)
        if depth + 1 < count:
            behind = survey.levels[depth + 1].sensed
            changed = {dot for dot, _ in survey.moved}
            yield from look_deeper(survey, [k for k in behind if deeper or k in changed])
    if purpose == "verify" or survey.moved:
        survey.ledger.settle()


def _afresh(survey: Survey, dots: Collection[int]) -> Plan[None]:
    """Forget what these dots showed here and at shallower levels, and measure them here."""
    for dot in dots:
        shallowest = 0 if survey.depth == survey.ledger.depth[dot] else survey.depth
        for depth in range(shallowest, survey.depth + 1):
            survey.ledger.evidence[dot, depth].forget(confirmed_too=True)
    yield from measure(survey, dots)


def _retune(survey: Survey, names: list[str]) -> Plan[None]:
    device = survey.device
    for name in names:
        if name not in device.gates:
            raise Unmeasurable(f"There is no dot {name!r}. The dots are {', '.join(device.names)}.")
    dots = {device.names.index(name) for name in names}
    with survey.ledger.sparing() as renewed:
        renewed |= dots
        for depth, level in reversed(list(enumerate(survey.levels))):
            own = [k for k in level.direct if k in dots and depth == 0]
            sensed = [k for k in level.sensed if k in dots]
            behind = [k for k in sorted(dots) if survey.ledger.depth[k] == depth + 1]
            sensors = {
                s
                for within, targets in ((1, sensed), (2, behind))
                for k in targets
                for s in sensors_for(device, level.fronts, k, within)
            }.intersection(level.direct)
            if not own + sensed + behind:
                continue
            stage: Stage = "extended" if depth else "sensed" if sensed else "outer"
            yield from _enter(survey, depth, stage, own + sensed + behind, 0.5)
            yield from _afresh(survey, own)
            yield from measure(survey, sorted(sensors.difference(own)), "watch")
            yield from _afresh(survey, sensed)
            if behind:
                yield from look_deeper(survey, behind)
        survey.ledger.settle()


def _reopen(survey: Survey, finished: int, memory: Memory) -> Plan[Correction | None]:
    """Start from a whole matrix, and publish it: a run's updates begin at the identity."""
    if finished < 2 * len(survey.levels):
        raise Unmeasurable("No run has measured the whole array yet. Run tune first.")
    correction = Correction.recalled(memory, carry_target(survey.device, survey.tuning))
    yield Update("verify", survey.ledger.news())
    return correction


def _enter(
    survey: Survey, depth: int, stage: Stage, dots: list[int], fraction: float
) -> Plan[None]:
    survey.stage = stage
    yield Progress(stage, ", ".join(survey.device.names[dot] for dot in dots), fraction)
    yield from go_to(survey, depth)


def _outcome(survey: Survey, what: str, correction: Correction | None) -> Plan[Outcome]:
    require_sound(survey)
    ledger = survey.ledger
    if entries := ledger.news():
        yield Update(survey.stage, entries)
    residual = max(survey.residuals.values(), default=None)
    matrix, memory = ledger.matrix(residual), remember(survey, 2 * len(survey.levels))
    if correction:
        matrix, memory["carried"] = correction.applied(matrix), correction.stored()
        yield Update(survey.stage, correction.entries(matrix))
    message = f"{what}, in {survey.rig.pixels / MAP_PIXELS:.1f} maps' worth of pixels."
    if residual is not None:
        message += f" The largest residual crosstalk seen was {residual:.4f}."
    return Outcome(matrix, memory, message)
