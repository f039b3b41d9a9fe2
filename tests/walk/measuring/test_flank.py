import pytest

from policies.measuring.flank import steepest_flank
from policies.measuring.sensor import Unheld

from .probe import Probe


def on_flank(probe):
    peak = probe.face(0).hold.peak
    flank = probe(steepest_flank(probe.axes, peak, probe.point))
    slopes = probe.rack.flank_at(probe.point + flank.steepest * probe.axes.virtual[peak.dot])
    return slopes[probe.chip.device.sensor_gates.index(peak.dot)]


@pytest.mark.parametrize("skew", [0.0, 0.5])
def test_the_steeper_flank_is_chosen(skew):
    assert on_flank(Probe("sensed", sensor_skew=skew)) > 0.85


def test_a_sensor_without_a_peak_has_no_flank():
    with pytest.raises(Unheld, match="no peak"):
        on_flank(Probe("sensed", dead=["S1", "S2"]))
