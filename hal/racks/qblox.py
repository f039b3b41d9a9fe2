"""The fast path: DC through QCoDeS, and each scan played and read by a Qblox cluster."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from hal.backend import Misconfigured
from hal.racks import q1asm
from hal.racks.dc_gates import DcGates
from hal.racks.fast_lines import FastLines, Part
from hal.racks.settings import QbloxSettings
from hal.racks.station import Instruments
from hal.ramps import scan_window, settling_time
from hal.scan import Rays, Scan
from orthogate.arrays import Complexes, Ints
from orthogate.device import Device

log = logging.getLogger(__name__)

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
        self._fast = FastLines.of_qcms(
            dict(zip(device.names, self._lines, strict=True)), self._timing.pixel * 1e-9
        )
        self._settle = settings.settling
        self._uploaded: dict[int, str] = {}
        self._fresh_until = -np.inf
        self._taken_over = False

    def waiting_time(self, scan: Scan | Rays) -> float:
        rate, swing = self.device.ramp_rate, float(self.device.swings.max())
        settling = max(
            self._settle,
            settling_time(self.device, self.device.highest.max() - self.device.lowest.min()),
        )
        return 2 * settling + (2 * swing / rate if rate else 0.0)

    def disconnect(self) -> None:
        try:
            self._stand_down()
        finally:
            super().disconnect()

    def _module(self, slot: int, kind: str, key: str) -> Any:
        module = self._cluster.get_connected_modules().get(slot)
        if not getattr(module, f"is_{kind.lower()}_type", False) or module.is_rf_type:
            raise Misconfigured(
                f"backend.{key}.slot: slot {slot} holds no baseband {kind}. Name a slot that does."
            )
        self._modules[slot] = module
        return module

    def take(self, scan: Scan | Rays, stop: threading.Event) -> Complexes:
        home, rays = self.position(), Rays.of(scan)
        window = scan_window(self.device, home)
        dc = np.where(self._fast.beyond_reach(rays, home, window), np.mean(rays.bounds(), 0), home)
        order = np.arange(len(rays.starts))
        parts = self._fast.parts(rays, dc, window)  # refuses before anything moves
        if isinstance(scan, Scan) and scan.slow.any() and max(map(len, parts)) > 1:
            order = _outside_in(len(order))  # such rows cancel in a bias tee, and need fewer rests
            parts = self._fast.parts(Rays(rays.starts[order], rays.steps, rays.columns), dc, window)
        try:
            if time.monotonic() > self._fresh_until:
                self._set_up()
            self._fresh_until = -np.inf
            self.move(dc, stop)
            played = np.concatenate([self._play(part, stop) for part in parts], axis=1)
        except BaseException:
            try:
                self._stand_down()
            except Exception:
                log.exception("The cluster's outputs could not be set to zero.")
            raise
        self.move(home, stop)
        self._fresh_until = time.monotonic() + IDLE_SECONDS
        return played.reshape(len(played), *rays.shape)[:, np.argsort(order)]

    def _stand_down(self) -> None:
        """Leave the outputs at zero, and no sequencer that others would have to wait for."""
        self._fresh_until = -np.inf
        if self._taken_over:
            self._uploaded.clear()
            self._silence()
            self._taken_over = False

    def _set_up(self) -> None:
        self._uploaded.clear()
        self._taken_over = True
        # One idle sequencer with sync_en, in any module, would keep all of ours waiting for ever.
        for module in self._cluster.get_connected_modules().values():
            module.invalidate_cache()  # or the driver skips a setting that it thinks is made
            for sequencer in getattr(module, "sequencers", ()):
                sequencer.sync_en(False)
        for module in self._modules.values():
            module.stop_sequencer()
            module.disconnect_outputs()
            if module.is_qrm_type:
                module.disconnect_inputs()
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
            if self._uploaded.get(k) == program:
                if reads:  # a bin that is not emptied averages with the scan before
                    sequencer.delete_acquisition_data(all=True)
                continue
            if reads or k not in self._uploaded:
                bins_of = {BINS: {"index": 0, "num_bins": bins}} if reads else {}
                memory = {"waveforms": {}, "weights": {}, "acquisitions": bins_of}
                sequencer.sequence({"program": program, **memory})
            else:
                sequencer.update_sequence(program=program)
            self._uploaded[k] = program

    def _play(self, part: Part, stop: threading.Event) -> Complexes:
        pixels, delays = sum(block.pixels for block in part), [line.delay for line in self._lines]
        programs = q1asm.sweeps(part, self._fast, delays, self._timing)
        self._upload(programs + [q1asm.readout(t, part, self._timing) for t in self._tones], pixels)
        self.wait_for_lines(stop, self._settle)
        rests = sum(block.rest for block in part)
        self._run((pixels + rests) * self._timing.pixel * 1e-9, stop.is_set)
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

        for sequencer in self._sequencers:
            sequencer.arm_sequencer()
        for module in self._modules.values():
            module.start_sequencer()
        time.sleep(seconds)
        for sequencer in self._sequencers:
            storing = seconds > 0 and sequencer in self._readers
            while not _has_ended(sequencer, storing):
                if give_up():
                    raise TimeoutError(f"{sequencer.full_name} has not finished")
                time.sleep(POLL_SECONDS)

    def _silence(self) -> None:
        try:
            for module in self._modules.values():
                module.stop_sequencer()
        finally:
            for sequencer in self._sequencers:
                sequencer.sync_en(False)
        self._upload([q1asm.SILENCE] * len(self._sequencers), 1)
        due = time.monotonic() + SILENCE_SECONDS
        self._run(0.0, lambda: time.monotonic() > due)


def _has_ended(sequencer: Any, storing: bool) -> bool:
    """One question to the cluster. A flag that spoils the data raises."""
    status = sequencer.get_sequencer_status()
    if status.state.name != "STOPPED":
        return False
    flags = [flag.name for flag in (*status.err_flags, *status.warn_flags)]
    if serious := [flag for flag in flags if not flag.startswith(HARMLESS_FLAGS)]:
        raise OSError(f"{sequencer.full_name} reports {', '.join(serious)}")
    return not storing or any(flag.name == "ACQ_BINNING_DONE" for flag in status.info_flags)


def _outside_in(count: int) -> Ints:
    """First, last, second, last but one, and so on."""
    rising = np.arange(count)
    return np.column_stack([rising, rising[::-1]]).ravel()[:count]


def _instruction_set(sequencer: Any) -> int:
    """Drivers before 1.2 know only the first, and have no parameter for it."""
    return sequencer.isa_version()[0] if "isa_version" in sequencer.parameters else 1
