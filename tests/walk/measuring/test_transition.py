import pytest

from policies.measuring.axes import Lost
from policies.measuring.sensor import Hold
from policies.measuring.transition import Unseen, find_again, find_ridge, find_step

from .probe import Probe


def test_a_ridge_is_found_with_its_width():
    probe = Probe("direct")
    known = probe.face(0)
    face = probe(find_ridge(probe.axes, 0, known.channel, probe.point))
    assert face.signature.width == pytest.approx(known.signature.width, rel=0.3)
    assert abs((probe.rack.place_at(face.point)[0] + 0.5) % 1 - 0.5) < 0.03


def step_of(probe):
    box, hold = probe.face(0), Hold(probe.face(0).peak, 1)
    flank = probe(hold.lock(probe.axes, box.point, -0.3, 0.3))
    return probe(find_step(probe.axes, 1, hold, flank, 1))


def test_a_step_is_found_in_a_held_box():
    probe = Probe("boxed")
    assert abs(probe.apart(1, step_of(probe).point, probe.face(1).point)) < 0.05


def test_a_dead_dot_shows_neither():
    probe = Probe("direct", dead=["P1"])
    with pytest.raises(Unseen, match="no line"):
        probe(find_ridge(probe.axes, 0, 0, probe.point, [probe.face(2).signature]))
    with pytest.raises(Unseen, match="kicks no sensor"):
        step_of(Probe("boxed", dead=["P2"]))


def test_a_face_is_found_again_after_a_drift_and_not_after_half_a_spacing():
    probe = Probe("direct")
    face = probe.face(0)
    probe.rack.shift({"P1": 0.1})
    again = probe(find_again(probe.axes, face))
    assert probe.apart(0, again.point, face.point) == pytest.approx(-0.1, abs=0.01)
    probe.rack.shift({"P1": 0.4})
    with pytest.raises(Lost):
        probe(find_again(probe.axes, face))
