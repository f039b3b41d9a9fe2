"""Update a lab's matrix twice in each consumer's own code, and step each of its virtual gates.

These consumers cannot share an environment with Orthogate, so each runs in one of its own, from
the checkout. docs/exports.md says how to install them.

    python -m benchmarks.consumers qtt pulse_lib core_tools
    python -m benchmarks.consumers quam

core_tools needs a PostgreSQL database, which it finds through PGHOST, PGPORT, PGUSER and
PGDATABASE. Use an empty one: a matrix is saved in it. The QDAC-II is in tests/exports.
"""

import os
import sys
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from orthogate import Matrix, exports

GATES = ["P2", "B1", "P1", "S1", "P3"]  # the lab's, in no useful order
VIRTUAL = [f"v{gate}" for gate in GATES]
MEASURED = ["P1", "P2", "P3"]


@dataclass
class Lab:
    update: Callable[..., Any]
    step: Callable[[str], list[float]]  # how each gate moves for one unit of a virtual gate
    volts: Callable[[], list[float]] = list


def asymmetric(size: int, seed: int) -> np.ndarray:
    return np.where(np.eye(size), 1, np.random.default_rng(seed).uniform(0.02, 0.4, (size, size)))


def _stepped(volts: Callable[[], list[float]], virtual: Any) -> list[float]:
    before = np.array(volts())
    virtual(virtual() + 1)
    return list(volts() - before)


def qtt(first: np.ndarray) -> Lab:
    from qcodes import Instrument
    from qtt.instrument_drivers.virtual_gates import VirtualGates

    gates = Instrument("qtt_gates")
    for name in GATES:
        gates.add_parameter(name, unit="mV", set_cmd=None, initial_value=110.0)
    virtual = VirtualGates("virtual", gates, exports.to_qtt(_matrix(GATES, first)))

    def volts() -> list[float]:
        return [gates[name]() for name in GATES]

    return Lab(partial(exports.update_qtt, virtual), lambda v: _stepped(volts, virtual[v]), volts)


def pulse_lib(first: np.ndarray) -> Lab:
    from pulse_lib.base_pulse import pulselib

    pulse = pulselib()
    for k, name in enumerate(GATES, 1):
        pulse.define_channel(name, "AWG", k)
    pulse.add_virtual_matrix(**exports.to_pulse_lib(_matrix(GATES, first)))

    def step(virtual: str) -> list[float]:
        segment = pulse.mk_segment()
        segment[virtual].add_block(0, 100, 1.0)
        segment.reset_time()
        segment.enter_rendering_mode()
        return [segment[name].get_segment((0,))[50] for name in GATES]

    return Lab(partial(exports.update_pulse_lib, pulse), step)


def core_tools(first: np.ndarray) -> Lab:
    from core_tools.data.SQL.connect import SQL_conn_info_local, sample_info
    from core_tools.drivers.gates import gates as Gates
    from core_tools.drivers.hardware.hardware import hardware as Hardware
    from core_tools.drivers.virtual_dac import virtual_dac

    host, port, user, database = (
        os.environ[f"PG{k}"] for k in ("HOST", "PORT", "USER", "DATABASE")
    )
    SQL_conn_info_local(host, int(port), user, os.environ.get("PGPASSWORD", ""), database)
    sample_info("test", "test", "test")
    hardware, name = Hardware(), f"test_{uuid.uuid4().hex[:8]}"
    hardware.dac_gate_map = {gate: (0, k) for k, gate in enumerate(GATES, 1)}
    hardware.virtual_gates.add(**exports.to_core_tools(_matrix(GATES, first), name=name))
    gates = Gates("gates", hardware, [virtual_dac("dac", "virtual")])

    def volts() -> list[float]:
        return [gates[gate]() for gate in GATES]

    return Lab(
        partial(exports.update_core_tools, hardware), lambda v: _stepped(volts, gates[v]), volts
    )


def quam(first: np.ndarray) -> Lab:
    from qcodes.parameters import Parameter
    from quam_builder.architecture.quantum_dots.components import VoltageGate
    from quam_builder.architecture.quantum_dots.qpu import BaseQuamQD

    machine = BaseQuamQD()
    channels = [VoltageGate(id=name, opx_output=("con1", k)) for k, name in enumerate(GATES, 1)]
    for channel in channels:
        channel.offset_parameter = Parameter(channel.id, set_cmd=None, initial_value=0.11)
    machine.create_virtual_gate_set(
        dict(zip(VIRTUAL, channels, strict=True)), "main", first.tolist()
    )
    machine.create_virtual_dc_set("main")
    dc = machine.virtual_dc_sets["main"]

    def volts() -> list[float]:
        return [channel.offset_parameter() for channel in channels]

    def step(virtual: str) -> list[float]:
        pulsed, before = machine.virtual_gate_sets["main"].resolve_voltages({virtual: 1.0}), volts()
        dc.set_voltages({virtual: dc.get_voltage(virtual) + 0.001})
        moved = (np.array(volts()) - before) / 0.001
        np.testing.assert_allclose(moved, [pulsed[name] for name in GATES], atol=1e-6)
        return list(moved)

    return Lab(partial(exports.update_quam, machine), step, volts)


def _matrix(gates: list[str], g: np.ndarray) -> Matrix:
    return Matrix(gates, g, 0 * g, np.where(np.eye(len(g)), "fixed", "measured").tolist())


def worst_error(make: Callable[[np.ndarray], Lab]) -> float:
    """How far any dot, sensor or barrier is from moving alone, over all of the updates."""
    expected = asymmetric(len(GATES), 0)
    lab, errors = make(expected.copy()), []
    block = np.ix_(*[[GATES.index(gate) for gate in MEASURED]] * 2)

    def judge() -> None:
        steps = np.array([lab.step(virtual) for virtual in VIRTUAL]).T
        errors.append(np.abs(expected @ steps - np.eye(len(GATES))).max())

    judge()
    for seed in (1, 2):
        before, volts = expected.copy(), lab.volts()
        expected[block] = asymmetric(len(MEASURED), seed)
        replaced = lab.update(_matrix(MEASURED, expected[block]))
        assert lab.volts() == volts, "the update moved a gate"
        errors.append(abs(replaced["P1"]["P2"] - before[block][0, 1]))
        judge()
    try:
        lab.update(_matrix(["P1", "P9"], asymmetric(2, 3)))
        raise AssertionError("an unknown gate was accepted")
    except ValueError:
        judge()
    lab.update(replaced)
    expected = before
    judge()
    return float(max(errors))


def main() -> None:
    makers = {make.__name__: make for make in (qtt, pulse_lib, core_tools, quam)}
    errors = {name: worst_error(makers[name]) for name in sys.argv[1:] or makers}
    for name, error in errors.items():
        print(f"{name}: the largest error, in units of the step, is {error:.1e}")
    # pulse_lib and core_tools drop factors below 1e-4 and 1e-5.
    raise SystemExit(int(max(errors.values()) > 2e-4))


if __name__ == "__main__":
    main()
