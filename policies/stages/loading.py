"""Empty every dot, find each one's first lines, and so know where each charge state lies."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from orthogate.arrays import Floats, Ints
from orthogate.estimation.inference import all_kicks
from policies.measuring.axes import MUTUAL_PART, Axes, Cramped, Lost, TooFaint
from policies.measuring.counting import (
    EMPTY,
    Slow,
    first_lines,
    lines_below,
    lines_of,
    recount,
    steps_among_empty,
    still_prompt,
    toward,
)
from policies.measuring.staircase import Staircase, own_steps
from policies.measuring.sweeps import Work
from policies.measuring.wiring import wait
from policies.run import Run
from policies.stages.centring import go, roaming, shown
from policies.steps import Plan, Trace, Unmeasurable

# In spacings below a dot's first line: where it rests while the others are counted, and where an
# electron that is too slow to show in a sweep would leave it.
REST, DEEP = 0.6, 1.8
WAIT = 0.1  # seconds that such an electron is given
SLOWER = 1.0, 12.0, 100.0  # the factors by which a dot that lags is swept more slowly
LOST_KICKS = 0.4  # by which its lines come down as its neighbours lose their last electrons
# A dot that shows no two steps within so many spacings is nearly empty, and waits for the others.
# Once all are, a step that still shows is tested for being a stray dot's.
SPARSE, MOST_DESCENTS = 1.5, 25

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Ladders:
    """Where each dot's lines lie while all others are empty, and how those push them."""

    rest: Floats  # a point where all dots are empty
    lines: dict[int, Floats]  # volts of the dot's virtual gate from there, toward more carriers
    kicks: Floats  # [dot, other dot]: volts by which one electron moves a line. 0 on the diagonal.

    def middle(self, axes: Axes, counts: Ints) -> Floats:
        shift = self.kicks @ counts
        for dot, lines in self.lines.items():
            edges = np.append(lines[0] - axes.spacing[dot], lines)
            shift[dot] += edges[counts[dot] : counts[dot] + 2].mean()
        return np.asarray(self.rest + axes.device.sign * shift @ axes.virtual)

    def counts(self, axes: Axes, middle: Floats) -> Ints:
        """The charge state of the cell with this middle."""
        places, counts = axes.device.sign * axes.rows @ (middle - self.rest), np.zeros(len(middle))
        for _ in range(30):  # a count that may be a fraction settles where whole ones would cycle
            for dot, lines in self.lines.items():
                left = places[dot] - self.kicks[dot] @ counts
                below, above = lines[0] - axes.spacing[dot] / 2, lines[-1] + 99 * axes.spacing[dot]
                ladder = np.array([below, *lines, above])
                steps = np.concatenate([[0], np.arange(len(lines)) + 0.5, [len(lines) + 98.5]])
                counts[dot] = np.interp(left, ladder, steps)
        return np.rint(counts).astype(np.int64)

    def onward(self, axes: Axes, dot: int) -> Floats:
        """The dot's virtual gate, with the others raised by just what its electrons take."""
        push = self.kicks[:, dot] / np.diff(self.lines[dot]).mean()
        return np.asarray(axes.virtual[dot] + push @ axes.virtual)


def ladders(run: Run, wanted: dict[int, int]) -> Plan[Ladders]:
    """For these dots, up to the `wanted` electrons. The set voltages end where all are empty."""
    slower = dict.fromkeys(wanted, 0)
    for last in (False, False, False, True):
        found = yield from _emptied(run, wanted, {dot: SLOWER[n] for dot, n in slower.items()})
        troubled = {dot: one for dot, one in found.items() if isinstance(one, Lost)}
        if not troubled:
            break
        for dot, lost in troubled.items():
            if isinstance(lost, TooFaint) and slower[dot]:
                raise _uncounted(run, dot, Slow("its steps lag even in the slowest sweep"))
            slower[dot] += isinstance(lost, Slow)
            if slower[dot] == len(SLOWER) or isinstance(lost, Cramped | TooFaint) or last:
                raise _uncounted(run, dot, lost)
    axes, rest = roaming(run), run.bases[0]
    stairs = {dot: one for dot, one in found.items() if isinstance(one, Staircase)}
    lines = {dot: lines_of(axes, one) for dot, one in stairs.items()}
    for dot, one in stairs.items():
        yield _trace(axes, dot, one)

    guess = MUTUAL_PART * axes.rows * axes.spacing

    def kick(dot: int, other: int) -> Work[float]:
        load = lines[other][0] + 0.65 * (lines[other][1] - lines[other][0])
        point = rest + axes.device.sign * load * axes.virtual[other]
        first = lines[dot][0] / axes.spacing[dot]
        span, face = toward(axes, dot, first - 0.4, first + 0.85), shown(run, dot)
        seen = yield from own_steps(
            axes, face, point, span, (-0.1, 0.1), slower=SLOWER[slower[dot]]
        )
        moved = axes.device.sign * seen.places - lines[dot][0]
        # So little leeway lets a stray dot's step pass, but not its height and its place as well.
        odd = np.abs(np.log(seen.heights / np.median(stairs[dot].heights)))
        odd += 2 * np.abs(moved - guess[dot, other]) / axes.spacing[dot]
        return float(moved[odd.argmin()]) if len(moved) and odd.min() < 1 else guess[dot, other]

    pairs = [(k, j) for k in lines for j in lines if axes.distance[k, j] == 1]
    kicks = np.zeros_like(axes.rows)
    for (k, j), seen in (yield from run.each(axes, {pair: kick(*pair) for pair in pairs})).items():
        kicks[k, j] = guess[k, j] if isinstance(seen, Lost) else seen
    return Ladders(rest, lines, all_kicks(kicks, axes.spacing))


def miscounted(
    run: Run, middle: Floats, counts: dict[int, int], known: Ladders | None = None
) -> Plan[dict[int, Lost | None]]:
    """The dots that do not hold these counts, or that cannot show whether they do, with why."""
    axes = roaming(run)

    def check(dot: int) -> Work[bool]:
        onward = known.onward(axes, dot) if known else axes.onward(dot)
        return recount(axes, shown(run, dot), middle, counts[dot], onward)

    found = yield from run.each(axes, {dot: check(dot) for dot in counts})
    return {k: None if one is False else one for k, one in found.items() if one is not True}


def _emptied(
    run: Run, wanted: dict[int, int], slower: dict[int, float]
) -> Plan[dict[int, Staircase | Lost]]:
    """All dots go down together, so that none can take an electron from another."""
    axes, sign = roaming(run), run.device.sign

    def each(work: Callable[[int], Work[T]]) -> Plan[dict[int, T | Lost]]:
        return run.each(axes, {dot: work(dot) for dot in wanted})

    def lowered(by: dict[int, float]) -> Floats:
        return np.asarray(
            run.bases[0] + sign * np.array(list(by.values())) @ axes.virtual[list(by)]
        )

    calm = False
    for _ in range(MOST_DESCENTS):
        own, at = calm, run.bases[0]
        looks = {k: lines_below(axes, shown(run, k), at, slower[k], own) for k in wanted}
        seen = yield from run.each(axes, looks)
        lines = {k: one for k, one in seen.items() if not isinstance(one, Lost) and len(one)}
        if not lines:
            break
        full = {
            k: one for k, one in lines.items() if (np.diff(one) < SPARSE * axes.spacing[k]).any()
        }
        calm, below = not full, (REST + LOST_KICKS) * axes.spacing
        point = lowered({k: one[0] - below[k] for k, one in (full or lines).items()})
        if ((point > axes.low) & (point < axes.high)).all():
            yield from go(run, point)
        elif own:
            return {next(iter(lines)): Cramped()}
        else:
            calm = True
    if lost := {k: one for k, one in seen.items() if isinstance(one, Lost)}:
        return dict(lost)

    def first_above(dot: int) -> Work[float]:
        """It has come down with the neighbours' electrons, or lies far above an empty dot."""
        for start in range(0, 12, 2):
            span = toward(axes, dot, start, start + 2.2)
            stairs = yield from steps_among_empty(
                axes, shown(run, dot), run.bases[0], span, slower[dot]
            )
            if len(stairs.places):
                return float(lines_of(axes, stairs)[0])
        raise Slow("its lines do not come back once it has been emptied")

    firsts = yield from each(first_above)
    if lost := {k: one for k, one in firsts.items() if isinstance(one, Lost)}:
        return dict(lost)
    yield from go(
        run,
        lowered(
            {k: one - REST * axes.spacing[k] for k, one in firsts.items() if isinstance(one, float)}
        ),
    )
    rest = run.bases[0]
    found = yield from each(
        lambda k: first_lines(axes, shown(run, k), rest, max(wanted[k], 1) + 1, slower[k])
    )
    stairs = {k: one for k, one in found.items() if isinstance(one, Staircase)}
    if len(stairs) < len(found):
        return found
    yield from go(run, lowered({k: (REST - DEEP) * axes.spacing[k] for k in wanted}))
    yield from run.serve(axes, wait(axes, run.bases[0], WAIT))
    late = yield from each(lambda k: still_prompt(axes, shown(run, k), rest, stairs[k], slower[k]))
    yield from go(run, rest)
    return {k: late[k] or stairs[k] for k in wanted}


def _uncounted(run: Run, dot: int, lost: Lost) -> Unmeasurable:
    device, name = run.device, run.device.names[dot]
    if isinstance(lost, Cramped):
        room = np.minimum(run.bases[0] - device.lowest, device.highest - run.bases[0])
        carriers = "electrons" if device.sign > 0 else "holes"
        cause = (
            f"to show that it is empty takes {EMPTY} spacings with no step below its first line, "
            f"and the limits end before that. First check that it holds {carriers}, as was "
            "assumed, and if not, correct device.carriers. Then widen the limits, if that is "
            f"safe. {device.names[int(room.argmin())]} is the nearest to its own."
        )
    elif isinstance(lost, Slow):
        beside = [barrier for barrier, dots in device.barriers.items() if name in dots]
        which = " or ".join(beside) or "the barrier to its reservoir"
        cause = (
            f"it tunnels too slowly, since {lost}. It may be cut off and not empty. Open {which}."
        )
    else:
        cause = (
            f"{lost}{'' if isinstance(lost, TooFaint) else '. Let the chip settle, and try again.'}"
        )
    return Unmeasurable(f"{name} cannot be counted: {cause}", dot=name)


def _trace(axes: Axes, dot: int, stairs: Staircase) -> Trace:
    name, seen = axes.names[dot], np.isfinite(stairs.peak)
    places = axes.device.sign * lines_of(axes, stairs)
    x, y, fit = (1e3 * one[seen] for one in (stairs.volts, stairs.peak, stairs.fit))
    return Trace(
        "staircase",
        [name],
        f"{name} fills from empty",
        x.tolist(),
        y.tolist(),
        fit.tolist(),
        [(1e3 * place, str(n)) for n, place in enumerate(places.tolist(), 1)],
        f"virtual {name} (mV)",
        "shift of the sensor's peak (mV)" if stairs.sensed else "resonator's signal (‰ of a line)",
    )
