"""The `qblox` backend, on q1simulator and on Qblox's own dummy cluster."""

import gc

import numpy as np
import pytest
import yaml
from qblox_instruments import DummyBinnedAcquisitionData
from qcodes.instrument import Instrument
from qcodes.station import Station
from stations import SENSED, fast

from agent.running.session import open_rack
from hal.backend import Misconfigured
from hal.calls import BackendFault
from hal.conformance import examine
from hal.racks import fast_lines, q1asm
from hal.scan import Rays, Scan

# Two gates are swept, and the others carry their compensation.
ACROSS = np.array([-0.021, -0.009, 0.07, -0.012])
UP = np.array([-0.008, -0.019, -0.004, 0.06])
SLOTS = [[1, "QRM"], [2, "QCM"]]

# From 1.2 on, Qblox's driver leaves its event loops to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore:unclosed (event loop|<socket):ResourceWarning")


@pytest.fixture(autouse=True)
def collected():
    yield
    gc.collect()


def take(rack, centre, across, up, shape):
    rack.do(rack.guard.ramp(rack.guard.device.operating))
    return rack.do(rack.guard.scan(Scan.around(centre, across, up, shape)))


def points(scan):
    rays = Rays.of(scan)
    return rays.starts[:, None] + np.arange(rays.columns)[:, None] * rays.steps[:, None]


def cloud(count, gates, columns, offset=0.03):
    """Rays in all directions, around a place that is not the set voltages."""
    rng = np.random.default_rng(count)
    starts = 0.11 + offset + rng.uniform(-0.02, 0.02, (count, gates))
    return Rays(starts, rng.uniform(-0.02, 0.02, starts.shape) / columns, columns)


def synced(cluster):
    modules = cluster.get_connected_modules().values()
    return [one for module in modules for one in module.sequencers if one.sync_en()]


def dac_steps(config):
    return np.array([line.gain for line in config.backend.gates.values()]) * 5.0 / 2**16


@pytest.mark.parametrize("isa", [1, 2])
def test_the_chip_sees_each_pixel_to_the_dacs_resolution(tmp_path, monkeypatch, isa):
    monkeypatch.setattr(fast_lines, "MOST_BINS", 200)  # so that these scans are played in parts
    config = fast(tmp_path, isa=isa)
    with open_rack(config) as rack:
        cluster, dac = map(Instrument.find_instrument, ("cluster", "dac"))
        for centre, shape in ((0.12, (13, 41)), (0.11, (1, 50)), (0.1, (6, 1)), (0.02, (8, 30))):
            cluster.seen.clear()
            scan, _ = take(rack, np.full(4, centre), ACROSS, UP, shape)
            seen = np.concatenate(cluster.seen).reshape(*shape, 4)
            # The last scan touches a limit, and gives up a step of the DAC to stay inside it.
            allowed = dac_steps(config) * (1 if centre > 0.1 else 2)
            assert (np.abs(seen - points(scan)) <= allowed).all() and seen.min() >= 0
            np.testing.assert_allclose(dac.volts, 0.11, atol=1e-12)
        assert dac.largest_step <= config.device.max_step


@pytest.mark.parametrize(("isa", "bias_tee"), [(1, 0.1), (2, 0.1), (1, 1e-4), (2, 1e-4), (2, None)])
def test_rays_reach_the_chip_through_a_bias_tee_and_no_dc_line_moves(tmp_path, isa, bias_tee):
    config = fast(tmp_path, isa=isa, line={"bias_tee": bias_tee})
    with open_rack(config) as rack:
        cluster, dac = map(Instrument.find_instrument, ("cluster", "dac"))
        rack.do(rack.guard.ramp(config.device.operating))
        rays, _ = rack.do(rack.guard.scan(cloud(40, 4, 50)))
        errors = np.concatenate(cluster.seen).reshape(40, 50, 4) - points(rays)
        # A gate droops within each pixel, so leaving out the 48 ns of ring-up shifts its mean.
        allowed = dac_steps(config) + 0.07 * 24e-9 / (bias_tee or np.inf)
        assert (np.abs(errors) <= allowed).all() and dac.largest_step < 1e-12
        # Between the rays and after them too, each gate keeps to its swing, and ends where it was.
        assert np.abs(cluster.waves).max() <= 0.07 + 0.002
        assert (np.abs(cluster.waves[:, -1]) <= dac_steps(config)).all()


def test_dc_moves_only_for_the_gate_whose_fast_line_cannot_reach(tmp_path):
    config = fast(tmp_path, line={"attenuation_db": 34, "bias_tee": 1e-3})  # it reaches 50 mV
    rays = cloud(10, 4, 20, offset=np.array([0, 0.055, 0, 0]))
    with open_rack(config) as rack:
        cluster, dac = map(Instrument.find_instrument, ("cluster", "dac"))
        rack.do(rack.guard.ramp(config.device.operating))
        dac.moved.clear()
        rack.do(rack.guard.scan(rays))
        assert dac.moved == {1} and dac.volts == pytest.approx([0.11] * 4)
        assert np.abs(cluster.seen[0].reshape(10, 20, 4) - points(rays)).max() < 2e-6


def test_2000_rays_on_eight_gates_play_in_one_part_with_no_underrun(tmp_path):
    config = fast(tmp_path, columns=4, chip=False, guard={"timeout": 300, "retries": 0})
    with open_rack(config) as rack:
        rack.do(rack.guard.ramp(config.device.operating))
        # Short rays leave the processor the least time. The backend raises on an underrun.
        _, data = rack.do(rack.guard.scan(cloud(2000, 8, 2, offset=0.0)))
        nanoseconds = Instrument.find_instrument("cluster").get_simulation_end_time()
    assert data.shape == (2, 2000, 2) and 1 <= nanoseconds / (4000 * 332) < 1.1


def test_no_sync_en_stalls_it_and_none_is_left_behind(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = fast(tmp_path, dummy=[*SLOTS, [5, "QCM"]], guard={"retries": 0})
    station = Station(config_file=str(tmp_path / "station.yaml"), default=False)
    monkeypatch.syspath_prepend(tmp_path)
    dac, cluster = map(station.load_instrument, ("dac", "cluster"))
    try:
        for reader in cluster.module1.sequencers[:2]:
            bins = [DummyBinnedAcquisitionData((1.0, 1.0), 0, 1)] * 6
            reader.set_dummy_binned_acquisition_data("scan", bins)
        for fails in (False, True):
            cluster.module5.sequencer3.sync_en(True)
            with open_rack(config, given=station) as rack:
                take(rack, np.full(4, 0.11), ACROSS, UP, (2, 3))
                assert len(synced(cluster)) == 6 and not cluster.module5.sequencer3.sync_en()
                if fails:
                    monkeypatch.setattr(cluster.module1.sequencer0, "get_acquisitions", None)
                    with pytest.raises(BackendFault):
                        take(rack, np.full(4, 0.11), ACROSS, UP, (2, 3))
                    assert not synced(cluster)
            assert not synced(cluster)
    finally:
        dac.close()
        cluster.close()


def test_a_held_scan_plays_at_the_pace_of_35_ms_for_300_by_300(tmp_path):
    """A tenth of the rows. benchmarks/qblox_scan.py plays them all."""
    config = fast(tmp_path, columns=1, chip=False, guard={"timeout": 300, "retries": 0})
    with open_rack(config) as rack:
        # The backend raises on an underrun, as on every other flag of a sequencer.
        _, data = take(rack, np.full(2, 0.11), ACROSS[1:3], UP[2:], (30, 300))
        nanoseconds = Instrument.find_instrument("cluster").get_simulation_end_time()
    assert 30 * 300 * 300 < nanoseconds <= 3.5e6 and data.shape == (1, 30, 300)


def test_an_underrun_fails_the_scan(tmp_path):
    config = fast(tmp_path, chip=False, guard={"retries": 0})
    with open_rack(config) as rack, pytest.raises(BackendFault, match="UNDERFLOW"):
        rack.guard.calls.backend._timing = q1asm.Timing(40, 8, 2200, 2)
        take(rack, np.full(4, 0.11), ACROSS, UP, (4, 100))


def test_it_conforms(tmp_path):
    config = fast(tmp_path, SENSED, guard={"timeout": 100})
    with open_rack(config) as rack:
        findings = rack.do(examine(rack.guard, pixel_time=1.0))
    assert len(findings) == 9 and not [one for one in findings if one.problem]


def test_the_calls_run_on_the_official_dummy_cluster(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # its assembler writes files here
    config = fast(tmp_path, dummy=SLOTS, guard={"timeout": 100})
    wanted = (np.arange(30).reshape(2, 5, 3) + 1) * (1e-3 - 2e-3j)
    with open_rack(config) as rack:
        qrm = Instrument.find_instrument("cluster").module1
        for reader, image in zip(qrm.sequencers, wanted, strict=False):
            sums = image.ravel() * 284  # over 284 ns each
            bins = [DummyBinnedAcquisitionData((z.real, z.imag), 0, 1) for z in sums]
            reader.set_dummy_binned_acquisition_data("scan", bins)
        _, data = take(rack, np.full(4, 0.11), ACROSS, UP, (5, 3))
        assert qrm.sequencer1.nco_freq() == 2.5e8
    np.testing.assert_allclose(data, wanted, atol=1e-5)


def test_a_scan_beyond_the_outputs_range_is_refused_before_anything_moves(tmp_path):
    config = fast(tmp_path, chip=False, line={"attenuation_db": 40})
    with open_rack(config) as rack:
        with pytest.raises(BackendFault, match=r"P3 would need 1\.\d+ times the range"):
            take(rack, np.full(4, 0.13), ACROSS, UP, (10, 10))
        assert Instrument.find_instrument("dac").largest_step < 1e-12


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"dummy": [[1, "QRM"], [2, "QCM_RF"]]}, "slot 2 holds no baseband QCM"),
        ({"backend": {"cluster": "dac"}}, "not a Qblox Cluster"),
        ({"backend": {"pixel_time": 1e-7}}, "backend.pixel_time"),
        ({"line": {"output": 0}}, "4 gates share output 0"),
    ],
)
def test_wrong_wiring_is_named(tmp_path, changes, words):
    with pytest.raises(Misconfigured, match=words), open_rack(fast(tmp_path, **changes)):
        pass


def test_the_default_delay_is_the_clusters_own_latency(tmp_path):
    tones = {name: {"slot": 1, "frequency": 2e8, "amplitude": 0.2} for name in ("source", "drain")}
    config = fast(tmp_path, backend={"resonators": tones})
    station = yaml.safe_load((tmp_path / "station.yaml").read_text())
    station["instruments"]["cluster"]["init"]["tones"] = [146e-9] * 2
    (tmp_path / "station.yaml").write_text(yaml.safe_dump(station))
    with open_rack(config) as rack:
        scan, _ = take(rack, np.full(4, 0.11), ACROSS, UP, (1, 20))
        [seen] = Instrument.find_instrument("cluster").seen
    assert (np.abs(seen - points(scan)[0]) <= dac_steps(config)).all()
