"""The fits of one sweep, on lines that are worked out from a two-level Hamiltonian."""

import numpy as np
import pytest

from orthogate import Refused
from orthogate.estimation.traces import fit_addition, fit_polarisation

X, KT = np.linspace(-250, 250, 120), 8.6


def hopped(x, t, kt=KT):
    """The charge on the second dot. With t = 0 it is a Fermi step."""
    levels, states = np.linalg.eigh([[[e / 2, t], [t, -e / 2]] for e in x])
    weights = np.exp((levels[:, :1] - levels) / kt)
    return (weights * states[:, 1] ** 2).sum(axis=1) / weights.sum(axis=1)


def peak(x, t):
    slope = hopped(x + 0.01, t) - hopped(x - 0.01, t)
    return slope / slope.max()


def noisy(line, seed=0, noise=0.04):
    return 3 + line + X / 1000 + noise * np.random.default_rng(seed).normal(size=len(X))


@pytest.mark.parametrize(("shape", "line"), [("step", hopped), ("peak", peak)])
def test_widths_and_couplings_are_right_within_their_error_bars(shape, line):
    thermal, coupled = -line(X - 20, 0), line(X - 20, 25)
    widths = [fit_addition(X, noisy(thermal, seed)) for seed in range(15)]
    couplings = [fit_polarisation(X, noisy(coupled, seed), KT) for seed in range(15)]
    pulls = [(fit.width - KT) / fit.sigma for fit in widths]
    pulls += [(fit.t - 25) / fit.sigma for fit in couplings]
    assert {fit.shape for fit in widths + couplings} == {shape}
    assert abs(np.mean(pulls)) < 0.6 and 0.6 < np.std(pulls) < 1.4
    assert widths[0].centre == pytest.approx(20, abs=3)
    assert (widths[0].height, couplings[0].height) == pytest.approx((-1, 1), abs=0.1)


def test_a_coupling_below_the_temperature_gives_a_bound_and_no_number():
    fit = fit_polarisation(X, noisy(hopped(X, 2)), KT)
    assert fit.t is None and fit.sigma is None and KT <= fit.bound < 2 * KT


def test_an_error_of_the_temperature_is_carried_by_the_given_slope():
    signal = noisy(hopped(X, 18), noise=0.002)
    fit, warmer = fit_polarisation(X, signal, KT), fit_polarisation(X, signal, 1.05 * KT)
    assert warmer.t / fit.t - 1 == pytest.approx(0.05 * fit.by_kt, rel=0.2) and fit.by_kt < 0


def test_order_gaps_phase_and_units_do_not_matter():
    signal, order = noisy(hopped(X, 0)), np.random.default_rng(0).permutation(len(X))
    signal[5] = np.nan
    turned = fit_addition(1e-6 * X[order], 1e-12 * (signal[order] * np.exp(1j) + 5j))
    assert turned.width == pytest.approx(1e-6 * fit_addition(X, signal).width, rel=1e-3)


def test_points_with_a_large_sigma_count_less():
    sigma = np.where(np.arange(len(X)) % 3, 0.01, 1.0)
    fit = fit_addition(X, noisy(hopped(X, 0), noise=sigma), sigma)
    assert fit.width == pytest.approx(KT, abs=3 * fit.sigma) and fit.sigma < 0.3


def test_filtered_noise_widens_the_error_bar():
    x, pulls = np.linspace(-250, 250, 600), []
    line = hopped(x, 0)
    for seed in range(20):
        noise = np.convolve(np.random.default_rng(seed).normal(size=607), np.ones(8), "valid")
        fit = fit_addition(x, line + 0.01 * noise, shape="step")
        pulls.append((fit.width - KT) / fit.sigma)
    assert np.std(pulls) < 1.6


@pytest.mark.parametrize("fit", [fit_addition, lambda x, signal: fit_polarisation(x, signal, KT)])
@pytest.mark.parametrize(
    ("line", "reasons"),
    [
        (0 * X, {"no_step"}),
        (hopped(X - 35, 0) + hopped(X + 35, 0), {"two_steps"}),
        (hopped(X - 100, 0) + hopped(X + 100, 0), {"two_steps"}),
        (hopped(X - 70, 0) - 0.4 * hopped(X + 70, 0), {"two_steps"}),
        (hopped(X - 235, 0), {"cut_off"}),
        (1.0 * (X > 3), {"coarse"}),
        (hopped(X, 0) + 0.25 * np.sin(X / 15), {"other_shape", "two_steps"}),
    ],
)
def test_anything_but_one_whole_transition_is_refused(fit, line, reasons):
    with pytest.raises(Refused) as refusal:
        fit(X, noisy(line))
    assert refusal.value.reason in reasons


def test_a_step_sharper_than_the_temperature_and_a_dead_signal_are_refused():
    with pytest.raises(Refused, match="sharper than this temperature"):
        fit_polarisation(X, noisy(hopped(X, 0)), 3 * KT)
    with pytest.raises(Refused, match="no transition"):
        fit_addition(X, np.ones(len(X)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((X, X[1:], KT), "one signal"),
        ((X[:9], X[:9], KT), "needs 16"),
        ((X, X, 0.0), "kt must be"),
        ((X, X, KT, 0 * X), "sigma must be positive"),
    ],
)
def test_wrong_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit_polarisation(*arguments)
