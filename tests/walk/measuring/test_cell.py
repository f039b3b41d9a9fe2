import numpy as np

from policies.measuring.cell import amid_peaks, find_cell

from .probe import Probe


def test_the_middle_is_found_from_a_corner_of_the_cell():
    probe = Probe("sensed")
    corner = probe.point + probe.step(0, 0.3) + probe.step(1, -0.3)
    cell = probe(find_cell(probe.axes, corner, [probe.face(0), probe.face(1)]))
    assert probe.rack.electrons_at(cell.middle)[:2].tolist() == [2, 2]
    np.testing.assert_allclose(probe.rack.place_at(cell.middle)[:2], 0.5, atol=0.05)
    np.testing.assert_allclose((cell.above - cell.below)[:2], probe.chip.spacing[:2], rtol=0.08)


def test_a_sensor_is_taken_off_its_peak():
    probe = Probe("sensed")
    top = probe.run.faces[probe.face(0).held, 0][0]
    point = probe(amid_peaks(probe.axes, top.point, [top.peak]))
    assert 0.4 < abs(probe.apart(top.dot, point, top.point)) < 0.6
