"""The backend's methods, for the plug-ins on other simulators."""

import numpy as np


class SimulatedRack:
    """For a chip that has `volts` and `take(starts, steps, columns)`."""

    async def get_voltages(self):
        return self.volts.copy()

    async def set_voltages(self, volts):
        self.volts = np.array(volts)

    async def scan(self, start, fast, slow, shape):
        starts = start + np.arange(shape[0])[:, None] * slow
        return self.take(starts, np.broadcast_to(fast, starts.shape), shape[1])

    async def rays(self, starts, steps, columns):
        return self.take(starts, steps, columns)
