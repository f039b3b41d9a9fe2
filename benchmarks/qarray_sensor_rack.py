"""A plug-in backend on QArray's ChargeSensedDotArray. It imports nothing from Orthogate.

It is a chain of four dots with three barriers, and a charge sensor at each end that gives one real
current. QArray's latching and telegraph noise are on. Its steps are perfectly sharp.
"""

import contextlib
import io

import numpy as np
from qarray import ChargeSensedDotArray, LatchingModel, TelegraphNoise, WhiteNoise
from qarray_rack import SimulatedRack

UNIT = 0.025  # volts for one electron
DOTS, BARRIERS, SENSORS = 4, 3, 2  # and the gates are in this order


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


class QArraySensorRack(SimulatedRack):
    def __init__(self, seed=0, snr=8.0, tunnelling=0.5, telegraph=0.01):
        """A dot follows in one pixel with the chance `tunnelling`. `telegraph` is in electrons."""
        rng = np.random.default_rng([seed, 78])
        np.random.seed(seed)  # QArray's noise comes from there
        place = np.arange(DOTS)
        apart = np.abs(place[:, None] - place)
        mutual = np.triu((apart == 1) * rng.uniform(0.15, 0.4, apart.shape))
        plungers = np.diag(rng.uniform(0.9, 1.1, DOTS))
        plungers += (apart > 0) * rng.uniform(0.04, 0.14, apart.shape) * 0.25 ** (apart - 1.0)
        to_barrier = np.abs(place[:, None] - place[:BARRIERS] - 0.5) - 0.5
        barriers = rng.uniform(0.3, 0.6, to_barrier.shape) * 0.2**to_barrier
        to_sensor = np.array([place, place[::-1]])
        gates = np.hstack([plungers, barriers, 0.02 * 0.3**to_sensor.T])
        on_sensors = np.hstack(
            [
                rng.uniform(0.03, 0.1, to_sensor.shape) * 0.5**to_sensor,
                rng.uniform(0.02, 0.05, (SENSORS, BARRIERS)),
                np.diag(rng.uniform(0.9, 1.1, SENSORS)),
            ]
        )
        self.latching = RayLatching(n_dots=DOTS, p_leads=tunnelling, p_inter=tunnelling)
        with contextlib.redirect_stdout(io.StringIO()):
            self.model = model = ChargeSensedDotArray(
                Cdd=mutual + mutual.T,
                Cgd=gates,
                Cds=0.2 * 0.25**to_sensor,
                Cgs=on_sensors,
                coulomb_peak_width=0.14,
                n_peak=2,
                latching_model=self.latching,
                noise_model=WhiteNoise(1 / snr) + TelegraphNoise(telegraph, 1e-3, 1e-3),
            )
        rows = [*range(DOTS), -2, -1]
        inverse = np.r_[np.diag(model.cdd_inv), np.diag(model.cdd_inv_full)[DOTS:]]
        lever = np.vstack([model.cdd_inv @ model.cgd, (model.cdd_inv_full @ model.cgd_full)[DOTS:]])
        own = lever[range(len(rows)), rows]
        self.truth, self.spacing = np.eye(gates.shape[1]), np.full(gates.shape[1], np.nan)
        self.truth[rows], self.spacing[rows] = lever / own[:, None], UNIT * np.abs(inverse / own)
        self.volts = np.full(gates.shape[1], 0.11)
        self.offset = rng.uniform(0, 1, gates.shape[1])

    def take(self, starts, steps, columns):
        self.latching.columns, parts = columns, []
        for first in range(0, len(starts), 1000):
            some = slice(first, first + 1000)
            volts = starts[some, None] + steps[some, None] * np.arange(columns)[:, None]
            # QArray's carriers are holes, which a lower voltage draws in.
            parts.append(self.model.charge_sensor_open(-volts / UNIT - self.offset)[0])
        return np.concatenate(parts).transpose(2, 0, 1) + 0j


def connect(**options):
    return QArraySensorRack(**options)
