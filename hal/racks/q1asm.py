"""A scan as looped Q1ASM programs: one for each gate's output, and one for each resonator.

The DC lines hold the middle of the scan, and an output plays only the distance from it, d. A bias
tee passes d if it is sent d + ∫d dt/τ. To keep that integral small, rows are played in pairs that
cancel, from the outside in: first and last, second and last but one, and so on. Along a row the
output is then a parabola, and from pair to pair its coefficients change linearly, so additions
in fixed point are all that a program needs.
"""

from dataclasses import dataclass

import numpy as np

from hal.racks.settings import FastLine, QbloxSettings, Tone
from orthogate.arrays import Floats, Ints

QCM_VOLTS = 2.5  # the largest output, into 50 Ω
FULL_SCALE = 2**15
FRACTION = 16  # bits of a register that lie below one step of the DAC
LIFT = 2**30  # keeps a slope positive: the first instruction set shifts without regard to sign
MOST_BINS = 131_072  # for a sequencer, in the firmware with the least memory
LONGEST_PART = 0.25  # seconds; a program is never stopped half-way, so an abort waits for it
LEAD_NS = 2000  # the tones ring up, and each processor gets ahead of its queue


class Unplayable(Exception):
    """The rack cannot play this scan. The text says what to change."""


@dataclass(frozen=True)
class Part:
    """What one run of the sequencers plays: some pairs of rows, and perhaps the middle row."""

    shape: tuple[int, int]  # of the whole scan
    pairs: range  # pair p is row p, and then row p from the end
    middle: bool

    @property
    def rows(self) -> Ints:
        """In the order in which they are played."""
        first, last = np.array(self.pairs, dtype=np.int64), self.shape[0] - 1
        paired = np.column_stack([first, last - first]).ravel()
        return np.append(paired, last // 2) if self.middle else paired

    @property
    def pixels(self) -> int:
        return (2 * len(self.pairs) + self.middle) * self.shape[1]


@dataclass(frozen=True)
class Timing:
    """In nanoseconds, on the sequencers' grid."""

    pixel: int
    ring_up: int
    first_pixel: int  # when it reaches the chip
    isa: int  # the version of the instruction set

    @classmethod
    def of(cls, settings: QbloxSettings, isa: int) -> "Timing":
        longest = max(_ns(line.delay) for line in settings.gates.values())
        return cls(_ns(settings.pixel_time), _ns(settings.ring_up), LEAD_NS + longest, isa)

    @property
    def integration(self) -> int:
        return self.pixel - self.ring_up


def parts_of(shape: tuple[int, int], timing: Timing) -> list[Part]:
    rows, columns = shape
    if min(rows, 2) * columns > MOST_BINS:
        raise Unplayable(
            f"rows of {columns} pixels do not fit the {MOST_BINS} bins of a sequencer, two at once"
        )
    most = min(MOST_BINS, LONGEST_PART * 1e9 / timing.pixel)
    size = max(1, int(most // columns) // 2)
    pairs = range(rows // 2)
    parts = [Part(shape, pairs[first : first + size], False) for first in pairs[::size]]
    if rows % 2:
        shared = parts and len(parts[-1].pairs) < size
        parts.append(Part(shape, parts.pop().pairs if shared else range(0), True))
    return parts


def sweep(name: str, line: FastLine, fast: float, slow: float, part: Part, timing: Timing) -> str:
    """The program for a gate that steps by `fast` volts a column and `slow` volts a row."""
    rows, columns = part.shape
    per_volt = FULL_SCALE / (QCM_VOLTS * line.gain)
    step, rise = fast * per_volt, slow * per_volt
    droop = timing.pixel * 1e-9 / line.bias_tee if line.bias_tee else 0.0
    left, bend = -step * (columns - 1) / 2, step * droop

    def opening(row: float, second: bool) -> Floats:
        """The output at a row's first pixel, and its change from there to the next."""
        height = (row - (rows - 1) / 2) * rise
        owed = -height * columns if second else 0.0  # the integral that the pair's first row left
        level = left + height
        return np.array([level + droop * (owed + level / 2), step + droop * (level + step / 2)])

    # Each is the opening of a row, and of that row in the next pair.
    plays: list[tuple[Floats, Floats]] = []
    if part.pairs:
        low, high = part.pairs[0], rows - 1 - part.pairs[0]
        plays.append((opening(low, False), opening(low + 1, False)))
        plays.append((opening(high, True), opening(high - 1, True)))
    centre = opening((rows - 1) / 2, False)
    # The pairs tend toward the middle row, so no row reaches farther than these.
    extremes = np.array([centre, *(now for now, _ in plays)])
    c = np.arange(columns)
    outputs = extremes[:, :1] + extremes[:, 1:] * c + bend * c * (c - 1) / 2
    _check_range(name, line, float(np.abs(outputs).max()))

    # A slope gets as many further bits as it has room for: its errors add up along a row.
    steepest = float(np.abs(extremes[:, 1]).max()) + abs(bend) * columns
    extra = int(np.clip(np.log2(LIFT / 2**FRACTION / (steepest + 1e-9)), 0, 24))
    scale = np.array([2.0**FRACTION, 2.0 ** (FRACTION + extra)])
    origin = np.array([2.0 ** (FRACTION - 1), LIFT])  # half a step, so that shifting rounds

    def row(label: str, level: str, slope: str) -> list[str]:
        return [
            f"move {level},R0",
            f"move {slope},R1",
            f"move {columns},R2",
            f"{label}: asr R0,{FRACTION},R3",
            f"asr R1,{extra},R4",
            f"sub R0,{LIFT >> extra},R0",
            "set_awg_offs R3,R5",
            f"upd_param {timing.pixel}",
            f"add R1,{_word(bend * scale[1])},R1",
            "add R0,R4,R0",
            *_loop("R2", label, timing),
        ]

    code = ["move 0,R5", f"move {len(part.pairs)},R6"]
    pair: list[str] = []
    for number, (now, then) in enumerate(plays):
        registers = f"R{10 + 2 * number}", f"R{11 + 2 * number}"
        pair += row(f"row{number}", *registers)
        for register, value, change in zip(
            registers, now * scale + origin, (then - now) * scale, strict=True
        ):
            code.append(f"move {_word(value)},{register}")
            pair.append(f"add {register},{_word(change)},{register}")
    code += ["wait_sync 4", "set_awg_offs 0,0", f"upd_param {timing.first_pixel - _ns(line.delay)}"]
    if pair:
        code += ["pair: nop", *pair, *_loop("R6", "pair", timing)]
    if part.middle:
        code += row("middle", *(str(_word(value)) for value in centre * scale + origin))
    return _ended(code)


def readout(tone: Tone, part: Part, timing: Timing) -> str:
    """The program that plays a resonator's tone, and stores each pixel in a bin of its own."""
    return _ended(
        [
            "move 0,R0",
            f"move {part.pixels},R1",
            "wait_sync 4",
            "reset_ph",
            f"set_awg_offs {round(tone.amplitude * (FULL_SCALE - 1))},0",
            f"upd_param {timing.first_pixel}",
            *([f"wait {wait}"] if (wait := _ns(tone.delay) + timing.ring_up) else []),
            f"pixel: acquire 0,R0,{timing.pixel}",
            "add R0,1,R0",
            *_loop("R1", "pixel", timing),
        ]
    )


def silence() -> str:
    """The program that takes an output back to zero."""
    return _ended([])


def _check_range(name: str, line: FastLine, reach: float) -> None:
    if reach > FULL_SCALE - 2:
        cause = ", with its bias-tee correction" if line.bias_tee else ""
        raise Unplayable(
            f"{name} would need {reach / FULL_SCALE * QCM_VOLTS:.3g} V from its QCM output{cause}, "
            f"which gives {QCM_VOLTS} V. Lower max_swing or pixel_time, or use less attenuation"
        )


def _loop(counter: str, label: str, timing: Timing) -> list[str]:
    if timing.isa == 1:
        return [f"loop {counter},@{label}"]
    return [f"sub {counter},1,{counter}", f"jnz @{label}"]


def _ended(code: list[str]) -> str:
    return "\n".join([*code, "set_awg_offs 0,0", "upd_param 4", "stop"])


def _word(value: float) -> int:
    return round(float(value)) % 2**32


def _ns(seconds: float) -> int:
    return 4 * round(seconds * 1e9 / 4)
