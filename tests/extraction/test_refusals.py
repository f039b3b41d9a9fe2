"""A map that does not show both dots is refused, and arrays that are no map are an error."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from second_simulator import FAULTS, any_honeycomb, honeycomb, one_dot_with_jumps, pinch_off, spoilt

from hal.samples import Ranges, Sample, sample
from orthogate import Refused, extract

AXIS = np.arange(100.0)


def reason(made, **options):
    with pytest.raises(Refused) as caught:
        extract(made.x, made.y, made.signal, **options)
    assert str(caught.value).count(". ") >= 1  # the cause, and what to try
    return caught.value.reason


def square(signal):
    return Sample(AXIS, AXIS, signal, np.eye(2))


@pytest.mark.parametrize("method", ["default", "ensemble", "segments"])
def test_one_dot_and_noise(method):
    for seed in range(12 if method == "default" else 3):
        assert reason(sample("noise", seed), method=method) in ("no_lines", "one_family")
        reason(sample("one_dot", seed), method=method)
    assert reason(honeycomb(0, second=0), method=method) == "one_family"


@pytest.mark.parametrize("fault", FAULTS)
def test_no_fault_passes_for_a_second_dot(fault):
    for seed, (readout, snr) in enumerate([("ridges", 10), ("steps", 30), ("peak", 1e4)]):
        reason(spoilt(honeycomb(seed, readout, second=0, snr=snr), fault, seed))


def test_streaks_of_slow_noise_do_not_pass_for_a_second_dot():
    for seed in range(25):
        reason(sample("one_dot", seed, pink=2.0))


def test_interdot_lines_do_not_pass_for_a_second_dot():
    for seed in range(4):
        made = honeycomb(seed, second=1e-9, interdot=1.0, cells=5, shape=(200, 600))
        # A narrow sweep of x turns the interdot lines toward the rows.
        for one in (made, replace(made, x=made.x[:200], signal=made.signal[:, :200])):
            with suppress(Refused):
                fit = extract(one.x, one.y, one.signal)
                assert fit.hidden == 1
                np.testing.assert_allclose(fit.g, made.g, atol=0.05)


def test_a_sensors_jumps_and_speckle_do_not_pass_for_a_second_dot():
    reasons = [reason(one_dot_with_jumps(seed)) for seed in range(40)]
    assert set(reasons) <= {"one_family", "unresolved", "no_lines"}  # speckle may hide the dot
    assert reasons.count("one_family") > 20


@pytest.mark.parametrize("seed", [910087, 910256, 910726, 912188, 913242])
def test_lines_and_corners_that_keep_to_the_rows_of_jumps_are_no_second_dot(seed):
    """These maps pass every test of a honeycomb. Either axis may be the fast one."""
    made = one_dot_with_jumps(seed)
    assert reason(made) == "one_family"
    reason(Sample(made.y, made.x, made.signal.T, made.g))


@pytest.mark.parametrize("seed", [911555, 913014, 916489, 919358, 951313])
def test_clear_grains_of_speckle_are_neither_a_second_dot_nor_its_corners(seed):
    reason(one_dot_with_jumps(seed))


@pytest.mark.parametrize("seed", [950180, 952919, 954716])
def test_stray_lines_that_meet_at_no_corner_are_refused_if_the_ensemble_objects(seed):
    ranges = Ranges(pixels=(100, 250), snr=(1.5, 10.0), charge_sensor=0.5)
    stray = (["P1"], ["P2"], ["P1", "P2"])[seed % 3]
    made = sample("cluttered", seed, ranges, stray=stray, jumps=2, pink=0.7)
    assert reason(made) == "no_anticrossing"


def test_the_few_lines_of_a_small_map_in_virtual_gates_are_not_taken_for_jumps():
    for seed in range(20):
        made = honeycomb(seed, "steps", shape=(70, 70), cells=1.7, virtual=0.1, centred=True)
        np.testing.assert_allclose(extract(made.x, made.y, made.signal).g, made.g, atol=0.03)


def test_a_charge_jump_leaves_no_corners_of_a_second_dot():
    for seed in range(8):
        reason(honeycomb(seed, ("ridges", "steps")[seed % 2], second=0, jump=-0.2, snr=30))


@pytest.mark.parametrize("readout", ["ridges", "steps"])
def test_a_reversed_axis_is_named(readout):
    for seed in range(6):
        made = honeycomb(seed, readout, interdot=seed % 2)
        assert reason(replace(made, x=-made.x)) == "rising_lines"
        assert reason(replace(made, y=-made.y)) == "rising_lines"


@pytest.mark.parametrize("seed", [85, 99, 108, 147, 173])
def test_a_reversed_axis_is_named_though_some_of_its_lines_make_a_pair(seed):
    """One dot's lines and the interdot lines do, and so do both dots' if they barely couple."""
    made = any_honeycomb(seed)
    turned = replace(made, x=-made.x) if seed // 5 % 2 else replace(made, y=-made.y)
    assert reason(turned) == "rising_lines"


def test_virtual_gates_that_overshoot_are_no_reversed_axis():
    for seed in range(12):
        made = honeycomb(seed, virtual=0.3)
        np.testing.assert_allclose(extract(made.x, made.y, made.signal).g, made.g, atol=0.02)


@pytest.mark.parametrize("readout", ["ridges", "steps", "transport"])
def test_a_crowded_honeycomb_is_not_called_a_single_dot(readout):
    for seed in range(4):
        made = honeycomb(seed, readout, cells=11, shape=(70, 70), width=0.05)
        assert reason(made) == "unresolved"


def test_a_sensors_bare_background_has_no_lines():
    reasons = [reason(sample("noise", seed, readout="charge_sensor")) for seed in range(20)]
    assert reasons.count("no_lines") >= 19


def test_pinch_off():
    assert {reason(pinch_off(seed)) for seed in range(12)} == {"pinch_off"}


def test_dots_beside_a_pinch_off_are_not_called_one():
    for seed in range(4):
        for second, causes in ((0, {"one_family"}), (1, {"unresolved", "no_anticrossing"})):
            made = honeycomb(seed, second=second, cells=18, width=0.12, snr=100, mutual=0.15)
            opening = [1 + np.tanh(axis / 2) for axis in (made.x, made.y[:, None])]
            current = (np.abs(made.signal) + 1) * opening[0] * opening[1]
            assert reason(replace(made, signal=current)) in causes


@pytest.mark.parametrize("blur", [1, 4, (0, 5), (6, 0.5)])
def test_correlated_noise(blur):
    for seed in range(4):
        reason(square(gaussian_filter(np.random.default_rng(seed).normal(size=(100, 100)), blur)))


@pytest.mark.parametrize("value", [0.0, 3.0, np.nan, np.inf])
def test_a_constant_map(value):
    assert reason(square(np.full((100, 100), value))) == "no_data"


def test_a_scan_that_stopped_after_a_few_rows():
    signal = honeycomb(0, shape=(100, 100)).signal
    signal[5:] = np.nan
    assert reason(square(signal)) == "too_small"


@pytest.mark.parametrize(
    ("x", "signal", "named"),
    [
        (AXIS, np.ones(100), "give one map"),
        (AXIS[:70], np.ones((100, 100)), "x has 70 values"),
        (np.ones((100, 100)), np.ones((100, 100)), "1-D"),
        (np.ones(100), np.ones((100, 100)), "never changes"),
        (AXIS * 1j, np.ones((100, 100)), "complex"),
        (AXIS, [["a"]], "numbers"),
    ],
)
def test_arrays_that_are_no_map(x, signal, named):
    with pytest.raises(ValueError, match=named):
        extract(x, AXIS, signal)


def test_an_unknown_method():
    with pytest.raises(ValueError, match="default, segments, ensemble"):
        extract(AXIS, AXIS, np.ones((100, 100)), method="best")
