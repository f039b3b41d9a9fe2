import pytest

from policies.measuring.short_face import face_width, find_short_face, hop

from .probe import Probe

KT = 8.617e-6


@pytest.mark.parametrize("chip", ["sensed", "direct"])
def test_the_width_of_a_face_is_kt_over_the_lever_arm(chip):
    probe = Probe(chip)
    fit = probe(face_width(probe.axes, probe.face(0), probe.point, 0.02))
    assert KT / fit.width == pytest.approx(probe.rack.lever_arms_at(probe.point)[0], rel=0.08)


def test_the_width_of_the_short_face_is_the_tunnel_coupling():
    probe = Probe("sensed")
    taker, giver, arms = probe.face(0), probe.face(1), probe.rack.lever_arms_at(probe.point)
    face = probe(find_short_face(probe.axes, taker, giver, probe.point, [taker.hold.peak]))
    assert face.kicks[0] * arms[0] == pytest.approx(face.kicks[1] * arms[1], rel=0.1)
    assert probe(hop(probe.axes, face, arms, KT, 10e-6, 0.02)).t == pytest.approx(30e-6, rel=0.1)
