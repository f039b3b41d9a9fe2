"""Why a dot cannot be measured, in words that say what to try."""

from collections import Counter

import numpy as np

from orthogate.arrays import Mask
from policies.measuring.axes import Cramped, Lost, TooFaint
from policies.measuring.pair import Pair
from policies.measuring.sensor import Unheld
from policies.measuring.transition import Unseen
from policies.planning.sizes import whole
from policies.run import Run

VAGUEST = 0.02  # with a larger error bar, a neighbour entry is of little use
WIDEST_DISCORD, VAGUEST_COUPLED = 0.025, 0.08  # beyond these, the row is of no use at all
BROAD = 1 / 7  # spacings; such lines are rounded over most of a cell, and have no straight part


def wiring(level: int) -> str:
    """Faults of the rack that make a sound dot look lost."""
    extended = ", an extend_at that is too low" * bool(level)
    return (
        "The wiring can cause this too: swapped channels or cables, an open or inverted gate line, "
        "a fast line of the wrong gain, a stale buffer, a drooping bias tee, DC lines that "
        f"lag by more than filter_time{extended}, or an extend_at on the wrong side. "
        "`orthogate check` looks for those."
    )


def why_lost(run: Run, level: int, dot: int, trouble: list[Lost], filling: bool = False) -> str:
    """For a dot that gave no plane. Where one is dead, its neighbours' lines are found instead."""
    kinds = Counter(type(lost) for lost in trouble)
    last = {type(lost): lost for lost in trouble}
    if kinds[TooFaint] and not kinds[Unseen]:
        return f"{last[TooFaint]} Or the dot is dead, and that trace is another's. {wiring(level)}"
    if 2 * kinds[Cramped] > len(trouble):
        return f"{last[Cramped]}. Widen them, or max_swing, if that is safe."
    if kinds[Unheld] == len(trouble):
        advice = "That sensor may jump or drift too fast to be held. Let the chip settle."
        return f"{last[Unheld]}. {advice} {wiring(level)}"
    cause = last.get(Unseen) or next(one for one in trouble if not isinstance(one, Unheld))
    if dot in run.device.sensor_gates:
        advice = "Tune the sensor until it shows Coulomb peaks, and check its channel."
    else:
        advice = "The dot may be dead or empty" + ("" if filling else ", and `fill` loads it")
        advice += ". If it is neither, "
        advice += (
            f"there is too little signal: integrate at least {run.rack.sizes.efforts[-1]} times "
            "longer for each pixel."
            if kinds[Unseen]
            else "the chip may be too unstable, or have a stray dot there."
        )
    return f"{cause}. {advice} {wiring(level)}"


def too_vague(run: Run, dot: int, pair: Pair, trouble: list[Lost], deferred: Mask) -> str | None:
    """For a dot that has a row, unless that is good enough to publish."""
    estimate, names, level = run.estimate, run.device.names, run.estimate.depth[dot]
    if pair.second is None:
        return (
            "only one of its lines showed, so it has no spacing. Widen its limits if that is safe, "
            f"or correct its addition_voltage. {wiring(level)}"
        )
    width = min(face.signature.width for face in pair.faces) / estimate.spacing[dot]
    if width > BROAD and dot in run.device.dots:
        return (
            f"its lines are too broad, at {width:.0%} of their spacing. Lower the RF power, the "
            f"temperature or the tunnel rates to the reservoir. {wiring(level)}"
        )
    near = (estimate.geometry.distance[dot] == 1) | estimate.geometry.sensor[dot]
    near[estimate.merged[level]], near[deferred] = False, False
    discord = estimate.discord(dot, level)
    # Faces that really differ, and strong coupling, get a wide error bar and no refusal.
    excess = estimate.sigma[dot] / np.hypot(VAGUEST, np.minimum(discord, WIDEST_DISCORD)) * near
    gate = int(excess.argmax())
    excused = pair.coupled or estimate.geometry.sensor[dot]  # a sensor need only stay on its flank
    if excess[gate] <= 1 or (excused and estimate.sigma[dot].max() < VAGUEST_COUPLED):
        return None
    sigma = estimate.sigma[dot, gate]
    vague = f"its entry for {names[gate]} is uncertain by {sigma:.3f}"
    if gate in pair.coupled:
        return f"{vague}, because the two are too strongly coupled. Close their barrier."
    if discord[gate] > sigma / np.sqrt(2):
        return (
            f"{vague}, because its two faces tilt differently. A stray dot near {names[gate]} may "
            f"be the cause: empty it, or move the working point. {wiring(level)}"
        )
    if trouble:
        return f"{vague}, and {trouble[0]}. The chip may be too unstable. {wiring(level)}"
    return (
        f"{vague}: there is too little signal. Integrate {whole((2 * sigma / VAGUEST) ** 2)} times "
        f"longer for each pixel, or widen max_swing and the limits if that is safe. {wiring(level)}"
    )


def over_budget(run: Run) -> str:
    budget = run.tuning.maps_per_dot * len(run.estimate.depth)
    return (
        f"there is too little signal for the budget of {budget:.0f} maps. Integrate at least "
        f"{whole(2 * run.spent)} times longer for each pixel, or raise tuning.maps_per_dot."
    )
