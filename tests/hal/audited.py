"""A backend that checks every voltage it is given against the device's rules, on its own terms."""

import numpy as np


class Audited:
    """Has no chip: a scan returns zeros. `breaches` lists what the guard should have stopped."""

    def __init__(self, device, volts=None):
        self.device, self.breaches = device, []
        self.volts = np.array(device.operating if volts is None else volts, dtype=float)
        self.sets, self.scans = [], []
        self.dac = lambda wanted, now: wanted.copy()  # what becomes of a write

    async def get_voltages(self):
        return self.volts.copy()

    async def set_voltages(self, volts):
        self._audit(volts, self.device.max_step)
        self.sets.append(volts.copy())
        self.volts = self.dac(volts, self.volts)

    async def scan(self, start, fast, slow, shape):
        for row in (0, shape[0] - 1):
            for column in (0, shape[1] - 1):
                self._audit(start + row * slow + column * fast, self.device.swings)
        self.scans.append((start, fast, slow, shape))
        return self.signal(start, fast, slow, shape)

    def signal(self, start, fast, slow, shape):
        return np.zeros((len(self.device.channels), *shape), dtype=complex)

    def _audit(self, volts, farthest):
        farthest = np.broadcast_to(farthest, len(volts))
        for (name, gate), wanted, now, most in zip(
            self.device.gates.items(), volts, self.volts, farthest, strict=True
        ):
            if not gate.limits[0] <= wanted <= gate.limits[1]:
                self.breaches.append(f"{name} at {wanted} is outside {gate.limits}")
            if not abs(wanted - now) <= most:
                self.breaches.append(f"{name} went from {now} to {wanted}, beyond {most}")


class AuditedRays(Audited):
    async def rays(self, starts, steps, columns):
        for ends in (starts, starts + (columns - 1) * steps):
            self._audit(ends.min(axis=0), self.device.swings)
            self._audit(ends.max(axis=0), self.device.swings)
        self.scans.append((starts, steps, columns))
        return self.ray_signal(starts, steps, columns)

    def ray_signal(self, starts, steps, columns):
        return np.zeros((len(self.device.channels), len(starts), columns))
