"""How fast held sensors leave their flanks, as the trims of a run have shown it."""

from dataclasses import dataclass
from math import inf, sqrt

from policies.sizes import MAP_PIXELS

UNTRIMMED = 0.05  # widths that a sensor may have drifted: about the noise of a trim itself
LONGEST = 1.5 * MAP_PIXELS  # between two trims, however quiet the chip has been
FEWEST = 8  # trims, before any is left out
KEPT = 0.95  # of a trim's weight at each later one, so that a chip may turn restless


@dataclass
class Wander:
    """Time is counted in pixels, since policies have no clock."""

    trims: int = 0
    _excess: float = 0.0  # Σ (error² − noise²)
    _doubt: float = 0.0  # the variance of that sum
    _time: float = 0.0  # Σ pixels²

    def note(self, error: float, noise: float, pixels: int) -> None:
        """A trim found this `error` ± `noise`, in widths, so many `pixels` after the last."""
        self.trims += 1
        self._excess = KEPT * self._excess + error**2 - noise**2
        self._doubt = KEPT**2 * self._doubt + 2 * noise**4
        self._time = KEPT * self._time + pixels**2

    @property
    def rate(self) -> float:
        """Widths a pixel, on the high side by one standard deviation."""
        if self.trims < FEWEST or not self._time:
            return inf
        return sqrt((max(self._excess, 0.0) + sqrt(self._doubt)) / self._time)

    def negligible(self, pixels: int) -> bool:
        return pixels < LONGEST and self.rate * pixels < UNTRIMMED
