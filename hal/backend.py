"""What Orthogate asks of a rack."""

from typing import Protocol

from orthogate.arrays import Complexes, Floats


class Backend(Protocol):
    """Three methods, called one at a time. An optional `async def close()` is called at the end.

    Arrays are in gate order and in volts. A rack that can play many short sweeps in one call may
    add `async def rays(starts, steps, columns)`, which returns `[channel, ray, column]`. Its pixel
    (r, c) is taken at `starts[r] + c*steps[r]`.
    """

    async def get_voltages(self) -> Floats: ...

    async def set_voltages(self, volts: Floats) -> None: ...

    async def scan(
        self, start: Floats, fast: Floats, slow: Floats, shape: tuple[int, int]
    ) -> Complexes:
        """Return `[channel, row, column]`; pixel (r, c) is taken at `start + r*slow + c*fast`."""
        ...


def has_rays(backend: Backend) -> bool:
    return callable(getattr(backend, "rays", None))


class Misconfigured(Exception):
    """The config is wrong. The text names the key and the fix."""
