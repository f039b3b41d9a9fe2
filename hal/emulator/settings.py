"""The keys of `backend: {kind: emulator}`."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, model_validator

# 1/cosh²(ε/2kT) is this many kT wide at half its height.
WIDTH_IN_KT = 3.5255
# What `lab: true` stands for: the flaws of published chips, all at once.
LAB: dict[str, Any] = {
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
    "tunnel_coupling": (10e-6, 30e-6),
    "filling": 0.005,
    "barrier_bend": 0.2,
    "tunnel_rate": 3e6,
    "sensor_skew": 0.3,
    "sensor_heights": 1.5,
}
BOLTZMANN = 8.617333262e-5  # eV/K
TEMPERATURE, LEVER_ARM = 0.1, 0.1  # K and eV/V, where they are not given
COLDEST = 1e-4  # the least kt: rounding would show in colder lines
Electrons = Annotated[int, Field(ge=-20, le=100)]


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
    temperature: float | None = Field(None, gt=0)  # kelvin; this or the next replaces kt
    lever_arm: float | None = Field(None, gt=0)  # eV/V, the mean over the plungers

    # At the operating voltages. Each is one value, a range to draw from, or values by name.
    electrons: Electrons | tuple[Electrons, Electrons] | dict[str, Electrons] | None = None
    tunnel_coupling: (  # eV; a pair's name is its barrier's, or like P1-P2
        PositiveFloat | tuple[PositiveFloat, PositiveFloat] | dict[str, PositiveFloat] | None
    ) = None
    tunnel_rate: (  # per second, for a dot's first electron
        PositiveFloat | tuple[PositiveFloat, PositiveFloat] | dict[str, PositiveFloat] | None
    ) = None
    place: float | None = Field(None, gt=0, lt=1)  # with electrons: where each dot is in its cell
    e_fold: float = Field(0.03, gt=0)  # volts on a barrier that multiply its t by e, within 20 %
    barrier_opposition: float = Field(0.3, ge=0, le=0.45)  # the next barriers' effect, at most
    rate_growth: float = Field(4.0, ge=1, le=1e3)  # each electron's rate over the last one's
    slow_first: float = Field(1.0, ge=1)  # by which the first electron is slower still
    filling: float = Field(0.0, ge=0, le=0.03)  # change of an entry of G for an electron, at most
    barrier_bend: float = Field(0.0, ge=0)  # the same, for a volt on a barrier beside the dot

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
    charge_noise_ev: float = Field(0.0, ge=0)  # more of it, in eV rms
    call_time: float = Field(0.0, ge=0)  # seconds that pass before each call
    ring_up: float = Field(0.0, ge=0)  # the readout's time constant, in pixels
    gain_error: float = Field(0.0, ge=0, lt=1)  # of each fast line against its DC line, at most

    barrier_crosstalk: float = Field(0.75, gt=0)  # random: bound on G's entries for barriers
    sensor_width: float = Field(0.2, gt=0, le=0.5)  # of a charge sensor's peak, in its spacings
    sensor_kick: float = Field(0.5, ge=0)  # its widths, for an electron on the nearest dot
    sensor_falloff: float = Field(2.5, ge=1)  # by which that falls for each site
    sensor_readout: Literal["iq", "current"] = "iq"
    sensor_skew: float = Field(0.0, ge=0, le=0.8)  # one flank is this much wider, one narrower
    sensor_heights: float = Field(1.0, ge=1)  # a sensor's highest peak over its lowest
    faint: dict[str, PositiveFloat] = {}  # the factor on a dot's line, and on its kick on sensors

    late: int = Field(0, ge=0)  # pixels by which the readout is late
    stale: float = Field(0.0, ge=0, le=1)  # share of calls that return the previous buffer
    fast_gain: dict[str, float] = {}  # of a gate's fast line: 0 is open, negative is inverted
    swapped_cables: tuple[str, str] | None = None  # two gates' fast lines
    open_dc: list[str] = []  # gates that stay at their operating voltage, whatever is set
    swapped_channels: tuple[str, str] | None = None
    bias_tee: float | None = Field(None, gt=0)  # seconds in which a fast line's offset droops by e

    @model_validator(mode="after")
    def _ranges_rise(self) -> Self:
        for key in ("electrons", "tunnel_coupling", "tunnel_rate"):
            if isinstance(ends := getattr(self, key), tuple) and ends[0] > ends[1]:
                raise ValueError(f"{key} must be [lowest, highest], not {list(ends)}")
        if self.place is not None and self.electrons is None:
            raise ValueError("place needs electrons: say how many each dot starts with")
        return self

    def kt_for(self, pull: float) -> float:
        """kT in the units of C⁻¹, if a volt on a plunger moves its dot by `pull` of them."""
        if self.temperature is None and self.lever_arm is None:
            return self.kt
        kt = self.thermal_energy * pull / (self.lever_arm or LEVER_ARM)
        if kt < COLDEST:
            raise ValueError(
                f"temperature and lever_arm give a kt of {kt:.1e}, below the emulator's least, "
                f"{COLDEST}. They are in kelvin and in eV/V: raise the one or lower the other."
            )
        return kt

    @property
    def thermal_energy(self) -> float:
        """kT in eV."""
        return BOLTZMANN * (self.temperature or TEMPERATURE)

    @model_validator(mode="before")
    @classmethod
    def _lab_defaults(cls, keys: Any) -> Any:
        return LAB | keys if isinstance(keys, dict) and keys.get("lab") is True else keys
