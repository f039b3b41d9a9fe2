"""A whole `check` of the emulator, on a clock that waits for nothing."""

from pathlib import Path

from lagging import Lagging, own_clock

from agent.cli.checking import check_rack
from agent.config.loading import config_of
from agent.running.connecting import Borrowed
from hal.guard import Guard


async def checked(device, **settings):
    config = config_of({"device": device.model_dump()}, Path.cwd(), own_backend=True)
    guard = Guard(device, Borrowed(Lagging(device, call_time=0.001, **settings)))
    with own_clock():
        return await check_rack(guard, config, conformance=False)


def verdict(found, culprit):
    """`culprit` is a gate, "late", or None for a sound rack."""
    if found["status"] == "ok":
        return "passes"
    blamed = {"late" for line in found["advice"] if "pixels late" in line}
    for name, gain in found["gains"].items():
        off = abs(gain["value"] / gain["meant"] - 1) > 0.1
        if gain["lost"] or (off and f"the gain of {name}" not in found["undecided"]):
            blamed.add(name)
    return "named" if culprit in blamed else "blames another" if blamed else "could not tell"
