"""One strip: across a dot's line along its own virtual gate, and up along another's.

Within one charge state the line is straight, and its slope is the crosstalk that is left.
"""

from dataclasses import dataclass, field
from functools import partial
from math import hypot, inf

from orthogate.arrays import Floats
from orthogate.solver import Line
from orthogate.strips.counting import SLACK
from orthogate.strips.shapes import Shape
from orthogate.strips.tracing import Expected, trace
from policies.hold import Hold
from policies.lanes import Picture, Shot, Work
from policies.steps import Fitted
from policies.survey import Patch, Peak

# In line spacings:
HEIGHT = 0.6  # up and down from the working point, to take in a whole charge state
WIDE, NARROW = 0.28, 0.025  # to each side, besides the filter: for an unknown slope, a known one
SHORT = 0.8  # a lone piece this short was ended by a kick too large to see across
NARROW_REACH = 1.6  # widths; a shorter filter will do where the line is known to lie
# In widths. A smaller kick cannot be trusted to end a piece, and a larger one cannot hide in one.
FAINT_KICK, PLAIN_KICK = 0.45, 1.0
# Strips lean on purpose, so that a sharp edge crosses many columns and is not rounded to one.
LEAN = 0.015
# A dot's own lines give entries in this range. The line between two dots gives about −1, and
# another dot's line 2 or more.
PLAUSIBLE = (-0.25, 0.8)
STEEPEST = 0.55  # the most by which a strip's line may lean
LEAST_SIGMA = 0.0006  # drift and the rounded ends of a piece, on emulated devices
HOLD_SIGMA = 0.0005  # a held sensor passes on a quarter of the error in its own row
STEADY = 0.25  # a step whose height changes by a larger share was seen from a sensor that has moved
# From three sites away a kick is easily lost in the noise, and tilts a line by this share of it.
FAR_KICK = {"ridge": 0.2, "step": 0.5}


@dataclass
class Edge:
    """The transition that is followed, and how it is seen."""

    point: Floats  # on it
    shape: Shape
    height: float
    peak: Peak  # the dot's own line, or its sensor's
    resonator: int
    hold: Hold | None = None
    pixels: int = 0  # spent on it
    extents: dict[int, float] = field(default_factory=dict)  # half a straight piece, by gate


@dataclass(frozen=True)
class Effort:
    narrow: bool  # the slope is known, and the working point is on the line
    sigma: float  # the error bar to aim for
    most_pixels: int
    downward: bool


def strip(patch: Patch, edge: Edge, gate: int, effort: Effort) -> Work[Line | None]:
    """Take a strip, and move the working point to the middle of its straight piece."""
    survey, dot = patch.survey, patch.dot
    names, spacing, width = survey.device.names, survey.spacing, edge.peak.width
    patch.check_budget()
    virtual = patch.virtual()
    if edge.hold and not (yield from edge.hold.keep(edge.point, virtual)):
        return None
    sign = -1 if effort.downward else 1
    across, up = virtual[dot], sign * (virtual[gate] + LEAN * virtual[dot])
    reach, height = patch.reach(width), HEIGHT * spacing
    kick, spread = survey.ledger.kick(dot, gate, patch.depth)
    extent = edge.extents.pop(gate, height)
    if effort.narrow:
        reach, height = min(reach, NARROW_REACH), min(height, extent)
    centred = height < HEIGHT * spacing
    if effort.narrow and kick * spacing > PLAIN_KICK * width:
        height = min(height, (0.55 - min(kick, 0.3) / 2) * spacing)
    half = (reach + 0.4) * width + (NARROW if effort.narrow else WIDE) * spacing
    first, last = patch.span(edge.point, up, -height, height, across * half)
    rows, repeats, columns = survey.sizes.strip(
        edge.shape,
        snr=edge.height / edge.peak.noise,
        widths=2 * half / width,
        precision=effort.sigma * (last - first) / width,
        most_pixels=effort.most_pixels,
    )
    centre = edge.point + up * ((first + last) / 2)
    shape = rows * repeats, columns
    picture: Picture = yield Shot(
        centre, 2 * half * across, (last - first) * up, shape, halves=repeats > 1
    )

    scan = picture.scan
    edge.pixels += shape[0] * shape[1]
    repeats = scan.shape[0] // rows
    image = edge.peak.along(picture.data[edge.resonator, : rows * repeats], repeats)
    dx, dy = patch.pitch(scan.fast, across), repeats * patch.pitch(scan.slow, up)
    # A line that leans by s volts for each volt up lowers the entry by s.
    row = survey.ledger.evidence[dot, patch.depth].row
    leans = sorted(sign * min(STEEPEST, max(-STEEPEST, row.value[gate] - g)) for g in PLAUSIBLE)
    # The slack keeps the row and the period from tying with the ends of a piece.
    expected = Expected(
        shape=edge.shape,
        width=width / dx,
        reach=reach,
        height=edge.height,
        row=(rows - 1) * -first / (last - first) + SLACK / 10,
        column=(scan.shape[1] - 1) / 2,
        slopes=(leans[0] * dy / dx, leans[1] * dy / dx),
        period=spacing / dy + SLACK,
        rounding=width / dy,
        kick=(sign * kick * spacing / dx, spread * spacing / dx),
        centred=centred,
    )
    found = trace(image, expected)
    if edge.hold:
        edge.hold.in_doubt = not (
            found
            and abs(found.row - expected.row) <= found.length / 2
            and abs(found.height / edge.height - 1) < STEADY
        )
    title = f"{names[dot]} against {names[gate]}"
    title += f", {names[edge.hold.sensor]} held" if edge.hold else ""
    fitted = partial(
        Fitted,
        picture.index,
        survey.stage,
        "strip",
        edge.resonator,
        title,
        (names[dot], names[gate]),
    )
    if found is None:
        yield fitted(refusal=f"No straight piece of {names[dot]}'s line shows.")
        return None

    def taken(row: float) -> float:
        return (row + 0.5) * repeats - 0.5

    edge.point[:] = patch.located(picture, taken(found.row), found.column)
    edge.height = (edge.height + found.height) / 2
    if edge.shape == "ridge" and found.jump and sign * found.jump > 0:
        survey.ledger.felt(dot, gate, patch.depth, sign * found.jump * dx / spacing)
    elif edge.shape == "ridge" and not effort.narrow and found.length < SHORT * expected.period:
        survey.ledger.felt(dot, gate, patch.depth, inf)
    long = found.length > 0.75 * HEIGHT * expected.period
    if long and not found.open_ended and kick * spacing > FAINT_KICK * width:
        edge.extents[gate] = (found.length / 2 + 2) * dy
    unseen = FAR_KICK[edge.shape] * kick if patch.distance[gate] > 2 else 0.0
    sigma = hypot(found.sigma * dx / dy, LEAST_SIGMA, HOLD_SIGMA * bool(edge.hold), unseen)
    line = Line(sign * (repeats * scan.slow + found.slope * scan.fast) / dy, sigma)
    segments = [(c0, taken(r0), c1, taken(r1)) for c0, r0, c1, r1 in found.segments]
    yield fitted(segments, figures={"crosstalk": row.misfit(line)[0], "sigma": sigma})
    return line
