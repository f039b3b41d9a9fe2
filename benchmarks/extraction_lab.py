"""Refusals and errors on simulations of the hard maps that labs measure, and on small maps."""

import argparse
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scoring import OFF_DIAGONAL, lab_maps, second_simulator

from hal.samples import Ranges, Sample, sample
from orthogate import Fit, Refused, extract, extract_one_dot
from orthogate.extraction.pipeline import first_slopes

FLAWED = Ranges(pixels=(70, 130), charge_sensor=0.5, flawed=1.0)
THIN = Ranges(pixels=(70, 130), cells=(3, 6), snr=(3, 10), kt=(0.003, 0.012))


def rough(make: Callable[[int], Sample]) -> Callable[[int], Sample]:
    return lambda seed: lab_maps.roughened(make(seed), seed)


def small(seed: int) -> Sample:
    rng = np.random.default_rng([seed, 5])
    return second_simulator.honeycomb(
        seed,
        ("ridges", "two_phases", "steps", "peak")[seed % 4],
        shape=tuple(rng.integers(70, 131, 2)),
        cells=rng.uniform(2, 6),
        width=rng.uniform(0.008, 0.035),
        snr=rng.uniform(3, 15),
        interdot=rng.choice([0, 0.5, 1]),
        mutual=rng.uniform(0.04, 0.4),
    )


def lagging(seed: int) -> Sample:
    """One dot with a charge jump, in rows that lag by 2 to 5 pixels."""
    made = second_simulator.honeycomb(seed, "steps", shape=(80, 80), snr=30, second=0, jump=0.15)
    return replace(made, signal=lab_maps.lagging(made.signal, 2 + seed % 4))


def striped(seed: int) -> Sample:
    made = second_simulator.honeycomb(seed, "steps", cells=2 + seed % 3, virtual=0.08, snr=50)
    return second_simulator.spoilt(made, "stripes", seed)


KINDS: dict[str, tuple[Callable[[int], Sample], Callable[..., Fit]]] = {
    "small, flawed chips": (lambda seed: sample("coarse", seed, FLAWED), extract),
    "small, thin lines": (lambda seed: sample("coarse", seed, THIN), extract),
    "small, second simulator": (small, extract),
    "small kicks": (lab_maps.small_kicks, extract),
    "small kicks, rough": (rough(lab_maps.small_kicks), extract),
    "fading line": (lab_maps.fading, extract),
    "fading line, rough": (rough(lab_maps.fading), extract),
    "sawtooth": (lab_maps.sawtooth, extract),
    "honeycomb under pick-up": (lab_maps.honeycomb_under_hum, extract),
    "merging dots": (lab_maps.merging, extract),
    "one dot under pick-up": (lab_maps.one_dot_under_hum, extract_one_dot),
    "one curved dot": (lambda seed: lab_maps.curved(seed)[0], extract_one_dot),
    "one curved dot, read as two": (lambda seed: lab_maps.curved(seed)[0], extract),
    "one dot under pick-up, read as two": (lab_maps.one_dot_under_hum, extract),
    "one dot in coarse rows, read as two": (lab_maps.coarse_rows, extract),
    "one dot in lagging rows, read as two": (lagging, extract),
    "sawtooth without dot 2's lines": (lambda seed: lab_maps.sawtooth(seed, second=0), extract),
    "striped, in virtual gates": (striped, extract),
    "one cell": (lambda seed: lab_maps.one_cell(seed, snr=4), first_slopes),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--maps", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0, help="of the first map")
    given = parser.parse_args()
    print("| maps | refused | with a note | median error | 95th percentile | within 2σ |")
    print("|---" * 6 + "|")
    for name, (make, read) in KINDS.items():
        errors, covered, noted = [], [], 0
        for seed in range(given.seed, given.seed + given.maps):
            made = make(seed)
            with suppress(Refused):
                fit = read(made.x, made.y, made.signal)
                error, sigma = np.abs(fit.g - made.g)[OFF_DIAGONAL], fit.sigma[OFF_DIAGONAL]
                errors.append(error.max())
                covered += list((error <= 2 * sigma)[sigma > 0])
                noted += bool(fit.notes)
        median, high = np.quantile(errors or [np.nan], [0.5, 0.95])
        print(
            f"| {name} | {1 - len(errors) / given.maps:.1%} | {noted / given.maps:.0%} "
            f"| {median:.4f} | {high:.3f} | {np.mean(covered or [np.nan]):.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
