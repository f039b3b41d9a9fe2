import numpy as np
import pytest

from policies.measuring.acceptance import judge
from policies.measuring.axes import Lost

from .probe import Probe


def verdict_of(probe, dot):
    none = np.zeros(len(probe.point))
    return probe(judge(probe.axes, probe.face(dot), none, none + 0.002, 0.003))


@pytest.mark.parametrize(("chip", "dot", "gate"), [("direct", 0, 1), ("boxed", 1, 0)])
def test_a_sound_entry_passes_and_a_changed_one_fails(chip, dot, gate):
    probe = Probe(chip)
    verdict = verdict_of(probe, dot)
    assert np.isfinite(verdict.crosstalk[gate]) and not verdict.failed.any()
    probe.rack.change(probe.axes.names[dot], probe.axes.names[gate], 0.05, about=probe.point)
    verdict = verdict_of(probe, dot)
    assert verdict.failed[gate] and verdict.crosstalk[gate] == pytest.approx(0.05, abs=0.015)


def test_missing_data_is_no_pass():
    with pytest.raises(Lost):
        verdict_of(Probe("direct", snr=0.001), 0)
