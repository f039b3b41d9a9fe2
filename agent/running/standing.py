"""Where the gates stand, and `park`, which takes them to where they belong."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from agent.records.run_folder import RESULT, StoredRun
from agent.records.store import KILLED, Store
from agent.records.working_point import WorkingPoint, in_words, moves_between
from agent.running.rack import Rack
from agent.running.runner import Ending
from hal.calls import BackendFault
from hal.ramps import Unsafe
from orthogate.arrays import Floats

Save = Callable[[Path, dict[str, Any]], None]
# A reading that is within this many times the DAC's last error of reading has not changed.
READING_ERRORS = 4


def standing(rack: Rack, store: Store | None = None) -> Floats:
    """The gates' voltages, less the error of reading them.

    A DAC that reads a little high would otherwise take them a little farther with each run.
    """
    guard, device = rack.guard, rack.guard.device
    found = rack.do(guard.read())
    last = next((run for run in store.history if run.result.get("moved")), None) if store else None
    if last and last.start and list(last.start) == device.names and not last.result.get("fault"):
        ended = last.matrix.operating if last.status == "done" and last.matrix else None
        was = np.array(list(last.start.values())) if ended is None else ended
        error = np.abs(np.array(last.result.get("read_back") or was) - was).max()
        same = np.abs(found - was) <= min(READING_ERRORS * error, guard.tolerance)
        found = np.where(same, was, found)
    inside = np.clip(found, device.lowest, device.highest)
    return np.where(np.abs(inside - found) <= guard.tolerance, inside, found)


def settle(rack: Rack) -> None:
    """Without `operating`, the working point is where the gates stand. Tell the guard."""
    if not rack.guard.device.has_operating:
        rack.guard.rest_at(standing(rack))


def parked(rack: Rack, point: WorkingPoint, save: Save) -> Ending:
    """Being asked for by name, `park` also walks back gates that are outside their limits."""
    guard, device = rack.guard, rack.guard.device
    try:
        found = rack.do(guard.read())
        home = found if point.home is None else point.home
        target = np.clip(home, device.lowest, device.highest)
        rack.do(guard.park(target, from_outside=True))
    except (BackendFault, Unsafe) as fault:
        message = f"The gates could not be returned to the working point: {fault}."
        return Ending("failed", message, fault=message)
    moves = moves_between(device.names, found, target, guard.tolerance)
    if point.home is None:
        message = (
            "The config has no `operating`, so the gates stay where they stand, within limits."
        )
    elif (target != home).any():
        message = "The gates are as near to the working point as their limits allow."
    else:
        message = "The gates are at the working point."
    mark_stranded(point, "returned", save)
    return Ending("done", message + (f" That moved {in_words(moves)}." if moves else ""))


def mark_stranded(point: WorkingPoint, how: str, save: Save) -> None:
    """Note in a stranded run's result that the gates have `returned`, or it is `superseded`."""
    if point.stranded:
        result = StoredRun(point.stranded.folder).result
        if not result.get(how):
            save(point.stranded.folder / RESULT, (result or KILLED) | {how: True})
    point.returned()
    if how == "superseded":
        point.stranded = point.stranded_at = None
