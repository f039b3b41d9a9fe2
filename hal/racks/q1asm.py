"""Rays as Q1ASM programs: one for each gate's output, and one for each channel's readout.

Along a ray an output is a parabola, so additions in fixed point are all that a program needs. One
subroutine plays a parabola, and the program calls it with three numbers for each ray and each rest.
"""

from dataclasses import dataclass

import numpy as np

from hal.racks.fast_lines import FULL_SCALE, FastLines, Part, parabola
from hal.racks.settings import QbloxSettings, Tone
from orthogate.arrays import Floats, Ints

FRACTION = 16  # bits of a register that lie below one step of the DAC
LIFT = 2**30  # keeps a slope positive: the first instruction set shifts without regard to sign
LEAD_NS = 2000  # the tones ring up, and each processor gets ahead of its queue
ENDING = ["set_awg_offs 0,0", "upd_param 4", "stop"]
SILENCE = "\n".join(ENDING)  # takes an output back to zero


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


def sweeps(part: Part, lines: FastLines, delays: list[float], timing: Timing) -> list[str]:
    """The program of each gate's output."""
    starts, steps, counts = _segments(part)
    charges = counts[:, None] * (starts + steps * (counts[:, None] - 1) / 2) * lines.droop
    level, slope, bend = parabola(starts, steps, lines.droop)
    level += np.cumsum(charges, axis=0) - charges
    in_dac_steps = np.array([level, slope, bend]) / lines.dac_step
    return [_sweep(in_dac_steps[..., k], counts, delay, timing) for k, delay in enumerate(delays)]


def readout(tone: Tone, part: Part, timing: Timing) -> str:
    """The program that plays a channel's tone, and stores each pixel in a bin of its own."""
    code = [
        "move 0,R0",
        "wait_sync 4",
        "reset_ph",
        f"set_awg_offs {round(tone.amplitude * (FULL_SCALE - 1))},0",
        f"upd_param {timing.first_pixel}",
        *([f"wait {wait}"] if (wait := _ns(tone.delay) + timing.ring_up) else []),
    ]
    for k, block in enumerate(part):
        code += [f"move {block.pixels},R1", f"read{k}: acquire 0,R0,{timing.pixel}", "add R0,1,R0"]
        code += _loop("R1", f"read{k}", timing)
        if block.rest and block is not part[-1]:
            code += [f"move {block.rest},R1", f"rest{k}: wait {timing.pixel}"]
            code += _loop("R1", f"rest{k}", timing)
    return "\n".join(code + ENDING)


def _segments(part: Part) -> tuple[Floats, Floats, Ints]:
    """The start, the step and the length of each ray and each rest, in the order of time."""
    starts, steps, counts = [], [], []
    for block in part:
        starts.append(block.starts)
        steps.append(block.steps)
        counts += [block.columns] * len(block.starts)
        if block.rest:
            starts.append(block.resting[None])
            steps.append(0 * block.resting[None])
            counts.append(block.rest)
    return np.concatenate(starts), np.concatenate(steps), np.array(counts)


def _sweep(parabolas: Floats, counts: Ints, delay: float, timing: Timing) -> str:
    """R0 is the output, R1 its slope, R6 its bend, R7 the length and R8 the way back."""
    if np.abs(parabolas[0]).max() + (np.abs(parabolas[1:]) * counts).max() < 0.1:
        return "\n".join(["wait_sync 4", *ENDING])  # always the same, so it is uploaded once
    level, slope, bend = parabolas
    slope = np.where(counts > 1, slope, 0)
    # A slope gets as many further bits as it has room for: its errors add up along a ray.
    steepest = float((np.abs(slope) + np.abs(bend) * counts).max())
    extra = int(np.clip(np.log2(LIFT / 2**FRACTION / (steepest + 1e-9)), 0, 24))
    fine = 2.0 ** (FRACTION + extra)
    # Half a step is added to the output, so that shifting it rounds.
    scaled = np.array([(level + 0.5) * 2.0**FRACTION, slope * fine + LIFT, bend * fine])
    words = np.rint(scaled).astype(np.int64) % 2**32
    code = ["move 0,R5", "wait_sync 4", "set_awg_offs 0,0"]
    code.append(f"upd_param {timing.first_pixel - _ns(delay)}")
    held = (-1, -1)
    for k, (output, change, curve, count) in enumerate(
        zip(*words.tolist(), counts.tolist(), strict=True)
    ):
        code += [f"a{k}: move {output},R0", f"move {change},R1"]
        code += [f"move {curve},R6"] * (curve != held[0]) + [f"move {count},R7"] * (
            count != held[1]
        )
        code += [f"move @a{k + 1},R8", "jmp @ray"]
        held = (curve, count)
    code += [f"a{len(counts)}: nop", *ENDING]
    code += [
        "ray: move R7,R2",
        f"pixel: asr R0,{FRACTION},R3",
        f"asr R1,{extra},R4",
        f"sub R0,{LIFT >> extra},R0",
        "set_awg_offs R3,R5",
        f"upd_param {timing.pixel}",
        "add R1,R6,R1",
        "add R0,R4,R0",
        *_loop("R2", "pixel", timing),
        "jmp R8",
        "stop",
    ]
    return "\n".join(code)


def _loop(counter: str, label: str, timing: Timing) -> list[str]:
    if timing.isa == 1:
        return [f"loop {counter},@{label}"]
    return [f"sub {counter},1,{counter}", f"jnz @{label}"]


def _ns(seconds: float) -> int:
    return 4 * round(seconds * 1e9 / 4)
