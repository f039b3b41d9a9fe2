"""The keys of `backend: {kind: emulator}`."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

# 1/cosh²(ε/2kT) is this many kT wide at half its height.
WIDTH_IN_KT = 3.5255


class GivenCapacitances(BaseModel):
    """C and Cc in gate order, in units in which a dot's capacitance to its own gate is about 1."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    dots: list[list[float]]
    gates: list[list[float]]


class EmulatorSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    seed: int = Field(0, ge=0)
    capacitances: Literal["random", "paper"] | GivenCapacitances = "random"
    crosstalk: float = Field(0.45, gt=0, le=0.6)  # random: bound on G's neighbour entries
    kick: float | None = Field(None, gt=0)  # random: line widths, from one column to the next
    reach: float = Field(0.0, ge=0, lt=1)  # random: what is left of a capacitance one site on
    volts_per_electron: float | None = Field(None, gt=0)  # default: the addition_voltage
    kt: float = Field(0.007, ge=0.001)  # in the units of C⁻¹

    readout: Literal["dispersive", "charge_sensor"] = "dispersive"
    snr: float = Field(8.0, gt=0)  # a line's height (or a step's) over the noise in I of one pixel
    pink: float = Field(0.2, ge=0)  # 1/f noise, as a fraction of the white noise
    background: float = Field(0.5, ge=0)  # height of the sigmoid background, in line heights
    paced: bool = False  # take pixel_time for each pixel, or run flat out
    pixel_time: float = Field(333e-9, gt=0)

    drift: float = Field(0.0, ge=0)  # line widths in the time of a 300×300 map, on every dot
    jumps: float = Field(0.0, ge=0)  # charge jumps in that time, anywhere in the array
    jump_size: float = Field(2.0, ge=0)  # line widths, on the dot nearest to the trap
    latching: float = Field(0.0, ge=0)  # pixels by which an inner dot lags, on average
    bend: float = 0.0  # relative change of each cross lever arm, for a volt on its gate
    stray: list[str] = []  # gates with an unwanted dot beside them
    dead: list[str] = []  # dots that never take or give an electron
