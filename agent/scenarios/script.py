"""The keys of a scenario file."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from agent.config.limits import LONGEST_WAIT, MOST_DOTS
from agent.config.loading import Config, config_of
from agent.config.yaml_file import read_yaml, validated
from hal.backend import Misconfigured
from hal.emulator.layouts import Sides, changed, grid, roomy, sensed_grid
from orthogate.device import Device


class _Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Fault(_Keys):
    kind: Literal["raise", "hang", "nan", "shape"]
    method: Literal["scan", "get_voltages", "set_voltages"] = "scan"
    times: int | None = Field(None, ge=0)  # None: until another fault on that method replaces it


class Change(_Keys):
    dot: str
    gate: str
    by: float


class Step(_Keys):
    after: float = Field(0.0, ge=0, le=LONGEST_WAIT)  # seconds since the step before
    at_scan: int | None = Field(None, ge=1)  # just before this scan, counted over the scenario
    send: dict[str, Any] | str | None = None  # a command, or any text as the payload
    wait: str | None = None  # for the last reply to this id
    fault: Fault | None = None
    change: Change | None = None
    jump: dict[str, float] | None = None  # by gate: the spacings by which its dot's lines move
    broker: Literal["stop", "start"] | None = None

    @model_validator(mode="after")
    def _one_deed(self) -> Self:
        if len(self.model_fields_set - {"after", "at_scan"}) != 1:
            raise ValueError("a step has exactly one of send, wait, fault, change, jump and broker")
        return self


class Expect(_Keys):
    replies: dict[str, Literal["rejected", "done", "failed", "aborted"]] = {}
    messages: dict[str, str] = {}  # text that the last reply to an id contains
    state: Literal["idle", "fault"] = "idle"
    g_within: float | None = Field(None, gt=0)  # of the truth, for neighbour entries
    g_published: bool | None = None
    electrons: list[int] | None = None  # that the dots truly hold in the end, in gate order
    couplings: tuple[float, float] | None = None  # every true one lies in this range, in eV


class Grid(_Keys):
    rows: int = Field(ge=1)
    columns: int = Field(ge=1)
    sides: Sides = "both"
    holes: bool = False
    sensors: bool = False  # a charge sensor at each end instead of resonators, and barriers
    roomy: bool = False  # with sensors: limits that leave room to empty a dot, and a temperature

    def device(self) -> Device:
        if self.sensors:
            device = sensed_grid(self.rows, self.columns, name="scenario")
            return changed(roomy(device), electron_temperature=0.1) if self.roomy else device
        return grid(self.rows, self.columns, self.sides, name="scenario", holes=self.holes)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.rows * self.columns > MOST_DOTS:
            raise ValueError(f"rows times columns is over the limit of {MOST_DOTS} dots")
        if self.roomy and not self.sensors:
            raise ValueError("roomy needs sensors")
        if self.sensors and self.model_fields_set & {"sides", "holes"}:
            raise ValueError("sensors goes with neither sides nor holes; give a device instead")
        return self


class Script(_Keys):
    scenario: Literal[1, 2]  # the format's version
    about: str = ""
    grid: Grid | None = None
    device: dict[str, Any] | None = None
    emulator: dict[str, Any] = {}
    guard: dict[str, Any] | None = None
    tuning: dict[str, Any] | None = None
    timeout: float = Field(120.0, gt=0, le=LONGEST_WAIT)  # seconds for any one thing
    steps: list[Step] = Field(min_length=1)
    expect: Expect

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.grid is None) == (self.device is None):
            raise ValueError("Give either grid or device")
        marks = [step.at_scan for step in self.steps if step.at_scan]
        if marks != sorted(set(marks)):
            raise ValueError("at_scan must rise from each step to the next")
        return self

    def config(self, state_dir: Path, port: int, embedded: bool) -> Config:
        """Always for the emulator: no scenario can reach a rack."""
        # Format 1 was written for a rack without `rays`, and counts its far more numerous scans.
        tuning = {"rays": self.scenario > 1, **(self.tuning or {})}
        keys = {
            "device": self.grid.device() if self.grid else self.device,
            "backend": {**self.emulator, "kind": "emulator"},
            "mqtt": {"port": port, "embedded": embedded},
            "guard": self.guard,
            "tuning": tuning,
        }
        config = config_of(keys, state_dir)
        for number, step in enumerate(self.steps):
            for name in step.jump or ():
                if name not in config.device.gates or name in config.device.barriers:
                    raise Misconfigured(f"steps.{number}.jump names {name!r}, which has no dot.")
            for name in (step.change.dot, step.change.gate) if step.change else ():
                if name not in config.device.gates:
                    raise Misconfigured(f"steps.{number}.change names {name!r}, which is no gate.")
            if step.change and config.device.names.index(step.change.dot) not in config.device.dots:
                raise Misconfigured(
                    f"steps.{number}.change.dot is {step.change.dot!r}, a sensor's gate or a "
                    "barrier. Name a dot of the layout."
                )
        return config


def read_script(path: Path) -> Script:
    return validated(Script, read_yaml(path))
