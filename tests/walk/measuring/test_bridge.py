from dataclasses import replace

import pytest

from policies.measuring.axes import Lost
from policies.measuring.bridge import bridge, far_end, through_other, upside_down
from policies.measuring.sensor import Hold
from policies.steps import Fitted

from .probe import Probe


@pytest.mark.parametrize(("chip", "dot"), [("boxed", 1), ("sensed", 0)])
def test_both_ends_of_a_face_give_the_entry_that_holding_hides(chip, dot):
    probe = Probe(chip)
    face = probe.face(dot)
    end = probe(far_end(probe.axes, face, face.hold.peak))
    [direction] = probe(bridge(probe.axes, (face, end), 0.002)).directions
    error = probe.chip.truth[dot] @ direction / (probe.axes.rows[face.held] @ direction)
    assert abs(error) < 0.008


def test_an_end_that_is_not_there_is_lost():
    probe = Probe("boxed")
    face = probe.face(1)
    with pytest.raises(Lost, match="end of its line"):
        probe(bridge(probe.axes, (face, face.far_end.moved(probe.step(0, 0.4))), 0.002))


def test_a_sensor_that_has_left_its_flank_is_locked_again():
    probe = Probe("sensed")
    face = probe.face(0)
    probe.rack.shift({probe.axes.names[face.held]: 0.12})
    assert probe(bridge(probe.axes, (face, face.far_end), 0.002)).gates == (face.held,)
    assert any(step.refusal == "An end is not in view." for step in probe.chip.all(Fitted))


def test_a_second_box_shows_the_same_face():
    probe = Probe("two boxes")
    face = probe.face(2)
    other = probe(through_other(probe.axes, face, probe.face(1 - face.held).peak))
    assert other.held != face.held and abs(probe.apart(2, other.point, face.point)) < 0.4


def test_a_peak_is_not_taken_for_a_valley():
    probe = Probe("sensed")
    face = probe.face(0)
    assert not probe(upside_down(probe.axes, replace(face, hold=Hold(face.hold.peak, 1))))
