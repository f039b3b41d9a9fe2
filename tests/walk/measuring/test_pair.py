from dataclasses import replace

import numpy as np
import pytest

from policies.measuring.pair import Pair, measure_pair, nearest_face
from policies.stages.agreement import own_faces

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


def test_a_face_that_alone_seems_strongly_bent_is_left_out():
    first, second = pair_of(Probe("direct")).faces
    bent = replace(first, tunnel=np.full(4, 1e-5))
    assert Pair([bent, second], [], [1], second).unbent().faces == [second]
    both = Pair([bent, replace(second, tunnel=bent.tunnel / 2)], [], [1], second)
    assert both.unbent() is both


@pytest.mark.parametrize(("gate", "by"), [(1, 0.2), (3, -0.25)], ids=["stray", "negative"])
def test_a_face_that_is_another_line_is_left_out(gate, by):
    probe = Probe("direct")
    pair = pair_of(probe)
    good, plane = pair.faces[0], pair.planes[1]
    tilted = plane.directions - by * np.outer(plane.directions[:, gate], np.eye(4)[0])
    spoilt = replace(pair, planes=[pair.planes[0], replace(plane, directions=tilted)])
    assert own_faces(probe.run, 0, 0, pair).faces == pair.faces
    assert own_faces(probe.run, 0, 0, spoilt).faces == [good]
    slight = replace(plane, directions=(plane.directions + tilted) / 2)  # the model cannot tell
    unsure = replace(pair, planes=[pair.planes[0], slight])
    assert by < 0 or own_faces(probe.run, 0, 0, unsure).faces == pair.faces
