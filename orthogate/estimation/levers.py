"""Lever arms, from the widths of the dots' lines and from the kicks that they give each other.

A thermal line is kT/α wide, so one temperature or one lever arm fixes the rest. Latching or noise
can only widen a line. Two dots' kicks are one energy, so in volts they are in the inverse ratio of
the lever arms, and that checks the widths.
"""

from typing import NamedTuple

import numpy as np
from scipy.constants import physical_constants
from scipy.sparse.csgraph import connected_components

from orthogate.arrays import Floats

BOLTZMANN = physical_constants["Boltzmann constant in eV/K"][0]
# Shares of a value: what a sensor's curve leaves in a width, and the error of a ratio of kicks.
WIDTH_FLOOR, KICK_ERROR = 0.02, 0.03
BROADENED = 0.15  # a line that is wider than the kicks allow by this share does not count
AT_ODDS = 0.25  # likewise for a given temperature and a given lever arm to contradict each other


class Levers(NamedTuple):
    arms: Floats  # eV/V for each gate; NaN where unknown
    error: float  # their typical error bar, as a share
    kt: float  # eV
    broadened: list[int]  # dots whose lines are wider than the temperature makes them


def lever_arms(
    names: list[str],
    widths: dict[int, tuple[float, float]],
    ratios: list[tuple[int, int, float]],
    kelvin: float | None,
    given: dict[int, float],
) -> Levers:
    """`widths` are kT/α ± its error bar, by dot, and `ratios` are (k, j, α_k/α_j).

    Raises ValueError if they do not suffice, or if what is given contradicts them.
    """
    size, broadened = len(names), list[int]()
    rows = [(np.eye(size)[k] - np.eye(size)[j]) / KICK_ERROR for k, j, _ in ratios]
    values = [np.log(ratio) / KICK_ERROR for _, _, ratio in ratios]
    group = connected_components(np.abs(np.transpose(rows) @ rows) if rows else np.eye(size))[1]
    while True:  # for ln(α/kT)
        kept = [dot for dot in widths if dot not in broadened]
        if not kept:
            raise ValueError("no dot's line gave a width.")
        errors = np.array([np.hypot(widths[k][1] / widths[k][0], WIDTH_FLOOR) for k in kept])
        seen = -np.log([widths[dot][0] for dot in kept])
        design = np.vstack([*rows, np.eye(size)[kept] / errors[:, None]])
        fitted = np.linalg.lstsq(design, np.append(values, seen / errors), rcond=None)[0]
        left = seen - fitted[kept]
        wider = [
            left[group[kept] == group[dot]].max() - one for dot, one in zip(kept, left, strict=True)
        ]
        if max(wider) < BROADENED:
            break
        broadened.append(kept[int(np.argmax(wider))])
    ratio = np.where(np.isin(group, group[kept]), np.exp(fitted), np.nan)
    error = float(np.hypot(np.median(errors), left.std())) + BROADENED / 3 * bool(broadened)
    implied = {k: arm / ratio[k] for k, arm in given.items() if np.isfinite(ratio[k])}
    if not (kelvin or implied):
        raise ValueError("the plunger with a lever_arm has no measured width.")
    kt = BOLTZMANN * kelvin if kelvin else float(np.exp(np.log(list(implied.values())).mean()))
    for dot, own in implied.items():
        if abs(np.log(own / kt)) > AT_ODDS + 2 * error:
            other = "electron_temperature is" if kelvin else "the other lever arms give"
            raise ValueError(
                f"the lever_arm of {names[dot]} and the width of its line give "
                f"{own / BOLTZMANN:.3g} K, but {other} {kt / BOLTZMANN:.3g} K. Correct one of "
                "them, or remove it."
            )
    return Levers(ratio * kt, error, kt, broadened)
