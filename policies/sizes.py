"""How many pixels a scan gets."""

from dataclasses import dataclass
from math import sqrt

from orthogate.strips import counting
from orthogate.strips.shapes import Shape
from policies.settings import Tuning

MAP_PIXELS = 300 * 300
SLOW_PIXEL = 10e-6  # seconds; from here on a 300×300 map takes about a second, and pixels count
# With p pixels to a width, one row finds a line to JITTER/(SNR·√p) widths, and sees it at
# SNR·√(p/DILUTION) standard deviations. Both follow from the matched filters.
JITTER = {"ridge": 0.85, "step": 1.5}
DILUTION = 2.2
ROW_SIGNIFICANCE = 7.5  # twice the threshold at which a row counts
USEFUL = 0.55  # what is left of a strip's precision once its ends are cut off, as measured
# Pixels to a width. Beyond this, pixels go into more rows: short rows shut out 1/f noise.
DENSEST = 20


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

    def strip(
        self, shape: Shape, snr: float, widths: float, precision: float, most_pixels: int
    ) -> tuple[int, int, int]:
        """Rows to fit, scan rows averaged into each, and columns, for a strip `widths` wide.

        `precision` is the error bar wanted on the line's shift from bottom to top, in widths.
        """
        rows = self.strip_rows
        each_row = precision * sqrt(rows / 12) * USEFUL
        density = (JITTER[shape] / (snr * each_row)) ** 2
        density = min(density, most_pixels / (8 if self.slow else 1) / (rows * widths))
        density = max(density, 3.0 if self.slow else 5.0, DILUTION * (ROW_SIGNIFICANCE / snr) ** 2)
        density = min(density, 2 * MAP_PIXELS / (rows * widths))
        repeats = counting.up(density / DENSEST)
        repeats += repeats % 2 if repeats > 1 else 0
        return rows, repeats, counting.up(density / repeats * widths)

    def budget(self, dots: int) -> int:
        return int(self.tuning.maps_per_dot * dots * MAP_PIXELS)

    def expected_pixels(self, direct: int, sensed: int) -> int:
        """Typical of emulated devices at an SNR of 8 a pixel."""
        maps = 2.0 * direct + 5.0 * sensed
        return int(maps * MAP_PIXELS / (7 if self.slow else 1))
