"""Measure the tilt of one face with a cloud of rays.

Each ray starts at random offsets of all the other virtual gates, within the face. So every ray
informs every entry of the row, and drift and charge noise turn into scatter.
"""

from dataclasses import replace
from math import sqrt
from typing import NamedTuple

import numpy as np

from orthogate.estimation.bends import STRONG, Bend
from orthogate.estimation.clouds import CloudFit, Kicks, fit_cloud
from orthogate.estimation.rows import Plane
from orthogate.estimation.transitions import stacked
from policies.measuring.axes import Axes, Lost
from policies.measuring.bend import arm, bend, tunnelling
from policies.measuring.face import Face
from policies.measuring.sizing import Cloud, offsets_of, sized
from policies.measuring.sweeps import Reading, Work, together

# A few rays go ahead of a cloud that is this dear, if it would then be shorter by this share.
DEAR, SLACK, PILOT_GOAL = 50_000, 0.35, 0.03
SOUND = 0.75  # the share of the rays that must lie on the plane
# The chance that a dot takes an electron within the cloud: if its edges were seen, and if not.
EDGED_CHANCE, OPEN_CHANCE = 0.05, 0.35
# Likewise for a stray dot under the gates of two given neighbours, and its kick in spacings.
STRAY_CHANCE, STRAY_KICK = 0.015, 0.008
AGAINST = 0.04  # no gate pulls a dot the other way, so an entry far below 0 is a kick
SHARED = 0.7  # of the error bar from a bend or a held box, which is alike on all faces of the dot


class Tilt(NamedTuple):
    face: Face
    plane: Plane
    noise: float  # the part of its slopes' error bars that more rays would lower
    coupled: list[int]  # dots whose tunnel coupling bends the face too much to be sure of it


def measure_plane(axes: Axes, face: Face, gates: list[int], goal: float) -> Work[Tilt]:
    """The plane, with slopes good to `goal`. Raises Lost if too many rays miss it."""
    cloud = sized(axes, face, gates, goal)
    dear = axes.sizes.scattered and cloud.slack > SLACK and cloud.pixels > DEAR
    if dear and sized(axes, face, gates, PILOT_GOAL).pixels < cloud.slack * cloud.pixels / 2:
        face = yield from pilot(axes, face, gates)
    return (yield from _take(axes, face, gates, goal, tunnelling(axes, face, gates)))


def pilot(axes: Axes, face: Face, gates: list[int]) -> Work[Face]:
    """The face, with its slopes as a few rays give them."""
    tilt = yield from _take(axes, face, gates, PILOT_GOAL, [])
    return replace(tilt.face, excess=face.excess)


def _take(
    axes: Axes, face: Face, gates: list[int], goal: float, bent: list[int], patience: int = 1
) -> Work[Tilt]:
    """A cloud that reaches into another charge state is moved, `patience` times."""
    scattered, cloud = axes.sizes.scattered, sized(axes, face, gates, goal)
    across, steps = axes.virtual[face.dot], face.along(axes, gates)
    offsets = offsets_of(axes, cloud, axes.rng(face.dot, face.side, round(cloud.rays), patience))
    wanted = [cloud.across(axes, face, face.point + offsets @ steps, not scattered)]
    wanted += [arm(axes, face, gate, cloud) for gate in bent]
    point, readings = yield from face.take(axes, wanted, trim=scattered)

    position, jitter = cloud.crossed(readings[0])
    kicks = _kicks(axes, face, gates, cloud, jitter)
    fit = fit_cloud(offsets, position, kicks, jitter, ordered=not scattered)
    about = face.dot, face.title(axes)
    if fit and fit.edges and patience:
        yield axes.fitted(readings[0], "cloud", *about, "Another dot took an electron.")
        face = _clear_of(axes, replace(face, point=point), gates, fit)
        return (yield from _take(axes, face, gates, goal, bent, patience - 1))
    if fit is None or fit.kept < SOUND or len(fit.weights) < len(gates):
        yield axes.fitted(readings[0], "cloud", *about, "Too many rays miss the plane.")
        raise Lost("its rays did not lie on one plane")
    figures = {"scatter": fit.scatter, "rays": position.size, "lost": 1 - fit.kept}
    yield axes.fitted(readings[0], "cloud", face.dot, about[1], None, **figures)

    root, size = np.linalg.inv(fit.weights), len(face.row)
    doubt, (bends, sigma, tunnel) = face.doubt.copy(), np.zeros((3, size))
    doubt[gates] = np.linalg.norm(root, axis=1)
    excess = face.excess if fit.edges else sqrt(max(fit.scatter**2 - (1.2 * jitter) ** 2, 0))
    face = replace(face, excess=excess)

    def bend_toward(gate: int, first: Reading) -> Work[Bend]:
        n = gates.index(gate)
        alone = replace(fit, slopes=fit.slopes[[n]], weights=1 / doubt[[gate]])
        return bend(axes, face, gate, cloud, alone, offsets[..., n].ravel(), first)

    found = yield from together(map(bend_toward, bent, readings[1:]))
    bends[bent], sigma[bent] = [one.slope for one in found], [one.sigma for one in found]
    tunnel[bent] = [one.tau for one in found] * axes.spacing[bent] ** 2
    sigma = np.hypot(sigma, face.leak(axes))
    weights = np.linalg.inv(np.linalg.cholesky(root @ root.T + np.diag(sigma[gates] ** 2)))
    directions = weights @ (steps + np.outer(fit.slopes - bends[gates], across))
    far = (axes.distance[face.dot, gates] > 1) & ~face.edged[gates]  # their kicks tilt all alike
    sigma[gates] = np.hypot(sigma[gates], far * kicks.tilt)
    shared = SHARED * np.sqrt(sigma**2 @ axes.rows**2)
    plane = Plane(directions, across, tuple(gates), axes.level, face.side, shared)
    if axes.charged[face.dot] and not fit.edges:  # a sensor's peak is too broad for these rays
        reading, positions = readings[0], fit.centre + offsets @ fit.slopes
        face = replace(
            face, signature=stacked(reading.data, reading.volts, positions, cloud.signature)
        )
    row, point = face.tilted(axes, gates, fit.slopes), point + fit.centre * across
    if face.hold is None and (row + 3 * doubt)[gates].min() < -AGAINST:
        raise Lost("its line leans as no gate can make it, so a stray dot's step may cross it")
    lever = np.sqrt((offsets**2).sum(axis=(0, 1)))[axes.distance[face.dot, gates].argmin()]
    noise = float(fit.scatter / lever)
    coupled = [gate for gate, one in zip(bent, found, strict=True) if one.coupling > STRONG]
    return Tilt(
        replace(face, point=point, row=row, doubt=doubt, bend=bends, tunnel=tunnel),
        plane,
        noise,
        coupled,
    )


def _kicks(axes: Axes, face: Face, gates: list[int], cloud: Cloud, jitter: float) -> Kicks:
    """What may take an electron within the cloud: each gate's dot, or a stray between two dots."""
    dots, hidden, edged = axes.charged[gates], face.hidden_kicks(axes)[gates], face.edged[gates]
    beside = dots & (axes.distance[face.dot, gates] == (1 if axes.charged[face.dot] else 2))
    pairs = (axes.distance[np.ix_(gates, gates)] == 1) & dots & dots[:, None]
    first, second = np.nonzero(np.triu(pairs & (beside | beside[:, None])))
    single, strays = np.eye(len(gates)), np.ones(len(first))
    stray_kick = max(STRAY_KICK * axes.spacing[face.dot], 2 * jitter)
    stray_kick = stray_kick if axes.charged[face.dot] else face.signature.width / 4
    return Kicks(
        feels=np.concatenate([single[dots], single[first] + single[second]]),
        chance=np.append(np.where(edged, EDGED_CHANCE, OPEN_CHANCE)[dots], STRAY_CHANCE * strays),
        size=np.append(np.maximum(0.7 * hidden, 2 * jitter)[dots], stray_kick * strays),
        rounding=1.6 * cloud.signature.width,
        tilt=face.smear(axes, gates, cloud.size),
    )


def _clear_of(axes: Axes, face: Face, gates: list[int], fit: CloudFit) -> Face:
    """Move away from the edges that a cloud has met."""
    shift, reach, edged = np.zeros(len(gates)), face.reach.copy(), face.edged.copy()
    for n, edge in fit.edges.items():
        gate = gates[n]
        other_side = np.fmin(reach[gate], 0.8 * axes.spacing[gate] - abs(edge))
        reach[gate], edged[gate] = (abs(edge) + other_side) / 2, True
        shift[n] = np.copysign(reach[gate] - abs(edge), -edge if edge else -1.0)
    point = face.point + shift @ face.along(axes, gates)
    point += (fit.centre + shift @ fit.slopes) * axes.virtual[face.dot]
    return replace(face, point=point, reach=reach, edged=edged)
