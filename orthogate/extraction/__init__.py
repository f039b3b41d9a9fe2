"""From one gate-gate map to the two slopes in it, with error bars."""

from orthogate.extraction.pipeline import extract, warm_up
from orthogate.extraction.result import Fit, Refused, Segment

__all__ = ["Fit", "Refused", "Segment", "extract", "warm_up"]
