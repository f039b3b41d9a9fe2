"""Look along a face toward its neighbours' edges, to see how much of its tilt is only a bend."""

import numpy as np

from orthogate.arrays import Floats
from orthogate.estimation.bends import Arm, Bend, Corner, fit_bend
from orthogate.estimation.clouds import CloudFit
from orthogate.estimation.transitions import crossings, nearest
from policies.measuring.axes import Axes, TooFaint
from policies.measuring.face import Face
from policies.measuring.sizing import Cloud
from policies.measuring.sweeps import Reading, Sweeps, Work
from policies.planning.pairs import tunnel_pairs

TUNNELLING = 0.5  # of the row's largest entry for a dot; a dot that pulls so hard is near enough
# In spacings: the rays go at least this far along the face, and reach this far to either side.
ALONG, VIEW = 0.42, 0.05
BEYOND = 1.2  # of the face's reach, so that they run past its edges
SHARE = 0.1  # of the cloud's pixels, for a first look toward each neighbour
CLOSER = 3, 2.0  # a bend that shows gets so many times the rays, each with so many times the pixels
KT_IN_WIDTHS = 1 / 3.5255
PULLS = 0.0, 1.2, 2.4  # in kT; a resonator that shows both dots mixes their lines at a corner


def tunnelling(axes: Axes, face: Face, gates: list[int]) -> list[int]:
    """Those of the gates whose dots may bend this face, and whose edges are known."""
    pull = np.abs(face.row) * axes.charged * (axes.distance[face.dot] == 1)
    near = pull > TUNNELLING * pull.max()
    near[[sum(pair) - face.dot for pair in tunnel_pairs(axes.device) if face.dot in pair]] = True
    near &= face.edged & axes.charged & axes.charged[face.dot]
    return [gate for gate in gates if near[gate]]


def arm(axes: Axes, face: Face, gate: int, cloud: Cloud, closer: bool = False) -> Sweeps:
    rays = axes.sizes.bend_rays * (CLOSER[0] if closer else 1)
    density = cloud.density * max(1.0, SHARE * cloud.rays / axes.sizes.bend_rays)
    half = max(cloud.half, VIEW * axes.spacing[face.dot] * (1.5 if closer else 1.0))
    wide = cloud._replace(density=density * (CLOSER[1] if closer else 1), half=half)
    points = face.point + np.outer(_offsets(axes, face, gate, half, rays), face.along(axes, [gate]))
    return wide.across(axes, face, points[None], lined=True)


def bend(
    axes: Axes, face: Face, gate: int, cloud: Cloud, fit: CloudFit, offsets: Floats, first: Reading
) -> Work[Bend]:
    """From the `first` look and the cloud's `fit` of this gate, and a closer look if need be."""
    spacing, signature = axes.spacing[gate], cloud.signature
    tilt = float(1 / np.linalg.norm(fit.weights))
    kt = KT_IN_WIDTHS * face.signature.width
    # The two dots may be alike in their lever arms, or in their charging energies.
    roundings = kt / spacing, kt / axes.spacing[face.dot]
    corner = Corner(kt / spacing, roundings, PULLS[:1] if face.hold else PULLS)

    def fitted(reading: Reading, half: float) -> Bend:
        along = _offsets(axes, face, gate, half, reading.data.shape[1])
        crossed = crossings(reading.data[0], reading.volts, signature, seen=0.4)
        plane = fit.centre + along * fit.slopes
        left = nearest(crossed._replace(position=crossed.position - plane[:, None]))[0]
        jitter = np.hypot(signature.jitter(reading.density * signature.width), face.excess)
        seen = Arm(*(one / spacing for one in (along, left, jitter, half - signature.width / 2)))
        return fit_bend(seen, offsets / spacing, tilt, face.reach[gate] / spacing, corner)

    found = fitted(first, arm(axes, face, gate, cloud).last)
    if found.sigma < max(tilt, axes.sizes.tuning.target_sigma):
        return found
    try:
        wanted = arm(axes, face, gate, cloud, closer=True)
    except TooFaint:
        return found
    _, [reading] = yield from face.take(axes, [wanted], trim=False)
    return fitted(reading, wanted.last)


def _offsets(axes: Axes, face: Face, gate: int, half: float, rays: int) -> Floats:
    room = np.maximum(axes.room(face.point) - half * np.abs(axes.virtual[face.dot]), 1e-9)
    fits = float((room / (np.abs(face.along(axes, [gate])[0]) + 1e-12)).min())
    length = min(max(BEYOND * face.reach[gate], ALONG * axes.spacing[gate]), fits)
    return np.linspace(-length, length, rays)
