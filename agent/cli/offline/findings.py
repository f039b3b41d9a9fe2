"""One file's map, from loading it to the object that `--json` prints."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from orthogate.ensemble import BadModels
from orthogate.extraction import Fit, Refused, extract, extract_one_dot
from orthogate.extraction.pipeline import Method
from orthogate.files import Map, load
from orthogate.windows import Trend, extract_windows

SCHEMA = 1
DOUBT = (
    "The learned ensemble reads other slopes in this map, so the error bar was widened. "
    "Check the segments with --plot."
)
HIDDEN = (
    "The lines of the dot of {} do not show. Their slope was read from the corners that it leaves "
    "in the other dot's lines. Check with --plot that these are no stray dot's."
)

Finding = dict[str, Any]


@dataclass(frozen=True)
class Request:
    """What is asked of every file."""

    x: str | None
    y: str | None
    signal: str | None
    run: str | None
    method: Method
    models: Path | None
    windows: int | None
    at: tuple[float, float] | None
    x_range: tuple[float, float] | None
    y_range: tuple[float, float] | None
    one_dot: bool


def examine(
    name: str, path: Path, request: Request, picture: str | None
) -> tuple[Finding, bytes | None]:
    """The finding, and its plot in the format `picture`. This may run on another machine."""
    finding: Finding = {"file": name}
    try:
        data = load(
            *(path, request.x, request.y, request.signal, request.run),
            x_range=request.x_range,
            y_range=request.y_range,
        )
        result = _fit(data, request)
    except (ValueError, ImportError, MemoryError) as error:
        message = str(error) or "The map does not fit in memory. Save a part of it."
        return finding | {"status": "error", "message": message, "schema": SCHEMA}, None
    notes = [*data.notes, *(result.notes if isinstance(result, Fit) else ())]
    if isinstance(result, Fit) and not result.second_opinion_agrees:
        notes.append(DOUBT)
    if isinstance(result, Fit) and result.hidden is not None:
        notes.append(HIDDEN.format(data.gates[result.hidden]))
    finding |= {"status": None, "gates": list(data.gates), "unit": data.unit, **_outcome(result)}
    trend = None
    if request.windows:
        try:
            trend = extract_windows(
                *(data.x, data.y, data.signal, request.windows),
                method=request.method,
                models=request.models,
            )
            finding["windows"] = [
                {"x": one.x, "y": one.y, **_outcome(one.result)} for one in trend.windows
            ]
            finding |= _across_voltage(trend, request.at)
        except Refused as refusal:
            if isinstance(result, Fit):
                finding |= _outcome(refusal)
    if request.one_dot:
        finding["one_dot"] = True
    finding |= {"method": request.method, "notes": notes, "schema": SCHEMA}
    if picture is None:
        return finding, None
    from orthogate.plots.maps import map_figure
    from orthogate.plots.saving import encoded

    return finding, encoded(map_figure(name, data, result, trend, request.at), picture)


def _fit(data: Map, request: Request) -> Fit | Refused:
    try:
        if request.one_dot:
            return extract_one_dot(data.x, data.y, data.signal)
        return extract(data.x, data.y, data.signal, method=request.method, models=request.models)
    except Refused as refusal:
        return refusal
    except BadModels as error:
        raise BadModels(f"{error} Every worker needs the folder at the same path.") from error


def _outcome(result: Fit | Refused) -> Finding:
    if isinstance(result, Refused):
        return {"status": "refused", "reason": result.reason, "message": result.message}
    return {
        "status": "ok",
        "g": result.g.tolist(),
        "sigma": result.sigma.tolist(),
        "second_opinion_agrees": result.second_opinion_agrees,
    }


def _across_voltage(trend: Trend, at: tuple[float, float] | None) -> Finding:
    found: Finding = {
        "trend": {
            axis: {"g": change.tolist(), "sigma": sigma.tolist()}
            for axis, change, sigma in zip(("per_x", "per_y"), *trend.gradient(), strict=True)
        }
    }
    if at is not None:
        g, sigma = trend.at(*at)
        found["carried"] = {"at": at, "g": g.tolist(), "sigma": sigma.tolist()}
    return found
