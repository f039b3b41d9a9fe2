"""Trace one dot's lines from the corners of the other's.

Where a dot's segment ends, a segment of the other dot starts: toward higher voltage from its lower
end, and toward lower voltage from its upper end. Summing along such rays from all corners at once
finds lines that are too faint to find alone, and passes over stray lines and streaks.
"""

import numpy as np

from orthogate.arrays import Floats, Mask
from orthogate.extraction.cleaning.streaks import streaks
from orthogate.extraction.directions.orientation import DISTINCT, apart
from orthogate.extraction.kernels.compiling import kernel
from orthogate.extraction.kernels.filters import Image
from orthogate.extraction.kernels.ranks import quantile
from orthogate.extraction.tracing.families import Family, grown
from orthogate.extraction.tracing.masks import claim
from orthogate.extraction.tracing.matched_filter import ROWS_PER_SCALE, Match, filtered, noise_along
from orthogate.extraction.tracing.views import SCALES, View, angle_of, filters, ridges

SLOPES = np.tan(np.radians(np.arange(-52, 1, 1.5)))  # in the view of the lines that are sought
OFFSETS = 8  # pixels, or steps of a wider filter, across which a corner's place is in doubt
EDGE = 3  # pixels; a segment that ends this near the map's edge may go on beyond it
SHORTEST = 8  # pixels of a ray
SEED = 2.0  # signal to noise of a ray from which a segment is worth growing
LOUDEST = 1.3  # times the usual ray's signal: a stray line counts for no more than this
NARROW = 0.3  # of the guide's width: narrower lines are traced again with a finer filter
FINEST, THIN = 1.35, 0.75  # pixels: the finest filter here, and that for lines thinner than a pixel
_PHASES = np.radians(np.arange(0, 360, 45))
_AWAY = np.arange(OFFSETS) - (OFFSETS - 1) / 2


def from_corners(planes: Image, guide: Family) -> Family | None:
    """The family whose segments start at the ends of the guide's, if there is one."""
    ends = guide.ends
    turned, step, scale = not guide.view.turned, guide.view.step, _scale_for(guide)
    claimed = np.zeros(planes.shape[1:], dtype=bool)
    claim(claimed, guide.view.turned, guide.segments, guide.radius)
    if turned:
        planes, claimed = planes.swapaxes(1, 2).copy(), claimed.T.copy()
    corners = (ends if turned else ends[..., ::-1]).reshape(-1, 2) - (0, 0.5 * step)
    ways = np.tile([1.0, -1.0], len(ends))
    inside = (corners >= EDGE) & (corners < np.subtract(claimed.shape, EDGE + 1))
    rays = np.column_stack([corners, ways])[inside.all(axis=1)]
    if len(rays) < 2:
        return None
    slopes = SLOPES[[apart(angle_of(s, turned), guide.angle) > DISTINCT for s in SLOPES.tolist()]]
    if not len(slopes):
        return None
    heights = [filtered(ridges(plane, step, 1.0), filters(scale)[0, 0]) for plane in planes]
    if turned:
        lines = claimed[:, : heights[0].shape[1]]
        heights = [height - streaks(height, lines) for height in heights]
    noise = max(quantile(np.abs(heights[0]), 0.25) / 0.319, 1e-9)
    longest, stride = min(0.9 * guide.spacing, len(claimed)), max(1, round(scale / 2))
    sums = [_along(height, claimed, rays, slopes, float(longest), stride) for height in heights]
    lengths = sums[0][1]
    mixes = (
        np.array([[1.0], [-1.0]]) if len(planes) == 1 else np.c_[np.cos(_PHASES), np.sin(_PHASES)]
    )
    # [mix, ray, slope, offset]
    clarity = np.tensordot((mixes / noise).astype(np.float32), [total for total, _ in sums], 1)
    clarity *= np.exp(-0.02 * _AWAY**2).astype(np.float32)
    best = np.maximum(clarity.max(axis=3), 0)
    most = LOUDEST * np.median(best.max(axis=2), axis=1).max()
    score = (np.minimum(best, most) ** 2).sum(axis=1)
    mix, which = divmod(int(score.argmax()), len(slopes))

    slope, (t, u, way) = float(slopes[which]), rays.T
    run = way * lengths[:, which] / 2
    across = u + slope * run + stride * _AWAY[clarity[mix, :, which].argmax(axis=1)]
    seeds = np.column_stack([t + run, across.clip(0, len(claimed[0]) - 2), np.ones(len(t))])
    order = np.argsort(-best[mix, :, which])
    seeds = seeds[order[best[mix, order, which] > SEED]]
    if not len(seeds):
        return None
    image = np.tensordot(mixes[mix].astype(np.float32), planes, 1)
    view = View(ridges(image, step, 1.0), turned, step)

    def grown_at(scale: float, seeds: Floats) -> Family | None:
        rows = round(ROWS_PER_SCALE * scale)
        noise = noise_along(image, slope, scale, rows, step) * rows**0.5
        match = Match(view, claimed, scale, rows, noise, seeds, OFFSETS * len(slopes))
        return grown(match, angle_of(slope, turned))

    family = grown_at(scale, seeds)
    # Oblong cells make one dot's lines far narrower than the other's.
    if family and guide.width > 2 * FINEST and family.width < NARROW * guide.width:
        middles = family.ends.mean(axis=1)[:, :: 1 if turned else -1] - (0, 0.5 * step)
        finer = grown_at(scale / 2.25, np.column_stack([middles, np.ones(len(middles))]))
        return finer if finer and finer.evidence > family.evidence / 2 else family
    return family


def _scale_for(guide: Family) -> float:
    """A little wider than the finest filters, which are chosen for clear lines."""
    return max(guide.scale, FINEST if guide.scale >= SCALES[0] else THIN)


@kernel(fastmath=True)
def _along(
    height: Image, claimed: Mask, rays: Floats, slopes: Floats, longest: float, stride: int
) -> tuple[Image, Floats]:
    """Σ height / √n for [ray, slope, offset], and [ray, slope] its length up to the next line."""
    sums = np.zeros((len(rays), len(slopes), OFFSETS), np.float32)
    lengths = np.zeros((len(rays), len(slopes)))
    rows, columns = height.shape
    for k in range(len(rays)):
        for m in range(len(slopes)):
            total, count = sums[k, m], 0
            for run in range(int(longest)):
                t = int(rays[k, 0] + rays[k, 2] * run + 0.5)
                u = rays[k, 1] + slopes[m] * (t - rays[k, 0])
                first = u - stride * (OFFSETS - 1) / 2
                if not (0 <= t < rows and 0 <= first < columns - stride * (OFFSETS - 1) - 1):
                    break
                if claimed[t, int(u)]:
                    if run > 0.5 * longest and count:
                        break
                    continue
                row, share = height[t, int(first) :], np.float32(first - int(first))
                for i in range(OFFSETS):
                    total[i] += row[i * stride] + share * (row[i * stride + 1] - row[i * stride])
                count, lengths[k, m] = count + 1, run
            for i in range(OFFSETS):
                total[i] *= count**-0.5 if count >= SHORTEST else 0.0
    return sums, lengths
