"""The runs in a state folder, and the quota on them."""

import os
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from agent.records.disk import size_of
from agent.records.run_folder import BULK, EVENTS, MAPS, MEMORY, RAYS, StoredRun, number_of

# The share of the quota for events and policy memory. They are about a fiftieth of a run, so the
# fits of a run outlive its maps several times over.
EVENT_SHARE = 0.1


class History:
    def __init__(self, state_dir: Path) -> None:
        self.folder = state_dir / "runs"

    def names(self) -> list[str]:
        """Newest first."""
        try:
            return sorted(filter(number_of, os.listdir(self.folder)), key=number_of, reverse=True)
        except OSError:
            return []

    def __iter__(self) -> Iterator[StoredRun]:
        return (StoredRun(self.folder / name) for name in self.names())

    def find(self, wanted: str) -> StoredRun | None:
        """A run by its name or number. The text is only compared, and never joined to a path."""
        for name in self.names():
            if wanted == name or wanted.lstrip("0") == str(number_of(name)):
                return StoredRun(self.folder / name)
        return None

    def trim(self, quota: int, maps_in_hand: int, spare: Collection[str]) -> None:
        """Drop the oldest maps, then events, beyond the quota. Matrices are never touched.

        `spare` names the run being written, which is counted as `maps_in_hand` bytes, and the one
        whose memory the next run needs.
        """
        maps, events = maps_in_hand, 0
        for run in self:
            if run.name in spare and not run.result:
                continue
            sizes = {name: size_of(run.folder / name) for name in (*BULK, EVENTS, MEMORY)}
            maps += sizes[MAPS] + sizes[RAYS]
            events += sizes[EVENTS] + sizes[MEMORY]
            doomed = [*BULK] if maps > quota * (1 - EVENT_SHARE) else []
            if events > quota * EVENT_SHARE and run.name not in spare:
                doomed = [*BULK, EVENTS, MEMORY]
            for name in filter(sizes.get, doomed):
                with suppress(OSError):
                    (run.folder / name).unlink()

    def drop_oldest_maps(self) -> bool:
        """Make room on a full disk. False if there is nothing left to drop."""
        for run in reversed(self.names()):
            for name in BULK:
                with suppress(OSError):
                    (self.folder / run / name).unlink()
                    return True
        return False
