"""The fast path: DC through QCoDeS, and each scan played and read by a Qblox cluster."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from hal.backend import Misconfigured
from hal.racks import q1asm
from hal.racks.blocking import in_thread, pause
from hal.racks.dc_gates import DcGates
from hal.racks.settings import QbloxSettings
from hal.racks.station import Instruments
from hal.scan import Scan
from orthogate.arrays import Complexes, Floats
from orthogate.device import Device

log = logging.getLogger(__name__)

SETTLE = 10  # bias-tee times after a DC move, which leave 5 µV of a 0.1 V step
# After this many seconds without a scan the modules are set up again: they may have been lent out.
IDLE_SECONDS = 5.0
POLL_SECONDS = 0.001  # about one question and answer on a lab's network
SILENCE_SECONDS = 5.0  # for a program of nanoseconds to report its end, on a network that limps
BINS = "scan"  # the name of the acquisition
# Nothing here uses the scope or thresholds, and a stop that we ordered has been dealt with.
HARMLESS_FLAGS = ("ACQ_SCOPE", "FORCED_STOP", "DISARMED")


class QbloxRack(DcGates):
    """Connecting changes nothing on the cluster. The first scan takes over the named modules."""

    def __init__(self, device: Device, settings: QbloxSettings, instruments: Instruments) -> None:
        super().__init__(device, settings.gates, instruments)
        self._cluster = instruments.instrument(settings.cluster, "backend.cluster")
        if not hasattr(self._cluster, "get_connected_modules"):
            raise Misconfigured(f"backend.cluster: {settings.cluster} is not a Qblox Cluster.")
        self._lines = [settings.gates[name] for name in device.names]
        self._tones = [settings.resonators[name] for name in device.channels]
        self._modules: dict[int, Any] = {}
        self._players = [
            self._module(line.slot, "QCM", f"gates.{name}").sequencers[line.output]
            for name, line in zip(device.names, self._lines, strict=True)
        ]
        slots = [tone.slot for tone in self._tones]
        self._readers = [
            self._module(slot, "QRM", f"resonators.{name}").sequencers[slots[:k].count(slot)]
            for k, (name, slot) in enumerate(zip(device.channels, slots, strict=True))
        ]
        self._sequencers = self._players + self._readers
        isa = min(map(_instruction_set, self._sequencers))
        self._timing = q1asm.Timing.of(settings, isa)
        slowest = max(line.bias_tee or 0.0 for line in self._lines)
        self._settle = SETTLE * slowest if settings.settle is None else settings.settle
        self._uploaded: dict[int, str] = {}
        self._fresh_until = -np.inf

    async def scan(
        self, start: Floats, fast: Floats, slow: Floats, shape: tuple[int, int]
    ) -> Complexes:
        return await in_thread(lambda stop: self._take(Scan(start, fast, slow, shape), stop))

    def waiting_time(self, scan: Scan) -> float:
        rate = self.device.ramp_rate
        return self._settle + (2 * self.device.max_swing / rate if rate else 0.0)

    def _module(self, slot: int, kind: str, key: str) -> Any:
        module = self._cluster.get_connected_modules().get(slot)
        if not getattr(module, f"is_{kind.lower()}_type", False) or module.is_rf_type:
            raise Misconfigured(
                f"backend.{key}.slot: slot {slot} holds no baseband {kind}. Name a slot that does."
            )
        self._modules[slot] = module
        return module

    def _take(self, scan: Scan, stop: threading.Event) -> Complexes:
        rows, columns = scan.shape
        parts = q1asm.parts_of(scan.shape, self._timing)
        programs = [self._programs(scan, part) for part in parts]  # refuses before anything moves
        if time.monotonic() > self._fresh_until:
            self._set_up()
        self._fresh_until = -np.inf
        home = self.position()
        self.walk(scan.at((rows - 1) / 2, (columns - 1) / 2), stop)
        settled = time.monotonic() + self._settle
        data = np.empty((len(self._tones), rows, columns), dtype=np.complex128)
        done = 0
        for part, texts in zip(parts, programs, strict=True):
            self._upload(texts, part.pixels)
            pause(stop, settled - time.monotonic())
            played = self._play(part.pixels, stop).reshape(len(data), -1, columns)
            # Rows that only repeat one line stay in the order of time.
            order = part.rows if scan.slow.any() else done + np.arange(played.shape[1])
            data[:, order], done = played, done + played.shape[1]
        self.walk(home, stop)
        self._fresh_until = time.monotonic() + IDLE_SECONDS
        return data

    def _programs(self, scan: Scan, part: q1asm.Part) -> list[str]:
        # An output is rounded to its DAC's steps, so a sweep stops one step short of a limit.
        bottom, top = scan.bounds()
        room = np.minimum(bottom - self.device.lowest, self.device.highest - top)
        steps = np.array([line.gain for line in self._lines]) * q1asm.QCM_VOLTS / q1asm.FULL_SCALE
        kept = 1 - np.maximum(steps - room, 0) / np.maximum((top - bottom) / 2, steps)
        fast, slow = scan.fast * kept, scan.slow * kept
        gates = zip(self.device.names, self._lines, fast, slow, strict=True)
        sweeps = [q1asm.sweep(*gate, part, self._timing) for gate in gates]
        return sweeps + [q1asm.readout(tone, part, self._timing) for tone in self._tones]

    def _set_up(self) -> None:
        self._uploaded.clear()
        for module in self._modules.values():
            module.invalidate_cache()  # or the driver skips a setting that it thinks is made
            module.stop_sequencer()
            module.disconnect_outputs()
            if module.is_qrm_type:
                module.disconnect_inputs()
            for sequencer in module.sequencers:
                sequencer.sync_en(False)
        for sequencer in self._sequencers:
            sequencer.offset_awg_path0(0.0)
            sequencer.offset_awg_path1(0.0)
            sequencer.cont_mode_en_awg_path0(False)
            sequencer.cont_mode_en_awg_path1(False)
            sequencer.mod_en_awg(sequencer in self._readers)
        self._silence()  # an offset outlives its program, and must not reach a gate
        for player, line in zip(self._players, self._lines, strict=True):
            player.connect_sequencer(f"out{line.output}")
        for reader, tone in zip(self._readers, self._tones, strict=True):
            reader.connect_sequencer(*tone.connect)
            reader.nco_freq(tone.frequency)
            reader.demod_en_acq(True)
            reader.integration_length_acq(self._timing.integration)
        for sequencer in self._sequencers:
            sequencer.sync_en(True)

    def _upload(self, programs: list[str], bins: int) -> None:
        for k, (sequencer, program) in enumerate(zip(self._sequencers, programs, strict=True)):
            reads = k >= len(self._players)
            if self._uploaded.get(k) != program:
                acquisitions = {BINS: {"index": 0, "num_bins": bins}} if reads else {}
                sequencer.sequence(
                    {"program": program, "waveforms": {}, "weights": {}}
                    | {"acquisitions": acquisitions}
                )
                self._uploaded[k] = program
            if reads:  # a bin that is not emptied averages with the scan before
                sequencer.delete_acquisition_data(all=True)

    def _play(self, pixels: int, stop: threading.Event) -> Complexes:
        try:
            self._run(pixels * self._timing.pixel * 1e-9, stop.is_set)
        except Exception:
            try:
                self._silence()
            except Exception:
                log.exception("The cluster's outputs could not be set to zero.")
            raise
        signals = []
        for reader in self._readers:
            bins = reader.get_acquisitions(as_numpy=True)[BINS]["acquisition"]["bins"]
            i, q = (np.asarray(bins["integration"][path]) for path in ("path0", "path1"))
            if len(i) != pixels:
                raise OSError(f"{reader.full_name} returned {len(i)} of {pixels} pixels")
            signals.append((i + 1j * q) / self._timing.integration)
        return np.array(signals)

    def _run(self, seconds: float, give_up: Callable[[], bool]) -> None:
        """Start the sequencers together, and wait until each has ended well."""

        def wait_for(sequencer: Any) -> None:
            if give_up():
                raise TimeoutError(f"{sequencer.full_name} has not finished")
            time.sleep(POLL_SECONDS)

        for sequencer in self._sequencers:
            sequencer.arm_sequencer()
        for module in self._modules.values():
            module.start_sequencer()
        time.sleep(seconds)
        for sequencer in self._sequencers:
            while (status := sequencer.get_sequencer_status()).state.name != "STOPPED":
                wait_for(sequencer)
            flags = [flag.name for flag in (*status.err_flags, *status.warn_flags)]
            if serious := [flag for flag in flags if not flag.startswith(HARMLESS_FLAGS)]:
                raise OSError(f"{sequencer.full_name} reports {', '.join(serious)}")
        if seconds:
            for reader in self._readers:
                while not reader.get_acquisition_status():
                    wait_for(reader)

    def _silence(self) -> None:
        for module in self._modules.values():
            module.stop_sequencer()
        for sequencer in self._sequencers:
            sequencer.sync_en(False)
        self._upload([q1asm.silence()] * len(self._sequencers), 1)
        due = time.monotonic() + SILENCE_SECONDS
        self._run(0.0, lambda: time.monotonic() > due)


def _instruction_set(sequencer: Any) -> int:
    """Drivers before 1.2 know only the first, and have no parameter for it."""
    return sequencer.isa_version()[0] if "isa_version" in sequencer.parameters else 1
