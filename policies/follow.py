"""Measure a row of G by following one transition of its dot against each gate in turn.

After each strip the working point moves to the middle of the straight piece that it showed. One
round of that leaves every dot nearby far from its own transitions, so the next round sees the
plain line. Further rounds go to the gates whose strips disagree, or whose error bar is too large.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from orthogate.solver import Line
from policies.evidence import Verdict
from policies.lanes import Work
from policies.steps import Update
from policies.strip import Edge, Effort, strip
from policies.survey import Patch

ROUNDS = 5
GIVE_UP = 3  # strips in a row without a line
# Error bars to aim for, in units of `target_sigma`, and the pixels that a strip may take for that.
# It takes more if the line would not show otherwise.
ROUGH = (2.0, 8_000)
CHECK = (0.9, 12_000)
FINE = {1: (0.55, 45_000), 2: (0.7, 22_000), 3: (0.8, 14_000)}  # by distance
RIDGE_BONUS = 0.5  # a dot's own line is cheap to measure well, and others are held by it
SENSOR_PIXELS = 22_000  # the most for a strip of a row that is used for holding, and not published
GOOD_ENOUGH = 2.1  # times the aim; short of that by less, another strip is not worth it
# Once a row has had these pixels for each gate, only neighbours with a poor error bar get more.
ALLOWANCE = {"ridge": 18_000, "step": 38_000}
POOR = 1.45  # times `target_sigma`

Purpose = Literal["measure", "verify", "watch"]


@dataclass(frozen=True)
class Demand:
    """Which gates to step against a dot, and why.

    To `measure` is to go on until the error bar is small. To `verify` is to take one more strip
    that agrees. To `watch` is the same, but such a strip is not kept, so G stays as it is.
    """

    gates: list[int]  # stepped at least once, nearest first
    wanted: list[int]  # stepped until two strips agree
    needed: list[int]  # without these the row is not measured
    purpose: Purpose = "measure"

    def among(self, gates: set[int]) -> "Demand":
        stepped, wanted, needed = (
            [j for j in some if j in gates] for some in (self.gates, self.wanted, self.needed)
        )
        return Demand(stepped, wanted, needed, self.purpose)


def weigh(patch: Patch, gate: int, line: Line, purpose: Purpose) -> Work[Verdict]:
    """Offer a line to the dot's row, and publish the row if the line is confirmed."""
    survey, ledger = patch.survey, patch.survey.ledger
    evidence = ledger.evidence[patch.dot, patch.depth]
    left = evidence.row.misfit(line)[0]
    verdict = evidence.offer(gate, line, keep=purpose != "watch")
    if verdict == "moved":
        survey.moved.add((patch.dot, patch.depth))
    if verdict in ("agrees", "moved") and patch.depth <= ledger.depth[patch.dot]:
        if purpose != "measure" and verdict == "agrees":
            survey.sighted(patch.dot, gate, left, line.sigma)
        if purpose != "watch":
            ledger.solve(patch.dot)
            if entries := ledger.news(patch.dot):
                yield Update(survey.stage, entries)
    return verdict


def follow(patch: Patch, edge: Edge, demand: Demand) -> Work[list[int]]:
    """Returns the needed gates against which no two strips agreed."""
    survey = patch.survey
    evidence = survey.ledger.evidence[patch.dot, patch.depth]
    unit = survey.tuning.target_sigma * (RIDGE_BONUS if edge.shape == "ridge" else 1.0)
    verdicts: dict[int, Verdict | None] = {}
    last_sigma: dict[int, float] = {}

    def settled(gate: int) -> bool:
        return verdicts.get(gate) in ("agrees", "moved")

    def aim(gate: int) -> tuple[float, int]:
        far = 3 if gate in survey.level.merged else int(patch.distance[gate])
        return FINE[1 if gate in demand.needed else far]

    def effort(gate: int, round_: int) -> Effort:
        narrow = gate in evidence.lines and (round_ == 0 or verdicts[gate] is not None)
        if not narrow or gate not in demand.wanted:
            sigma, pixels = ROUGH
        elif demand.purpose == "measure" or verdicts.get(gate) == "doubted":
            sigma, pixels = aim(gate)
        else:
            sigma, pixels = CHECK if gate in demand.needed else ROUGH
        if edge.shape == "ridge" and patch.depth:
            pixels = min(pixels, SENSOR_PIXELS)
        return Effort(narrow, sigma * unit, pixels, downward=round_ % 2 == 1)

    def unfinished(gate: int, rounds: int) -> bool:
        if gate not in demand.wanted:
            return verdicts[gate] is None and rounds == 1
        if not settled(gate):
            return True
        if patch.distance[gate] > 2:
            return False
        if demand.purpose == "measure":
            if edge.pixels < ALLOWANCE[edge.shape] * len(demand.gates):
                enough = GOOD_ENOUGH * aim(gate)[0] * unit
            else:
                enough = POOR * survey.tuning.target_sigma if gate in demand.needed else np.inf
            return rounds < ROUNDS - 1 and evidence.precision(gate) > enough
        enough = 2.5 * survey.tuning.target_sigma
        return rounds == 1 and gate in demand.needed and last_sigma[gate] > enough

    pending, misses = demand.gates, 0
    for round_ in range(ROUNDS):
        for gate in pending:
            tried = effort(gate, round_)
            line = yield from strip(patch, edge, gate, tried)
            if line is None and tried.narrow:
                wide = replace(tried, narrow=False, most_pixels=ROUGH[1])
                line = yield from strip(patch, edge, gate, wide)
            misses = misses + 1 if line is None else 0
            if line is None:
                verdicts[gate] = verdicts[gate] if settled(gate) else None
                if misses == GIVE_UP:
                    return [j for j in demand.needed if not settled(j)]
                continue
            last_sigma[gate] = line.sigma
            verdicts[gate] = yield from weigh(patch, gate, line, demand.purpose)
        pending = [gate for gate in demand.gates if unfinished(gate, round_ + 1)]
    return [gate for gate in demand.needed if not settled(gate)]
