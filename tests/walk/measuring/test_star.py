from dataclasses import replace

import numpy as np
import pytest

from policies.measuring.axes import Lost
from policies.measuring.star import Foreign, settle, star

from .probe import Probe


def test_a_star_finds_the_middle_of_a_face_and_its_rough_tilt():
    probe = Probe("direct")
    known = probe.face(0)
    aside = 0.25 * probe.axes.spacing[1] * known.along(probe.axes, [1])[0]
    face = probe(settle(probe.axes, probe.forgotten(known.moved(aside), np.array([0, 0.08, 0, 0]))))
    assert face.edged[1] and abs(probe.apart(1, face.point, known.point)) < 0.1
    np.testing.assert_allclose(face.row, probe.chip.truth[0], atol=0.03)


def test_a_line_that_is_not_there_is_lost():
    probe = Probe("direct")
    with pytest.raises(Lost, match="vanished"):
        probe(star(probe.axes, probe.face(0).moved(probe.step(0, -0.5)), [1]))


def test_another_dots_line_is_not_taken_for_the_dots_own():
    probe = Probe("direct")
    other = probe.face(2)
    mistaken = replace(probe.forgotten(other), dot=0, row=other.row / other.row[0])
    axes = replace(probe.axes, rows=np.eye(4))
    with pytest.raises(Foreign, match="that of P3"):
        probe(star(axes, mistaken, [2]))
