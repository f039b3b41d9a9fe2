"""From one gate-gate map to the two slopes in it, with error bars."""

from orthogate.extraction.pipeline import extract, extract_one_dot
from orthogate.extraction.result import Fit, Refused, Segment
from orthogate.extraction.warming import warm_up

__all__ = ["Fit", "Refused", "Segment", "extract", "extract_one_dot", "warm_up"]
