import pytest

from policies.measuring.pair import measure_pair, nearest_face

from .probe import Probe


def pair_of(probe):
    face = probe(nearest_face(probe.axes, probe.face(0), probe.point))
    return probe(measure_pair(probe.axes, face, {}))


def test_the_faces_lie_to_either_side_of_the_point_and_one_spacing_apart():
    probe = Probe("direct")
    pair = pair_of(probe)
    assert {face.side for face in pair.faces} == {1, -1}
    assert all(face.side * probe.apart(0, face.point, probe.point) > 0 for face in pair.faces)
    assert abs(probe.chip.truth[0] @ pair.gap) == pytest.approx(probe.chip.spacing[0], rel=0.02)


def test_an_empty_dot_has_one_face_and_its_next_line_gives_the_spacing():
    probe = Probe("direct", electrons={"P1": 0, "P2": 2, "P3": 2, "P4": 2})
    pair = pair_of(probe)
    assert [face.side for face in pair.faces] == [1]
    assert abs(probe.chip.truth[0] @ pair.gap) == pytest.approx(probe.chip.spacing[0], rel=0.02)
