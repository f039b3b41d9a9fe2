"""QCoDeS drivers with the emulator behind them, as a Station file names them."""

import sys
import time
from functools import partial
from types import SimpleNamespace

import numpy as np
from qcodes.instrument import Instrument
from qcodes.parameters import MultiParameter
from qcodes.validators import Numbers

from hal.emulator import Emulator, EmulatorSettings
from hal.scan import Scan
from orthogate.device import Device

# Importing q1simulator also imports its program browser, which needs Qt and is not used here.
sys.modules.setdefault("q1simulator.gui.program_browser", SimpleNamespace(Q1ProgramBrowser=None))

AHEAD = 32  # pixels


class Dac(Instrument):
    """Millivolts, before a divider. It keeps the extremes of all that it was told."""

    def __init__(self, name, device, divider=1.0, chip=None, unit="mV"):
        super().__init__(name)
        self.chip = Emulator(Device(**device), EmulatorSettings(**chip or {}))
        self.scale = 1e3 * divider
        self.volts = self.chip.device.operating.tolist()
        self.lowest, self.highest, self.largest_step = 0.11, 0.11, 0.0
        self.moved = set()
        self._line, self._next = None, 0
        self._seen, self._signal = None, None
        for k in range(len(self.volts)):
            self.add_parameter(
                f"ch{k + 1}",
                unit=unit,
                vals=Numbers(0, 600 * divider),
                get_cmd=partial(lambda k: self.volts[k] * self.scale, k),
                set_cmd=partial(self._set, k),
            )

    def get_idn(self):
        return {}

    def _set(self, k, millivolts):
        volts = millivolts / self.scale
        self.largest_step = max(self.largest_step, abs(volts - self.volts[k]))
        self.lowest, self.highest = min(self.lowest, volts), max(self.highest, volts)
        self.volts[k] = volts
        self.moved.add(k)

    def signal(self, fresh):
        """What each resonator shows now. The emulator is quick only for whole rows, so this renders
        ahead along the last step, and uses that for as long as the gates do go that way."""
        if not fresh:
            return self._signal
        now = np.array(self.volts)
        if self._line is None or np.abs(self._points[self._next] - now).max() > 1e-9:
            step = 0 * now if self._seen is None else now - self._seen
            if np.abs(step).max() > 1e-3:  # a jump to the next ray, which does not go on
                step = 0 * now
            self._points = now + np.arange(AHEAD + 1)[:, None] * step
            self._line = self.chip.render(Scan(now, step, 0 * now, (1, AHEAD)))[:, 0].T.tolist()
            self._next = 0
        self._seen, self._signal = now, self._line[self._next]
        self._next += 1
        if self._next == AHEAD:
            self._line = None
        return self._signal


class Both(MultiParameter):
    """The first resonator's I and Q from one reading, as a digitiser's driver gives them."""

    def __init__(self, name, **keys):
        super().__init__(name, names=("ch1_Q", "ch1_I"), shapes=((), ()), **keys)

    def get_raw(self):
        signal = self.instrument.dac.signal(True)[0]
        return signal.imag, signal.real


class Lockin(Instrument):
    """The first resonator as X and Y, and the second as one complex number."""

    def __init__(self, name, dac, delay=0.0):
        super().__init__(name)
        self.dac, self.delay, self.readings = Instrument.find_instrument(dac), delay, 0
        self.add_parameter("X", get_cmd=self._x)
        self.add_parameter("Y", get_cmd=lambda: self.dac.signal(False)[0].imag)
        self.add_parameter("second", get_cmd=lambda: self.dac.signal(False)[1])
        self.add_parameter("current", get_cmd=lambda: self.dac.signal(False)[1].real)
        self.add_parameter("both", Both)
        self.add_parameter("trace", get_cmd=lambda: np.zeros(5))

    def get_idn(self):
        return {}

    def _x(self):
        self.readings += 1
        if self.delay:
            time.sleep(self.delay)
        return self.dac.signal(True)[0].real


def wired_cluster(name, dac, lines, tones, isa, chip=True):
    """q1simulator's cluster, whose rendered outputs reach the chip, and whose bins read it.

    `lines` has the slot, output, gain, bias-tee time and delay of each gate, and `tones` the delay
    of each resonator. Without `chip`, programs run but nothing is rendered.
    """
    from q1simulator import Cluster

    slots = {1: "QRM"} | {line[0]: "QCM" for line in lines}
    cluster = Cluster(name, slots, isa_version=(isa, 0))
    cluster.config("max_render_time", 10**9 if chip else 0)
    cluster.config("max_core_cycles", 10**9)
    source = Instrument.find_instrument(dac)
    cluster.seen = []  # for each program that ran: [bin, gate], in volts at the chip
    for resonator, delay in enumerate(tones if chip else ()):
        reader = cluster.module1.sequencers[resonator]
        reader.get_acquisitions = partial(_read, cluster, source, lines, resonator, delay)
    return cluster


def _read(cluster, source, lines, resonator, delay, as_numpy):
    windows = cluster.module1.sequencers[resonator].rt_renderer.acq_integrations
    edges = np.array([(one.start, one.stop) for one in windows], dtype=int) - round(delay * 1e9)
    volts = np.tile(source.volts, (len(edges), 1))
    waves = []
    for gate, (slot, output, gain, bias_tee, lag) in enumerate(lines):
        player = getattr(cluster, f"module{slot}").sequencers[output]
        assert player.output_selected_path[output] == "I"
        wave = np.pad(player.get_output()["I"].data * gain, (round(lag * 1e9), 0))
        wave = np.pad(wave, (0, round(cluster.get_simulation_end_time()) + 10_000 - len(wave)))
        if bias_tee:
            from scipy.signal import lfilter

            kept = np.exp(-1e-9 / bias_tee)
            wave = lfilter([1, -1], [1, -kept], wave)
        waves.append(wave)
        total = np.concatenate([[0], np.cumsum(wave)])
        volts[:, gate] += np.diff(total[edges])[:, 0] / np.diff(edges)[:, 0]
    if resonator == 0:
        cluster.seen.append(volts)
        cluster.waves = np.array(waves)  # [gate, nanosecond], from the DC voltages
        zero = 0 * volts[0]
        pixels = [source.chip.render(Scan(at, zero, zero, (1, 1)))[:, 0, 0] for at in volts]
        cluster.signals = np.array(pixels).T * np.diff(edges)[:, 0]
    paths = {"path0": cluster.signals[resonator].real, "path1": cluster.signals[resonator].imag}
    return {"scan": {"acquisition": {"bins": {"integration": paths}}}}


def dummy_cluster(name, slots):
    """Qblox's own driver, with no hardware."""
    from qblox_instruments import Cluster, ClusterType
    from qblox_instruments.types import DebugLevel

    kinds = {int(slot): ClusterType[f"CLUSTER_{kind}"] for slot, kind in slots}
    # Left to itself, a dummy asks for errors after every command, which a real cluster does not.
    return Cluster(name, dummy_cfg=kinds, debug=DebugLevel.MINIMAL_CHECK)


class Gates(Instrument):
    """A lab's own names for a DAC's channels. With `cached`, they repeat what was last set."""

    def __init__(self, name, dac, cached=False):
        super().__init__(name)
        for k in range(1, 5):
            channel = Instrument.find_instrument(dac).parameters[f"ch{k}"]
            getting = (
                {"initial_cache_value": channel()} if cached else {"get_cmd": channel.cache.get}
            )
            self.add_parameter(f"P{k}", unit="mV", set_cmd=channel.set, **getting)

    def get_idn(self):
        return {}
