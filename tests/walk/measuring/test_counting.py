import numpy as np
import pytest

from policies.measuring.counting import Slow, first_lines, lines_below, lines_of, recount

from .probe import Probe


def emptied(probe):
    return probe.point + probe.step(0, -2.6) + probe.step(1, -3.5)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_only_the_true_count_is_borne_out(count):
    probe = Probe("sensed")
    agreed = probe(recount(probe.axes, probe.face(0), probe.point, count, probe.axes.onward(0)))
    assert agreed == (count == 2)


def test_an_empty_dot_has_no_line_below_it_and_its_first_ones_above():
    probe = Probe("sensed")
    rest, face = emptied(probe), probe.face(0)
    assert not len(probe(lines_below(probe.axes, face, rest, 1.0, own=False)))
    lines = lines_of(probe.axes, probe(first_lines(probe.axes, face, rest, 2, 1.0)))
    past = rest + np.outer(lines[:2] + 0.1 * probe.axes.spacing[0], probe.axes.virtual[0])
    assert [probe.rack.electrons_at(point)[0] for point in past] == [1, 2]


def test_a_dot_that_tunnels_too_slowly_is_not_called_empty():
    probe = Probe("sensed", tunnel_rate=3e3, rate_growth=1)
    with pytest.raises(Slow):
        probe(first_lines(probe.axes, probe.face(0), emptied(probe), 2, 1.0))
