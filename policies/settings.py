"""The optional `tuning` section of a config."""

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat


class Tuning(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    pid: bool = True  # hold sensors against drift
    pixel_time: float = Field(333e-9, gt=0, allow_inf_nan=False)  # seconds; sizes the plan
    call_time: float = Field(0.1, ge=0, allow_inf_nan=False)  # seconds that a call costs on top
    rays: bool = True  # use the backend's `rays`; a session turns this off if it has none
    pictures: bool | None = None  # check G on a map of each pair; by default, on a fast rack
    target_sigma: float = Field(0.002, gt=0, allow_inf_nan=False)  # error bar to work toward
    maps_per_dot: float = Field(60.0, gt=0, allow_inf_nan=False)  # the budget, in 300×300 maps
    carry_to: dict[str, FiniteFloat] = {}  # by gate: the voltages at which G is wanted
    models: str | None = None  # a folder that `orthogate train` wrote
