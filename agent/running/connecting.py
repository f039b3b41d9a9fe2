"""From a config's `backend` section to a backend that is connected."""

import asyncio
from pathlib import Path
from typing import Any

from agent.running import kernels
from hal.backend import Backend, Misconfigured
from orthogate.device import Device


async def connect(kind: str, settings: Any, device: Device, folder: Path) -> Backend:
    match kind:
        case "emulator":
            from hal.emulator import Emulator

            kernels.load(kernels.warm_up_emulator)  # now, and not against a scan's deadline
            try:
                return Emulator(device, settings)
            except ValueError as error:
                raise Misconfigured(f"backend: {error}") from None
        case "qcodes" | "qblox":
            from hal.racks import connecting

            return await asyncio.to_thread(connecting.connect, settings, device, folder)
        case _:
            from hal import plugin

            return await plugin.connect(settings, folder)
