"""Updating a lab's matrix in place, in the real QDAC-II driver. benchmarks/ has the other tools."""

from dataclasses import replace
from importlib.resources import files
from types import SimpleNamespace

import numpy as np
import pytest
from qcodes_contrib_drivers.drivers.QDevil.QDAC2 import QDac2

from orthogate import Matrix, exports
from orthogate.matrix import Coupling

CONTACTS = ["P2", "B1", "P1", "S1"]  # a barrier and a sensor, in no useful order
LAB = np.array([[1, 0.6, 0.2, 0.01], [0.1, 1, 0.15, 0], [0.6, 1.0, 2, 0.04], [0.05, 0.02, 0.1, 1]])
VOLTS = np.array([0.11, -0.2, 0.35, 0.5])


def measured(g12, g21, **keys):
    """P1 and P2, and a barrier whose row is the identity's."""
    g = np.array([[1, g12, 0.7], [g21, 1, 0.5], [0, 0, 1]])
    origin = [["fixed", "measured", "measured"], ["measured", "fixed", "inferred"], ["fixed"] * 3]
    return Matrix(["P1", "P2", "B1"], g, 0 * g, origin, **keys)


@pytest.fixture
def arrangement():
    canned = files("qcodes_contrib_drivers.sims") / "QDAC2.yaml"
    qdac = QDac2("qdac", "GPIB::1::INSTR", visalib=f"{canned}@sim")
    made = qdac.arrange({contact: k for k, contact in enumerate(CONTACTS, 1)})
    for contact, factors in zip(CONTACTS, np.linalg.inv(LAB), strict=True):
        made.initiate_correction(contact, factors)
    made.set_virtual_voltages(dict(zip(CONTACTS, LAB @ VOLTS, strict=True)))
    qdac.start_recording_scpi()
    yield made
    qdac.close()


def seen(arrangement):
    """The G that the commands show when each virtual gate is stepped. None may precede them."""
    qdac, steps = arrangement.channel("P1").parent, []
    assert not qdac.get_recorded_scpi_commands()
    for contact in CONTACTS:
        level = arrangement.virtual_voltage(contact)
        arrangement.set_virtual_voltage(contact, level + 0.01)
        commands = (line.split() for line in qdac.get_recorded_scpi_commands())
        steps.append([float(words[1]) for words in commands if words[0].endswith(":volt")] - VOLTS)
        arrangement.set_virtual_voltage(contact, level)
        qdac.get_recorded_scpi_commands()
    return np.linalg.inv(np.transpose(steps) / 0.01)


def test_updates_keep_the_labs_own_entries_and_scale_and_can_be_undone(arrangement):
    undo = []
    for g12, g21 in ((0.41, 0.18), (0.25, 0.37)):
        undo.append(exports.update_qdac2(arrangement, measured(g12, g21)))
        expected = LAB.copy()
        expected[0, 1:3], expected[2, :2] = (0.5, g21), (2 * g12, 1.4)
        np.testing.assert_allclose(seen(arrangement), expected, atol=1e-9)
    assert undo[1]["P2"] == pytest.approx({"P1": 0.18, "P2": 1, "B1": 0.5}) and "B1" not in undo[1]
    exports.update_qdac2(arrangement, undo[0])
    np.testing.assert_allclose(seen(arrangement), LAB, atol=1e-9)


def test_a_measured_barriers_row_is_written_whole(arrangement):
    """S1 stands in for a second barrier. The lab's row of B1 had entries for the plungers."""
    g = np.array([[1, 0.4, 0.7, 0.1], [0.2, 1, 0.5, 0.3], [0, 0, 1, -0.25], [0, 0, 0, 1]])
    origin = np.where((g != 0) & (g != 1), "measured", "fixed").tolist()
    couplings = [Coupling(["P1", "P2"], "B1", 30e-6, 1e-6, 0.03)]
    matrix = Matrix(["P1", "P2", "B1", "S1"], g, 0 * g, origin, couplings=couplings)
    exports.update_qdac2(arrangement, matrix)
    np.testing.assert_allclose(seen(arrangement)[[1, 3]], [[0, 1, 0, -0.25], LAB[3]], atol=1e-9)


def test_rows_that_count_electrons_are_scaled_whole(arrangement):
    matrix = measured(0.4, 0.2, spacing=np.array([0.02, 0.05, np.nan]))
    for _ in range(2):
        exports.update_qdac2(arrangement, matrix.to_message(), per_electron=True)
        g = seen(arrangement)
        np.testing.assert_allclose(g[2], np.array([0.4, 0.7, 1, 0.02]) / 0.02, atol=1e-6)
        np.testing.assert_allclose(g[1], LAB[1], atol=1e-9)


def test_an_update_that_fails_changes_nothing(arrangement):
    renamed = replace(measured(0.4, 0.2), gates=["P1", "P2", "B9"])
    with pytest.raises(ValueError, match="no gate B9"):
        exports.update_qdac2(arrangement, renamed)
    with pytest.raises(ValueError, match="no inverse"):
        exports.update_qdac2(arrangement, {"P2": dict(zip(CONTACTS, LAB[1], strict=True))})
    np.testing.assert_allclose(seen(arrangement), LAB, atol=1e-9)
    exports.update_qdac2(arrangement, renamed, partial=True)
    assert seen(arrangement)[0, 1:3] == pytest.approx([0.6, 0.2])


def test_pulse_libs_view_of_core_tools_matrix_is_not_replaced():
    view = LAB.copy()[:]  # as core_tools hands it out
    view.setflags(write=False)
    layer = SimpleNamespace(real_gates=CONTACTS, _matrix=view, _invert=True)
    pulse = SimpleNamespace(_virtual_matrices=SimpleNamespace(_virtual_matrices={"dots": layer}))
    with pytest.raises(ValueError, match="update_core_tools"):
        exports.update_pulse_lib(pulse, measured(0.4, 0.2))
    assert layer._matrix is view
