"""What a run leaves behind for the next job, as plain JSON."""

from math import isfinite
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ValidationError

from orthogate.arrays import Floats
from orthogate.estimation.rows import Plane
from orthogate.estimation.transitions import Shape, Signature
from policies.measuring.face import Face
from policies.measuring.sensor import Hold, Peak
from policies.run import Known, Run
from policies.steps import Unmeasurable

VERSION = 3
DECIMALS = 7
SAME_POINT = 0.02  # addition voltages; gates that are read back differ by less than this

Memory = dict[str, Any]
Vector = list[float | None]  # null is NaN


class _Plane(BaseModel):
    dot: int
    directions: list[list[float]]
    across: list[float]
    gates: tuple[int, ...]
    level: int
    side: int
    shared: list[float] | float


class _Line(BaseModel):
    dot: int
    channel: int
    shape: Shape
    width: float
    height: tuple[float, float]
    noise: float
    tunnel: list[float] | float


class _Face(BaseModel):
    level: int
    line: _Line
    side: int
    point: list[float]
    reach: Vector
    doubt: list[float]
    edged: list[bool]
    unseen: Vector
    excess: float
    bend: list[float] | float
    held: tuple[_Line, int] | None
    far_end: "_Face | None"


class _Stored(BaseModel):
    """Versions 1 and 2 kept lines from several charge states. Of those, only G is read."""

    version: Literal[1, 2, 3]
    finished: int  # stages of the walk that need not be run again
    point: list[float] | None = None
    g: list[list[float]]
    sigma: list[list[float]]
    measured: list[list[bool]]
    spacing: Vector | None = None
    tested: list[list[bool]] | None = None
    crosstalk: list[Vector] | None = None
    tilts: list[_Plane] = []
    faces: list[_Face] = []
    elsewhere: list[int] = []
    set_voltages: dict[int, list[float]] = {}  # by level
    delay: float | None = None
    known: Known = Known()


def remember(run: Run, finished: int | None = None) -> Memory:
    estimate = run.estimate
    stored = _Stored(
        version=3,
        finished=2 * len(run.levels) if finished is None else finished,
        point=run.device.operating.tolist(),
        g=estimate.g.tolist(),
        sigma=estimate.sigma.tolist(),
        measured=estimate.measured.tolist(),
        spacing=_listed(estimate.spacing),
        tested=run.tested.tolist(),
        crosstalk=[_listed(row) for row in run.crosstalk],
        tilts=[
            _Plane(
                **vars(plane)
                | {"dot": dot, "directions": np.round(plane.directions, 4).tolist()}
                | {"across": _listed(plane.across), "shared": np.round(plane.shared, 5).tolist()}
            )
            for (dot, _), planes in estimate.planes.items()
            for plane in planes
        ],
        faces=[_stored(face, level) for (_, level), faces in run.faces.items() for face in faces],
        elsewhere=sorted(estimate.elsewhere),
        set_voltages={level: base.tolist() for level, base in run.bases.items() if level},
        delay=run.rack.delay,
        known=run.known,
    )
    return stored.model_dump(mode="json") | _shape(run)


def recall(run: Run, memory: Memory) -> int:
    """Put a memory into a fresh run, and return how many stages hold at its working point.

    Rows from another point only steer this run. They are never published as its own.
    """
    if memory.get("version") not in range(1, VERSION + 1):
        raise Unmeasurable(
            f"The last run was stored in format {memory.get('version')!r}, and this release reads "
            f"formats 1 to {VERSION}. Upgrade Orthogate, or run tune."
        )
    if any(memory.get(key) != value for key, value in _shape(run).items()):
        raise Unmeasurable("The last run was made with other gates or another layout. Run tune.")
    try:
        return _recall(run, _Stored.model_validate({"point": memory.get("origin")} | memory))
    except (ValidationError, IndexError, KeyError, ValueError) as error:
        what = str(error).splitlines()[:2]
        raise Unmeasurable(
            f"The last run's state is damaged ({' '.join(what)}). Run tune."
        ) from error


def _recall(run: Run, stored: _Stored) -> int:
    estimate, device = run.estimate, run.device
    away = np.abs(_array(stored.point or device.operating) - device.operating) / device.additions
    if away.max() > SAME_POINT:
        estimate.seeds[:] = np.where(stored.measured, stored.g, np.nan)
        estimate.reconsider()
        run.known = stored.known.elsewhere()
        return 0
    estimate.g[:], estimate.sigma[:], estimate.measured[:] = stored.g, stored.sigma, stored.measured
    estimate.spacing[:] = _array(stored.spacing or np.nan)
    run.tested[:], run.crosstalk[:] = stored.tested or False, _array(stored.crosstalk or np.nan)
    for one in stored.tilts:
        vectors = _array(one.directions), _array(one.across)
        plane = Plane(*vectors, one.gates, one.level, one.side, _array(one.shared))
        estimate.planes.setdefault((one.dot, one.level), []).append(plane)
    estimate.finished = {dot for dot, _ in estimate.planes if estimate.measured[dot].any()}
    estimate.elsewhere, run.known, run.rack.delay = (
        set(stored.elsewhere),
        stored.known,
        stored.delay,
    )
    estimate.reconsider()
    for level, volts in stored.set_voltages.items():
        if ((device.lowest <= volts) & (device.highest >= volts)).all():
            run.bases[level] = _array(volts)
    for face in stored.faces:
        if face.level in run.bases:
            row = estimate.row(face.line.dot, face.level)
            run.faces.setdefault((face.line.dot, face.level), []).append(_face(face, row.value))
    return stored.finished


def _shape(run: Run) -> Memory:
    """What stored rows depend on: the gates, and the dots of each level."""
    return {
        "gates": list(run.device.names),
        "levels": [[sorted(one.merged), one.direct, one.sensed] for one in run.levels],
    }


def _stored(face: Face, level: int) -> _Face:
    def line(peak: Peak) -> _Line:
        height = peak.signature.height.real, peak.signature.height.imag
        return _Line(
            **vars(peak.signature) | {"height": height},
            dot=peak.dot,
            channel=peak.channel,
            tunnel=np.asarray(peak.tunnel).tolist(),
        )

    return _Face(
        level=level,
        line=line(face.peak),
        side=face.side,
        point=face.point.tolist(),
        reach=_listed(face.reach),
        doubt=np.round(face.doubt, 5).tolist(),
        edged=face.edged.tolist(),
        unseen=_listed(face.unseen),
        excess=face.excess,
        bend=np.round(face.bend, DECIMALS).tolist(),
        held=face.hold and (line(face.hold.peak), face.hold.side),
        far_end=face.far_end and _stored(face.far_end, level),
    )


def _face(stored: _Face, row: Floats) -> Face:
    def peak(line: _Line) -> Peak:
        signature = Signature(line.shape, line.width, complex(*line.height), line.noise)
        return Peak(line.dot, signature, line.channel, tunnel=_array(line.tunnel))

    own, hold = peak(stored.line), stored.held and Hold(peak(stored.held[0]), stored.held[1])
    where = own.dot, stored.side, _array(stored.point), own.signature, own.channel, hold
    unseen = np.nan_to_num(_array(stored.unseen), nan=np.inf)
    edges = _array(stored.reach), np.array(stored.edged), unseen
    far_end = _face(stored.far_end, row) if stored.far_end else None
    return Face(
        *where,
        row,
        _array(stored.doubt),
        *edges,
        stored.excess,
        _array(stored.bend),
        own.tunnel,
        far_end=far_end,
    )


def _listed(values: Floats) -> Vector:
    return [round(value, DECIMALS) if isfinite(value) else None for value in values.tolist()]


def _array(values: Any) -> Floats:
    return np.array(values, dtype=np.float64)
