"""The keys of `backend: {kind: emulator}`."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

# 1/cosh²(ε/2kT) is this many kT wide at half its height.
WIDTH_IN_KT = 3.5255
# What `lab: true` stands for: the flaws of published chips, all at once.
LAB = {
    "sizes": 1.8,
    "lever_arms": 1.6,
    "shells": 0.15,
    "kt": 0.002,
    "lorentzian": 0.5,
    "brightness": 2.0,
    "phases": 1.0,
    "interdot": 0.5,
    "strays": 1,
    "charge_noise": 0.1,
    "call_time": 0.03,
    "ring_up": 0.3,
    "gain_error": 0.05,
    "snr": 3.0,
}


class GivenCapacitances(BaseModel):
    """C[dot, dot] and Cc[dot, gate] in gate order. A dot's capacitance to its gate is about 1."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    dots: list[list[float]]
    gates: list[list[float]]


class EmulatorSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    seed: int = Field(0, ge=0)
    lab: bool = False  # start from LAB instead of the defaults below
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
    dead: list[str] = []  # dots and sensors that never take or give an electron
    strays: int = Field(0, ge=0)  # further unwanted dots, each between two of the array's

    sizes: float = Field(1.0, ge=1)  # the largest dot's capacitance over the smallest one's
    lever_arms: float = Field(1.0, ge=1)  # the strongest gate's over the weakest one's
    shells: float = Field(0.0, ge=0, le=0.4)  # by how much a spacing changes with each electron
    lorentzian: float = Field(0.0, ge=0, le=1)  # share of dots with such lines, up to twice as wide
    brightness: float = Field(1.0, ge=1)  # the brightest dot's line over the faintest one's
    phases: float = Field(0.0, ge=0)  # radians between the dots' lines in the IQ plane
    interdot: float = Field(0.0, ge=0)  # height of a line between two dots, in line heights
    charge_noise: float = Field(0.0, ge=0)  # line widths rms on every dot and sensor, 1/f
    call_time: float = Field(0.0, ge=0)  # seconds that pass before each call
    ring_up: float = Field(0.0, ge=0)  # the readout's time constant, in pixels
    gain_error: float = Field(0.0, ge=0, lt=1)  # of each fast line against its DC line, at most

    barrier_crosstalk: float = Field(0.75, gt=0)  # random: bound on G's entries for barriers
    sensor_width: float = Field(0.2, gt=0, le=0.5)  # of a charge sensor's peak, in its spacings
    sensor_kick: float = Field(0.5, ge=0)  # its widths, for an electron on the nearest dot
    sensor_falloff: float = Field(2.5, ge=1)  # by which that falls for each site
    sensor_readout: Literal["iq", "current"] = "iq"

    @model_validator(mode="before")
    @classmethod
    def _lab_defaults(cls, keys: Any) -> Any:
        return LAB | keys if isinstance(keys, dict) and keys.get("lab") is True else keys
