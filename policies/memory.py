"""What a run leaves behind for `resume`, `verify` and `track`, as plain JSON."""

from math import isfinite
from typing import Any

import numpy as np

from orthogate.arrays import Floats
from orthogate.estimation.rows import Plane
from orthogate.estimation.transitions import Signature
from policies.measuring.regime import Spot
from policies.planning.route import field_of
from policies.run import Run
from policies.steps import Unmeasurable

VERSION = 2
# A plane's directions are in units of their error bar, so this keeps them far finer than that.
DECIMALS = 3

Stored = dict[str, Any]


def remember(run: Run, finished: int) -> Stored:
    """`finished` counts the stages that need not be run again."""
    estimate = run.estimate
    return {
        "version": VERSION,
        **_shape(run),
        "finished": finished,
        "g": estimate.g.tolist(),
        "sigma": estimate.sigma.tolist(),
        "measured": estimate.measured.tolist(),
        "spacing": _listed(estimate.spacing),
        "excess": estimate.excess,
        "planes": [
            {
                "dot": dot,
                **vars(plane),
                "directions": np.round(plane.directions, DECIMALS).tolist(),
                "across": np.round(plane.across, 2 * DECIMALS).tolist(),
                "gates": list(plane.gates),
            }
            for (dot, _), planes in estimate.planes.items()
            for plane in planes
        ],
        "bases": [[depth, run.regimes[depth].base.tolist()] for depth in sorted(run.entered)],
        "origin": run.origin.tolist(),
        "spots": [
            _stored_spot(regime.depth, spot)
            for regime in run.regimes
            for spots in regime.spots.values()
            for spot in spots
        ],
    }


def recall(run: Run, memory: Stored) -> int:
    """Put a memory into a fresh run. Returns the number of finished stages."""
    if memory.get("version") not in (1, VERSION):
        raise Unmeasurable(
            f"The last run was stored in format {memory.get('version')!r}, and this release reads "
            f"formats 1 and {VERSION}. Upgrade Orthogate, or run tune."
        )
    if any(memory.get(key) != value for key, value in _shape(run).items()):
        raise Unmeasurable("The last run was made with other gates or another layout. Run tune.")
    estimate = run.estimate
    try:
        if memory["version"] == 1:
            memory = _from_version_1(run, memory)
        estimate.g[:], estimate.sigma[:] = memory["g"], memory["sigma"]
        estimate.measured[:], estimate.spacing[:] = memory["measured"], _array(memory["spacing"])
        estimate.excess = float(memory["excess"])
        estimate.finished = set(np.flatnonzero(estimate.measured.any(axis=1)).tolist())
        for one in memory["planes"]:
            vectors = _array(one["directions"]), _array(one["across"])
            rest = (one[key] for key in ("level", "held", "states", "sharpness"))
            estimate.add(one["dot"], Plane(*vectors, tuple(one["gates"]), *rest))
        estimate.reconsider()
        if memory["origin"] == run.origin.tolist():
            _recall_places(run, memory)
        return int(memory["finished"])
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise Unmeasurable(f"The last run's state is damaged ({error!r}). Run tune.") from error


def _recall_places(run: Run, memory: Stored) -> None:
    """Where the transitions were, as far as today's limits still allow going there."""
    for depth, volts in memory["bases"]:
        regime, base = run.regimes[depth], _array(volts)
        low, high = field_of(run.device, regime.level.merged, base)
        if ((low < base) & (base < high)).all():
            regime.base, regime.low, regime.high = base, low, high
            run.entered.add(depth)
    for one in memory["spots"]:
        regime, point = run.regimes[one["level"]], _array(one["point"])
        signature = Signature(one["shape"], one["width"], complex(*one["height"]), one["noise"])
        unseen = np.nan_to_num(_array(one["unseen"]), nan=np.inf)
        rest = (
            one["channel"],
            _array(one["reach"]),
            _array(one["edged"]) > 0,
            unseen,
            one["held"],
            one["side"],
        )
        if ((regime.low < point) & (point < regime.high)).all():
            regime.spots.setdefault(one["dot"], []).append(
                Spot(one["dot"], point, signature, *rest)
            )


def _from_version_1(run: Run, memory: Stored) -> Stored:
    """Version 1 held single lines of each dot. Each was a direction in its transition.

    Together they make one plane, which two charge states had confirmed. Where the transitions lie
    and their spacings are found anew.
    """
    size, planes = len(run.device.gates), []
    for one in memory["lines"]:
        stepped = [line["gate"] for line in one["lines"]]
        lines = [line for line in one["lines"] if stepped.count(line["gate"]) > 1]
        if lines:
            # Their error bars left out what repeating a line cannot remove.
            floor = 2 * memory["sigma"][one["dot"]][lines[0]["gate"]]
            planes.append(
                {
                    "dot": one["dot"],
                    "level": one["level"],
                    "directions": [
                        _array(line["direction"]) / np.hypot(line["sigma"], floor) for line in lines
                    ],
                    "across": np.eye(size)[one["dot"]],
                    "gates": sorted({line["gate"] for line in lines}),
                    "held": None,
                    "states": 2,
                    "sharpness": 0.0,
                }
            )
    return memory | {"planes": planes, "spacing": [None] * size, "excess": 1.0, "origin": None}


def _shape(run: Run) -> Stored:
    """What stored planes depend on: the gates, and the dots of each level."""
    return {
        "gates": list(run.device.names),
        "levels": [[sorted(one.merged), one.direct, one.sensed] for one in run.levels],
    }


def _stored_spot(depth: int, spot: Spot) -> Stored:
    signature = spot.signature
    return {
        "level": depth,
        "dot": spot.dot,
        "point": spot.point.tolist(),
        "shape": signature.shape,
        "width": signature.width,
        "height": [signature.height.real, signature.height.imag],
        "noise": signature.noise,
        "channel": spot.channel,
        "reach": _listed(np.round(spot.reach, 7)),
        "edged": spot.edged.astype(int).tolist(),
        "unseen": _listed(np.round(spot.unseen, 7)),
        "held": spot.held,
        "side": spot.side,
    }


def _listed(values: Floats) -> list[float | None]:
    return [value if isfinite(value) else None for value in values.tolist()]


def _array(values: Any) -> Floats:
    return np.array(values, dtype=np.float64)
