"""The keys of the backends `qcodes`, `qblox` and `pulse_lib`."""

from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from hal.backend import Misconfigured
from orthogate.device import Device

SEQUENCERS = 6  # in a QCM or a QRM
SHORTEST_PIXEL = 300e-9  # a QRM cannot store acquisitions faster
LONGEST_WAIT = 30e-6  # two such delays fit the 16 bits of nanoseconds that one instruction waits
LATENCY = 146e-9  # of a cluster's own readout, with no cables: the figure in q1pulse
BIAS_TEE_TIMES = 10  # after a DC move; they leave 5 µV of a 0.1 V step
Slot = Annotated[int, Field(ge=1, le=20)]
Delay = Annotated[float, Field(ge=0, le=LONGEST_WAIT)]


class _Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _just_a_parameter(cls, keys: Any) -> Any:
        """`P1: dac.ch1` is short for `P1: {parameter: dac.ch1}`, and likewise for a signal."""
        first = next(iter(cls.model_fields))
        return {first: keys} if isinstance(keys, str) else keys


class DcLine(_Keys):
    parameter: str
    unit: Literal["V", "mV", "uV"] | None = None  # default: the parameter's own
    divider: float = Field(1.0, gt=0)  # volts at the instrument, for a volt at the gate


class Signal(_Keys):
    signal: str | None = None  # real or complex, or a MultiParameter that gives I and Q
    i: str | None = None
    q: str | None = None
    buffer: str | None = (
        None  # in buffered mode: an instrument that stores a point for each trigger
    )
    hook: str | None = None  # module:function, which adapts that instrument

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = {key for key, value in self if value}
        if given not in ({"signal"}, {"i", "q"}, {"buffer"}, {"buffer", "hook"}):
            raise ValueError("give either signal, or both i and q, or buffer")
        if self.hook and not all(self.hook.partition(":")):
            raise ValueError(f"write hook as module:function, not {self.hook!r}")
        return self

    @property
    def parameters(self) -> list[str]:
        return [path for path in (self.signal, self.i, self.q) if path]


class _StationKeys(_Keys):
    station: Path | None = None  # a notebook passes its live Station instead
    also_load: list[str] = []  # instruments that no parameter here names


class Buffered(_Keys):
    trigger_output: int = Field(ge=1, le=5)  # of the QDAC-II, wired to each readout's trigger input


class QcodesSettings(_StationKeys):
    gates: dict[str, DcLine]
    resonators: dict[str, Signal]
    settle: float = Field(0.0, ge=0)  # seconds between setting a pixel's voltages and reading
    pixel_time: float = Field(0.01, gt=0)  # a guess, which `orthogate check` measures
    buffered: Buffered | None = None  # play lists on a QDAC-II, with pixel_time for each point

    @model_validator(mode="after")
    def _one_mode(self) -> Self:
        for name, signal in self.resonators.items():
            if self.buffered and not signal.buffer:
                raise ValueError(f"in buffered mode, resonators.{name} needs a buffer instrument")
            if signal.buffer and not self.buffered:
                raise ValueError(f"resonators.{name}.buffer needs buffered: {{trigger_output: 1}}")
        return self


class FastLine(DcLine):
    slot: Slot
    output: int = Field(ge=0, le=3)
    attenuation_db: float = Field(ge=-40, le=100)  # from the QCM's output to the gate
    bias_tee: float | None = Field(gt=0)  # its time constant; null where the line passes DC
    delay: Delay = 0.0

    @property
    def gain(self) -> float:
        return 10 ** (-self.attenuation_db / 20)


class Tone(_Keys):
    slot: Slot
    frequency: float = Field(ge=-500e6, le=500e6)
    amplitude: float = Field(gt=0, le=1)  # of the output's range
    connect: list[str] = Field(["out0", "in0"], min_length=1)  # as connect_sequencer takes them
    delay: Delay = LATENCY  # from the chip to the acquisition, with the latency in it


class QbloxSettings(_StationKeys):
    cluster: str
    gates: dict[str, FastLine]
    resonators: dict[str, Tone]
    pixel_time: float = Field(332e-9, ge=SHORTEST_PIXEL, le=2 * LONGEST_WAIT)
    ring_up: Delay = 48e-9  # the start of each pixel, which is not integrated
    settle: float | None = Field(None, ge=0)  # after a DC move; default: ten bias-tee times

    @property
    def settling(self) -> float:
        slowest = max(line.bias_tee or 0.0 for line in self.gates.values())
        return BIAS_TEE_TIMES * slowest if self.settle is None else self.settle

    @model_validator(mode="after")
    def _playable(self) -> Self:
        if self.ring_up > self.pixel_time - 8e-9:
            raise ValueError("ring_up leaves no time to integrate; shorten it or raise pixel_time")
        outputs = Counter((line.slot, line.output) for line in self.gates.values())
        for (slot, output), count in outputs.items():
            if count > 1:
                raise ValueError(f"{count} gates share output {output} of slot {slot}")
        for slot in {tone.slot for tone in self.resonators.values()}:
            amplitudes = [tone.amplitude for tone in self.resonators.values() if tone.slot == slot]
            if len(amplitudes) > SEQUENCERS or sum(amplitudes) > 1:
                raise ValueError(
                    f"the QRM in slot {slot} plays at most {SEQUENCERS} tones, whose amplitudes "
                    "add up to at most 1"
                )
        return self


class PulsedLine(DcLine):
    channel: str | None = None  # pulse_lib's physical channel; default: the gate's name


class PulseLibSettings(_StationKeys):
    pulselib: str = Field(pattern=r"^[\w.]+:[\w.]+$")  # module:object, or a function that gives it
    gates: dict[str, PulsedLine]
    resonators: dict[str, str]  # pulse_lib's digitiser channel for each
    pixel_time: float = Field(2e-6, ge=SHORTEST_PIXEL, le=1e-4)
    settle: float | None = Field(None, ge=0)  # after a DC move; default: ten bias-tee times
    most_samples: int = Field(1_000_000, ge=10_000)  # in a waveform; the M3202A driver's default

    @model_validator(mode="after")
    def _one_channel_each(self) -> Self:
        for channel, count in Counter(g.channel or k for k, g in self.gates.items()).items():
            if count > 1:
                raise ValueError(f"{count} gates share the channel {channel}")
        return self


Wiring = QcodesSettings | QbloxSettings | PulseLibSettings
KINDS: dict[str, type[Wiring]] = {
    "qcodes": QcodesSettings,
    "qblox": QbloxSettings,
    "pulse_lib": PulseLibSettings,
}


def check_wiring(settings: Wiring, device: Device) -> None:
    """Each gate and each channel of the device has one entry, and nothing else has."""
    _same_names("gates", settings.gates, "gates", device.gates)
    _same_names("resonators", settings.resonators, "reservoirs or device.sensors", device.channels)


def _same_names(key: str, given: Collection[str], source: str, wanted: Collection[str]) -> None:
    for name in given:
        if name not in wanted:
            raise Misconfigured(f"backend.{key}.{name} is not one of device.{source}. Rename it.")
    for name in wanted:
        if name not in given:
            raise Misconfigured(f"backend.{key}.{name} is missing. Add it.")
