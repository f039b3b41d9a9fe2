"""What every stage does: measure some rows side by side, and publish each as it is finished."""

from collections import Counter
from collections.abc import Collection

import numpy as np

from policies.measuring.findings import Findings, crucial
from policies.measuring.holding import UNHELD
from policies.measuring.regime import Regime, TooFaint
from policies.measuring.rows import direct_row, sensed_row
from policies.measuring.sweeps import Work, together
from policies.planning.sizes import whole
from policies.run import Run
from policies.steps import Plan, Update

VAGUEST = 0.013  # with a larger error bar, a neighbour entry may well be off by 0.03
ASTRAY = 3  # with so many lost lines or odd planes, the steering may be at fault, not the chip
BROAD = 0.12  # spacings; such lines are rounded over most of a charge state


def measure(run: Run, regime: Regime, dots: Collection[int]) -> Plan[None]:
    """Raises Unmeasurable for a dot that fails, once the others have finished their rows."""
    if not dots:
        return
    causes = yield from regime.serve(together(_row(run, regime, dot) for dot in dots))
    failed = [(dot, cause) for dot, cause in zip(dots, causes, strict=True) if cause]
    lost = [dot for dot, _ in failed if dot in regime.astray]
    if lost and regime.spent < 0.5:
        again = dict(zip(lost, (yield from _second_try(run, regime, lost)), strict=True))
        failed = [(dot, cause) for dot, first in failed if (cause := again.get(dot, first))]
    for dot, _ in failed:
        run.estimate.replace(dot, regime.depth, [])
        run.estimate.withdraw(dot)
    if failed:
        raise run.failure(*failed[0])
    run.estimate.settle()
    if entries := run.news():
        yield Update(regime.stage, entries)
    if regime.spent > 1 and regime.stage != "verify":  # by then little is left to do
        budget = run.tuning.maps_per_dot * len(run.estimate.depth)
        raise run.failure(
            next(iter(dots)),
            f"there is too little signal for the budget of {budget:.0f} maps. "
            f"Integrate at least {whole(2 * regime.spent)} times longer for each "
            "pixel, or raise tuning.maps_per_dot.",
        )


def refuse_if_vague(run: Run) -> None:
    """Once all is measured. Entries that a later level was to sharpen are judged only now."""
    sigma = run.estimate.sigma * (run.device.distance == 1)
    dot, gate = (int(index) for index in np.unravel_index(sigma.argmax(), sigma.shape))
    if sigma[dot, gate] > 1.2 * VAGUEST:
        name = run.device.names[gate]
        raise run.failure(
            dot,
            f"its entry for {name} is uncertain by {sigma[dot, gate]:.3f}, because too few of its "
            f"charge states agree. A stray dot near {name} may be the cause. Empty it, or move the "
            "operating point.",
        )


def reopen(run: Run, regime: Regime, dots: Collection[int]) -> Plan[None]:
    """Measure rows in further charge states. Their old planes stay, to be confirmed or outvoted."""
    for dot in dots:
        regime.reopened[dot] = len(run.estimate.planes[dot, regime.depth])
    yield from measure(run, regime, dots)


def _second_try(run: Run, regime: Regime, dots: list[int]) -> Plan[list[str | None]]:
    """Start over from other charge states. The finished rows now steer these dots' rays too."""
    for dot in dots:
        run.estimate.replace(dot, regime.depth, [])
        run.estimate.withdraw(dot)
    run.estimate.settle()
    causes = yield from regime.serve(together(_row(run, regime, dot) for dot in dots))
    regime.astray.difference_update(dots)
    return causes


def _row(run: Run, regime: Regime, dot: int) -> Work[str | None]:
    """Returns why the row could not be measured, if it could not."""
    estimate, level = run.estimate, regime.level
    again = dot in regime.reopened
    try:
        if dot in level.sensors:
            findings = yield from sensed_row(regime, dot, level.sensors[dot])
        else:
            findings = yield from direct_row(regime, dot)
    except TooFaint as faint:
        proven = estimate.planes.get((dot, regime.depth))
        return str(faint) + ("" if proven else " Or the dot is dead, and that trace is another's.")
    regime.reopened.pop(dot, None)
    verdict = estimate.verdict(dot, regime.depth)
    if spots := findings.kept(verdict):
        regime.keep(dot, [*regime.spots.get(dot, []), *spots] if again else spots)
    if cause := _unsound(run, regime, dot, findings):
        if findings.spots and len(findings.trouble) + len(verdict.set_aside) >= ASTRAY:
            regime.astray.add(dot)
        return cause
    if verdict.discord.any() and regime.charged[dot]:  # a charge sensor's first planes are rough
        gate = int(np.abs(verdict.discord).argmax())
        run.suspects[gate] = max(run.suspects.get(gate, 0.0), abs(float(verdict.discord[gate])))
    if regime.depth == estimate.depth[dot]:
        if len(spacings := findings.spacings(verdict, regime.additions[dot])):
            estimate.spacing[dot] = spacings.mean()
        estimate.finish(dot)
        yield Update(regime.stage, run.news())
    return None


def _unsound(run: Run, regime: Regime, dot: int, findings: Findings) -> str | None:
    verdict, names = run.estimate.verdict(dot, regime.depth), regime.names
    states = verdict.states(regime.depth)
    if sum(states.values()) < 2:
        return _without_planes(regime, dot, findings)
    for plane in verdict.set_aside:  # a sensor may have no plane left
        states[plane.held, plane.held in plane.gates] += 0
    near = crucial(regime, dot)
    sigma = verdict.row.sigma if verdict.confirmed else np.hypot(verdict.row.sigma, verdict.discord)
    gate = int((sigma * near).argmax())
    if sigma[gate] * near[gate] <= VAGUEST:
        return None
    vague = f"its entry for {names[gate]} is uncertain by {sigma[gate]:.3f}"
    outvoted = min(states.values()) < 2 <= len(verdict.set_aside)
    if outvoted or np.abs(verdict.discord[gate]) > verdict.row.sigma[gate]:
        place = names[int(np.abs(verdict.discord).argmax())]
        return (
            f"{vague}, because its lines tilt differently in different charge states. A stray dot "
            f"near {place} may be the cause. Empty it, or move the operating point."
        )
    if (findings.trouble and min(states.values()) < 2) or len(findings.trouble) > 3:
        return f"{vague}, because {_without_planes(regime, dot, findings)}"
    signature = findings.spots[-1][0].signature
    if signature.width > BROAD * regime.spacing[dot] and regime.charged[dot]:
        return (
            f"{vague}. Its lines are broad for their spacing: lower the RF power or tunnel rates."
        )
    factor = whole((2 * sigma[gate] / VAGUEST) ** 2)
    return (
        f"{vague}: there is too little signal. Integrate {factor} times longer for each pixel, or "
        "widen max_swing and the limits if that is safe."
    )


def _without_planes(regime: Regime, dot: int, findings: Findings) -> str:
    cause = Counter(findings.trouble or ["its lines do not agree"]).most_common(1)[0][0]
    if "no room" in cause:
        return f"{cause}. Widen them, or max_swing, if that is safe."
    if cause.startswith(UNHELD):
        return f"{cause}. That sensor may jump or drift too fast to be held. Let the chip settle."
    if not regime.charged[dot]:
        return f"{cause}. Tune the sensor until it shows Coulomb peaks, and check its channel."
    if findings.spots:
        return f"{cause}. The chip may be too unstable, or have a stray dot there."
    return (
        f"{cause}. The dot may be dead or empty. If it is not, there is too little signal: "
        f"integrate at least {regime.sizes.efforts[-1]} times longer for each pixel."
    )
