"""A QDAC-II plays lists of voltages, and triggers a readout that fills a buffer."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from hal.backend import Misconfigured
from hal.guard import NotArrived
from hal.racks.blocking import pause
from hal.racks.buffers import buffer_of
from hal.racks.dc_gates import DcGates
from hal.racks.parameters import sources
from hal.racks.settings import QcodesSettings
from hal.racks.station import Instruments
from hal.ramps import settling_time, steps
from hal.scan import Rays, Scan
from orthogate.arrays import Complexes, Floats, Mask
from orthogate.device import Device

MOST_POINTS = 65_536  # in a list; the driver does not check this, nor the next
SHORTEST_DWELL = 4e-6  # seconds: twice what the instrument can do
# Seconds. A list is never stopped half-way, which would leave the gates anywhere. An abort waits.
LONGEST_LIST = 2.0
LATEST = 0.95  # the share of a point's time by which its reading has ended
TRIGGER_WIDTH = 1e-6  # seconds, at least: the default of the driver
ROUNDING = 2e-6  # volts at the instrument kept from a limit: lists are sent in single precision


class BufferedRack(DcGates):
    """Every list starts and ends at the set voltages, and keeps to `max_step` and `ramp_rate`.

    A list does not pass through a gate's parameter. So that parameter's scale, offset, validators,
    step and delays are applied here, as they stand at each scan.
    """

    def __init__(
        self, device: Device, settings: QcodesSettings, instruments: Instruments, folder: Path
    ) -> None:
        super().__init__(device, settings.gates, instruments)
        assert settings.buffered
        self._channels = [parameter.instrument for parameter in self._parameters]
        self._qdac = self._parameters[0].root_instrument
        for name, parameter in zip(device.names, self._parameters, strict=True):
            own = parameter.name == "dc_constant_V" and len(sources(parameter)) == 1
            if not own or parameter.root_instrument is not self._qdac:
                raise Misconfigured(
                    f"backend.gates.{name}: in buffered mode, every gate must be the dc_constant_V "
                    "of a channel of one QDAC-II."
                )
            if parameter.set_parser or parameter.val_mapping or parameter.scale == 0:
                raise Misconfigured(
                    f"backend.gates.{name}: its parameter has a set_parser, a val_mapping or a "
                    "scale of 0, which a list cannot follow. Remove that, or leave out `buffered`."
                )
        self._port = settings.buffered.trigger_output
        self._buffers = [
            buffer_of(settings.resonators[name], instruments, folder, f"backend.resonators.{name}")
            for name in device.channels
        ]
        # From a trigger until the readouts, and the trigger's own pulse, have ended.
        self._integration = max(
            TRIGGER_WIDTH, *(getattr(buffer, "integration", 0.0) for buffer in self._buffers)
        )
        self._settle, self._pixel_time = settings.settle, settings.pixel_time

    def waiting_time(self, scan: Scan | Rays) -> float:
        rays, jump = Rays.of(scan), 2 * float(self.device.swings.max())
        dwell = self._dwell(rays)
        between = (jump / self._largest(dwell) + 1) * dwell + settling_time(self.device, jump)
        return (rays.pixels * dwell + (len(rays.starts) + 1) * between) + LONGEST_LIST

    def take(self, scan: Scan | Rays, stop: threading.Event) -> Complexes:
        rays, home = Rays.of(scan), self.position()
        dwell, data = self._dwell(rays), []
        for points, wanted in self._lists(rays, home, dwell):
            pause(stop)
            data.append(self._play(points, home, dwell)[:, wanted])
        return np.concatenate(data, axis=1).reshape(len(self._buffers), *rays.shape)

    def _dwell(self, rays: Rays) -> float:
        step = float(np.abs(rays.steps).max())
        lag = settling_time(self.device, step) if self.settles else 0.0
        needed = (self._settle + lag + self._integration) / LATEST
        largest, rate = self._gentlest()
        return max(self._pixel_time, needed, min(step, largest) / rate, SHORTEST_DWELL)

    def _largest(self, dwell: float) -> float:
        largest, rate = self._gentlest()
        return min(0.99 * largest, rate * dwell * 1.001)

    def _gentlest(self) -> tuple[float, float]:
        """The largest step and the fastest rate that both the config and the Station allow."""
        largest, rate = self.device.max_step, self.device.ramp_rate or np.inf
        for parameter, scale in zip(self._parameters, self._scales, strict=True):
            if parameter.step:
                largest = min(largest, parameter.step / scale)
                if delay := max(parameter.inter_delay, parameter.post_delay):
                    rate = min(rate, parameter.step / scale / delay)
        return largest, rate

    def _outputs(self, k: int, volts: Floats) -> list[float]:
        """What gate k's parameter would send to the instrument for these voltages."""
        parameter, device = self._parameters[k], self.device
        factor = self._scales[k] * (parameter.scale or 1.0)
        margin = ROUNDING / min(abs(factor), 1.0)
        volts = np.clip(volts, device.lowest[k] + margin, device.highest[k] - margin)
        if refusal := self._refusal(k, volts.min(), volts.max()):
            raise ValueError(f"a list for {device.names[k]} was not sent: {refusal}")
        return (volts * factor + (parameter.offset or 0.0)).tolist()

    def _lists(self, rays: Rays, home: Floats, dwell: float) -> Iterator[tuple[Floats, Mask]]:
        """The points of each list, and which are pixels. The others lead from one to the next."""
        largest, most = (
            self._largest(dwell),
            int(np.clip(LONGEST_LIST / dwell, 100, MOST_POINTS / 2)),
        )
        points: list[Floats] = []
        pixels: list[int] = []

        def closed() -> tuple[Floats, Mask]:
            whole = np.array([*points, *steps(points[-1], home, largest)])
            if len(whole) > MOST_POINTS:
                raise ValueError(f"a list would need {len(whole)} points; raise backend.pixel_time")
            return whole, np.isin(np.arange(len(whole)), pixels)

        for start, step in zip(rays.starts, rays.steps, strict=True):
            near = np.abs(step).max() <= largest
            for column, volts in enumerate(start + np.arange(rays.columns)[:, None] * step):
                if len(points) >= most:
                    yield closed()
                    points, pixels = [], []
                if column and points and near:
                    points.append(volts)
                else:
                    last = points[-1] if points else home
                    jump = float(np.abs(volts - last).max())
                    points += steps(last, volts, largest)
                    points += [volts] * math.ceil(
                        self.settles * settling_time(self.device, jump) / dwell
                    )
                pixels.append(len(points) - 1)
        yield closed()

    def _play(self, points: Floats, home: Floats, dwell: float) -> Complexes:
        qdac, device, count = self._qdac, self.device, len(points)
        moving = np.flatnonzero((points != home).any(axis=0)).tolist() or [0]
        outputs = {k: self._outputs(k, points[:, k]) for k in moving}
        trigger = qdac.external_triggers[self._port - 1]
        qdac.errors()  # empties the queue, in which errors gather silently
        with ExitStack() as undo:
            undo.callback(self._hold, home, moving)
            start, lists = undo.enter_context(qdac.allocate_trigger()), []
            for k in moving:
                lists.append(
                    undo.enter_context(self._channels[k].dc_list(outputs[k], dwell_s=dwell))
                )
                lists[-1].start_on(start)
            for setting in (trigger.delay_s, trigger.width_s):  # the driver never resets them
                undo.callback(setting.set, setting.get())
            undo.callback(qdac.write, f"outp:trig{self._port}:sour hold")
            qdac.connect_external_trigger(
                self._port, lists[0].step_start_marker(), width_s=max(TRIGGER_WIDTH, dwell / 40)
            )
            trigger.delay_s(LATEST * dwell - self._integration)
            if qdac.n_errors():
                raise OSError(f"{qdac.name} refused a list: {qdac.errors()}")
            for buffer in self._buffers:
                buffer.arm(count)
            qdac.trigger(start)
            try:
                lists[0].cycles_remaining()  # its answer shows that the lists have started
            finally:
                time.sleep(count * dwell)
            due = time.monotonic() + LONGEST_LIST
            while lists[0].cycles_remaining() and time.monotonic() < due:
                time.sleep(dwell)
            data = [np.asarray(buffer.read(count), dtype=np.complex128) for buffer in self._buffers]
        for name, values in zip(device.channels, data, strict=True):
            if values.shape != (count,):
                raise OSError(
                    f"the buffer of {name} gave {values.size} points for {count} triggers"
                )
        return np.array(data)

    def _hold(self, home: Floats, moving: list[int]) -> None:
        """Back from lists to fixed voltages. A gate whose list did not end is held where it is."""
        self._at = None
        found = self._read()
        there = np.where(np.abs(found - home) <= self.tolerance, home, found)
        for k in moving:
            self._parameters[k].set(float(there[k] * self._scales[k]))
        self._at = there
        if (there != home).any():
            raise NotArrived(self.device, home, found, self.tolerance)
