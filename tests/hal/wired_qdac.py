"""The real drivers of a QDAC-II and an SR860, whose commands are played into the emulator."""

import re
from collections import defaultdict

import numpy as np
from qcodes.instrument import Instrument
from qcodes.instrument_drivers.stanford_research import SR860
from qcodes_contrib_drivers.drivers.QDevil.QDAC2 import QDac2

from hal.emulator import Emulator, EmulatorSettings
from hal.scan import Rays
from orthogate.device import Device

PORT = 2  # the trigger output that the readouts are wired to


class Wire:
    """As much of a VISA resource as the drivers use."""

    timeout, resource_name, visalib, session = 5000, "wire", None, None

    def clear(self):
        pass

    def close(self):
        pass


class QdacWire(Wire):
    def __init__(self, device, chip, scale=1.0, offset=0.0):
        self.scale, self.offset = scale, offset  # its output for a gate's V is V*scale + offset
        self.chip = Emulator(Device(**device), EmulatorSettings(**chip))
        self.volts = self.chip.device.operating
        self.settings, self.lists, self.errors = defaultdict(str), {}, []
        self.listeners = []  # each is told what the channels showed at the triggers
        self.visited = [self.volts.copy()[None]]
        self.dwell = self.delay = self.width = 0.0
        self.settings |= {f"outp:trig{PORT}:del": "0.0", f"outp:trig{PORT}:widt": "1e-05"}

    def write(self, command):
        key, _, value = command.partition(" ")
        self.settings[key] = value
        if fixed := re.fullmatch(r"sour(\d+):volt", key):
            assert self.settings[f"{key}:mode"] == "fix"
            self.volts[int(fixed[1]) - 1] = (float(value) - self.offset) / self.scale
            self.visited.append(self.volts.copy()[None])
        elif key == "tint":
            self._play(f"int{value}")

    def write_binary_values(self, command, values):
        self.lists[command.split(":")[0]] = (
            np.float32(values).astype(float) - self.offset
        ) / self.scale
        if len(values) > 65_536:
            self.errors.append("Too much data")

    def query(self, command):
        if command == "*IDN?":
            return "QDevil,QDAC-II,1,14-1.70"
        if reading := re.fullmatch(r"sour(\d+):volt\?", command):
            return str(self.volts[int(reading[1]) - 1] * self.scale + self.offset)
        if command.startswith("outp:trig"):
            return self.settings[command.removesuffix("?")]
        if command == "syst:err:all?":
            answer, self.errors = ",".join(self.errors) or '0,"No error"', []
            return answer
        assert command == "syst:err:coun?" or command.endswith("list:ncl?"), command
        return str(len(self.errors))

    def _play(self, trigger):
        told = self.settings
        waiting = [
            source
            for source in self.lists
            if (told[f"{source}:volt:mode"], told[f"{source}:dc:trig:sour"]) == ("list", trigger)
            and told[f"{source}:dc:init:cont"] == "on"
        ]
        points = np.tile(self.volts, (len(self.lists[waiting[0]]), 1))
        for source in waiting:
            points[:, int(source[4:]) - 1] = self.lists[source]
        (self.dwell,) = {float(told[f"{source}:list:dwel"]) for source in waiting}
        self.delay, self.volts = float(told[f"outp:trig{PORT}:del"]), points[-1].copy()
        self.width = float(told[f"outp:trig{PORT}:widt"])
        assert self.dwell > max(2e-6, self.delay + self.width)
        self.visited.append(points)
        if told[f"outp:trig{PORT}:sour"] in {f"int{told[f'{s}:dc:mark:sst']}" for s in waiting}:
            signals = self.chip.render(Rays(points, 0 * points, 1))[..., 0]
            for listener in self.listeners:
                listener(signals)


class LockinWire(Wire):
    def __init__(self, qdac, channel=0):
        self.qdac, self.channel = qdac, channel
        qdac.listeners.append(self.hear)
        self.settings = {"CAPTURERATEMAX": "1250000", "*IDN": "Stanford_Research_Systems,SR860,1,1"}
        self.stored, self.capturing, self.loses = np.zeros(0), False, 0

    def hear(self, signals):
        if self.capturing:
            assert self.settings["CAPTURECFG"] == "1"
            signal = signals[self.channel]
            values = np.column_stack([signal.real, signal.imag])[self.loses :].ravel()
            self.stored = np.append(self.stored, values)[: int(self.settings["CAPTURELEN"]) * 256]

    def write(self, command):
        key, _, self.settings[key] = command.partition(" ")
        if key == "CAPTURESTART":
            self.stored, self.capturing = np.zeros(0), self.settings[key] == "ONE, SAMP"
        self.capturing &= key != "CAPTURESTOP"

    def query(self, command):
        if command == "OUTP? 0":
            at = self.qdac.volts[None]
            return str(self.qdac.chip.render(Rays(at, 0 * at, 1))[self.channel, 0, 0].real)
        if command == "CAPTUREBYTES?":
            return str(4 * len(self.stored))
        return self.settings.get(command.removesuffix("?"), "0")

    def query_binary_values(self, command, **_):
        offset, size = (256 * int(number) for number in re.findall(r"\d+", command))
        return np.pad(self.stored, (0, offset + size))[offset : offset + size]


def _driven(driver, name, wire):
    wired = type(driver.__name__, (driver,), {"_open_resource": lambda *_: wire})
    return wired(name, "wire")


def qdac(name, device, chip, **amplifier):
    return _driven(QDac2, name, QdacWire(device, chip, **amplifier))


def lockin(name, source):
    return _driven(SR860, name, LockinWire(Instrument.find_instrument(source).visa_handle))


class Meter(Instrument):
    """An instrument that Orthogate does not know. It reads the second resonator."""

    def __init__(self, name, source):
        super().__init__(name)
        self.readings = []
        listeners = Instrument.find_instrument(source).visa_handle.listeners
        listeners.append(lambda signals: self.readings.extend(signals[1]))

    def get_idn(self):
        return {}


class MeterBuffer:
    integration = 1e-6

    def __init__(self, meter):
        self.meter = meter

    def arm(self, points):
        self.meter.readings.clear()

    def read(self, points):
        return self.meter.readings
