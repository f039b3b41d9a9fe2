"""How many pixels a scan gets."""

from dataclasses import dataclass

from orthogate.strips.shapes import Shape
from policies.settings import Tuning

MAP_PIXELS = 300 * 300
SLOW_PIXEL = 10e-6  # seconds; from here on a 300×300 map takes about a second, and pixels count
# With p pixels to a width, one row finds a line to JITTER/(SNR·√p) widths, and sees it at
# SNR·√(p/DILUTION) standard deviations. Both follow from the matched filters.
JITTER = {"ridge": 0.85, "step": 1.5}
DILUTION = 2.2
ROW_SIGNIFICANCE = 7.5  # twice the threshold at which a row counts


@dataclass(frozen=True)
class Sizes:
    tuning: Tuning

    @property
    def slow(self) -> bool:
        return self.tuning.pixel_time >= SLOW_PIXEL

    @property
    def map_side(self) -> int:
        return 90 if self.slow else 300

    @property
    def strip_rows(self) -> int:
        return 28 if self.slow else 40

    @property
    def search_columns(self) -> int:
        return 400 if self.slow else 1000

    def columns(
        self, shape: Shape, snr: float, widths: float, precision: float, most_pixels: int
    ) -> int:
        """Columns of a strip `widths` wide that places each row's line to `precision` widths."""
        wanted = (JITTER[shape] / (snr * precision)) ** 2 * widths
        wanted = min(wanted, most_pixels / (8 if self.slow else 1) / self.strip_rows)
        seen = max(3.0 if self.slow else 5.0, DILUTION * (ROW_SIGNIFICANCE / snr) ** 2) * widths
        return int(min(max(wanted, seen), 2 * MAP_PIXELS / self.strip_rows))

    def budget(self, dots: int) -> int:
        return int(self.tuning.maps_per_dot * dots * MAP_PIXELS)

    def expected_pixels(self, direct: int, sensed: int) -> int:
        """Typical of emulated devices at an SNR of 8 a pixel."""
        maps = 1.8 * direct + 3.2 * sensed
        return int(maps * MAP_PIXELS / (7 if self.slow else 1))
