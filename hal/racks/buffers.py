"""Readouts that store one point for each trigger, for the buffered mode."""

import time
from pathlib import Path
from typing import Any, Protocol

from numpy.typing import ArrayLike

from hal.backend import Misconfigured
from hal.plugin import imported
from hal.racks.settings import Signal
from hal.racks.station import Instruments

# Seconds for a lock-in to report its last point, once the last trigger has been sent.
LAST_POINT = 1.0


class Buffer(Protocol):
    """It may also have `integration`: the seconds for which it measures after each trigger."""

    def arm(self, points: int) -> None:
        """Empty the buffer, and return once the instrument is waiting for so many triggers."""

    def read(self, points: int) -> ArrayLike:
        """One real or complex number for each trigger."""


class LockinBuffer:
    """A Stanford Research SR860, SR865 or SR865A, which stores X and Y at each trigger."""

    def __init__(self, lockin: Any) -> None:
        self._name, self._buffer = lockin.name, lockin.buffer

    def arm(self, points: int) -> None:
        self._buffer.stop_capture()
        self._buffer.capture_config("X,Y")
        self._buffer.set_capture_length_to_fit_samples(points)
        self._buffer.start_capture("ONE", "SAMP")
        self._stored()  # its answer shows that the lock-in is waiting

    def read(self, points: int) -> ArrayLike:
        # The driver's own wait has no end, should a trigger be lost.
        due = time.monotonic() + LAST_POINT
        while (stored := self._stored()) < points and time.monotonic() < due:
            time.sleep(0.01)
        self._buffer.stop_capture()
        if stored != points:
            raise OSError(
                f"{self._name} stored {stored} points for {points} triggers. Check the cable from "
                "the QDAC-II's trigger output, or raise backend.pixel_time"
            )
        # The driver's `get_capture_data` takes every exact zero for padding, and drops it.
        values = self._buffer._get_raw_capture_data(self._buffer._calc_capture_size_in_kb(points))
        return values[: 2 * points : 2] + 1j * values[1 : 2 * points : 2]

    def _stored(self) -> int:
        return int(self._buffer.count_capture_bytes()) // (2 * self._buffer.bytes_per_sample)


def buffer_of(signal: Signal, instruments: Instruments, folder: Path, key: str) -> Buffer:
    instrument = instruments.instrument(signal.buffer or "", f"{key}.buffer")
    if signal.hook:
        buffer = imported(signal.hook, folder, f"{key}.hook")(instrument)
        if not all(callable(getattr(buffer, method, None)) for method in ("arm", "read")):
            raise Misconfigured(f"{key}.hook must return an object with the methods arm and read.")
        return buffer
    if not hasattr(getattr(instrument, "buffer", None), "start_capture"):
        raise Misconfigured(
            f"{key}.buffer: {signal.buffer} is not an SR860, SR865 or SR865A. For any other "
            "instrument, add a hook: a few lines that arm it and read its buffer."
        )
    return LockinBuffer(instrument)
