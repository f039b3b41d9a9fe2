"""What a run leaves behind for `resume`, `verify` and `track`, as plain JSON."""

from typing import Any

import numpy as np

from policies.steps import Unmeasurable
from policies.survey import Peak, Survey

VERSION = 1


def _shape(survey: Survey) -> dict[str, Any]:
    """What stored lines depend on: the gates, and the dots of each level."""
    return {
        "gates": list(survey.device.names),
        "levels": [[sorted(one.merged), one.direct, one.sensed] for one in survey.levels],
    }


def remember(survey: Survey, finished: int) -> dict[str, Any]:
    """`finished` counts the stages that need not be run again."""
    ledger = survey.ledger
    return {
        "version": VERSION,
        **_shape(survey),
        "finished": finished,
        "spacings": list(survey.spacings),
        "g": ledger.g.tolist(),
        "sigma": ledger.sigma.tolist(),
        "measured": ledger.measured.tolist(),
        "lines": [
            {"dot": dot, "level": depth, "lines": evidence.stored()}
            for (dot, depth), evidence in ledger.evidence.items()
            if evidence.lines
        ],
        "kicks": [
            [*place, kick if np.isfinite(kick) else None]
            for felt in ledger.kicks_felt
            for place, kick in felt
        ],
        "peaks": [
            {
                "dot": dot,
                "level": depth,
                "point": peak.point.tolist(),
                "width": float(peak.width),
                "phase": float(np.angle(peak.axis)),
                "height": float(peak.height),
                "noise": float(peak.noise),
            }
            for (dot, depth), peak in survey.peaks.items()
        ],
    }


def recall(survey: Survey, memory: dict[str, Any]) -> int:
    """Put a memory into a fresh survey. Returns the number of finished stages."""
    if memory.get("version") != VERSION:
        raise Unmeasurable(
            f"The last run was stored in format {memory.get('version')!r}, and this release reads "
            f"format {VERSION}. Upgrade Orthogate, or run tune."
        )
    if any(memory.get(key) != value for key, value in _shape(survey).items()):
        raise Unmeasurable("The last run was made with other gates or another layout. Run tune.")
    ledger = survey.ledger
    try:
        survey.spacings = [float(gap) for gap in memory["spacings"]]
        ledger.g[:], ledger.sigma[:] = memory["g"], memory["sigma"]
        ledger.measured[:] = memory["measured"]
        for one in memory["lines"]:
            ledger.evidence[one["dot"], one["level"]].restore(one["lines"])
        for one in memory["peaks"]:
            axis = complex(np.exp(1j * one["phase"]))
            peak = Peak(np.array(one["point"]), one["width"], axis, one["height"], one["noise"])
            survey.found(one["dot"], one["level"], peak)
        for depth, sensor, dot, kick in memory.get("kicks", ()):
            ledger.felt(sensor, dot, depth, np.inf if kick is None else kick)
        ledger.reconsider()
        return int(memory["finished"])
    except (KeyError, TypeError, ValueError) as error:
        raise Unmeasurable(f"The last run's state is damaged ({error!r}). Run tune.") from error
