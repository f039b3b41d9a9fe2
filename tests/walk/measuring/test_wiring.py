import pytest

from policies.measuring.wiring import lateness, miswired

from .probe import Probe


@pytest.mark.parametrize("late", [0, 3])
def test_a_line_crossed_both_ways_gives_the_delay(late):
    probe = Probe("direct", late=late)
    assert probe(lateness(probe.axes, probe.face(0))) == pytest.approx(late, abs=0.3)


def faults_of(probe):
    faces = [probe.face(dot) for dot in range(4)]
    return probe.chip.play(miswired(probe.axes, probe.run.rack, faces, [0, 1, 2, 3]))


def test_sound_lines_pass_in_two_calls():
    probe = Probe("direct")
    assert not faults_of(probe) and len(probe.chip.scans) == 2


def test_an_open_dc_line_is_named():
    assert faults_of(Probe("direct", open_dc=["P3"])) == [
        "P3's DC line does nothing, and may be open"
    ]
