"""The chip as its owner describes it: the `device` section of a config."""

from collections import Counter
from collections.abc import Collection
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field, model_validator

from orthogate.arrays import Floats, Ints

Volts = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Gate(BaseModel):
    """One gate, in volts."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    operating: Volts | None = None
    limits: tuple[Volts, Volts]
    extend_at: Volts | None = None
    addition_voltage: Positive | None = None  # instead of the device's
    max_swing: Positive | None = None  # likewise
    lever_arm: Annotated[Positive, Field(le=1)] | None = None  # eV/V, onto the gate's own dot
    fast_gain: Positive | None = None  # its fast line is meant to be this much stronger than DC

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        low, high = self.limits
        if low >= high:
            raise ValueError(f"limits must be [lowest, highest], not [{low}, {high}]")
        if self.operating is None:
            return self
        if not low <= self.operating <= high:
            raise ValueError(f"operating ({self.operating}) must lie within limits [{low}, {high}]")
        if self.extend_at == self.operating:
            raise ValueError("extend_at equals operating; put it where the dot joins the reservoir")
        return self

    @property
    def outward(self) -> int:
        """The way to `extend_at`: +1 for electrons, -1 for holes, 0 without one.

        It is seen from `operating`, or else from the middle of the limits.
        """
        if self.extend_at is None:
            return 0
        inside = sum(self.limits) / 2 if self.operating is None else self.operating
        return 1 if self.extend_at >= inside else -1


class Sensor(BaseModel):
    """A charge sensor: a dot beside the array, with a gate and a readout channel of its own."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    gate: str
    sees: list[str] = Field(min_length=1)


class Device(BaseModel):
    """Layout, readout and voltage rules. Arrays and dot indices follow the order of `gates`."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    name: str
    layout: list[list[str | None]]
    reservoirs: dict[str, list[str]] = {}
    sensors: dict[str, Sensor] = {}
    barriers: dict[str, list[str]] = {}  # gates without a dot, and the dots that they lie beside
    gates: dict[str, Gate] = Field(min_length=2)
    addition_voltage: Positive
    max_step: Positive
    max_swing: Positive
    ramp_rate: Positive | None = None  # volts a second, for the set voltages
    filter_time: float = Field(0.0, ge=0, allow_inf_nan=False)  # seconds; of the slowest DC line
    electron_temperature: Positive | None = None  # kelvin
    carriers: Literal["electrons", "holes"] | None = None  # inferred if left out; see `sign`

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        placed = [name for row in self.layout for name in row if name is not None]
        roles = {
            "layout": placed,
            "sensors": [sensor.gate for sensor in self.sensors.values()],
            "barriers": list(self.barriers),
        }
        for key, names in roles.items():
            for name, count in Counter(names).items():
                if name not in self.gates:
                    raise ValueError(f"{key} names {name!r}, which gates lacks; add it to gates")
                if count > 1:
                    raise ValueError(f"{key} names {name!r} {count} times; a dot has one site")
        for name, gate in self.gates.items():
            keys = [key for key, names in roles.items() if name in names]
            if not keys:
                raise ValueError(
                    f"gates has {name!r}, which layout lacks; give it a site, or list it under "
                    "sensors or barriers"
                )
            if len(keys) > 1:
                raise ValueError(f"{' and '.join(keys)} both name {name!r}; keep it in one of them")
            if keys != ["layout"] and gate.extend_at is not None:
                raise ValueError(f"gates.{name} has no dot in the array; remove its extend_at")
        if not self.reservoirs and not self.sensors:
            raise ValueError("nothing reads the array; add reservoirs or sensors")
        for name in self.reservoirs.keys() & self.sensors.keys():
            raise ValueError(f"reservoirs and sensors both have a {name!r}; rename one")
        lists = {f"reservoirs.{name}": dots for name, dots in self.reservoirs.items()}
        lists |= {f"sensors.{name}.sees": sensor.sees for name, sensor in self.sensors.items()}
        lists |= {f"barriers.{name}": dots for name, dots in self.barriers.items()}
        for key, dots in lists.items():
            if not dots:
                raise ValueError(f"{key} is empty; list the dots that touch it")
            for name in dots:
                if name not in placed:
                    what = "a dot of the layout" if name in self.gates else "a gate"
                    raise ValueError(f"{key} names {name!r}, which is not {what}")
        return self

    @model_validator(mode="after")
    def _one_point(self) -> Self:
        lacking = [name for name, gate in self.gates.items() if gate.operating is None]
        if lacking and len(lacking) < len(self.gates):
            raise ValueError(
                f"gates.{lacking[0]} has no operating, and other gates have; give it to all or none"
            )
        for name, gate in self.gates.items():
            if self.carriers and not lacking and gate.outward == -self.sign:
                raise ValueError(
                    f"{name} at {gate.operating:.6g} V is beyond its extend_at ({gate.extend_at}) "
                    f"for {self.carriers}; extend_at lies on the side where the dot fills"
                )
        return self

    def at(self, point: ArrayLike) -> Self:
        """This device with `point` as its `operating`. A ValueError names a gate that cannot be."""
        gates = {}
        for (name, gate), volts in zip(self.gates.items(), np.ravel(point).tolist(), strict=True):
            if not gate.limits[0] <= volts <= gate.limits[1]:
                limits = list(gate.limits)
                raise ValueError(f"{name} at {volts:.6g} V is outside its limits {limits}")
            gates[name] = moved = gate.model_copy(update={"operating": float(volts)})
            outward = gate.outward if self.has_operating else self.carriers and self.sign
            if volts == gate.extend_at or (outward and moved.outward == -outward):
                raise ValueError(
                    f"{name} at {volts:.6g} V has reached its extend_at ({gate.extend_at}), where "
                    "its dot joins the reservoir"
                )
        device = self.model_copy(update={"gates": gates})
        if self.has_operating and device.sign != self.sign:
            carriers = "electrons" if self.sign > 0 else "holes"
            return device.model_copy(update={"carriers": carriers})
        return device

    @property
    def has_operating(self) -> bool:
        return all(gate.operating is not None for gate in self.gates.values())

    @property
    def sign(self) -> int:
        """+1 for electrons, which a higher plunger voltage adds, and -1 for holes.

        Without `carriers`, it is the way to the plungers' `extend_at`, or else the sign of the
        middle of their limits, or else that of `operating`.
        """
        if self.carriers:
            return 1 if self.carriers == "electrons" else -1
        plungers = [self.gates[self.names[k]] for k in self.dots]
        clues = (
            sum(gate.outward for gate in plungers),
            sum(sum(gate.limits) for gate in plungers),
            sum(gate.operating or 0.0 for gate in plungers),
        )
        return next((1 if clue > 0 else -1 for clue in clues if clue), 1)

    @cached_property
    def names(self) -> list[str]:
        return list(self.gates)

    @property
    def channels(self) -> list[str]:
        """What a scan returns, in order: each reservoir's resonator, and then each sensor."""
        return [*self.reservoirs, *self.sensors]

    @property
    def dots(self) -> list[int]:
        """The gates of the array's own dots."""
        placed = {name for row in self.layout for name in row}
        return [k for k, name in enumerate(self.gates) if name in placed]

    @property
    def sensor_gates(self) -> list[int]:
        return self.indices([sensor.gate for sensor in self.sensors.values()])

    def indices(self, names: Collection[str]) -> list[int]:
        return [self.names.index(name) for name in names]

    @property
    def additions(self) -> Floats:
        """The guess at the spacing of each gate's lines."""
        return np.array([g.addition_voltage or self.addition_voltage for g in self.gates.values()])

    @property
    def swings(self) -> Floats:
        """How far a scan may take each gate from its set voltage."""
        return np.array([gate.max_swing or self.max_swing for gate in self.gates.values()])

    @property
    def operating(self) -> Floats:
        if not self.has_operating:
            raise ValueError("This device has no operating voltages. Give it some with `at`.")
        return np.array([gate.operating for gate in self.gates.values()])

    @property
    def lowest(self) -> Floats:
        return np.array([gate.limits[0] for gate in self.gates.values()])

    @property
    def highest(self) -> Floats:
        return np.array([gate.limits[1] for gate in self.gates.values()])

    @property
    def sites(self) -> Floats:
        """(row, column) of each gate. One outside the layout is put amid the dots that it names."""
        where = {name: (r, c) for r, row in enumerate(self.layout) for c, name in enumerate(row)}
        return np.array([np.mean([where[dot] for dot in dots], axis=0) for dots in self._beside()])

    @property
    def distance(self) -> Ints:
        """Sites between each pair of gates.

        Neighbouring dots, diagonal ones too, are at 1, and so is a barrier from the dots beside it.
        A sensor is at 2 from the dots that it sees.
        """
        sites, dots = self.sites, self.dots
        apart = np.abs(sites[:, None] - sites[None]).max(axis=2)
        if len(dots) < len(sites):
            beside = [self.indices(names) for names in self._beside()]
            for _ in range(2):
                apart = np.array([apart[near].min(axis=0) for near in beside]).T
            outside = np.ones(len(sites))
            outside[dots], outside[self.sensor_gates] = 0, 2
            apart += outside + outside[:, None]
            np.fill_diagonal(apart, 0)
        return apart.astype(np.int64)

    def _beside(self) -> list[list[str]]:
        named = {sensor.gate: sensor.sees for sensor in self.sensors.values()} | self.barriers
        return [named.get(name, [name]) for name in self.gates]

    def touching(self, merged: Collection[int] = ()) -> list[list[int]]:
        """For each reservoir, the dots that touch it once the `merged` dots are part of it."""
        distance, dots = self.distance, self.dots
        fronts = []
        for names in self.reservoirs.values():
            reached = set(self.indices(names))
            joined: set[int] = set()
            while fresh := (reached - joined).intersection(merged):
                joined |= fresh
                reached |= {j for k in fresh for j in dots if distance[k, j] == 1}
            fronts.append(sorted(reached - joined))
        return fronts

    def merged_at(self, volts: Floats) -> frozenset[int]:
        """The dots that are part of a reservoir at these voltages."""
        raised = {
            k
            for k, gate in enumerate(self.gates.values())
            if gate.extend_at is not None and (volts[k] - gate.extend_at) * gate.outward >= 0
        }
        merged: set[int] = set()
        while raised and (fresh := {k for front in self.touching(merged) for k in front} & raised):
            merged |= fresh
            raised -= fresh
        return frozenset(merged)
