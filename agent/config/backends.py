"""The kinds of backend that a config can name. Each is imported only when it is named."""

from typing import Any

from pydantic import BaseModel

from agent.config.yaml_file import validated
from hal.backend import Misconfigured
from orthogate.device import Device

KINDS = ("emulator", "plugin", "qcodes", "qblox", "pulse_lib")


def settings_of(section: dict[str, Any], device: Device) -> BaseModel:
    """Check the `backend` section, without touching any instrument."""
    keys = {key: value for key, value in section.items() if key != "kind" and value is not None}
    match section.get("kind"):
        case "emulator":
            from hal.emulator.settings import EmulatorSettings

            return validated(EmulatorSettings, keys, "backend")
        case "plugin":
            from hal.plugin import PluginSettings

            return validated(PluginSettings, keys, "backend")
        case "qcodes" | "qblox" | "pulse_lib" as kind:
            from hal.racks import settings

            wiring: Any = validated(settings.KINDS[kind], keys, "backend")
            settings.check_wiring(wiring, device)
            return wiring
        case kind:
            given = "is missing" if kind is None else f"{kind!r} is unknown"
            raise Misconfigured(f"backend.kind {given}. Use one of: {', '.join(KINDS)}.")
