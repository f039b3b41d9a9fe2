"""The commented config that `orthogate init` writes."""

import json
import re
from collections.abc import Iterator

from agent.cli.examples import COLD_CHIP
from orthogate.device import Device

QCM_OUTPUTS = 4

HEAD = """\
# An Orthogate config. Voltages are in volts, and paths start at this file.
device:
  name: {name}  # MQTT topics start with orthogate/<name>/
  layout:  # the chip from above; null is an empty site
{layout}
{readout}  # These voltages are examples. Before you connect a chip, put in its own.
  # operating: where runs start and end. Without it, that is wherever the gates stand.
  # limits:    no gate ever leaves them
  # extend_at: from here on the dot joins its reservoir; needed only to reach dots far inside
  # A gate may also have an addition_voltage and a max_swing of its own.
  gates:
{gates}
  addition_voltage: {device.addition_voltage}  # the spacing of a dot's lines, to a factor of 1.5
  max_step: {device.max_step}  # the largest change of a gate in one step
  max_swing: {device.max_swing}  # how far a scan may go from the set voltages
  # ramp_rate: 0.5  # volts a second
  # filter_time: 0.016  # seconds: the time constant of the DC lines; `orthogate check` measures it
  carriers: {carriers}
  {temperature}  # kelvin; `couple` needs it, or one plunger's lever_arm

"""
TAIL = """
# Without this section, the daemon runs its own broker on 127.0.0.1:1883.
# mqtt: {host: 127.0.0.1, port: 1883}

state_dir: ./state  # every run is stored here
# quota_gb: 10  # beyond this, old maps are dropped; matrices never are
# guess: last_g.csv  # a matrix that you already have, to start from
"""


def starter_config(device: Device, kind: str) -> str:
    plain = re.fullmatch(r"[A-Za-z][\w.-]*", device.name) and device.name.lower() != "null"
    head = HEAD.format(
        device=device,
        carriers="electrons" if device.sign > 0 else "holes",
        temperature="# " * (kind != "emulator") + "electron_temperature: 0.1",
        name=device.name if plain else json.dumps(device.name, ensure_ascii=False),
        layout="\n".join(
            f"    - [{', '.join(dot or 'null' for dot in row)}]" for row in device.layout
        ),
        readout="".join(f"  {line}\n" for line in _around_the_dots(device)),
        gates="\n".join(
            f"    {name}: {{"
            # A real chip is never ramped to a number that was only an example.
            + f"operating: {gate.operating}, " * (kind == "emulator")
            + f"limits: {list(gate.limits)}"
            + ("}" if gate.extend_at is None else f", extend_at: {gate.extend_at}}}")
            for name, gate in device.gates.items()
        ),
    )
    keys = "".join(f"  {line}\n" for line in BACKENDS[kind](device))
    return f"{head}backend:\n  kind: {kind}\n{keys}{TAIL}"


def _around_the_dots(device: Device) -> Iterator[str]:
    if device.reservoirs:
        yield "reservoirs:  # one resonator each, in channel order, and the dots that touch it"
        yield from (f"  {name}: [{', '.join(dots)}]" for name, dots in device.reservoirs.items())
    if device.sensors:
        yield "sensors:  # one channel each, after the reservoirs': its gate, and the dots it sees"
        for name, sensor in device.sensors.items():
            yield f"  {name}: {{gate: {sensor.gate}, sees: [{', '.join(sensor.sees)}]}}"
    if device.barriers:
        yield "barriers:  # gates without a dot of their own, and the dots that they lie beside"
        yield from (f"  {name}: [{', '.join(dots)}]" for name, dots in device.barriers.items())


def _emulator(device: Device) -> Iterator[str]:
    yield "seed: 0  # which emulated chip"
    if device.sensors:
        yield "# Its kelvin and eV/V, and the ranges of its couplings (eV) and of its dots' counts:"
        yield from (f"{key}: {value}" for key, value in COLD_CHIP.items())


def _plugin(_: Device) -> Iterator[str]:
    yield "factory: my_rack:connect  # my_rack.py is importable, or lies beside this file"
    yield "options: {}  # connect(**options) returns the backend"


def _qcodes(device: Device) -> Iterator[str]:
    yield "station: station.yaml  # a QCoDeS Station file"
    yield "gates:  # unit: what the parameter takes; divider: its volts for one volt at the gate"
    for k, name in enumerate(device.names, 1):
        yield f"  {name}: {{parameter: dac.ch{k:02}.dc_constant_V, unit: V, divider: 1}}"
    yield "resonators:  # i and q, or one signal"
    for k, name in enumerate(device.channels, 1):
        yield f"  {name}: {{i: lockin{k}.X, q: lockin{k}.Y}}"
    yield "settle: 0.0  # seconds between setting a pixel's voltages and reading"
    yield "pixel_time: 0.01  # seconds; `orthogate check` measures it"


def _qblox(device: Device) -> Iterator[str]:
    yield "station: station.yaml  # a QCoDeS Station file, with the DC source and the cluster"
    yield "cluster: cluster"
    yield "# attenuation_db: from the QCM output to the gate. Too large a figure overdrives it."
    yield "# bias_tee: its time constant in seconds; null for a fast line that passes DC"
    yield "gates:"
    for k, name in enumerate(device.names):
        slot, output = divmod(k, QCM_OUTPUTS)
        yield (
            f"  {name}: {{parameter: dac.ch{k + 1:02}.dc_constant_V, slot: {slot + 2}, "
            f"output: {output}, attenuation_db: 20, bias_tee: 1.0e-3}}"
        )
    yield "resonators:  # tones of the QRM in that slot: hertz, and a fraction of its output range"
    for k, name in enumerate(device.channels):
        yield f"  {name}: {{slot: 1, frequency: {200 + 50 * k}.0e+6, amplitude: 0.2}}"
    yield "pixel_time: 332.0e-9  # seconds"


BACKENDS = {"emulator": _emulator, "plugin": _plugin, "qcodes": _qcodes, "qblox": _qblox}
