"""The shipped models, and training others."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from second_simulator import any_honeycomb

from agent.cli.offline.training_maps import DEFAULT, example, examples
from hal.samples import Ranges, sample
from orthogate import Refused, extract
from orthogate.ensemble import BadModels, load_ensemble
from orthogate.ensemble.inference import CARD, FILES, SHIPPED
from orthogate.ensemble.training import scores


def test_the_shipped_models_are_small_and_only_onnx():
    assert sorted(path.name for path in SHIPPED.iterdir()) == sorted(FILES)
    assert sum(path.stat().st_size for path in SHIPPED.iterdir()) <= 15e6


def test_the_shipped_models_fit_the_histograms_of_todays_front_end():
    histograms, angles = examples(1, range(300), DEFAULT)  # they were trained on seed 0
    score = scores(load_ensemble().each(histograms).mean(axis=0), angles)
    assert score["r2"] > 0.978
    assert max(score["mean_error_degrees"]) < 0.5


def test_the_shipped_models_carry_over_to_another_simulator():
    histograms, angles = zip(*(example(any_honeycomb(seed)) for seed in range(100)), strict=True)
    found = load_ensemble().each(np.array(histograms)).mean(axis=0)
    assert scores(found, np.array(angles))["r2"] > 0.95


def test_a_folder_of_schema_1_answers_as_it_did_and_reads_todays_maps():
    """`orthogate train` of 38828a3 wrote it, with 8 neurons and 2 trees. It gave these angles."""
    folder = Path(__file__).parent / "fixtures" / "models-1"
    first, second = (np.exp(-(((np.linspace(0, 1, 500) - at) / 0.02) ** 2)) for at in (0.25, 0.72))
    found = load_ensemble(folder).each(np.array([first + 0.7 * second], dtype=np.float32))[:, 0]
    then = [[0.20022, 1.3108], [0.37464, 1.3162], [0.15261, 1.31008], [0.23065, 1.29518]]
    np.testing.assert_allclose(found, then, atol=1e-4)
    for seed in range(4):
        made = sample("dispersive", seed)
        for method, tolerance in (("ensemble", 0.08), ("default", 0.005)):
            fit = extract(made.x, made.y, made.signal, method=method, models=folder)
            np.testing.assert_allclose(fit.g, made.g, atol=tolerance)


def test_the_ensemble_method_gives_its_own_answer_with_the_spread_as_sigma():
    errors, pulls = [], []
    for seed in range(15):
        made = sample("dispersive", seed)
        learned, fitted = (
            extract(made.x, made.y, made.signal, method=method)
            for method in ("ensemble", "default")
        )
        assert not np.array_equal(learned.g, fitted.g)
        errors.append(np.abs(learned.g - made.g).max())
        pulls += [abs(learned.g - made.g)[at] / learned.sigma[at] for at in ((0, 1), (1, 0))]
    assert np.median(errors) < 0.01
    assert np.less(pulls, 2).mean() >= 0.9


def test_the_second_opinion_objects_to_slopes_that_it_does_not_see(monkeypatch):
    made = sample("dispersive", 0)
    fit = extract(made.x, made.y, made.signal)
    assert fit.second_opinion_agrees
    ensemble = load_ensemble()
    each = ensemble.each
    monkeypatch.setattr(ensemble, "each", lambda histograms: each(histograms) + np.radians(12))
    doubted = extract(made.x, made.y, made.signal)
    assert not doubted.second_opinion_agrees
    np.testing.assert_allclose(doubted.g, fit.g, atol=1e-3)  # a clear honeycomb outweighs it
    assert doubted.sigma[0, 1] > 0.01 > fit.sigma[0, 1]


@pytest.mark.parametrize("kind", ["dispersive", "charge_sensor", "virtual"])
def test_the_default_leaves_a_sound_segment_fit_as_it_is(kind):
    for seed in range(5):
        made = sample(kind, seed)
        plain = extract(made.x, made.y, made.signal, method="segments")
        assert (np.abs(extract(made.x, made.y, made.signal).g - plain.g) <= plain.sigma).all()


def test_the_ensemble_does_no_harm_among_stray_dots():
    ranges, wrong = Ranges(pixels=(100, 200), snr=(2.0, 10.0)), {"default": 0, "segments": 0}
    for seed in range(30):
        made = sample("stray", seed, ranges, stray=["P1", "P2"])
        for method in wrong:
            try:
                fit = extract(made.x, made.y, made.signal, method=method)
                wrong[method] += np.abs(fit.g - made.g).max() > 0.05
            except Refused:
                wrong[method] += 0.5
    assert wrong["default"] <= min(wrong["segments"], 3)


@pytest.mark.parametrize(
    ("name", "content", "named"),
    [(CARD, '{"schema": 99}', "schema is 99"), ("bagging.onnx", "torn", "orthogate train")],
)
def test_a_damaged_folder_of_models(tmp_path, name, content, named):
    folder = shutil.copytree(SHIPPED, tmp_path / "models")
    (folder / name).write_text(content)
    with pytest.raises(BadModels, match=named):
        load_ensemble(folder)


def test_a_lab_trains_on_its_own_ranges_and_uses_the_result(command, saved, tmp_path):
    ranges = "mutual: [0.2, 0.4]\npixels: [80, 80]\nvirtual: 0\nflawed: 0\nbackgrounds: 0\n"
    (tmp_path / "lab.yaml").write_text(ranges)
    result = command("train", "--maps", 120, "--seed", 3, "--ranges", "lab.yaml", "-o", "own")
    assert result.exit_code == 0
    card = json.loads((tmp_path / "own" / CARD).read_text())
    assert card["ranges"]["mutual"] == [0.2, 0.4]
    assert card["maps"] == {"training": 92, "validation": 16, "held_out": 12}
    assert card["onnx_difference"] < 1e-5
    assert card["held_out"]["extra_trees"]["r2"] > 0.5
    assert sorted(path.name for path in (tmp_path / "own").iterdir()) == sorted(FILES)

    name = saved("a.npz", sample("dispersive", 0))
    own, shipped = (
        command("extract", name, "--json", "--method", "ensemble", *models).objects[0]["g"]
        for models in (["--models", "own"], [])
    )
    assert 0 < np.abs(np.subtract(own, shipped)).max() < 0.15

    again = command("train", "--maps", 120, "-o", "own")
    assert again.exit_code == 2
    assert "--force" in again.stderr
    assert json.loads((tmp_path / "own" / CARD).read_text()) == card


def test_training_maps_depend_on_their_seed_and_number_alone():
    together, alone = examples(5, range(3), DEFAULT), examples(5, range(2, 3), DEFAULT)
    np.testing.assert_array_equal(together[0][2], alone[0][0])
    assert not np.array_equal(examples(6, range(2, 3), DEFAULT)[1], alone[1])


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("mutal: [0.1, 0.2]", "mutal is not a known key"),
        ("mutual: 0.3", "Write it like `mutual: [0.1, 0.55]`"),
        ("mutual: [0.5, 0.1]", "the lower end first"),
        ("kt: [1e-9, 1]", "kt must lie from"),
        ("mutual: [0.1", "not valid YAML"),
    ],
)
def test_wrong_ranges_are_named_before_any_work(command, tmp_path, text, named):
    (tmp_path / "lab.yaml").write_text(text)
    result = command("train", "--ranges", "lab.yaml")
    assert result.exit_code == 2
    assert named in result.stderr
    assert not (tmp_path / "models").exists()
