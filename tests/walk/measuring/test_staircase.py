import numpy as np
import pytest

from policies.measuring.sensor import Unheld
from policies.measuring.staircase import staircase

from .probe import Probe


def stairs_of(probe):
    span = -1.8 * probe.axes.spacing[0], 1.8 * probe.axes.spacing[0]
    return probe(staircase(probe.axes, probe.face(0), probe.point, span, probe.axes.onward(0)))


@pytest.mark.parametrize("chip", ["sensed", "direct"])
def test_each_electron_gives_one_step(chip):
    probe = Probe(chip)
    stairs = stairs_of(probe)
    np.testing.assert_allclose(stairs.places / probe.axes.spacing[0], np.arange(-1.5, 2), atol=0.08)
    assert np.ptp(stairs.heights) < 0.3 * stairs.heights.mean()


def test_a_sensor_that_is_asleep_shows_no_empty_dot():
    with pytest.raises(Unheld):
        stairs_of(Probe("sensed", dead=["S1", "S2"]))
