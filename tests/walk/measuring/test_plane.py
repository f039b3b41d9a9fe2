from dataclasses import replace

import numpy as np
import pytest

from policies.measuring.axes import Lost
from policies.measuring.plane import measure_plane
from policies.steps import Fitted

from .probe import Probe

GATES = [1, 2, 3]


def test_a_cloud_gives_the_row_whatever_steered_it():
    probe = Probe("direct")
    face = replace(probe.face(0), doubt=np.full(4, 0.03))
    face = replace(face, row=face.row + np.array([0, 0.04, -0.04, 0]))
    tilt = probe(measure_plane(probe.axes, face, GATES, 0.002))
    np.testing.assert_allclose(tilt.face.row, probe.chip.truth[0], atol=0.006)
    assert np.abs(tilt.plane.directions @ probe.chip.truth[0]).max() < 3.5 and not tilt.coupled


def test_a_cloud_that_reaches_into_another_charge_state_is_moved():
    probe = Probe("weak", snr=30)
    face = probe.face(0)
    face = face.moved(0.8 * face.reach[2] * face.along(probe.axes, [2])[0])
    face = replace(face, doubt=np.full(4, 0.05))
    tilt = probe(measure_plane(probe.axes, face, GATES, 0.002))
    assert any("took an electron" in (step.refusal or "") for step in probe.chip.all(Fitted))
    np.testing.assert_allclose(tilt.face.row, probe.chip.truth[0], atol=0.01)


def test_an_entry_that_no_gate_can_give_is_refused():
    probe = Probe("direct")
    probe.rack.change("P1", "P4", -0.07 - probe.chip.truth[0, 3], about=probe.face(0).point)
    face = replace(probe.face(0), row=probe.chip.truth[0], reach=probe.face(0).reach / 3)
    with pytest.raises(Lost, match="as no gate can"):
        probe(measure_plane(probe.axes, face, GATES, 0.002))


def test_noise_is_no_plane():
    probe = Probe("direct", dead=["P1"])
    with pytest.raises(Lost, match="one plane"):
        probe(measure_plane(probe.axes, probe.face(0), GATES, 0.002))
