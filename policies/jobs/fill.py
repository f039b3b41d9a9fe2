"""`fill` counts each dot's electrons, goes to the wanted charge state, and measures G."""

from dataclasses import replace

import numpy as np

from orthogate.arrays import Ints
from policies.jobs.centre import centred
from policies.jobs.start import Request, measured, outcome
from policies.measuring.axes import Lost
from policies.planning.pairs import countable, counts_wanted
from policies.planning.route import listed
from policies.run import Run
from policies.stages.causes import why_lost
from policies.stages.centring import cell_at, go, roaming, to_middle
from policies.stages.loading import ladders, miscounted
from policies.stages.outer import glimpse
from policies.steps import Outcome, Plan, Progress, Unmeasurable

RAISE = 2.0  # addition voltages by which an empty dot is raised between two looks for its line
BRIEF = 2, 16  # so many of those looks get at most this averaging, and later ones all that there is
EMPTY_GUESS = 0.85  # addition voltages; the least that is assumed for the spacing of an empty dot
TRIES = 2  # of counting and loading, for the count from the cell to agree


def fill(run: Run, request: Request) -> Plan[Outcome]:
    named, dots = counts_wanted(run.device, request.electrons), countable(run.device)
    kept = [dot for dot in dots if dot not in named]

    yield Progress("fill", "Looking for each dot's lines", 0.0)
    yield from run.publish("outer")
    yield from run.enter(0)
    raised = yield from _wake(run, dots)
    cell = yield from cell_at(run, run.bases[0])
    guess = np.maximum(cell.spacing, EMPTY_GUESS * run.device.additions)
    width = np.where(np.isnan(cell.above - cell.below), guess, cell.above - cell.below)
    run.estimate.spacing[dots] = np.where(
        np.isnan(run.estimate.spacing), width, run.estimate.spacing
    )[dots]

    counts = named | dict.fromkeys(kept, 0)
    for tries_left in reversed(range(TRIES)):
        done = 0.45 - 0.15 * (tries_left + 1)
        yield Progress("fill", "Emptying every dot, and counting its electrons back in", done)
        known = yield from ladders(run, counts)
        if tries_left == TRIES - 1 and (full := [dot for dot in kept if dot not in raised]):
            found = known.counts(roaming(run), cell.middle)
            counts |= {dot: int(found[dot]) for dot in full}
            yield from go(run, cell.middle)
            _agree(
                run, (yield from miscounted(run, cell.middle, {k: counts[k] for k in full}, known))
            )
            if any(counts[dot] + 1 > len(known.lines[dot]) for dot in full):
                known = yield from ladders(run, counts)
        yield Progress("fill", "Loading the dots", done + 0.15)
        yield from go(run, known.middle(roaming(run), _by_gate(run, counts)))
        middle = (yield from to_middle(run)).middle
        if not (wrong := (yield from miscounted(run, middle, counts, known))):
            break
        if not tries_left:
            _agree(run, wrong)

    run.known = replace(run.known.elsewhere(), electrons=counts, doubted=False)
    run = yield from centred((yield from measured(run, middle, 0.5, 0.9)), 0.9)
    if run.known.doubted:
        raise Unmeasurable("The charge state changed while G was measured. Let the chip settle.")
    run.shift = None
    return (yield from outcome(run, "Counted and loaded the dots, and measured G", request))


def _wake(run: Run, dots: list[int]) -> Plan[set[int]]:
    """Raise the dots that show no line until they do. Returns those, which were empty."""
    raised: set[int] = set()
    if run.faces:  # a stored face says how a dot's line looks, but not that one is near
        cell = yield from cell_at(run, run.bases[0])
        for dot in (k for k in dots if np.isnan(cell.above[k]) and np.isnan(cell.below[k])):
            run.faces.pop((dot, 0), None)
    for turn in range(99):
        trouble = yield from glimpse(
            run, [*run.device.sensor_gates, *dots], BRIEF[1] if turn < BRIEF[0] else np.inf
        )
        if not trouble:
            break
        axes = roaming(run)
        point = (
            run.bases[0]
            + run.device.sign * RAISE * axes.additions[list(trouble)] @ axes.virtual[list(trouble)]
        )
        dot, room = next(iter(trouble)), RAISE * axes.additions * axes.charged
        if (
            dot not in dots
            or run.spent > 1
            or ((point < axes.low + room / 2) | (point > axes.high - room / 2)).any()
        ):
            volts = abs(run.bases[0] - run.device.operating)[dot]
            raised_by = f" Its gate was raised by {volts * 1e3:.0f} mV to no avail." * bool(turn)
            raise run.failure(dot, why_lost(run, 0, dot, trouble[dot], filling=True) + raised_by)
        raised.update(trouble)
        run.follow(0, point - run.bases[0])
        yield from go(run, point)
    return raised


def _by_gate(run: Run, counts: dict[int, int]) -> Ints:
    return np.array([counts.get(gate, 0) for gate in range(len(run.device.gates))])


def _agree(run: Run, wrong: dict[int, Lost | None]) -> None:
    if wrong:
        why = next((f" ({lost})" for lost in wrong.values() if lost), "")
        raise Unmeasurable(
            f"{listed(run.device, wrong)} cannot be counted: the count down from the loaded state "
            f"does not bear out the count up from empty{why}. There may be a stray dot there, or "
            "the dot may tunnel too slowly. Open its barriers, or let the chip settle.",
            dot=run.device.names[min(wrong)],
        )
