"""A mask of the pixels that the families found so far account for."""

from orthogate.arrays import Floats, Mask
from orthogate.extraction.kernels.compiling import kernel
from orthogate.extraction.tracing.segments import CENTRE, FIRST, LAST, SLOPE


@kernel
def claim(claimed: Mask, turned: bool, segments: Floats, radius: float) -> None:
    """Mark the pixels within `radius` of the segments, along their view's rows."""
    columns = claimed.shape[0 if turned else 1]
    for k in range(len(segments)):
        for t in range(int(segments[k, FIRST]), int(segments[k, LAST]) + 1):
            u = segments[k, CENTRE] + segments[k, SLOPE] * t
            for v in range(max(0, int(u - radius + 1)), min(columns, int(u + radius + 1))):
                claimed[(v, t) if turned else (t, v)] = True


@kernel
def share_claimed(claimed: Mask, turned: bool, segments: Floats) -> float:
    """The share of the segments' length that lies on claimed pixels."""
    columns = claimed.shape[0 if turned else 1]
    on = rows = 0
    for k in range(len(segments)):
        for t in range(int(segments[k, FIRST]), int(segments[k, LAST]) + 1):
            u = min(max(int(segments[k, CENTRE] + segments[k, SLOPE] * t + 0.5), 0), columns - 1)
            on += claimed[(u, t) if turned else (t, u)]
            rows += 1
    return on / rows
