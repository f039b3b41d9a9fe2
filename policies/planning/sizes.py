"""How many rays and pixels a measurement gets, by what they cost in time on the rack."""

from dataclasses import dataclass
from math import ceil

from policies.settings import Tuning

MAP_PIXELS = 300 * 300
SLOW_PIXEL = 10e-6  # seconds; from here on a 300×300 map takes about a second
PICTURE_SIDE = 64  # pixels
SHORTEST_RAY = 12  # pixels


def whole(value: float) -> int:
    """Rounded up, but not by the last bit of a float: another processor must replay the run."""
    return max(1, ceil(value - 1e-6))


@dataclass(frozen=True)
class Sizes:
    tuning: Tuning
    fine: bool = False  # steps are to be placed closely, whatever that costs

    @property
    def slow(self) -> bool:
        """Pixels take most of the rack's time."""
        return self.tuning.pixel_time >= SLOW_PIXEL

    @property
    def scattered(self) -> bool:
        """Each ray may start anywhere: the rack has `rays`, or a call costs little beside a ray."""
        return self.tuning.rays or self.tuning.call_time < SHORTEST_RAY / 4 * self.tuning.pixel_time

    @property
    def lean(self) -> bool:
        """Each further gate costs a call, or pixels that count. Only the near ones are stepped."""
        return self.slow or not self.scattered

    @property
    def pictures(self) -> bool:
        return not self.slow if self.tuning.pictures is None else self.tuning.pictures

    @property
    def least_density(self) -> float:
        """Pixels to a line width. They are read in as many columns, however many there are."""
        return 2.4 if self.slow else 4.0

    @property
    def finest_density(self) -> float:
        """The most pixels to a line width that the search for a second neighbour's edges gets."""
        return 4.0 if self.slow else 100.0

    @property
    def arm_rays(self) -> int:
        return 11 if self.slow else 15

    @property
    def bend_rays(self) -> int:
        return 15 if self.slow else 29

    @property
    def stairs(self) -> int:
        """Points to a spacing, on a path along which a sensor's peak is followed."""
        return 6 if self.slow and not self.fine else 32

    @property
    def search_density(self) -> int:
        """Pixels to an addition voltage, in the first search for a line of unknown width."""
        return 70 if self.slow else 400

    @property
    def efforts(self) -> tuple[int, ...]:
        """The factors by which a search that finds nothing averages longer."""
        most = 16 if self.slow else self.dot_budget / 100 / self.search_density
        return (1, *(effort for effort in (4, 16, 64, 256) if effort <= most))

    @property
    def ray_overhead(self) -> float:
        """Pixels that one more ray is worth avoiding: it fills the sequencer's memory."""
        return 0.5 if self.slow else 8.0

    @property
    def dot_budget(self) -> float:
        return self.tuning.maps_per_dot * MAP_PIXELS
