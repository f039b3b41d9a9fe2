"""Score a folder of models on its held-out maps, and on simulators that it was not trained on."""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
from scoring import labelled, second_simulator

from agent.cli.offline.training_maps import example, examples
from hal.samples import Ranges
from orthogate.ensemble import load_ensemble
from orthogate.ensemble.inference import CARD, NAMES, SHIPPED
from orthogate.ensemble.training import scores

PAPER = (0.978, 0.9736, 0.9929)  # R², and the accuracy of each angle
ELSEWHERE = 0.95  # R² on other simulators


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=Path, nargs="?", default=SHIPPED)
    parser.add_argument("--labelled", type=Path, help="a folder from make_qarray_maps.py")
    parser.add_argument("--seed", type=int, default=0, help="of the second simulator's first map")
    given = parser.parse_args()
    folder = given.models
    card = json.loads((folder / CARD).read_text(encoding="utf-8"))
    total = sum(card["maps"].values())
    held_out = range(total - card["maps"]["held_out"], total)
    histograms, angles = examples(card["seed"], held_out, Ranges(**card["ranges"]))
    each = load_ensemble(folder).each(histograms)
    print(f"| {len(held_out)} maps | R² | accuracy, θ1 | accuracy, θ2 | mean error, θ1 | θ2 |")
    print("|---" * 6 + "|")
    for name, found in (*zip(NAMES, each, strict=True), ("ensemble", each.mean(axis=0))):
        score = scores(found, angles)
        cells = [f"{score['r2']:.4f}", *(f"{share:.2%}" for share in score["accuracy"])]
        cells += [f"{error:.2f}°" for error in score["mean_error_degrees"]]
        print(f"| {name} | {' | '.join(cells)} |")
    print(f"\nONNX against scikit-learn, when trained: {card['onnx_difference']:.1e} rad")
    met = np.greater([score["r2"], *score["accuracy"]], PAPER).all()

    seeds = range(given.seed, given.seed + 500)
    others = {"second simulator": map(second_simulator.any_honeycomb, seeds)}
    if given.labelled:
        others[given.labelled.name] = (made for _, made in labelled(given.labelled))
    print("\n| maps | R² | mean error, θ1 | θ2 | bias, θ1 | θ2 |\n" + "|---" * 6 + "|")
    for name, maps in others.items():
        histograms, angles = map(np.array, zip(*map(example, maps), strict=True))
        found = load_ensemble(folder).each(histograms).mean(axis=0)
        score, bias = scores(found, angles), np.degrees(found - angles).mean(axis=0)
        cells = [f"{value:.2f}°" for value in (*score["mean_error_degrees"], *bias)]
        print(f"| {name} ({len(angles)}) | {score['r2']:.3f} | {' | '.join(cells)} |")
        met &= score["r2"] >= ELSEWHERE
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
