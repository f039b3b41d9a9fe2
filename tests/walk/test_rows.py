"""From strips to lines, from lines to rows, and from rows to the rest of G."""

import numpy as np
import pytest

from hal.emulator import Emulator, EmulatorSettings
from hal.emulator.layouts import grid
from orthogate.capacitance import PAPER, residual_crosstalk
from orthogate.inference import infer
from orthogate.solver import Line, information, solve_row
from orthogate.strips.peaks import features, is_sharp, ridges
from orthogate.strips.shapes import profile
from orthogate.strips.tracing import Expected, trace
from policies.evidence import Evidence
from policies.ledger import Ledger
from policies.route import route

LOOSE = np.zeros(4), np.ones(4)


def test_a_held_sensors_slope_gives_the_true_entry():
    """Dot 2 against gate 3 with dot 1 held: the paper's closed form gives 0.062 here."""
    g = PAPER.g
    rise = -9.4215
    held = np.array([-(g[0, 1] + rise * g[0, 2]), 1, rise, 0])
    lines = [Line(np.array([1, -g[1, 0], 0, 0]), 1e-5), Line(held, 1e-5)]
    assert solve_row(1, information(lines, 4), *LOOSE).value[2] == pytest.approx(0.1308, abs=1e-4)


def test_the_solvers_error_bars_match_its_scatter():
    rng, row = np.random.default_rng(0), PAPER.g[0]
    scores = []
    for _ in range(300):
        directions = rng.normal(size=(9, 4))
        directions[:, 0] = rng.normal(0, 0.002, 9) - directions[:, 1:] @ row[1:]
        solved = solve_row(0, information([Line(d, 0.002) for d in directions], 4), *LOOSE)
        scores += list((solved.value - row)[1:] / solved.sigma[1:])
    assert np.std(scores) == pytest.approx(1, abs=0.08)


def test_a_line_counts_only_once_another_agrees():
    evidence = Evidence(0, *LOOSE)
    verdicts = [
        evidence.offer(1, Line(np.array([-entry, 1, 0, 0]), 0.002))
        for entry in (0.7, 0.3, 0.301, 0.5, 0.299, 0.35, 0.351)
    ]
    assert verdicts == ["new", "new", "agrees", "doubted", "agrees", "doubted", "moved"]
    assert evidence.row.value[1] == pytest.approx(0.3505, abs=1e-4)


def test_only_several_kicks_rescale_the_model_and_none_hides_a_merger():
    device = grid(2, 6)
    ledger = Ledger(device, route(device))
    kick, share = ledger.kick(0, 2, 0)[0], ledger.hidden_share(4, 0)
    for seen in (kick / 50, np.inf, np.inf):
        ledger.felt(0, 2, 0, seen)
        assert ledger.kick(0, 2, 0)[0] == kick
    for _ in range(4):
        ledger.felt(0, 2, 0, kick / 5)
    assert ledger.kick(0, 2, 0)[0] == pytest.approx(kick / 5)
    ledger.reconsider()
    assert ledger.hidden_share(4, 0) == share


@pytest.mark.parametrize("shape", [(2, 6), (4, 4)])
def test_inference_removes_most_of_what_neighbours_alone_leave(shape):
    device = grid(*shape)
    truth, near = Emulator(device, EmulatorSettings(seed=1)).truth, device.distance <= 1
    inferred = infer(device.sites, truth * near, near).g
    assert residual_crosstalk(truth, inferred) < residual_crosstalk(truth, truth * near) / 3


@pytest.mark.parametrize("shape", ["ridge", "step"])
@pytest.mark.parametrize("kick", [1.5, 12.0])
def test_a_strips_slope_is_that_of_its_pieces_and_not_of_their_chain(shape, kick):
    rng = np.random.default_rng(3)
    rows, columns = np.indices((40, 90))
    line = 30 + 0.1 * rows + kick * (rows > 5) + kick * (rows > 33)
    expected = Expected(shape, 6.0, 2.0, 1.0, 20.0, 32 + kick, (-1, 1), 28.0, 1.0, (kick, kick / 2))
    image = profile(shape, (columns - line) / 6)
    found = [trace(image + rng.normal(0, 0.1, image.shape), expected) for _ in range(40)]
    assert np.mean([one.slope for one in found]) == pytest.approx(0.1, abs=0.006)
    assert np.mean([abs(one.slope - 0.1) < 2 * one.sigma for one in found]) >= 0.85
    assert trace(rng.normal(0, 0.1, image.shape), expected) is None


def test_ridges_of_unknown_width_and_phase_are_measured():
    noise = np.random.default_rng(0).normal(0, 0.05, (2, 1000))
    ground = 3 + noise[0] + 1j * noise[1]
    (found,) = ridges(ground + np.exp(2j) * profile("ridge", (np.arange(1000) - 400.3) / 14), 80)
    assert (found.position, found.width) == pytest.approx((400.3, 14), abs=0.7)
    assert found.height == pytest.approx(np.exp(2j), abs=0.06)
    assert ridges(ground, 80) == []


@pytest.mark.parametrize(("width", "sharp"), [(0.1, True), (10, True), (30, False)])
def test_a_stray_dots_broad_step_is_told_apart(width, sharp):
    signal = profile("step", (np.arange(300) - 150) / width)
    signal += np.random.default_rng(0).normal(0, 0.03, 300)
    step = max(features(signal, "step", 10, 0.03), key=lambda one: one.significance)
    assert is_sharp(signal, step) == sharp
