"""Measure a row of G by following one transition of its dot against each gate in turn.

Each strip runs across the line along the dot's own virtual gate, and up along another's. Within one
charge state the line is straight, and its slope is the crosstalk that is left. After each strip the
working point moves to the middle of the straight piece. One round of that leaves every dot nearby
far from its own transitions, so the next round sees the plain line.
"""

from dataclasses import dataclass
from math import hypot

from orthogate.arrays import Floats
from orthogate.solver import Line
from orthogate.strips.shapes import Shape
from orthogate.strips.tracing import Expected, trace
from policies.evidence import Verdict
from policies.hold import Hold
from policies.lanes import Picture, Shot, Work
from policies.steps import Fitted, Update
from policies.survey import Patch, Peak

# In line spacings:
HEIGHT = 0.6  # up and down from the working point, to take in a whole charge state
WIDE, NARROW = 0.3, 0.04  # to each side, besides the filter: for an unknown slope, and a known one
# A dot's own lines give entries in this range. The line between two dots gives about −1, and
# another dot's line 2 or more.
PLAUSIBLE = (-0.25, 0.8)
STEEPEST = 0.55  # the most by which a strip's line may lean
# A kick too small to cut at tilts the fit by about this many of its own standard deviations.
UNSEEN_KICKS = 1.3
LEAST_SIGMA = 0.0007  # drift and the rounded ends of a piece, on emulated devices
HOLD_SIGMA = 0.0005  # a held sensor's own row passes a quarter of its error on
ROUNDS = 5
GIVE_UP = 3  # strips in a row without a line
# Pixels that a strip may take for precision. It takes more if the line would not show otherwise.
ROUGH_PIXELS, FAR_PIXELS, NEAR_PIXELS = 10_000, 14_000, 40_000


@dataclass
class Edge:
    """The transition that is followed, and how it is seen."""

    point: Floats
    shape: Shape
    height: float
    peak: Peak  # the dot's own line, or its sensor's
    resonator: int
    hold: Hold | None = None


@dataclass(frozen=True)
class Demand:
    """Which gates to step against a dot."""

    gates: list[int]  # stepped at least once, nearest first
    wanted: list[int]  # stepped until they are confirmed and precise
    needed: list[int]  # without these the row is not measured
    checking: bool = False  # only look for change: strips that agree are not kept

    def among(self, gates: set[int]) -> "Demand":
        kept = ([j for j in js if j in gates] for js in (self.gates, self.wanted, self.needed))
        stepped, wanted, needed = kept
        return Demand(stepped, wanted, needed, self.checking)


def follow(patch: Patch, edge: Edge, demand: Demand) -> Work[list[int]]:
    """Returns the needed gates against which no two strips agreed."""
    survey = patch.survey
    evidence = survey.ledger.evidence[patch.dot, patch.depth]
    target = survey.tuning.target_sigma
    verdicts: dict[int, Verdict | None] = {}

    def settled(gate: int) -> bool:
        return verdicts.get(gate) in ("agrees", "moved")

    def open_for(gate: int, round_: int) -> bool:
        if gate not in demand.wanted:
            return verdicts[gate] is None and round_ == 1
        if not settled(gate):
            return True
        aim = target if patch.distance[gate] == 1 else 1.5 * target
        return not demand.checking and round_ < ROUNDS - 1 and evidence.precision(gate) > aim

    pending, misses = demand.gates, 0
    for round_ in range(ROUNDS):
        for gate in pending:
            known = gate in evidence.lines and (round_ == 0 or verdicts.get(gate) is not None)
            verdict = yield from strip(patch, edge, gate, demand, known, round_)
            if verdict is None and known:
                verdict = yield from strip(patch, edge, gate, demand, False, round_)
            if verdict is not None or not settled(gate):
                verdicts[gate] = verdict
            misses = 0 if verdict else misses + 1
            if misses == GIVE_UP and any(not settled(j) for j in demand.needed):
                return [j for j in demand.needed if not settled(j)]
        pending = [gate for gate in demand.gates if open_for(gate, round_ + 1)]
    return [gate for gate in demand.needed if not settled(gate)]


def strip(
    patch: Patch, edge: Edge, gate: int, demand: Demand, known: bool, round_: int
) -> Work[Verdict | None]:
    """Take one strip, move the working point, and weigh the line. None if there is no line."""
    survey, dot = patch.survey, patch.dot
    names, spacing, width = survey.device.names, survey.spacing, edge.peak.width
    patch.check_budget()
    virtual = patch.virtual()
    if edge.hold and not (yield from edge.hold.keep(edge.point, virtual)):
        return None
    evidence = survey.ledger.evidence[dot, patch.depth]
    across, up = virtual[dot], virtual[gate] * (-1 if round_ % 2 else 1)
    reach = patch.reach(width)
    half = (reach + 0.6) * width + (NARROW if known else WIDE) * spacing
    first, last = patch.span(
        edge.point, up, -HEIGHT * spacing, HEIGHT * spacing, abs(across) * half
    )
    fine = known and gate in demand.wanted
    most = (NEAR_PIXELS if gate in demand.needed else FAR_PIXELS) if fine else ROUGH_PIXELS
    precision = survey.tuning.target_sigma * spacing / width * (0.55 if fine else 1.5)
    if demand.checking and round_ == 0:
        most, precision = most // 2, 1.7 * precision
    snr = edge.height / edge.peak.noise
    rows = survey.sizes.strip_rows
    shape = rows, survey.sizes.columns(edge.shape, snr, 2 * half / width, precision, most)
    centre = edge.point + up * (first + last) / 2
    picture: Picture = yield Shot(centre, 2 * half * across, (last - first) * up, shape, True)

    scan = picture.scan
    dx, dy = patch.pitch(scan.fast, across), patch.pitch(scan.slow, up)
    # A line that leans by s volts for each volt of `up` lowers the entry by s.
    entry, sign = evidence.row.value[gate], -1 if round_ % 2 else 1
    leans = sorted(sign * min(STEEPEST, max(-STEEPEST, entry - limit)) for limit in PLAUSIBLE)
    found = trace(
        edge.peak.along(picture.data[edge.resonator]),
        Expected(
            shape=edge.shape,
            width=width / dx,
            reach=reach,
            height=edge.height,
            row=(scan.shape[0] - 1) * -first / (last - first),
            column=(scan.shape[1] - 1) / 2,
            slopes=(leans[0] * dy / dx, leans[1] * dy / dx),
            thermal_rows=width / dy,
        ),
    )
    title = f"{names[dot]} against {names[gate]}"
    title += f", {names[edge.hold.sensor]} held" if edge.hold else ""
    about = (picture.index, survey.stage, "strip", edge.resonator, title, (names[dot], names[gate]))
    if found is None:
        yield Fitted(*about, refusal=f"No straight piece of {names[dot]}'s line shows.")
        return None

    edge.point[:] = patch.located(picture, found.row, found.column)
    edge.height = (edge.height + found.height) / 2
    sigma = hypot(UNSEEN_KICKS * found.sigma * dx / dy, LEAST_SIGMA, HOLD_SIGMA * bool(edge.hold))
    line = Line(sign * (scan.slow + found.slope * scan.fast) / dy, sigma)
    left = evidence.row.misfit(line)[0]
    verdict = evidence.offer(gate, line, keep=not demand.checking)
    yield Fitted(*about, segments=found.segments, figures={"crosstalk": -left, "sigma": sigma})
    if verdict == "moved":
        survey.moved.add((dot, patch.depth))
    if patch.depth <= survey.ledger.depth[dot] and verdict in ("agrees", "moved"):
        if survey.stage == "verify" and verdict == "agrees" and fine:
            survey.residuals[dot, gate] = abs(left)
        if not demand.checking:
            survey.ledger.solve(dot)
            if entries := survey.ledger.news([dot]):
                yield Update(survey.stage, entries)
    return verdict
