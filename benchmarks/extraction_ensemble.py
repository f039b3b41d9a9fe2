"""Score a folder of models on its held-out maps, emulated and reduced again by today's code."""

import argparse
import json
import sys
from pathlib import Path

import numpy as np

from agent.cli.offline.training_maps import examples
from hal.samples import Ranges
from orthogate.ensemble import load_ensemble
from orthogate.ensemble.inference import CARD, NAMES, SHIPPED
from orthogate.ensemble.training import scores

PAPER = (0.978, 0.9736, 0.9929)  # R², and the accuracy of each angle


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=Path, nargs="?", default=SHIPPED)
    folder = parser.parse_args().models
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
    return int(not np.greater([score["r2"], *score["accuracy"]], PAPER).all())


if __name__ == "__main__":
    sys.exit(main())
