"""A plug-in backend on QArray's ChargeSensedDotArray. It imports nothing from Orthogate.

It is a chain of four dots with a charge sensor at each end, or a double dot with one. Barriers lie
between the dots, and a sensor gives one real current. The gates are plungers, barriers and then
sensors'. QArray's latching and telegraph noise are on. Its steps are perfectly sharp.
"""

import contextlib
import io
from functools import partial

import numpy as np
from cell_truth import CellTruth
from qarray import ChargeSensedDotArray, LatchingModel, TelegraphNoise, WhiteNoise
from simulated_rack import SimulatedRack

UNIT = 0.025  # volts for one electron
SENSOR_ELECTRONS = 12  # with `electrons`: enough that emptying the dots leaves a sensor its peaks


class RayLatching(LatchingModel):
    """QArray's latching, asked only about the rays' pixels from each change of charge onward.

    It loops over pixels in Python, and starts afresh every `measurement_shape[0]` of them.
    """

    columns = 1

    def add_latching(self, n, measurement_shape):
        rays = np.array(n).reshape(-1, self.columns, self.n_dots)
        for ray, column in np.argwhere((rays[:, 1:] != rays[:, :-1]).any(axis=2)):
            part = rays[ray, column : column + 12]
            part[:] = super().add_latching(part, (len(part),))
        return rays.reshape(n.shape)


class QArraySensorRack(SimulatedRack, CellTruth):
    def __init__(self, seed=0, snr=8.0, tunnelling=0.5, telegraph=0.01, dots=4, electrons=None):
        """A dot follows in one pixel with the chance `tunnelling`. `telegraph` is in electrons.

        `electrons` is one count or one for each dot; −n is n spacings short. Without it, every
        gate starts at 0.11 V.
        """
        sensors = 1 if dots == 2 else 2
        rng = np.random.default_rng([seed, 78])
        np.random.seed(seed)  # QArray's noise comes from there
        place = np.arange(dots)
        apart = np.abs(place[:, None] - place)
        mutual = np.triu((apart == 1) * rng.uniform(0.15, 0.4, apart.shape))
        plungers = np.diag(rng.uniform(0.9, 1.1, dots))
        plungers += (apart > 0) * rng.uniform(0.04, 0.14, apart.shape) * 0.25 ** (apart - 1.0)
        to_barrier = np.abs(place[:, None] - place[: dots - 1] - 0.5) - 0.5
        barriers = rng.uniform(0.3, 0.6, to_barrier.shape) * 0.2**to_barrier
        to_sensor = np.array([place, place[::-1]])[:sensors]
        gates = np.hstack([plungers, barriers, 0.02 * 0.3**to_sensor.T])
        on_sensors = np.hstack(
            [
                rng.uniform(0.03, 0.1, to_sensor.shape) * 0.5**to_sensor,
                rng.uniform(0.02, 0.05, (sensors, dots - 1)),
                np.diag(rng.uniform(0.9, 1.1, sensors)),
            ]
        )
        self.latching = RayLatching(n_dots=dots, p_leads=tunnelling, p_inter=tunnelling)
        with contextlib.redirect_stdout(io.StringIO()):
            made = partial(
                ChargeSensedDotArray,
                Cdd=mutual + mutual.T,
                Cgd=gates,
                Cds=0.2 * 0.25**to_sensor,
                Cgs=on_sensors,
                coulomb_peak_width=0.14,
                n_peak=2,
            )
            noise = WhiteNoise(1 / snr) + TelegraphNoise(telegraph, 1e-3, 1e-3)
            self.model, self.ideal = made(latching_model=self.latching, noise_model=noise), made()
        self.volts = np.full(gates.shape[1], 0.11)
        self.offset = rng.uniform(0, 1, gates.shape[1])
        self.dot_gates, self.sensor_gates = [*range(dots)], [*range(2 * dots - 1, gates.shape[1])]
        self.pixels = self.calls = 0
        if electrons is not None:
            counts = [*np.broadcast_to(electrons, dots), *[SENSOR_ELECTRONS] * sensors]
            self.volts = self._settle(counts, rng.uniform(0.3, 0.7, dots), rng.random(sensors))
        self.truth, self.spacing = self.truth_at(self.volts), self.spacing_at(self.volts)
        names = [f"P{k + 1}" for k in range(dots)]
        between = {f"B{k + 1}": names[k : k + 2] for k in range(dots - 1)}
        sees = [names] if sensors == 1 else [names[: dots // 2], names[dots // 2 :]]
        self.device = self.described("qarray", [names], sees, between)

    def quiet(self, points):
        return self.ideal.charge_sensor_open(-points / UNIT - self.offset)[0].T

    def faces(self, volts, held=None):
        """The dots do not feel the sensors, so only the sensors' are from the full matrices."""
        model, dots, theirs = self.ideal, len(self.dot_gates), -volts / UNIT - self.offset
        inverse = np.array(model.cdd_inv_full)
        inverse[:dots] = np.pad(model.cdd_inv, ((0, 0), (0, len(self.sensor_gates))))
        pull = np.array(model.cgd_full)
        charging, induced = np.diag(inverse), pull @ theirs
        if held is None:
            held = np.rint(np.r_[model.ground_state_open(theirs[None])[0], induced[dots:]])
            held[dots:] += np.rint(inverse @ (induced - held) / charging)[dots:]
        beyond = np.array([[-0.5], [0.5]]) + (held == 0)
        normal = -inverse @ pull / UNIT
        return held, np.array([normal, normal]), beyond * charging - inverse @ (induced - held)

    def take(self, starts, steps, columns):
        self.pixels, self.calls = self.pixels + len(starts) * columns, self.calls + 1
        self.latching.columns, parts = columns, []
        for first in range(0, len(starts), 1000):
            some = slice(first, first + 1000)
            volts = starts[some, None] + steps[some, None] * np.arange(columns)[:, None]
            # QArray's carriers are holes, which a lower voltage draws in.
            parts.append(self.model.charge_sensor_open(-volts / UNIT - self.offset)[0])
        return np.concatenate(parts).transpose(2, 0, 1) + 0j


def connect(**options):
    return QArraySensorRack(**options)


def chip(seed=0, dots=2, electrons=(4, 3), **options):
    """A config's `device` section, and the backend."""
    rack = QArraySensorRack(seed, dots=dots, electrons=electrons, **options)
    return rack.device, rack
