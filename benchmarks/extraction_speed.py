"""CPU time of the extractor on one thread, as ratios to OpenCV and scikit-image in the same run.

Needs the `bench` extra.
"""

import argparse
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from scoring import cluttered, labelled, second_simulator
from skimage.feature import canny
from skimage.transform import hough_line, hough_line_peaks
from threadpoolctl import threadpool_limits

import orthogate
from hal.samples import KINDS, Ranges, Sample, sample
from orthogate.extraction.directions.hough import THETAS, theta_histogram, transform

ANGLES = np.linspace(0, np.pi / 2, len(THETAS))
STEP = np.pi / 2 / len(THETAS)
POINTS = 2400  # about what thresholding leaves of a 300×300 map
SMOOTHING = 2.0  # pixels, for both edge detectors
REPEATS = 5
ARRAY = Ranges(pixels=(100, 300), charge_sensor=0.3)
WIDE = Ranges(cells=(3.0, 5.0))
# Complex maps of 300×300 with three to five lines a family.
MANY_LINES: dict[str, Callable[[int], Sample]] = {
    "3-5 lines": lambda seed: sample("dispersive", seed, WIDE),
    "3-5 lines, flawed": lambda seed: sample("dispersive", seed, replace(WIDE, flawed=1.0)),
    "3-5 lines, two phases": lambda seed: second_simulator.honeycomb(
        seed, "two_phases", shape=(300, 300), cells=3 + seed % 21 / 10
    ),
}


def picture(made: Sample) -> np.ndarray:
    """The others take one real image, so they are given the best mix of I and Q for free."""
    centred = made.signal - made.signal.mean()
    real = (centred * np.exp(-0.5j * np.angle((centred**2).sum()))).real
    return (real - real.min()) / np.ptp(real)


def with_scikit_image(image: np.ndarray) -> object:
    return hough_line_peaks(*hough_line(canny(image, SMOOTHING), ANGLES))


def with_opencv(image: np.ndarray) -> object:
    return opencv_hough(cv2.Canny(cv2.GaussianBlur(image, (0, 0), SMOOTHING), 25, 50))


def opencv_hough(edges: np.ndarray) -> object:
    return cv2.HoughLines(edges, 1, STEP, 60, min_theta=0, max_theta=np.pi / 2)


def ours(made: Sample, method: str = "default") -> object:
    try:
        return orthogate.extract(made.x, made.y, made.signal, method=method)
    except orthogate.Refused as refusal:
        return refusal


def contestants(kind: str, seed: int) -> dict[str, Callable[[], object]]:
    made = sample(kind, seed)
    large = sample(kind, seed, replace(KINDS[kind], pixels=(1000, 1000)))
    image = picture(made)
    strength = np.hypot(*np.gradient(cv2.GaussianBlur(image, (0, 0), SMOOTHING)))
    marked = strength >= np.sort(strength, axis=None)[-POINTS]
    points = np.array(np.nonzero(marked)[::-1], dtype=np.float32)
    return {
        "Hough kernel": partial(transform, points),
        "θ histogram": partial(theta_histogram, points, image.shape),
        "OpenCV HoughLines": partial(opencv_hough, marked.astype(np.uint8)),
        "extract": partial(ours, made),
        "extract, segments only": partial(ours, made, "segments"),
        "scikit-image": partial(with_scikit_image, image),
        "OpenCV": partial(with_opencv, (255 * image).astype(np.uint8)),
        "extract, 1000×1000": partial(ours, large),
    }


def cpu_time(call: Callable[[], object]) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


def three_ways(made: Sample) -> np.ndarray:
    """Milliseconds of `extract`, scikit-image and OpenCV."""
    image = picture(made)
    calls = (
        partial(ours, made),
        partial(with_scikit_image, image),
        partial(with_opencv, (255 * image).astype(np.uint8)),
    )
    return 1e3 * np.median([[cpu_time(call) for call in calls] for _ in range(3)], axis=0)


def first_sight(made: Sample) -> tuple[float, float]:
    """Seconds of `extract` and OpenCV on a new map. Repeats run faster, from the CPU's caches."""
    image = (255 * picture(made)).astype(np.uint8)
    return cpu_time(partial(ours, made)), cpu_time(partial(with_opencv, image))


def hard_map(seed: int) -> Sample:
    """In turn a cluttered map, and one of two dots in an array of four."""
    return cluttered(seed) if seed % 2 else sample("array", seed, ARRAY, dots=4)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--maps", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0, help="of the first map")
    parser.add_argument("--kind", choices=list(KINDS), default="dispersive")
    parser.add_argument("--hard", type=int, default=300, help="cluttered and array maps")
    parser.add_argument("--labelled", type=Path, help="a folder from make_qarray_maps.py")
    given = parser.parse_args()
    cv2.setNumThreads(1)
    each = []
    with threadpool_limits(1):
        for seed in range(given.seed, given.seed + given.maps):
            calls = contestants(given.kind, seed)
            rounds = [[cpu_time(call) for call in calls.values()] for _ in range(1 + REPEATS)]
            each.append(np.median(rounds[1:], axis=0))
        seeds = range(given.seed, given.seed + given.maps)
        many = {
            name: np.mean([three_ways(make(seed)) for seed in seeds], axis=0)
            for name, make in MANY_LINES.items()
        }
        seeds = range(given.seed, given.seed + given.hard)
        hard = np.quantile([three_ways(hard_map(seed)) for seed in seeds], 0.95, axis=0)
        once = np.mean([first_sight(sample(given.kind, seed)) for seed in seeds], axis=0)
        others = (
            [three_ways(made) for _, made in labelled(given.labelled)] if given.labelled else []
        )
    ms = dict(zip(calls, 1e3 * np.mean(each, axis=0), strict=True))
    for name, value in ms.items():
        print(f"{name:24} {value:6.2f} ms")
    print(f"hard maps, 95th percentile: {hard[0]:.1f} ms, and scikit-image {hard[1]:.1f} ms")
    per_pixel = ms["extract, 1000×1000"] / ms["extract"] * (300 / 1000) ** 2
    ratios = [
        ("Hough kernel / OpenCV HoughLines", ms["Hough kernel"] / ms["OpenCV HoughLines"], 1 / 3),
        ("θ histogram / OpenCV HoughLines", ms["θ histogram"] / ms["OpenCV HoughLines"], np.inf),
        ("extract / scikit-image", ms["extract"] / ms["scikit-image"], 0.5),
        (
            "extract / OpenCV",
            ms["extract"] / ms["OpenCV"],
            1.0 if given.kind == "dispersive" else np.inf,
        ),
        ("each map once: extract / OpenCV", once[0] / once[1], np.inf),
        ("hard maps: extract / scikit-image", hard[0] / hard[1], 1.0),
        ("time per pixel, 1000×1000 / 300×300", per_pixel, 1.5),
    ]
    for name, (own, scikit, opencv) in many.items():
        print(f"{name}: {own:.1f} ms, OpenCV {opencv:.1f} ms, scikit-image {scikit:.1f} ms")
        ratios += [(f"{name} / OpenCV", own / opencv, 1.0)]
    if others:
        own, scikit, opencv = np.mean(others, axis=0)
        ratios += [("folder: extract / scikit-image", own / scikit, np.inf)]
        ratios += [("folder: extract / OpenCV", own / opencv, np.inf)]
    for name, ratio, most in ratios:
        target = f"(at most {most:.2f}: {'met' if ratio <= most else 'MISSED'})"
        print(f"{name:36} {ratio:5.2f} {target if np.isfinite(most) else ''}")
    return int(any(ratio > most for _, ratio, most in ratios))


if __name__ == "__main__":
    sys.exit(main())
