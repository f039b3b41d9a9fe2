"""The guard's rules, for any request and against a backend that misbehaves."""

import asyncio
import time

import numpy as np
import pytest
from audited import Audited, AuditedRays
from hypothesis import given, settings
from hypothesis import strategies as st

from hal.calls import BackendFault
from hal.emulator.layouts import grid
from hal.guard import Guard, GuardSettings, Interrupted
from hal.ramps import Unsafe
from hal.scan import Rays, Scan
from orthogate.device import Device

DEVICE = grid(2, 2)
HOME, STEP = DEVICE.operating, np.array([1e-4, 0, 0, 0])
LINE = Scan(HOME, STEP, 0 * STEP, (2, 100))


def changed(**keys):
    return Device(**DEVICE.model_dump() | keys)


async def guarded(backend, **keys):
    guard = Guard(backend.device, backend, GuardSettings(**keys))
    await guard.ramp(backend.device.operating)
    return guard


def vectors(low, high):
    return st.lists(st.floats(low, high), min_size=4, max_size=4).map(np.array)


@st.composite
def devices(draw):
    low, width, share = draw(vectors(-3, 3)), draw(vectors(0.001, 1)), draw(vectors(0, 1))
    gates = {
        name: {"operating": min(a + s * w, a + w), "limits": (a, a + w)}
        for name, a, w, s in zip(DEVICE.names, low, width, share, strict=True)
    }
    gates["P2"]["max_swing"] = draw(st.none() | st.floats(1e-4, 2))
    step, swing = draw(st.floats(0.02, 2)), draw(st.floats(1e-4, 2))
    return changed(gates=gates, max_step=step, max_swing=swing)


@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(
    devices(),
    st.tuples(vectors(0, 1), vectors(0, 1)),
    st.tuples(vectors(-5, 5), vectors(-0.1, 0.1), vectors(-0.1, 0.1)),
    st.tuples(st.integers(1, 400), st.integers(1, 400)),
)
def test_no_request_breaks_a_limit_a_step_or_a_swing(device, shares, vectors, shape):
    low, high = device.lowest, device.highest
    found, target = (np.clip(low + share * (high - low), low, high) for share in shares)
    backend = AuditedRays(device, found)

    async def session():
        guard = Guard(device, backend)
        await guard.ramp(target)
        np.testing.assert_array_equal(backend.volts, target)
        await guard.scan(Scan(*vectors, shape))
        start, fast, slow = vectors
        await guard.scan(
            Rays(np.array([start, target, low]), np.array([fast, slow, -fast]), shape[1])
        )
        await guard.park()

    with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
        runner.run(session())
    assert not backend.breaches and len(backend.scans) == 2
    np.testing.assert_array_equal(backend.volts, device.operating)


async def test_a_scan_near_a_limit_is_shifted_and_one_too_wide_is_shrunk():
    guard = await guarded(Audited(DEVICE))
    await guard.ramp(np.full(4, 0.02))
    across, up = np.array([0.06, -0.02, 0, 0]), np.array([0, 0.03, 0, 0])
    near, _ = await guard.scan(asked := Scan.around(np.full(4, 0.02), across, up, (10, 10)))
    np.testing.assert_allclose(near.fast, asked.fast)
    assert near.bounds()[0][0] == pytest.approx(0, abs=1e-8)
    wide, _ = await guard.scan(Scan.around(np.full(4, 0.02), 4 * across, up, (10, 10)))
    assert wide.fast[0] * 9 == pytest.approx(0.12)
    assert wide.fast[1] / wide.fast[0] == pytest.approx(-1 / 3)


async def test_only_the_rays_that_do_not_fit_are_changed_and_each_keeps_its_direction():
    guard = await guarded(AuditedRays(DEVICE))
    starts = HOME + np.array([[0.0] * 4, [0.08, 0, 0, 0], [0.0] * 4])
    steps = np.array([[3e-4, -1e-4, 0, 0]] * 3) * [[1], [1], [10]]
    taken, data = await guard.scan(Rays(starts, steps, 101))
    assert data.shape == (2, 3, 101)
    np.testing.assert_array_equal(taken.starts[0], starts[0])
    np.testing.assert_array_equal(taken.steps[:2], steps[:2])
    np.testing.assert_allclose(taken.starts[1], HOME + np.array([0.07, 0, 0, 0]), atol=1e-8)
    np.testing.assert_allclose(taken.steps[2], steps[2] * 2 / 3, atol=1e-9)
    with pytest.raises(Unsafe, match="NaN"):
        await guard.scan(Rays(starts * np.nan, steps, 5))
    with pytest.raises(Unsafe, match="no method `rays`"):
        await (await guarded(Audited(DEVICE))).scan(Rays(starts, steps, 5))


P3 = np.array([False, False, True, False])
DACS = {
    "ignores": lambda wanted, now: np.where(P3, now, wanted),
    "clamps": lambda wanted, now: np.where(P3, np.minimum(wanted, 0.3), wanted),
    "sticks": lambda wanted, now: np.where(P3 & (now > 0.3), now, wanted),
    "resets": lambda wanted, now: np.where(P3 & (wanted > 0.3), 0.0, wanted),
}


@pytest.mark.parametrize("fault", DACS)
async def test_a_gate_that_does_not_arrive_is_named_and_the_others_come_back(fault, monkeypatch):
    monkeypatch.setattr("hal.guard.STANDSTILL", 0.0)
    guard = await guarded(backend := Audited(DEVICE))
    backend.dac = DACS[fault]
    with pytest.raises(BackendFault, match=r"arrive: P3 reads [\d.]+ V after it was set to"):
        await guard.ramp(np.full(4, 0.5))
    with pytest.raises(Unsafe, match="not known"):
        await guard.scan(LINE)
    if fault == "sticks":
        with pytest.raises(BackendFault, match=r"P3 reads 0\.30"):
            await guard.park()
    else:
        await guard.park()
        assert backend.volts[2] == HOME[2]
    assert not backend.breaches and not backend.scans and (backend.volts == HOME)[~P3].all()


async def test_a_lost_write_is_repeated_and_a_slow_dac_is_waited_for(monkeypatch):
    class Slewing(Audited):
        async def get_voltages(self):
            if self.sets and len(self.sets) != 2:
                self.volts += np.clip(self.sets[-1] - self.volts, -0.003, 0.003)
            return self.volts.copy()

    monkeypatch.setattr("hal.guard.STANDSTILL", 0.03)
    guard = await guarded(backend := Slewing(DEVICE))
    backend.dac = lambda wanted, now: now
    await guard.ramp(HOME + 0.025)
    np.testing.assert_allclose(backend.volts, HOME + 0.025, atol=guard.tolerance)
    assert not backend.breaches and len(backend.sets) == 4


async def test_no_scan_is_taken_until_the_dc_lines_have_settled():
    guard = await guarded(Audited(changed(filter_time=0.02)))
    began = time.perf_counter()
    await guard.ramp(HOME + 0.1)
    await guard.scan(LINE)
    assert 0.1 * np.exp(-(time.perf_counter() - began) / 0.02) < 13e-6


@pytest.mark.parametrize("wrong", [np.nan, np.inf, 0.61, -1e-9, 1j])
async def test_a_wrong_target_is_refused_and_nothing_moves(wrong):
    guard = await guarded(backend := Audited(DEVICE))
    with pytest.raises(Unsafe):
        await guard.ramp(np.array([0.2, wrong, 0.2, 0.2]))
    with pytest.raises(Unsafe, match="NaN"):
        await guard.scan(Scan(HOME, STEP * np.nan, STEP, (2, 2)))
    assert not backend.sets and not backend.scans


async def test_a_ramp_that_was_cut_short_restarts_from_the_reading():
    class Interrupting(Audited):
        async def set_voltages(self, volts):
            await super().set_voltages(volts)
            if len(self.sets) == 10:
                guard.interrupt()

    guard = await guarded(backend := Interrupting(DEVICE))
    with pytest.raises(Interrupted):
        await guard.ramp(np.full(4, 0.5))
    assert len(backend.sets) == 10
    backend.volts[2] = 0.4  # someone turns a knob
    guard.proceed()
    await guard.ramp(np.full(4, 0.5))
    assert not backend.breaches and (backend.volts == 0.5).all()


async def test_a_ramp_is_no_faster_than_its_rate():
    guard = await guarded(Audited(changed(ramp_rate=1.0)))
    began = time.perf_counter()
    await guard.ramp(HOME + 0.1)
    assert time.perf_counter() - began >= 0.1


async def test_only_park_walks_a_gate_back_from_outside_and_never_from_millivolts():
    backend = Audited(DEVICE, [0.7, 0.11, 0.11, 0.11])
    guard = Guard(DEVICE, backend)
    with pytest.raises(Unsafe, match=r"P1 at 0\.7 V"):
        await guard.ramp(HOME)
    assert not backend.sets
    await guard.park(from_outside=True)
    assert not [breach for breach in backend.breaches if "went" in breach]
    backend.volts, backend.sets = HOME * 1000, []
    with pytest.raises(Unsafe, match="reports volts"):
        await guard.park(from_outside=True)
    assert not backend.sets


async def test_park_notices_a_gate_that_does_not_follow():
    class Stuck(Audited):
        async def get_voltages(self):
            return np.where([0, 0, 1, 0], 0.115, self.volts)

    with pytest.raises(BackendFault, match=r"P3 reads 0\.115 V"):
        await Guard(DEVICE, Stuck(DEVICE)).park()


async def test_two_requests_never_reach_the_backend_at_once():
    class Slow(Audited):
        busy = False

        async def scan(self, *arguments):
            assert not self.busy
            self.busy = True
            await asyncio.sleep(0.01)
            self.busy = False
            return await super().scan(*arguments)

    guard = await guarded(backend := Slow(DEVICE), retries=0)
    first = asyncio.create_task(guard.scan(LINE))
    await asyncio.sleep(0.003)
    await asyncio.gather(first, guard.scan(LINE), guard.read(), guard.scan(LINE))
    assert len(backend.scans) == 3


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda data: data[..., :-1], "wrong shape"),
        (lambda data: data.transpose(0, 2, 1), "wrong shape"),
        (lambda data: data * np.nan, "NaN"),
        (lambda data: "ok", "not an array"),
    ],
)
async def test_nonsense_from_a_scan_is_retried_and_then_named(spoil, words):
    backend = Audited(DEVICE)
    backend.signal = lambda *scan: spoil(np.zeros((2, *scan[3])))
    guard = await guarded(backend, retries=1)
    with pytest.raises(BackendFault, match=words):
        await guard.scan(LINE)
    assert len(backend.scans) == 2


async def test_a_dropped_sample_is_filled_in():
    backend = Audited(DEVICE)
    backend.signal = lambda *scan: np.where(np.arange(100) == 7, np.nan, np.ones((2, 2, 100)))
    _, data = await (await guarded(backend)).scan(LINE)
    assert (data == 1).all()


async def test_a_backend_cannot_change_the_guards_own_arrays():
    class Meddling(Audited):
        async def set_voltages(self, volts):
            await super().set_voltages(volts)
            volts *= 1000

    guard = await guarded(backend := Meddling(DEVICE))
    await guard.ramp(HOME + 0.05)
    await guard.park()
    assert not backend.breaches and (backend.volts == HOME).all()
