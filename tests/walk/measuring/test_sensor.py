import pytest

from policies.measuring.sensor import FLANK, Hold, Unheld

from .probe import Probe


def held(probe):
    face = probe.face(0)
    hold = Hold(face.peak, 1)
    return hold, probe(hold.lock(probe.axes, face.point + probe.step(0, 0.1), -0.3, 0.3))


def test_a_lock_ends_on_the_flank():
    probe = Probe("boxed")
    hold, flank = held(probe)
    widths = probe.axes.rows[0] @ (flank - probe.face(0).point) / hold.width
    assert widths == pytest.approx(-FLANK, abs=0.15)


@pytest.mark.parametrize(
    ("shift", "pid", "trim"), [(0.03, True, 1), (0.2, True, 1), (0.03, False, 0)]
)
def test_the_loop_follows_a_drift_and_finds_a_peak_that_has_jumped(shift, pid, trim):
    probe = Probe("boxed", {"pid": pid})
    hold, flank = held(probe)
    probe.rack.shift({"P1": shift})
    moved, _ = probe(hold.keep(probe.axes, flank, []))
    assert probe.apart(0, moved, 0) == pytest.approx(-shift * trim, abs=0.012)


def test_a_sensor_without_its_peak_is_lost():
    with pytest.raises(Unheld, match="P1"):
        held(Probe("boxed", dead=["P1"]))
