"""The chip as its owner describes it: the `device` section of a config."""

from collections import Counter
from collections.abc import Collection
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from orthogate.arrays import Floats, Ints

Volts = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Gate(BaseModel):
    """One plunger gate, in volts."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    operating: Volts
    limits: tuple[Volts, Volts]
    extend_at: Volts | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        low, high = self.limits
        if low >= high:
            raise ValueError(f"limits must be [lowest, highest], not [{low}, {high}]")
        if not low <= self.operating <= high:
            raise ValueError(f"operating ({self.operating}) must lie within limits [{low}, {high}]")
        if self.extend_at == self.operating:
            raise ValueError("extend_at equals operating; put it where the dot joins the reservoir")
        return self

    @property
    def outward(self) -> int:
        """The way to `extend_at`: +1 for electrons, -1 for holes, 0 without one."""
        return 0 if self.extend_at is None else (1 if self.extend_at > self.operating else -1)


class Device(BaseModel):
    """Layout, reservoirs and voltage rules. Arrays and dot indices follow the order of `gates`."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    name: str
    layout: list[list[str | None]]
    reservoirs: dict[str, list[str]] = Field(min_length=1)
    gates: dict[str, Gate] = Field(min_length=2)
    addition_voltage: Positive
    max_step: Positive
    max_swing: Positive
    ramp_rate: Positive | None = None  # volts a second, for the set voltages

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        placed = Counter(name for row in self.layout for name in row if name is not None)
        for name, count in placed.items():
            if name not in self.gates:
                raise ValueError(f"layout names {name!r}, which gates lacks; add it to gates")
            if count > 1:
                raise ValueError(f"layout names {name!r} {count} times; a dot has one site")
        for name in self.gates:
            if name not in placed:
                raise ValueError(f"gates has {name!r}, which layout lacks; give it a site")
        for reservoir, dots in self.reservoirs.items():
            if not dots:
                raise ValueError(f"reservoirs.{reservoir} is empty; list the dots that touch it")
            for name in dots:
                if name not in self.gates:
                    raise ValueError(f"reservoirs.{reservoir} names {name!r}, which is not a gate")
        return self

    @cached_property
    def names(self) -> list[str]:
        return list(self.gates)

    @property
    def operating(self) -> Floats:
        return np.array([gate.operating for gate in self.gates.values()])

    @property
    def lowest(self) -> Floats:
        return np.array([gate.limits[0] for gate in self.gates.values()])

    @property
    def highest(self) -> Floats:
        return np.array([gate.limits[1] for gate in self.gates.values()])

    @property
    def sites(self) -> Ints:
        """(row, column) of each dot in the layout."""
        where = {name: (r, c) for r, row in enumerate(self.layout) for c, name in enumerate(row)}
        return np.array([where[name] for name in self.gates], dtype=np.int64)

    @property
    def distance(self) -> Ints:
        """Sites between each pair of dots. Neighbours, diagonal ones too, are at 1."""
        sites = self.sites
        return np.abs(sites[:, None] - sites[None]).max(axis=2)

    def touching(self, merged: Collection[int] = ()) -> list[list[int]]:
        """For each reservoir, the dots that touch it once the `merged` dots are part of it."""
        distance = self.distance
        fronts = []
        for names in self.reservoirs.values():
            reached = {self.names.index(name) for name in names}
            joined: set[int] = set()
            while fresh := (reached - joined).intersection(merged):
                joined |= fresh
                reached |= {int(j) for k in fresh for j in np.flatnonzero(distance[k] == 1)}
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
