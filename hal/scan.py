"""A scan or a set of rays, and the data that it gave."""

from dataclasses import dataclass

import numpy as np

from orthogate.arrays import Complexes, Floats

# Volts. Backends round `start + r*slow + c*fast` in their own way; scans stay clear of that.
MARGIN = 1e-9


@dataclass(frozen=True, eq=False)
class Scan:
    """Pixel (r, c) lies at `start + r*slow + c*fast`, each a vector over every gate."""

    start: Floats
    fast: Floats
    slow: Floats
    shape: tuple[int, int]  # rows, columns

    @classmethod
    def around(cls, centre: Floats, across: Floats, up: Floats, shape: tuple[int, int]) -> "Scan":
        """The scan centred on `centre` whose rows span `across` and whose columns span `up`."""
        rows, columns = shape
        fast = across / (columns - 1) if columns > 1 else np.zeros(len(across))
        slow = up / (rows - 1) if rows > 1 else np.zeros(len(up))
        return cls(
            centre - (fast * ((columns - 1) / 2) + slow * ((rows - 1) / 2)), fast, slow, shape
        )

    @property
    def pixels(self) -> int:
        return self.shape[0] * self.shape[1]

    def at(self, row: float, column: float) -> Floats:
        return self.start + row * self.slow + column * self.fast

    def bounds(self) -> tuple[Floats, Floats]:
        """The lowest and the highest voltage that each gate sees."""
        last = self.start + (self.shape[0] - 1.0) * self.slow
        across = (self.shape[1] - 1.0) * self.fast
        bottom, top = np.minimum(self.start, last), np.maximum(self.start, last)
        return np.minimum(bottom, bottom + across), np.maximum(top, top + across)

    def within(self, low: Floats, high: Floats) -> "Scan":
        """This scan, shifted and if need be shrunk, so that it stays between `low` and `high`.

        Both axes shrink alike, so the directions, and with them the compensation, are kept.
        """
        bottom, top = self.bounds()
        room = np.minimum(bottom - low, high - top)
        if room[room.argmin()] > MARGIN:
            return self
        margin = np.minimum(MARGIN, (high - low) / 4)
        moving = top > bottom
        low, high = low + margin * moving, high - margin * moving
        if (bottom >= low).all() and (top <= high).all():
            return self
        span = top - bottom
        wide = moving & (span > high - low)
        scale = float(((high - low)[wide] / span[wide]).min(initial=1.0))
        half = span * scale / 2
        centre = np.clip((top + bottom) / 2, low + half, high - half)
        rows, columns = self.shape
        across, up = self.fast * (columns - 1) * scale, self.slow * (rows - 1) * scale
        return Scan.around(centre, across, up, self.shape)


@dataclass(frozen=True, eq=False)
class Rays:
    """Many short sweeps for one call of the rack. Pixel (r, c) lies at `starts[r] + c*steps[r]`."""

    starts: Floats  # [ray, gate]
    steps: Floats
    columns: int

    @classmethod
    def of(cls, scan: "Scan | Rays") -> "Rays":
        """The rows of a scan."""
        if isinstance(scan, Rays):
            return scan
        starts = scan.start + np.arange(scan.shape[0])[:, None] * scan.slow
        return cls(starts, np.broadcast_to(scan.fast, starts.shape), scan.shape[1])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.starts), self.columns

    @property
    def pixels(self) -> int:
        return len(self.starts) * self.columns

    def bounds(self) -> tuple[Floats, Floats]:
        """The lowest and the highest voltage that each gate sees."""
        ends = self.starts + (self.columns - 1.0) * self.steps
        return np.minimum(self.starts, ends).min(axis=0), np.maximum(self.starts, ends).max(axis=0)

    def within(self, low: Floats, high: Floats) -> "Rays":
        """These rays, each shifted and if need be shrunk, so that it stays within the bounds.

        A ray keeps its direction, and one that fits is left exactly as it is.
        """
        reach = (self.columns - 1.0) * self.steps
        bottom, top = self.starts + np.minimum(reach, 0), self.starts + np.maximum(reach, 0)
        margin = np.minimum(MARGIN, (high - low) / 4) * (reach != 0)
        low, high = low + margin, high - margin
        astray = ((bottom < low) | (top > high)).any(axis=1)
        if not astray.any():
            return self
        low, high, reach = low[astray], high[astray], reach[astray]
        room, span = np.maximum(high - low, 0), np.abs(reach)
        scale = np.divide(room, span, np.ones_like(span), where=span > room).min(axis=1)[:, None]
        half = span * scale / 2
        centre = np.clip(self.starts[astray] + reach / 2, low + half, high - half)
        starts, steps = self.starts.copy(), self.steps.copy()
        starts[astray] = centre - reach * scale / 2
        steps[astray] *= scale
        return Rays(starts, steps, self.columns)


@dataclass(frozen=True, eq=False)
class Frame:
    """A scan as it was really taken, after the guard fitted it, and its data."""

    index: int  # counts the scans of a run from 0, in the order in which they were asked for
    scan: Scan | Rays
    data: Complexes  # [channel, row or ray, column]
