"""DC through QCoDeS, and each scan played and read by a lab's own `pulselib`.

Nothing of pulse_lib is imported. It counts in millivolts at the gate, and in nanoseconds.
"""

import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hal.backend import Misconfigured
from hal.plugin import found_in
from hal.racks.blocking import pause
from hal.racks.dc_gates import DcGates
from hal.racks.fast_lines import FastLines, Part, Unplayable
from hal.racks.settings import BIAS_TEE_TIMES, PulseLibSettings
from hal.racks.station import Instruments
from hal.ramps import scan_window, settling_time
from hal.scan import Rays, Scan
from orthogate.arrays import Complexes, Floats
from orthogate.device import Device

KEYSIGHT = ("Keysight", "M3202A", "Keysight_QS")
# Millivolts, for a channel that gives no amplitude: pulse_lib's default, and a QRM's range.
AMPLITUDE = {True: 1500.0, False: 500.0}
LEVELS = 2**11  # to each side; half of the 13 bits of an M3202A, which leaves room for its rounding
SAMPLE_PERIODS = (100, 50, 20, 10)  # ns, that both an M3202A and its digitiser can count in
SAMPLES_A_PIXEL = 20  # at least: a channel's delay is rounded to whole samples
SPARE = 0.95  # of an AWG's memory; the rest is for delays and alignment
# On Qblox each ramp costs instructions and waveforms. This many fit q1simulator's.
QBLOX_RAYS, QBLOX_PIXELS = 100, 10_000
ACQUISITION_GAP = 40  # ns between two integrations of a QRM


class PulsedRack(DcGates):
    """pulse_lib applies its attenuations, delays and bias-tee correction, as they stand.

    Its DC compensation pulse could leave a gate's limits. So that is turned off for these
    sequences, and the rests of `FastLines` empty the bias tees instead.
    """

    def __init__(
        self, device: Device, settings: PulseLibSettings, instruments: Instruments, folder: Path
    ) -> None:
        super().__init__(device, settings.gates, instruments)
        self._pulse = pulse = _pulselib(settings.pulselib, folder)
        self._keysight = pulse._backend in KEYSIGHT
        self._outputs = [
            _known(settings.gates[name].channel or name, pulse.awg_channels, f"gates.{name}")
            for name in device.names
        ]
        self._inputs = [
            _known(settings.resonators[name], pulse.digitizer_channels, f"resonators.{name}")
            for name in device.channels
        ]
        self._settings, self._pixel = settings, round(settings.pixel_time * 1e7) * 100
        fine = (period for period in SAMPLE_PERIODS if period * SAMPLES_A_PIXEL <= self._pixel)
        self._sample = next(fine, SAMPLE_PERIODS[-1])
        self._lines()

    def waiting_time(self, scan: Scan | Rays) -> float:
        swing = float(self.device.swings.max())
        settling = max(self._settle(), settling_time(self.device, swing))
        return 2 * (settling + swing / (self.device.ramp_rate or np.inf))

    def take(self, scan: Scan | Rays, stop: threading.Event) -> Complexes:
        home, rays, lines = self.position(), Rays.of(scan), self._lines()
        window = scan_window(self.device, home)
        dc = np.where(lines.beyond_reach(rays, home, window), np.mean(rays.bounds(), 0), home)
        parts = list(self._parts(lines, rays, dc, window))  # refuses before anything moves
        room = window[0] - dc + lines.dac_step, window[1] - dc - lines.dac_step
        self.move(dc, stop)
        self.wait_for_lines(stop, self._settle())
        played = []
        for part in parts:
            pause(stop)
            played.append(self._play(part, room))
        self.move(home, stop)
        return np.concatenate(played, axis=1).reshape(len(self._inputs), *rays.shape)

    def _settle(self) -> float:
        channels = (self._pulse.awg_channels[name] for name in self._outputs)
        slowest = max(channel.bias_T_RC_time or 0.0 for channel in channels)
        return BIAS_TEE_TIMES * slowest if self._settings.settle is None else self._settings.settle

    def _lines(self) -> FastLines:
        reach, bias_tees, rests = [], [], []
        for name in self._outputs:
            channel = self._pulse.awg_channels[name]
            low, high = channel.compensation_limits
            if not channel.attenuation > 0:
                raise Misconfigured(f"backend.pulselib: the attenuation of {name} must be above 0.")
            if low < 0 < high and not channel.bias_T_RC_time:
                raise Misconfigured(
                    f"backend.pulselib: {name} has a compensation limit, so it has a bias tee, "
                    "whose droop would bend the scans. Give its time constant with "
                    "add_channel_bias_T_compensation."
                )
            amplitude, volts = (
                channel.amplitude or AMPLITUDE[self._keysight],
                channel.attenuation / 1e3,
            )
            reach.append(amplitude * volts)
            bias_tees.append(channel.bias_T_RC_time)
            rests.append(min(-low, high) * volts if low < 0 < high else np.inf)
        step = np.array(reach) / LEVELS
        return FastLines(
            self.device.names,
            step,
            reach - 2 * step,
            bias_tees,
            self._pixel * 1e-9,
            np.array(rests),
        )

    def _parts(
        self, lines: FastLines, rays: Rays, dc: Floats, window: tuple[Floats, Floats]
    ) -> Iterator[Part]:
        """The rays are halved until each part fits the instruments' memory, with its rests."""
        count, most = (
            len(rays.starts),
            SPARE * self._settings.most_samples * self._sample / self._pixel,
        )

        def fits(part: Part) -> bool:
            if self._keysight:
                return sum(block.pixels + block.rest for block in part) <= most
            played = sum(len(block.starts) for block in part)
            return played <= QBLOX_RAYS and played * rays.columns <= QBLOX_PIXELS

        if all(map(fits, parts := lines.parts(rays, dc, window))):
            yield from parts
        elif count == 1:
            raise Unplayable(
                f"a ray of {rays.columns} pixels does not fit the AWG's memory. Shorten "
                "backend.pixel_time, or raise backend.most_samples if its driver allows"
            )
        else:
            for half in (slice(count // 2), slice(count // 2, None)):
                some = Rays(rays.starts[half], rays.steps[half], rays.columns)
                yield from self._parts(lines, some, dc, window)

    def _play(self, part: Part, room: tuple[Floats, Floats]) -> Complexes:
        pulse, pixel = self._pulse, self._pixel
        segment = pulse.mk_segment(sample_rate=1e9 / self._sample if self._keysight else None)
        for k, name in enumerate(self._outputs):
            output = segment[name]
            for first, end, start, stop in ramps(part, k, room[0][k], room[1][k]):
                if start == stop:
                    output.add_block(first * pixel, end * pixel, start * 1e3)
                else:
                    output.add_ramp_ss(first * pixel, end * pixel, start * 1e3, stop * 1e3)
        lengths = [length for block in part for length in (block.pixels, block.rest)]
        wanted = np.repeat([True, False] * len(part), lengths)
        for name in dict.fromkeys(self._inputs):
            if self._keysight:  # one trace: a trigger for each pixel takes seconds to compile
                segment[name].acquire(0, len(wanted) * pixel)
                continue
            for block, first in zip(part, np.cumsum([0, *lengths])[::2].tolist(), strict=False):
                segment[name].acquire(
                    first * pixel + ACQUISITION_GAP // 2,
                    pixel - ACQUISITION_GAP,
                    n_repeat=block.pixels,
                    interval=pixel,
                )
        segment.add_block(0, len(wanted) * pixel, [self._outputs[0]], [0.0], reset_time=True)
        sequence = pulse.mk_sequence([segment])
        try:
            sequence.n_rep, sequence.neutralize, sequence.configure_digitizer = None, False, True
            rate = 1e9 / pixel if self._keysight else None
            sequence.set_acquisition(sample_rate=rate, channels=list(dict.fromkeys(self._inputs)))
            sequence.upload()
            sequence.play()
            data = sequence.get_channel_data()
        finally:
            pulse.uploader.wait_until_AWG_idle()  # no DC line may move while a rest is playing
            sequence.release_memory()
        wanted = wanted if self._keysight else wanted[wanted]
        for name in self._inputs:
            if np.size(data[name]) != len(wanted):
                raise OSError(f"{name} gave {np.size(data[name])} points for {len(wanted)} pixels")
        return np.array([np.ravel(data[name])[wanted] for name in self._inputs], np.complex128)


def ramps(
    part: Part, gate: int, low: float, high: float
) -> Iterator[tuple[int, int, float, float]]:
    """One gate's straight pieces: from which pixel to which, and from which voltage to which.

    A ramp passes each pixel's voltage in the middle of that pixel, so it goes half a step beyond
    its ray. Where that is below `low` or above `high`, the first and the last pixel are held flat.
    """
    now = 0
    for block in part:
        columns = block.columns
        for start, step in zip(
            block.starts[:, gate].tolist(), block.steps[:, gate].tolist(), strict=True
        ):
            step *= columns > 1
            last, end = start + (columns - 1) * step, now + columns
            edges = start - step / 2, last + step / 2
            if not step or (low <= min(edges) and max(edges) <= high):
                if any(edges):
                    yield now, end, *edges
            else:
                yield now, now + 1, start, start
                if columns > 2:
                    yield now + 1, end - 1, start + step / 2, last - step / 2
                yield end - 1, end, last, last
            now = end
        if block.rest and (level := float(block.resting[gate])):
            yield now, now + block.rest, level, level
        now += block.rest


def _pulselib(name: str, folder: Path) -> Any:
    found = found_in(name, folder, "backend.pulselib")
    pulse = found() if callable(found) else found
    if not (hasattr(pulse, "mk_segment") and hasattr(pulse, "uploader")):
        raise Misconfigured(
            f"backend.pulselib: {name} must be a pulselib on which finish_init has been called, "
            "or a function that returns one."
        )
    if pulse._backend not in (*KEYSIGHT, "Qblox"):
        raise Misconfigured(
            f"backend.pulselib: its backend is {pulse._backend}. Use Keysight or Qblox."
        )
    if pulse._backend in KEYSIGHT and pulse._default_hw_schedule_creator is None:
        raise Misconfigured(
            "backend.pulselib: on Keysight a sequence needs a hardware schedule. Call "
            "set_default_hw_schedule_creator on the pulselib."
        )
    return pulse


def _known(name: str, channels: dict[str, Any], key: str) -> str:
    if name not in channels:
        raise Misconfigured(
            f"backend.{key}: pulse_lib has no physical channel {name!r} of that kind, only "
            f"{', '.join(channels)}. Every gate needs an AWG channel, and every readout an input."
        )
    return name
