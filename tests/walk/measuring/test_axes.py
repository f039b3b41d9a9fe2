from dataclasses import replace

import numpy as np
import pytest

from policies.measuring.axes import Cramped, TooFaint

from .probe import Probe


def test_a_virtual_gate_moves_its_own_dot_alone():
    probe = Probe("direct")
    np.testing.assert_allclose(probe.chip.truth @ probe.axes.virtual.T, np.eye(4), atol=0.01)


def test_a_ray_is_cut_to_the_limits_and_to_the_swing():
    probe = Probe("direct")
    axes, way = probe.axes, probe.axes.virtual[0]
    near = np.where(np.arange(4) == 0, axes.high - 0.004, probe.point)
    first, last = axes.span(near, way, -9, 9)
    assert (near + last * way)[0] == pytest.approx(axes.high[0])
    assert ((last - first) * np.abs(way) <= 2 * probe.chip.device.swings).all()


@pytest.mark.parametrize(("half", "dimmed", "why"), [(0.5, 1, Cramped), (3, 1e-3, TooFaint)])
def test_rays_that_could_show_nothing_are_refused(half, dimmed, why):
    probe = Probe("direct")
    face = probe.face(0)
    signature = replace(face.signature, height=dimmed * face.signature.height)
    span, density = (-half * signature.width, half * signature.width), signature.density(6)
    with pytest.raises(why):
        probe.axes.across(face.point[None, None], face.row, span, signature, density, 0)
