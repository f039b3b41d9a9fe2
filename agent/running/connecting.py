"""From a config's `backend` section, or from what a notebook hands in, to a connected backend."""

import asyncio
import inspect
import sys
from collections.abc import Callable
from typing import Any

from agent.config.loading import Config
from agent.records.store import last_good
from agent.records.working_point import nominal
from agent.running import kernels
from hal.backend import Backend, Misconfigured
from hal.plugin import METHODS
from orthogate.arrays import Floats


class Borrowed:
    """A backend that its owner keeps, so it is not closed. Methods that block get a thread."""

    def __init__(self, backend: Any) -> None:
        if missing := [name for name in METHODS if not callable(getattr(backend, name, None))]:
            raise Misconfigured(
                f"The backend is a {type(backend).__name__}, which has no {' or '.join(missing)}. "
                f"Pass a QCoDeS Station, or an object with {', '.join(METHODS)}."
            )
        self.get_voltages, self.set_voltages, self.scan = (
            _awaitable(getattr(backend, name)) for name in METHODS
        )
        if callable(rays := getattr(backend, "rays", None)):
            self.rays = _awaitable(rays)


def is_station(given: Any) -> bool:
    module = sys.modules.get("qcodes.station")
    return module is not None and isinstance(given, module.Station)


async def connect(config: Config, given: Any = None, home: Floats | None = None) -> Backend:
    """An emulator's gates start at `home`, as a DAC's stay where the last process left them."""
    settings: Any = config.backend
    if config.kind in ("qcodes", "qblox", "pulse_lib") and (given is None or is_station(given)):
        from hal.racks import connecting

        return await asyncio.to_thread(
            connecting.connect, settings, config.device, config.folder, given
        )
    if is_station(given):
        raise Misconfigured(
            "With a Station, the config needs a backend section of kind qcodes, qblox or "
            "pulse_lib, which says what each gate and each readout is wired to."
        )
    if given is not None:
        return Borrowed(given)
    if config.kind == "emulator":
        from hal.emulator import Emulator

        kernels.load_emulator()  # now, and not against a scan's deadline
        try:
            emulator = Emulator(nominal(config.device), settings)
        except ValueError as error:
            raise Misconfigured(f"backend: {error}") from None
        if (
            home is None
            and (last := last_good(config.state_dir))
            and last.gates == config.device.names
        ):
            home = last.operating
        if home is not None:
            await emulator.set_voltages(home)
        return emulator
    from hal import plugin

    return await plugin.connect(settings, config.folder)


def _awaitable(method: Callable[..., Any]) -> Any:
    if inspect.iscoroutinefunction(method):
        return method

    async def call(*arguments: Any) -> Any:
        result = await asyncio.to_thread(method, *arguments)
        return await result if inspect.isawaitable(result) else result

    return call
