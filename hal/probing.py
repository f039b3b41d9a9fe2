"""A first look at a rack: one line scan, repeated, and what each channel shows in it."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hal.scan import Scan
from orthogate.arrays import Complexes, Floats
from orthogate.device import Device

SPACINGS = 2.5  # the sweep crosses a line even if addition_voltage is too small by a factor of 1.5
# A neighbour left on its own transition would swap electrons with the dot, and hide every line.
NEIGHBOUR_SHARE = 0.1
COLUMNS = 200  # three pixels to the width of a typical line
SECONDS = 5.0  # that a slow rack may spend on repeats
REPEATS = (2, 32)  # the fewest that show the noise, and enough to find a line at an SNR of 1
# The band that holds lines and steps, in pixels: finer is noise, and broader is background.
FINEST, BROADEST = 1.5, 8.0
BROADEST_PEAK = 32.0  # a charge sensor's is a fifth of its spacing wide
# Standard deviations. White noise reaches 3 somewhere in a trace, and 1/f noise a little more.
SIGNIFICANT = 5.5


@dataclass(frozen=True, eq=False)
class Sight:
    """One channel's view of a repeated line scan."""

    trace: Floats  # the mean of the rows, along the IQ direction in which lines point
    banded: Complexes  # the same mean, without its background and its finest noise
    noise: float  # in I of one pixel
    height: float  # of the tallest line or step
    phase: float  # degrees
    significance: float  # of that line, in standard deviations

    @property
    def lines(self) -> bool:
        return self.significance > SIGNIFICANT

    @property
    def snr(self) -> float:
        return self.height / self.noise if self.noise else np.inf if self.height else 0.0


def probe(device: Device, centre: Floats, dots: list[int], pixel_time: float) -> Scan:
    """Sweep these dots' gates, and their neighbours' a little."""
    across = NEIGHBOUR_SHARE * (device.distance[dots] == 1).any(axis=0)
    across[device.indices(device.barriers)] = 0.0  # a tunnel rate follows these exponentially
    across[dots] = 1.0
    across *= SPACINGS * device.additions
    rows = int(np.clip(SECONDS / (COLUMNS * pixel_time), *REPEATS))
    return Scan.around(centre, across, 0 * across, (rows, COLUMNS))


def first_dots(device: Device) -> list[int]:
    """For each channel, a gate whose sweep shows lines in it: a reservoir's dot, or a sensor's."""
    return device.indices([dots[0] for dots in device.reservoirs.values()]) + device.sensor_gates


def sight(rows: Complexes, sensor: bool = False) -> Sight:
    """`rows` is `[repeat, pixel]`. A `sensor` has broad peaks."""
    broadest = BROADEST_PEAK if sensor else BROADEST
    mean = rows.astype(np.complex128).mean(axis=0)
    banded = band(mean, broadest)
    axis = np.exp(0.5j * np.angle((banded**2).sum()))
    along = (banded / axis).real
    if (along**3).sum() < 0:
        axis, along = -axis, -along
    # The noise is what differs from one repeat to the next; differencing along a row drops drift.
    scatter = ((rows - mean) / axis).real * np.sqrt(len(rows) / (len(rows) - 1))
    noise = float(np.diff(scatter, axis=1).std() / np.sqrt(2))
    floor = float(band(scatter, broadest).std() / np.sqrt(len(rows)))
    # Single precision leaves this much even where a driver returns one constant.
    floor = max(floor, 1e-6 * float(np.abs(mean).max()), np.finfo(float).tiny)
    trace = (mean / axis).real
    peak = int(np.abs(along).argmax())
    near = trace[max(0, peak - int(broadest)) : peak + int(broadest) + 1]
    height = float(near.max() - np.percentile(near, 25))
    significance = float(np.abs(along[peak]) / floor)
    phase = float(np.degrees(np.angle(axis)))
    return Sight(trace, banded, noise, height, phase, significance)


def band(values: np.ndarray, broadest: float = BROADEST) -> np.ndarray:
    """Along the last axis. Mirroring through each end point keeps a slope from making a line."""
    size = values.shape[-1]
    smooth = gaussian_filter1d(values, FINEST, mode="reflect")
    padding = [(0, 0)] * (values.ndim - 1) + [(size - 1, size - 1)]
    padded = np.pad(smooth, padding, mode="reflect", reflect_type="odd")
    return smooth - gaussian_filter1d(padded, broadest)[..., size - 1 : 2 * size - 1]
