import numpy as np
import pytest

from policies.measuring.sizing import corners, offsets_of, sized

from .probe import Probe


def test_a_cloud_keeps_clear_of_the_edges_and_grows_with_the_precision_wanted():
    probe = Probe("direct")
    face = probe.face(0)
    coarse, fine = (sized(probe.axes, face, [1, 2, 3], goal) for goal in (0.002, 0.0002))
    assert fine.pixels > 5 * coarse.pixels
    offsets = offsets_of(probe.axes, fine, np.random.default_rng(0))
    assert (np.abs(offsets).max(axis=(0, 1)) < 0.7 * face.reach[1:]).all()


@pytest.mark.parametrize("gates", [1, 3, 8])
def test_steps_of_all_gates_at_once_still_tell_them_apart(gates):
    signs = corners(gates + 1, gates, np.random.default_rng(0))
    assert np.linalg.svd(signs, compute_uv=False).min() > 0.9
