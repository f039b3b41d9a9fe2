import numpy as np
import pytest

from policies.measuring.axes import Lost
from policies.measuring.widths import Line, through_sensor

from .probe import Probe


def trace_of(probe, spacings):
    line = Line(probe.point + probe.step(0, spacings), probe.axes.virtual[0], 0.1 * 0.025)
    return probe(through_sensor(probe.axes, probe.face(0).hold.peak, line, 0.03))


def test_a_step_is_even_once_the_sensors_curve_is_undone():
    rise = trace_of(Probe("sensed"), 0.5).signal
    rise = (rise - rise[:5].mean()) / (rise[-5:].mean() - rise[:5].mean())
    early, middle, late = np.interp([0.15, 0.5, 0.85], np.sort(rise), np.arange(len(rise)))
    assert middle - early == pytest.approx(late - middle, rel=0.2)


def test_a_line_along_which_nothing_happens_is_refused():
    with pytest.raises(Lost, match="cannot tell"):
        trace_of(Probe("sensed"), 0.0)


def test_an_electron_that_lags_gives_no_width():
    with pytest.raises(Lost, match="lags"):
        trace_of(Probe("sensed", tunnel_rate=3e4, rate_growth=1), 0.5)
