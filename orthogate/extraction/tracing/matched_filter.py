"""What the lines in one direction look like (ridges or steps, which sign, how wide), and where."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from orthogate.arrays import Floats, Ints, Mask
from orthogate.extraction.kernels.compiling import kernel
from orthogate.extraction.kernels.filters import ALONG, Image, blur, correlate
from orthogate.extraction.kernels.ranks import select
from orthogate.extraction.tracing.views import MARGIN, View, filters, ridges, slope_of

ROWS_PER_SCALE = 4.5  # rows averaged along a line, for each pixel of the filter's scale
CLEAR = 7.0  # signal to noise at which a wider filter has nothing to add
ROOM = 14  # filter scales that the map must be wide
PARSIMONY = 0.3  # a wider filter must do this power of its scale better, as it may see the ground
GAIN = 1.05  # in the lines' height, for which a wider filter is worth having
BEATEN = 0.3  # of the merit of clear lines, below which the other kind is tried no further
PEAK = 2.3  # signal to noise from which a peak has a say in the choice of filter
SEED = 2.8  # signal to noise of a peak from which a segment is worth growing
FAINTEST = 0.12  # of the typical peak; anything lower is an echo of another line or the background
FLIPPED = 0.3  # the same for a step of the other sign, as on the far flank of the sensor's peak
MOST_SEEDS = 900
CROWDED = 1.3  # margin on the noise as judged along the lines, which misses what rows share
NOISELESS = 2e-5  # of the map's range; stands in for the noise of a simulation that has none


@dataclass(frozen=True, eq=False)
class Match:
    view: View
    claimed: Mask  # [t, u]
    scale: float
    rows: int  # averaged for each seed
    noise: float  # of the height filter, as if in one row
    seeds: Floats  # [seed, (t, u, sign)], tallest first
    places: int  # at which a segment was looked for, and so at which noise had its chance


@dataclass(frozen=True, eq=False)
class _Trial:
    scale: float
    rows: int
    step: bool
    sign: float
    noise: float
    height: float  # of a typical peak
    excess: float  # of a typical peak over its own side lobes
    peaks: Floats  # [peak, (block, u, height, excess)]

    @property
    def clear(self) -> bool:
        return self.height > CLEAR * self.noise

    @property
    def merit(self) -> float:
        return self.excess / self.noise


def match_filter(
    planes: Image,
    angle: float,
    claimed: Mask,
    steps: Sequence[bool],
    scales: Sequence[float],
    turned: bool,
) -> Match | None:
    """Widen the filter through `scales` until it matches the lines, and they clear the noise.

    `steps` says what the lines may be: ridges (False), steps (True) or either. Peaks in the
    `claimed` pixels belong to other families.
    """
    slope = slope_of(angle, turned)
    image = _projected(planes, angle, turned)
    if turned:
        image, claimed = image.T.copy(), claimed.T.copy()
    best = _matched(image, claimed, slope, steps, scales)
    lowest = max(SEED * best.noise, FAINTEST * best.height)
    flipped = max(2 * lowest, FLIPPED * best.height) if best.step else np.inf
    order = (-np.abs(best.peaks[:, 2])).argsort()
    seeds = _seeds(best.peaks, order, best.sign, best.rows, lowest, flipped)
    if len(seeds) < 2:
        return None
    view = View(ridges(image, best.step, best.sign), turned, best.step, best.sign)
    noise = best.noise * best.rows**0.5
    return Match(view, claimed, best.scale, best.rows, noise, seeds, claimed.size)


@kernel
def _seeds(
    peaks: Floats, order: Ints, sign: float, rows: int, lowest: float, flipped: float
) -> Floats:
    """See Match: the peaks of this sign above `lowest`, and those of the other above `flipped`."""
    out, count = np.empty((MOST_SEEDS, 3)), 0
    for k in order:
        height = sign * peaks[k, 2]
        wanted = height > lowest or (-height > flipped and peaks[k, 3] > flipped / 3)
        if wanted and count < MOST_SEEDS:
            out[count, 0], out[count, 1] = (peaks[k, 0] + 0.5) * rows - 0.5, peaks[k, 1]
            out[count, 2] = np.copysign(1.0, height)
            count += 1
    return out[:count]


def _matched(
    image: Image, claimed: Mask, slope: float, steps: Sequence[bool], scales: Sequence[float]
) -> _Trial:
    ladder: list[list[_Trial]] = []  # [scale][kind]
    for scale in scales:
        if ladder and ROOM * scale > min(image.shape):
            break
        rows = round(ROWS_PER_SCALE * scale)
        blocks = _averaged(image, slope, rows)
        # Once the lines are clear, more "noise" in a wider filter is the neighbouring lines.
        most = [t.noise if t.clear else np.inf for t in ladder[-1]] if ladder else [np.inf] * 2
        ladder.append(
            [
                _trial(blocks, claimed, slope, scale, rows, step, most[k])
                for k, step in enumerate(steps)
            ]
        )
        if len(ladder) > 1:
            # Two scales vote on ridge or step: a narrow filter may miss a wide line's far side.
            last, this = max(zip(*ladder[-2:], strict=True), key=lambda t: t[0].merit + t[1].merit)
            if last.clear and this.excess < GAIN * last.excess:
                return last
        leader = max(ladder[-1], key=lambda t: t.merit)
        if leader.clear and sum(t.merit for t in ladder[-1]) < (1 + BEATEN) * leader.merit:
            steps, ladder = (
                [leader.step],
                [[t for t in rung if t.step == leader.step] for rung in ladder],
            )
    trials = [trial for rung in ladder for trial in rung]
    return max(trials, key=lambda t: t.merit / t.scale**PARSIMONY)


def _projected(planes: Image, angle: float, turned: bool) -> Image:
    """The mixture of I and Q in which lines at this angle are strongest."""
    if len(planes) == 1:
        return planes[0]
    i, q = (
        np.diff(blur(_averaged(plane, slope_of(angle, turned), 8), 1.0), 2)
        for plane in (planes.swapaxes(1, 2).copy() if turned else planes)
    )
    weight = i * i + q * q
    weight /= weight.max() + np.float32(1e-30)
    phase = 0.5 * np.arctan2((2 * i * q * weight).sum(), ((i * i - q * q) * weight).sum())
    return np.float32(np.cos(phase)) * planes[0] + np.float32(np.sin(phase)) * planes[1]


def _trial(
    blocks: Image, claimed: Mask, slope: float, scale: float, rows: int, step: bool, most: float
) -> _Trial:
    """A ridge gives one peak with weaker side lobes. Taken for a step, it gives two equal ones."""
    height = filtered(ridges(blocks, step, 1.0), filters(scale)[0, 0])
    noise = _noise(height, slope * rows, most)
    peaks = _peaks(height, claimed, rows, PEAK * noise, scale, slope * rows)
    # One line across half the map is the least that a family can be.
    sign, tall, excess = _typical(peaks, (-peaks[:, 3]).argsort(), max(2, len(blocks) // 2))
    return _Trial(scale, rows, step, sign, noise, tall, excess, peaks)


def noise_along(image: Image, slope: float, scale: float, rows: int, step: bool) -> float:
    """Of the height filter, in the mean of so many rows along this slope."""
    height = filtered(ridges(_averaged(image, slope, rows), step, 1.0), filters(scale)[0, 0])
    return _noise(height, slope * rows, np.inf)


def _noise(height: Image, shift: float, most: float) -> float:
    # A quarter of normal noise lies within 0.319 standard deviations; lines hardly shift that.
    sizes, changes = _samples(height, round(shift))
    noise = select(sizes, 0.25) / 0.319
    if len(height) > 2:  # where lines fill the map, what differs along them is the noise
        noise = min(noise, most, CROWDED * select(changes, 0.25) / 0.451)
    return max(noise, NOISELESS)


@kernel(fastmath=True)
def _samples(height: Image, by: int) -> tuple[Image, Image]:
    """An even sample of |height|, and of its change along the lines from one block to the next."""
    blocks, columns = height.shape
    every = height.size // 9000 * 6 + 1
    sizes = np.empty(height.size // every + 1, np.float32)
    changes, count, pairs, u = np.zeros(len(sizes), np.float32), 0, 0, 0
    for t in range(blocks):
        while u < columns:
            sizes[count] = abs(height[t, u])
            count += 1
            if t + 1 < blocks and 0 <= u + by < columns:
                changes[pairs] = abs(height[t + 1, u + by] - height[t, u])
                pairs += 1
            u += every
        u -= columns
    return sizes[:count], changes[: max(pairs, 1)]


@kernel(fastmath=True)
def _typical(peaks: Floats, order: Ints, count: int) -> tuple[float, float, float]:
    """The sign whose first `count` peaks have more excess, and their mean height and excess.

    The first quarter is left out, as glitches lead it.
    """
    seen, tall, excess = np.zeros((3, 2))
    for k in order:
        side = int(peaks[k, 2] < 0)
        if count // 4 <= seen[side] < count:
            tall[side] += abs(peaks[k, 2]) / (count - count // 4)
            excess[side] += peaks[k, 3] / (count - count // 4)
        seen[side] += 1
    side = int(excess[1] > excess[0])
    return 1.0 - 2 * side, tall[side], excess[side]


@kernel(fastmath=True)
def _averaged(image: Image, slope: float, rows: int) -> Image:
    """The mean along the slope of each block of rows."""
    columns = image.shape[1]
    out = np.zeros((image.shape[0] // rows, columns), np.float32)
    for t in range(len(out) * rows):
        shift = slope * (t % rows - (rows - 1) / 2)
        whole = int(np.floor(shift))
        row, target = image[t], out[t // rows]
        near, far = np.float32((1 - shift + whole) / rows), np.float32((shift - whole) / rows)
        low, high = min(max(0, -whole), columns), max(min(columns, columns - whole - 1), 0)
        inner, left, right = target[low:high], row[low + whole :], row[low + whole + 1 :]
        for u in range(len(inner)):
            inner[u] += near * left[u] + far * right[u]
        for u in range(low):
            target[u] += (near + far) * row[0]
        for u in range(high, columns):
            target[u] += (near + far) * row[columns - 1]
    return out


@kernel(fastmath=True)
def filtered(image: Image, taps: Image) -> Image:
    out = np.zeros((image.shape[0], image.shape[1] - 2 * MARGIN), np.float32)
    first = MARGIN - len(taps) // 2
    for t in range(len(out)):
        correlate(out[t], image[t, first:], taps, ALONG)
    return out


@kernel(fastmath=True)
def _peaks(
    height: Image, claimed: Mask, rows: int, lowest: float, scale: float, shift: float
) -> Floats:
    """(block, u, height, excess) of the peaks and dips that outdo their side lobes.

    A line in another direction also gives peaks, but they do not go on, `shift` along in the next
    block, so the excess counts only as far as they do.
    """
    blocks, columns = height.shape
    reach = int(4 * scale + 1)
    out, count = np.empty((blocks * (columns // 2 + 1), 4)), 0
    floor, first = np.float32(lowest), reach // 2
    tops, places = np.empty(columns, np.bool_), np.empty(columns, np.int64)
    for t in range(blocks):
        row, found = height[t], np.uint64(0)
        before, here, after = row[first - 1 :], row[first:], row[first + 1 :]
        for i in range(columns - 2 * first):
            size = abs(here[i])
            tops[i] = (size >= floor) & (size > abs(before[i])) & (size >= abs(after[i]))
        for i in range(columns - 2 * first):
            places[found] = first + i
            found += np.uint64(tops[i])
        for k in range(found):
            u = int(places[k])
            if claimed[t * rows + rows // 2, u]:
                continue
            size, sign, lobe = abs(row[u]), np.copysign(np.float32(1), row[u]), np.float32(0)
            half = 1  # the peak's own half width, where the line is wider than the filter
            while (
                half < min(reach, u, columns - 1 - u)
                and sign * (row[u - half] + row[u + half]) > size
            ):
                half += 1
            far = max(reach, 4 * half)
            for v in range(np.uint64(max(0, u - far)), np.uint64(min(columns, u + far + 1))):
                lobe = max(lobe, -sign * row[v])
            if lobe < size:
                lasting = 0.0
                for way in (-1, 1):
                    there = int(u + way * shift + 0.5)
                    if 0 <= t + way < blocks and 0 <= there < columns:
                        lasting = max(lasting, sign * height[t + way, there])
                out[count, 0], out[count, 1] = t, u
                out[count, 2], out[count, 3] = row[u], (size - lobe) * min(1.0, lasting / size)
                count += 1
    return out[:count]
