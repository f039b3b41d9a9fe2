"""A result in plain words."""

from dataclasses import replace

import numpy as np

from orthogate.matrix import Coupling, Matrix
from orthogate.wording import findings, verdict

ORIGIN = [["fixed", "measured", "measured"], ["measured", "fixed", "measured"], ["fixed"] * 3]
G = np.array([[1, 0.3, 0.7], [0.3, 1, 0.7], [0, 0, 1]])
GOOD = Matrix(["P1", "P2", "B1"], G, 0.002 * (np.array(ORIGIN) != "fixed"), ORIGIN, residual=0.004)


def test_a_matrix_is_good_only_if_it_was_tested_and_is_sharp():
    assert verdict(GOOD)[0]
    for change, words in (
        ({"residual": None}, "not tested"),
        ({"residual": 0.03}, "3.0%"),
        ({"sigma": GOOD.sigma * [1, 1, 4]}, "gate B1 on P1"),
    ):
        good, said = verdict(replace(GOOD, **change))
        assert not good and words in said
    assert "2 of the 4" in verdict(replace(GOOD, tested=G == 0.3))[1]


def test_a_measured_barriers_row_spoils_neither_the_verdict_nor_counting_in_electrons():
    coupled = replace(
        GOOD,
        origin=[*ORIGIN[:2], ["measured"] * 3],
        sigma=GOOD.sigma + np.array([[0], [0], [0.05]]),
        spacing=np.array([0.02, 0.025, np.nan]),
        couplings=[Coupling(["P1", "P2"], "B1", 30e-6, 1e-6)],
    )
    assert verdict(coupled)[0] and "30.0 ± 1.0 µeV (7.25 GHz)" in coupled._repr_html_()
    np.testing.assert_allclose(np.diag(coupled.per_electron().g), [50, 40, 1])


def test_a_bound_and_a_refusal_are_never_given_as_a_value():
    pairs = [Coupling(["P1", "P2"], bound=9e-6), Coupling(["P2", "P3"], refusal="No contrast.")]
    bound, refusal = findings(replace(GOOD, couplings=pairs))
    assert "< 9.0 µeV (< 2.18 GHz)" in bound and refusal.endswith("not measured. No contrast.")
