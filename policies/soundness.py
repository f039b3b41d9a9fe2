"""The last checks before a matrix is called a result."""

import numpy as np

from policies.survey import Survey

VAGUEST = 0.013  # with a larger error bar, a neighbour entry may well be off by 0.03
# Merging the dots behind a dot shifts its entries toward the middle of the array by up to 0.025.
SHIFTED = 0.07


def require_sound(survey: Survey) -> None:
    """Raises Unmeasurable for a row that is too vague, or that its dot later contradicted."""
    ledger, names = survey.ledger, survey.device.names
    near = np.where(ledger.distance == 1, ledger.sigma, 0.0)
    dot, gate = (int(at) for at in np.unravel_index(near.argmax(), near.shape))
    if near[dot, gate] > VAGUEST:
        advice = "Improve the readout's signal, or widen max_swing and the limits if that is safe."
        if ledger.blur > 3:
            advice = "The lines are broad for their spacing: lower the RF power or tunnel rates."
        cause = f"its entry for {names[gate]} is uncertain by {near[dot, gate]:.3f}."
        raise survey.failure(dot, f"{cause} {advice}")
    for depth, level in enumerate(survey.levels[1:], 1):
        inward = (ledger.distance[sorted(level.merged)] > 1).all(axis=0)
        for dot in level.direct:
            seen = ledger.evidence[dot, depth].row
            apart = np.abs(seen.value - ledger.g[dot]) - 3 * np.hypot(seen.sigma, ledger.sigma[dot])
            for gate in np.flatnonzero(inward & (apart > SHIFTED)).tolist():
                raise survey.failure(
                    dot,
                    f"its entry for {names[gate]} was {ledger.g[dot, gate]:.3f} through a sensor, "
                    f"but {seen.value[gate]:.3f} as a sensor itself. One of the two lines belongs "
                    "to another dot. Look for a stray dot, or move the operating point.",
                )
