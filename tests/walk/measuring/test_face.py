import numpy as np
import pytest

from .probe import Probe


def test_steps_along_a_face_leave_its_dot_where_it_is():
    probe = Probe("direct")
    face = probe.forgotten(probe.face(0), error=np.array([0, 0.1, 0, 0]))
    assert face.along(probe.axes, [1, 2, 3]) @ face.row == pytest.approx(0, abs=1e-12)


def test_the_rise_along_those_steps_mends_a_wrong_row():
    probe = Probe("direct")
    face, true = probe.forgotten(probe.face(0), np.array([0, 0.1, -0.05, 0])), probe.chip.truth[0]
    slopes = -face.along(probe.axes, [1, 2, 3]) @ true / (probe.axes.virtual[0] @ true)
    np.testing.assert_allclose(face.tilted(probe.axes, [1, 2, 3], slopes), true, atol=1e-3)


def test_a_kick_may_hide_only_where_no_edge_has_shown():
    probe = Probe("direct")
    face = probe.face(0)
    assert face.hidden_kicks(probe.axes)[1] == 0 < probe.forgotten(face).hidden_kicks(probe.axes)[1]
