"""From one gate-gate map to the two slopes in it, with error bars."""

from orthogate.extraction.pipeline import extract, extract_one_dot, warm_up
from orthogate.extraction.result import Fit, Refused, Segment

__all__ = ["Fit", "Refused", "Segment", "extract", "extract_one_dot", "warm_up"]
