"""Whole numbers of pixels that do not hang on the last bit of a float.

Sizes are often ratios that are whole on paper. Another processor's rounding must not tip them, or
a replay there would ask for other scans than the record holds.
"""

from math import ceil, floor

SLACK = 1e-6


def up(value: float) -> int:
    return ceil(value - SLACK)


def down(value: float) -> int:
    return floor(value + SLACK)


def nearest(value: float) -> int:
    return down(value + 0.5)
