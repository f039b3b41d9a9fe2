"""An emulated chip behind the backend interface."""

from hal.emulator.rack import Emulator
from hal.emulator.settings import EmulatorSettings

__all__ = ["Emulator", "EmulatorSettings"]
