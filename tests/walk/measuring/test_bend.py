import pytest

from policies.measuring.plane import measure_plane

from .probe import Probe


def test_the_bend_of_a_tunnel_coupled_face_is_left_out_of_the_row():
    probe = Probe("coupled")
    tilt, true = probe(measure_plane(probe.axes, probe.face(0), [1], 0.001)), probe.chip.truth[0]
    [direction] = tilt.plane.directions
    assert abs(tilt.face.row[1] - true[1]) > 0.004
    assert -direction[0] / direction[1] == pytest.approx(true[1], abs=0.003)


def test_a_coupling_that_is_too_strong_to_fit_is_named():
    probe = Probe("merging")
    face = probe.face(0)
    assert probe(measure_plane(probe.axes, face, [1], 0.002)).coupled == [1]
