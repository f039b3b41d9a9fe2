from itertools import product

import numpy as np
import pytest
from scipy.signal import find_peaks, peak_widths

from hal.emulator import Emulator, EmulatorSettings
from hal.emulator.layouts import grid, sensed_grid, staggered
from hal.emulator.settings import WIDTH_IN_KT
from hal.scan import Rays, Scan
from orthogate.capacitance import PAPER

QUIET = {"snr": 1e6, "pink": 0, "background": 0}


def emulator(device, **settings):
    return Emulator(device, EmulatorSettings(**QUIET | settings))


def sweep(rack, gate, at=None, span=0.06, points=1500):
    """Each resonator's lines along one gate, as heights above the ground."""
    at = rack.device.operating if at is None else at
    scan = Scan.around(at, span * np.eye(len(at))[gate], 0 * at, (1, points))
    data = rack.render(scan)[:, 0]
    ground = np.median(data.real, axis=1) + 1j * np.median(data.imag, axis=1)
    return np.abs(data - ground[:, None])


def test_the_papers_device_has_its_published_matrix():
    truth = emulator(grid(2, 2), capacitances="paper").truth
    np.testing.assert_allclose(truth[0], [1, 0.2643, 0.0991, 0.0920], atol=5e-5)
    np.testing.assert_allclose(truth[3], [0.1527, 0.2218, 0.3497, 1], atol=5e-5)


@pytest.mark.parametrize("seed", range(3))
def test_lines_match_a_sum_over_every_charge_state(seed):
    device = grid(2, 2)
    rack = emulator(device, seed=seed)
    rng = np.random.default_rng(seed)
    scan = Scan(rng.uniform(0, 0.03, 4), *rng.uniform(0, 1.5e-3, (2, 4)), (25, 25))
    data = rack.render(scan)

    states = np.array(list(product(range(6), repeat=4)))
    volts = np.array([scan.at(r, c) for r, c in np.ndindex(scan.shape)])
    charge = (volts @ rack.chip.gates.T / 0.025 + rack._chip.trapped)[:, None] - states
    energy = (charge @ np.linalg.inv(rack.chip.dots) * charge).sum(axis=2) / 2 / rack.settings.kt
    weight = np.exp(energy.min(axis=1, keepdims=True) - energy).reshape(-1, 6, 6, 6, 6)
    lines = []
    for k in range(4):
        before, after = (weight.take(range(n, n + 5), axis=k + 1) for n in (0, 1))
        pairs = 4 * before * after / (before + after + 1e-300)
        lines.append(pairs.sum(axis=(1, 2, 3, 4)) / weight.sum(axis=(1, 2, 3, 4)))
    for resonator, dots in enumerate(device.touching()):
        design = np.column_stack([np.ones(len(volts)), *(lines[k] for k in dots)])
        fitted = np.linalg.lstsq(design, data[resonator].ravel())[0]
        assert np.abs(design @ fitted - data[resonator].ravel()).max() < 0.01
        assert np.abs(fitted[1:]) == pytest.approx(1, abs=0.16)


def test_a_resonator_sees_only_the_dots_at_its_reservoir():
    identity = np.eye(6).tolist()
    rack = emulator(grid(2, 3), capacitances={"dots": identity, "gates": identity})
    seen = np.array([sweep(rack, gate).max(axis=1) > 0.5 for gate in range(6)])
    assert seen.T.tolist() == [[1, 1, 0, 0, 0, 0], [0, 0, 0, 0, 1, 1]]


def test_extension_exposes_the_next_column():
    identity = np.eye(8).tolist()
    rack = emulator(grid(2, 4), capacitances={"dots": identity, "gates": identity})
    raised = rack.device.operating
    raised[:2] = 0.5
    assert [sweep(rack, gate, raised)[0].max() > 0.5 for gate in (0, 2, 4)] == [False, True, False]


def test_merging_dots_changes_the_rows_behind_them():
    lever = PAPER.without([0, 1]).lever
    assert PAPER.g[3, 1] - lever[1, 1] / lever[1, 3] > 0.1


@pytest.mark.parametrize("kick", [0.3, 2.0])
def test_random_chips_are_as_asked(kick):
    device = grid(2, 6)
    rack = emulator(device, kick=kick, seed=4)
    assert 0.35 < rack.truth[device.distance == 1].max() <= 0.4501
    kicks = np.diag(np.linalg.inv(rack.chip.dots), 2) / (WIDTH_IN_KT * rack.settings.kt)
    assert np.median(kicks) == pytest.approx(kick, rel=0.02)


def test_noise_is_as_asked_and_seeded():
    device = grid(2, 2)
    still = Scan(device.operating, np.zeros(4), np.zeros(4), (100, 100))
    first, again, other = (emulator(device, snr=8, seed=s).render(still) for s in (1, 1, 2))
    assert first[0].real.std() == pytest.approx(1 / 8, rel=0.03)
    assert np.array_equal(first, again) and not np.allclose(first, other)


def test_drift_is_given_in_line_widths_for_each_map():
    rack = emulator(grid(1, 2), drift=0.5, dead=["P2"])
    before = sweep(rack, 0, span=0.025, points=2000)[0]
    rack.render(Scan(rack.device.operating, np.zeros(2), np.zeros(2), (88, 1000)))
    after = sweep(rack, 0, span=0.025, points=2000)[0]
    width = np.count_nonzero(before > before.max() / 2)
    assert abs(after.argmax() - before.argmax()) / width == pytest.approx(0.5, abs=0.05)


def test_dead_and_stray_dots():
    assert sweep(emulator(grid(1, 2), dead=["P1"]), 0)[0].max() < 1e-3
    stray = emulator(grid(2, 2), stray=["P1"], dead=["P1", "P2"])
    assert len(stray.chip.dots) == 5 and stray.truth.shape == (4, 4)
    assert sweep(stray, 0, span=0.2)[0].max() == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("setting", [{"jumps": 50}, {"latching": 5}, {"bend": 2}, {"reach": 0.3}])
def test_each_fault_shows_in_a_map(setting):
    device = grid(2, 3)
    scan = Scan.around(device.operating, 0.06 * np.eye(6)[2], 0.06 * np.eye(6)[0], (100, 100))
    plain, faulty = (emulator(device, **some).render(scan) for some in ({}, setting))
    assert np.abs(faulty - plain).max() > 0.1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"dead": ["P9"]}, "dead names 'P9'"),
        ({"capacitances": "paper"}, "4 dots, not 6"),
        ({"capacitances": {"dots": [[1]], "gates": [[1]]}}, "capacitances.dots must be 6×6"),
    ],
)
def test_wrong_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        emulator(grid(2, 3), **settings)


def test_rays_give_what_the_rows_of_a_scan_do():
    scan = Scan(np.full(4, 0.1), *np.random.default_rng(0).uniform(0, 1e-3, (2, 4)), (20, 40))
    rows, order = Rays.of(scan), np.random.default_rng(1).permutation(20)
    shuffled = emulator(grid(2, 2)).render(Rays(rows.starts[order], rows.steps, 40))
    np.testing.assert_allclose(shuffled, emulator(grid(2, 2)).render(scan)[:, order], atol=0.01)


def test_the_lab_setting_turns_every_flaw_on_and_yields_to_a_key():
    settings = EmulatorSettings(lab=True, snr=5)
    assert settings.snr == 5 and settings.charge_noise == 0.1 and settings.kt == 0.002
    rack = Emulator(grid(2, 6), settings)
    assert len(rack.chip.dots) == 13 and 1.5 < rack.spacing.max() / rack.spacing.min() < 3.3


def lone_dot(**settings):
    apart = {"dots": np.eye(4).tolist(), "gates": np.eye(4).tolist()}
    return emulator(grid(2, 2), capacitances=apart, **settings)


@pytest.mark.parametrize(("shells", "least", "most"), [(0, 0, 0.01), (0.15, 0.05, 0.3)])
def test_shells_change_the_spacing_with_each_electron(shells, least, most):
    rack = lone_dot(shells=shells, sizes=2, lever_arms=1.5)
    peaks = find_peaks(sweep(rack, 0, span=0.2, points=8001)[0], prominence=0.5)[0]
    gaps = np.diff(peaks) * 0.2 / 8000 / rack.spacing[0]
    assert least <= np.ptp(gaps) <= most and gaps.mean() == pytest.approx(1, abs=shells + 0.01)


def test_charge_noise_moves_a_line_by_its_share_of_a_width():
    rack = lone_dot(charge_noise=0.1, call_time=100.0)
    lines = [sweep(rack, 0, span=0.025, points=4000)[0] for _ in range(100)]
    width = peak_widths(lines[0], [lines[0].argmax()])[0][0]
    assert np.std(np.argmax(lines, axis=1)) / width == pytest.approx(0.1, rel=0.25)


@pytest.mark.parametrize("readout", ["iq", "current"])
def test_a_sensor_has_peaks_that_an_electron_shifts(readout):
    device = sensed_grid(1, 2)
    rack, gate = emulator(device, sensor_readout=readout, kt=0.001), device.sensor_gates[0]
    along = np.linalg.inv(rack.truth).T

    def peak(electrons):
        at = device.operating + electrons * rack.spacing[0] * along[0]
        data = rack.render(Scan.around(at, 3 * rack.spacing[gate] * along[gate], 0 * at, (1, 3001)))
        assert data.imag.any() == (readout == "iq")
        return np.abs(data[0, 0] - np.median(data[0, 0].real) - 1j * np.median(data[0, 0].imag))

    before, after = (find_peaks(peak(n), prominence=0.5)[0] for n in (0, 1))
    assert np.diff(before) == pytest.approx(1000, abs=2)
    assert (after[0] - before[0]) % 1000 == pytest.approx(0.5 * 200, abs=45)


def test_a_staggered_array_has_a_barrier_between_each_two_neighbours():
    device = staggered()
    truth, barriers = emulator(device).truth, device.indices(device.barriers)
    assert (len(device.dots), len(barriers), len(device.sensors)) == (10, 12, 4)
    np.testing.assert_array_equal(truth[barriers], np.eye(26)[barriers])
    beside = truth[:10, barriers][device.distance[:10, barriers] == 1]
    assert len(beside) == 24 and beside.min() > 0.2 and beside.max() <= 0.75


def test_lines_are_whole_in_an_array_where_many_dots_are_near_a_transition():
    rack = emulator(grid(10, 10), seed=101)
    own, lopsided = np.linalg.inv(rack.truth)[:, 0], []
    for offset in np.random.default_rng(0).uniform(-0.01, 0.01, (8, 100)):
        scan = Scan.around(rack.device.operating + offset, 0.06 * own, 0 * own, (1, 1500))
        data = rack.render(scan)[0, 0]
        signal = np.abs(data - np.median(data.real) - 1j * np.median(data.imag))
        peaks, _ = find_peaks(signal, prominence=0.5)
        widths, _, left, right = peak_widths(signal, peaks)
        lopsided += list(np.abs(left + right - 2 * peaks) / widths)
    assert len(lopsided) >= 12 and np.median(lopsided) < 0.1
