"""Each call to a backend has a deadline of its own."""

import asyncio
from contextlib import suppress

import pytest

from hal.calls import BackendFault, Calls

LONG = 60  # seconds that no test waits for


class Sleeper:
    async def scan(self, seconds):
        await asyncio.sleep(seconds)
        return "data"

    set_voltages = scan

    async def stubborn(self):
        with suppress(asyncio.CancelledError):
            await asyncio.sleep(LONG)
        return "late data"

    async def instant(self):
        return "volts"


async def test_an_earlier_calls_deadline_does_not_end_a_later_call():
    calls = Calls(Sleeper())
    assert await calls.make("instant", seconds=0.01) == "volts"
    await asyncio.sleep(0.03)
    await calls.make("instant", seconds=0.01)
    assert await calls.make("scan", 0.05, seconds=LONG) == "data"


@pytest.mark.parametrize("earlier", [0.01, LONG])
async def test_a_late_call_times_out_whatever_came_before(earlier):
    calls = Calls(Sleeper())
    await calls.make("instant", seconds=earlier)
    for _ in range(2):
        with pytest.raises(BackendFault, match="scan timed out"):
            await calls.make("scan", LONG, seconds=0.03)
    assert await calls.make("stubborn", seconds=0.01) == "late data"
    assert not asyncio.current_task().cancelling()


async def test_only_a_measurement_is_cut_short():
    calls = Calls(Sleeper())
    loop = asyncio.get_running_loop()
    loop.call_soon(calls.cut_short, 0)
    assert await calls.make("set_voltages", 0.02, seconds=LONG) == "data"
    loop.call_soon(calls.cut_short, 0.01)
    with pytest.raises(BackendFault, match="timed out"):
        await calls.make("scan", LONG, seconds=2 * LONG)


async def test_a_cancellation_from_outside_is_no_fault_of_the_backend():
    task = asyncio.create_task(Calls(Sleeper()).make("scan", LONG, seconds=2 * LONG))
    await asyncio.sleep(0)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
