"""Which gaps between a dot's lines count toward its spacing."""

from types import SimpleNamespace

import numpy as np
import pytest

from policies.measuring.findings import Findings


@pytest.mark.parametrize(
    ("gaps", "counted"),
    [
        ([21.4, 10.2, 12.1], [21.4]),
        ([22, 25, 28], [22, 25, 28]),
        ([24, 25, 49, 25], [24, 25, 25]),
        ([43, 44], [43, 44]),
        ([], []),
    ],
    ids=["a stray dot halves two", "shells", "one skips a line", "a small dot", "none"],
)
def test_gaps(gaps, counted):
    plane = object()
    findings = Findings(gaps=[(np.array([gap]), plane) for gap in gaps])
    verdict = SimpleNamespace(kept=[plane], row=SimpleNamespace(value=np.ones(1)))
    assert findings.spacings(verdict, 25).tolist() == counted
