"""What an extraction gives: a fit, or a refusal."""

from dataclasses import dataclass

from orthogate.arrays import Floats

REASONS = {
    "no_data": "The map is constant, or holds no numbers. Check that the digitiser was triggered.",
    "too_small": "Too few pixels were measured. Take at least 40 along each axis.",
    "no_lines": (
        "No transition lines stand out from the noise. Average for longer, check the sensor's "
        "working point, or move the scan."
    ),
    "one_family": (
        "Only one family of lines stands out, as from a single dot. Widen the sweeps, average for "
        "longer, or raise the barrier between the dots."
    ),
    "rising_lines": (
        "The map is a honeycomb whose lines rise, so the two gates seem to act in opposite ways. "
        "Check the sign of each axis: one may be stored reversed, or pass an inverting amplifier."
    ),
    "pinch_off": (
        "The edges meet in a corner and do not go on, as at pinch-off. Centre the scan on an "
        "anticrossing, with both dots' lines on either side of it."
    ),
    "no_anticrossing": (
        "Lines run in two directions, but not as those of two neighbouring dots do. Centre the "
        "scan on an anticrossing, or widen it."
    ),
    "ambiguous": (
        "Three families of lines show, and more than one pair could be the two dots. Move or "
        "narrow the scan to leave the stray dot's lines out."
    ),
    "unresolved": (
        "The lines are too faint, short, broad or crooked to give a slope. Scan fewer cells "
        "with more pixels, or average for longer."
    ),
}
NOTES = {
    "hum": "A regular wave along the sweeps, as from mains pick-up, was taken out of the map.",
    "wave": (
        "These lines are an even sine wave, and the map shows no others. Check that they are no "
        "mains pick-up: its stripes change when the sweep's speed does."
    ),
    "curved": (
        "The lines curve: the slope runs from {:.3g} to {:.3g} across the map. The result is the "
        "middle of that range, and the error bar covers it. Scan nearer to your working point."
    ),
    "merging": (
        "The two dots merge toward one side of the map, where the slopes draw together. "
        "G was read on the other side, where they couple least. Check the segments with --plot."
    ),
    "crossing": (
        "Two families of lines are clear, but their anticrossings are not. The slopes are those of "
        "the two families. Check with --plot that neither is a stray dot's."
    ),
    "faint": (
        "One dot's lines are faint or thinner than a pixel, so the error bars were widened. "
        "Average for longer, or take more pixels."
    ),
}


class Refused(Exception):
    """The map does not show both dots' lines. `reason` is a key of REASONS, or "no_trend"."""

    def __init__(self, reason: str, message: str | None = None) -> None:
        self.reason = reason
        self.message = message or REASONS[reason]
        super().__init__(reason, self.message)

    def __str__(self) -> str:
        return self.message


@dataclass(frozen=True)
class Segment:
    """A straight stretch of one dot's line. Its ends are (x, y) in the map's units."""

    dot: int  # 0 for the dot of gate x, 1 for the dot of gate y
    start: tuple[float, float]
    end: tuple[float, float]
    sigma: float = 0.0  # what noise leaves in the dot's entry of g, as read from this stretch alone


@dataclass(frozen=True, eq=False)
class Fit:
    """Dot 1's lines are x + g[0, 1]·y = const, and dot 2's are g[1, 0]·x + y = const."""

    g: Floats
    sigma: Floats  # one standard deviation of each entry
    segments: tuple[Segment, ...]
    second_opinion_agrees: bool = True  # False when the ensemble sees other slopes in the map
    steps: bool = False  # the lines are steps, as a charge sensor gives, and not ridges
    hidden: int | None = None  # the dot that was read from corners in the other dot's lines
    notes: tuple[str, ...] = ()  # what was put right in the map, or limits the result
