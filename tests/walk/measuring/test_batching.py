import numpy as np
import pytest

from hal.scan import Rays, Scan
from orthogate.estimation.transitions import crossings, nearest
from policies.measuring.sweeps import together
from policies.steps import Move, Unmeasurable

from .probe import Probe


def place(probe, face, offset=0.0):
    """In line widths from the face, by rays that are centred `offset` spacings along it."""
    axes, signature = probe.axes, face.signature
    along = face.along(axes, [3 - face.dot])[0] * axes.spacing[0]
    points = face.point + np.outer(offset + np.linspace(-0.05, 0.05, 8), along)
    span, across = (-5 * signature.width, 5 * signature.width), axes.virtual[face.dot]
    [seen] = yield [axes.across(points[None], across, span, signature, 5, face.channel)]
    return np.mean(nearest(crossings(seen.data, seen.volts, signature))[0]) / signature.width


@pytest.mark.parametrize(("rays", "kind", "calls"), [(True, Rays, 1), (False, Scan, 2)])
def test_either_kind_of_rack_shows_the_lines_where_they_are(rays, kind, calls):
    probe = Probe("direct", {"rays": rays})
    places = probe(together(place(probe, probe.face(dot)) for dot in (0, 1)))
    assert places == pytest.approx([0, 0], abs=0.15)
    assert [type(scan) for scan in probe.chip.scans] == [kind] * calls


def test_the_set_voltages_move_only_for_rays_beyond_the_swing():
    probe = Probe("direct")
    probe(place(probe, probe.face(0)))
    assert not probe.chip.all(Move)
    probe(place(probe, probe.face(0), offset=5))
    [move] = probe.chip.all(Move)
    assert (np.abs(probe.chip.scans[-1].bounds() - move.volts) <= probe.chip.device.swings).all()


def test_a_known_delay_is_taken_out():
    probe = Probe("direct", late=4)
    assert probe(place(probe, probe.face(0))) > 0.4
    probe.run.rack.delay = 4.0
    assert probe(place(probe, probe.face(0))) == pytest.approx(0, abs=0.15)


def test_a_stale_buffer_is_taken_again_and_one_that_is_always_stale_is_refused():
    probe = Probe("direct", stale=0.3)
    places = [probe(place(probe, probe.face(n % 4), n / 200)) for n in range(16)]
    assert probe.run.rack.stale and np.abs(places).max() < 0.2
    buffer = probe.rack.render(probe.chip.scans[-1])
    probe.rack.render = lambda scan: np.resize(buffer, (2, *scan.shape))
    probe(place(probe, probe.face(0)))
    with pytest.raises(Unmeasurable, match="buffer is stale"):
        probe(place(probe, probe.face(1)))
