"""The emulator's scoring methods, for a chip from another simulator. No Orthogate is imported."""

import numpy as np


class CellTruth:
    """For a chip with `dot_gates`, `sensor_gates`, `volts`, `quiet(points)` and `faces(volts)`.

    `faces` gives, for the dots and then the sensors: their electrons; normals[face, dot, gate], the
    energy that an electron gains for a volt; and costs[face, dot], what that electron costs. Face 0
    is the last electron's and face 1 the next one's. An empty dot has those of its first two.
    """

    def truth_at(self, volts):
        """A dot's row is the mean of its two faces, and a sensor's that of its nearest peak."""
        held, normals, costs = self.faces(volts)
        rows = np.where(held[:, None] > 0, normals.mean(axis=0), normals[0])
        for k in range(len(self.dot_gates), len(held)):
            rows[k] = normals[np.abs(costs[:, k]).argmin(), k]
        g = np.eye(len(volts))
        g[self.dot_gates + self.sensor_gates] = rows
        return g / np.diag(g)[:, None]

    def spacing_at(self, volts):
        lower, upper = self._reach(volts)
        return self._by_gate(upper - lower, self.dot_gates + self.sensor_gates)

    def electrons_at(self, volts):
        return np.nan_to_num(self._by_gate(self.faces(volts)[0], self.dot_gates)).astype(int)

    def place_at(self, volts):
        lower, upper = self._reach(volts)
        return self._by_gate(-lower / (upper - lower) + (self.faces(volts)[0] == 0), self.dot_gates)

    def flank_at(self, volts):
        """Each sensor's slope over its steepest within half a spacing."""
        along = np.linalg.inv(self.truth_at(volts)).T * self.spacing_at(volts)[:, None]
        flanks = []
        for channel, gate in enumerate(self.sensor_gates):
            points = volts + np.linspace(-0.5, 0.5, 401)[:, None] * along[gate]
            slope = np.abs(np.gradient(self.quiet(points)[channel]))
            # A sensor that gains an electron kicks the dots, which can show as a step at its peak.
            flanks.append(min(1.0, slope[200] / np.sort(slope)[-4]))
        return np.array(flanks)

    def couplings_at(self, volts):
        return {}

    def _reach(self, volts):
        """Volts of each virtual gate from here to its lower face and to its upper one."""
        _, normals, costs = self.faces(volts)
        virtual = np.linalg.inv(self.truth_at(volts)).T[self.dot_gates + self.sensor_gates]
        return costs / (normals * virtual).sum(axis=2)

    def _by_gate(self, values, gates):
        spread = np.full(len(self.volts), np.nan)
        spread[gates] = values[: len(gates)]
        return spread

    def _settle(self, electrons, places, sensor_places):
        """Voltages that put each dot in this state, at this place in its cell."""
        counts, gates = np.asarray(electrons), self.dot_gates + self.sensor_gates
        volts, held = self.volts.copy(), np.maximum(counts, 0)
        wanted = np.r_[places, sensor_places] + np.minimum(counts, 0) - (held == 0)
        _, normals, costs = self.faces(volts, held)
        mixed = normals[0] + wanted[:, None] * (normals[1] - normals[0])
        volts[gates] += np.linalg.solve(mixed[:, gates], costs[0] + wanted * (costs[1] - costs[0]))
        return volts

    def described(self, name, layout, sees, barriers):
        """The `device` section of a config. Gates are named P, B and S, in this order."""
        names = [f"P{k + 1}" for k in self.dot_gates] + list(barriers)
        names += [f"S{k + 1}" for k in range(len(sees))]
        spacing = round(float(np.nanmean(self.spacing_at(self.volts))), 3)
        return {
            "name": name,
            "layout": layout,
            "carriers": "electrons",
            "sensors": {f"s{k}": {"gate": f"S{k}", "sees": dots} for k, dots in enumerate(sees, 1)},
            "barriers": barriers,
            "gates": {
                gate: {"operating": volts, "limits": [volts - 20 * spacing, volts + 20 * spacing]}
                for gate, volts in zip(names, self.volts.tolist(), strict=True)
            },
            "addition_voltage": spacing,
            "max_step": 0.01,
            "max_swing": 4 * spacing,
        }
