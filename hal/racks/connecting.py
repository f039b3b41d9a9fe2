"""From a config's settings to a connected rack."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from hal.backend import Backend, Misconfigured
from hal.racks.settings import PulseLibSettings, QbloxSettings, Wiring
from orthogate.device import Device


def connect(settings: Wiring, device: Device, folder: Path, station: Any = None) -> Backend:
    """Blocks. No voltage is set. A live `station` takes the place of the config's file."""
    extra = "qblox" if isinstance(settings, QbloxSettings) else "qcodes"
    for module in ("qcodes", "qblox_instruments") if extra == "qblox" else ("qcodes",):
        if find_spec(module) is None:
            raise Misconfigured(
                f"backend.kind: {extra} needs {module}, which is not installed. In Orthogate's "
                f'folder, run: pip install ".[{extra}]"'
            )
    from hal.racks.buffered import BufferedRack
    from hal.racks.pointwise import PointwiseRack
    from hal.racks.pulsed import PulsedRack
    from hal.racks.qblox import QbloxRack
    from hal.racks.station import FileInstruments, Instruments

    if station is not None:
        instruments = Instruments(station)
    elif settings.station:
        instruments = FileInstruments(folder / settings.station.expanduser())
    else:
        raise Misconfigured("backend.station is missing. Name a QCoDeS Station file.")
    try:
        for name in settings.also_load:
            instruments.instrument(name, "backend.also_load")
        if isinstance(settings, QbloxSettings):
            return QbloxRack(device, settings, instruments)
        if isinstance(settings, PulseLibSettings):
            return PulsedRack(device, settings, instruments, folder)
        if settings.buffered:
            return BufferedRack(device, settings, instruments, folder)
        return PointwiseRack(device, settings, instruments)
    except BaseException:
        instruments.close()
        raise
