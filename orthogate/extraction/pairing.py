"""Decide which two families are the two dots, or refuse."""

from itertools import combinations

import numpy as np

from orthogate.extraction.families import Family
from orthogate.extraction.result import Refused

BACKWARD = np.radians(25)  # how far a dot's lines may lean the wrong way, in virtual gates
DISTINCT = np.radians(14)  # the least angle between two dots' lines


def choose(families: list[Family]) -> tuple[Family, Family]:
    falling = [f for f in families if -BACKWARD < f.angle < np.pi / 2 + BACKWARD]
    falling.sort(key=lambda f: f.angle)
    if not falling:
        raise Refused("no_lines")
    pairs = [(a, b) for a, b in combinations(falling, 2) if b.angle - a.angle > DISTINCT]
    if not pairs:
        raise Refused("one_family")
    return max(pairs, key=lambda pair: pair[0].length * pair[1].length)
