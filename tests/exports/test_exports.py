"""With an asymmetric G, a step of one virtual gate moves one dot, whichever tool takes the step."""

import csv
import io
import json
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest

from orthogate import Matrix, exports

GATES = ["P3", "P1", "P2"]  # not in alphabetical order, which some consumers fall back to
G = np.array([[1, 0.41, 0.07], [0.18, 1, 0.33], [0.02, 0.26, 1]])
OPERATING = np.array([0.11, -0.2, 0.35])
MATRIX = Matrix(GATES, G, G * 0, [["measured"] * 3] * 3, "0001", OPERATING)


def assert_moves_one_dot(step):
    """`step(gate)` gives the change of each physical gate, for a unit step of its virtual gate."""
    for k, gate in enumerate(GATES):
        change = step(gate)
        np.testing.assert_allclose(G @ [change[name] for name in GATES], np.eye(3)[k], atol=1e-6)


def solved(rows, virtual, physical):
    """The step of a tool that stores virtual = rows · physical, and inverts it."""
    inverse = np.linalg.inv(rows)
    return lambda gate: dict(zip(physical, inverse[:, virtual.index(f"v{gate}")], strict=True))


def test_qtt_gets_g_by_virtual_and_then_physical_gate():
    crosscap = exports.to_qtt(MATRIX)
    virtual, physical = sorted(crosscap), sorted(crosscap["vP1"])
    rows = [[crosscap[name][gate] for gate in physical] for name in virtual]
    assert_moves_one_dot(solved(rows, virtual, physical))


def test_pulse_lib_gets_a_column_for_each_virtual_gate():
    keys = exports.to_pulse_lib(MATRIX)
    assert keys["real2virtual"] is False
    columns = dict(zip(keys["virtual_gate_names"], np.array(keys["matrix"]).T, strict=True))
    assert_moves_one_dot(
        lambda g: dict(zip(keys["real_gate_names"], columns[f"v{g}"], strict=True))
    )


def test_core_tools_gets_g():
    keys = exports.to_core_tools(MATRIX)
    assert_moves_one_dot(solved(keys["matrix"], keys["virtual_gates"], keys["gates"]))


def test_quam_gets_g_with_the_virtual_gates_as_its_source():
    keys = exports.to_quam(MATRIX)
    assert_moves_one_dot(solved(keys["matrix"], keys["source_gates"], keys["target_gates"]))


def test_the_qdac2_driver_starts_at_operating_and_moves_one_dot():
    from qcodes_contrib_drivers.drivers.QDevil.QDAC2 import QDac2

    canned = files("qcodes_contrib_drivers.sims") / "QDAC2.yaml"
    qdac, keys = QDac2("qdac", "GPIB::1::INSTR", visalib=f"{canned}@sim"), exports.to_qdac2(MATRIX)
    try:
        arrangement = qdac.arrange({gate: k + 1 for k, gate in enumerate(keys["contacts"])})
        for contact, factors in keys["corrections"].items():
            arrangement.initiate_correction(contact, factors)

        def sent():
            commands = (line.split() for line in qdac.get_recorded_scpi_commands())
            volts = [float(words[1]) for words in commands if words[0].endswith(":volt")]
            return np.array(volts[-3:])

        def step(gate):
            qdac.start_recording_scpi()
            arrangement.set_virtual_voltages(keys["virtual_voltages"])
            np.testing.assert_allclose(sent(), OPERATING, atol=1e-9)
            arrangement.set_virtual_voltage(gate, keys["virtual_voltages"][gate] + 1)
            return dict(zip(GATES, sent() - OPERATING, strict=True))

        assert_moves_one_dot(step)
    finally:
        qdac.close()


@pytest.mark.parametrize("inverse", [False, True])
def test_a_csv_file_holds_the_matrix_that_was_asked_for_and_says_which(inverse):
    header, *rows = csv.reader(io.StringIO(exports.to_csv(MATRIX, inverse=inverse)))
    assert header == ["G^-1" if inverse else "G", *GATES] and [row[0] for row in rows] == GATES
    values = np.array([row[1:] for row in rows], dtype=float)
    np.testing.assert_array_equal(values, np.linalg.inv(G) if inverse else G)


def test_json_carries_g_its_inverse_and_the_operating_point():
    message = json.loads(exports.to_json(MATRIX))
    columns = dict(zip(GATES, np.array(message["g_inverse"]).T, strict=True))
    assert_moves_one_dot(lambda gate: dict(zip(GATES, columns[gate], strict=True)))
    assert message["g"] == G.tolist() and message["operating"] == OPERATING.tolist()
    assert exports.to_quam(message) == exports.to_quam(MATRIX)


def test_names_stay_text_in_a_spreadsheet():
    named = Matrix(["=1+1", 'a,"b"', "-P"], G, G * 0, MATRIX.origin)
    header = next(csv.reader(io.StringIO(exports.to_csv(named))))
    assert header == ["G", "'=1+1", 'a,"b"', "'-P"]


def test_what_defines_no_virtual_gates_is_refused():
    with pytest.raises(ValueError, match="no inverse"):
        exports.to_qtt(Matrix(GATES, np.ones((3, 3)), G * 0, MATRIX.origin))
    with pytest.raises(ValueError, match="another prefix"):
        exports.to_quam(MATRIX, prefix="")
    with pytest.raises(ValueError, match="Upgrade"):
        exports.to_csv({**MATRIX.to_message(), "schema": 2})


def test_to_physical_undoes_to_virtual_and_takes_no_gate_for_zero():
    volts = dict(zip(GATES, OPERATING, strict=True))
    assert MATRIX.to_virtual(volts)["P3"] == pytest.approx(G[0] @ OPERATING)
    assert MATRIX.to_physical(MATRIX.to_virtual(volts)) == pytest.approx(volts)
    with pytest.raises(ValueError, match="each of P3, P1, P2"):
        MATRIX.to_physical({"P1": 0.1})


def test_one_unit_of_a_scaled_gate_adds_one_electron_in_each_tools_own_unit():
    g, spacing = np.vstack([G[:2], [0, 0, 1]]), np.array([0.02, 0.05, np.nan])
    origin = [*MATRIX.origin[:2], ["fixed"] * 3]  # the last gate is a barrier
    matrix = Matrix.from_message(replace(MATRIX, g=g, origin=origin, spacing=spacing).to_message())
    np.testing.assert_array_equal(matrix.spacing, spacing)
    inv = np.linalg.inv
    for given, keys in ((matrix, {"per_electron": True}), (matrix.per_electron(), {})):
        in_millivolts = [
            inv([list(row.values()) for row in exports.to_qtt(given, **keys).values()]),
            exports.to_pulse_lib(given, **keys)["matrix"],
            inv(exports.to_core_tools(given, **keys)["matrix"]),
        ]
        in_volts = [
            inv(exports.to_quam(given, **keys)["matrix"]),
            list(exports.to_qdac2(given, **keys)["corrections"].values()),
            json.loads(exports.to_json(given, **keys))["g_inverse"],
            np.loadtxt(
                exports.to_csv(given, inverse=True, **keys).splitlines()[1:],
                delimiter=",",
                usecols=(1, 2, 3),
            ),
        ]
        for steps in in_millivolts:
            np.testing.assert_allclose(g @ steps, np.diag([20, 50, 1]), atol=1e-9)
        for steps in in_volts:
            np.testing.assert_allclose(g @ steps, np.diag([0.02, 0.05, 1]), atol=1e-12)
    with pytest.raises(ValueError, match="no spacing for P3, P1, P2"):
        exports.to_qtt(MATRIX, per_electron=True)
    with pytest.raises(ValueError, match="no spacing for P1,"):
        replace(matrix, spacing=np.array([0.02, np.nan, np.nan])).per_electron()
