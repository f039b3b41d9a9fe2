"""What the `pulse_lib` backend asks of a `pulselib`. benchmarks/ runs it on pulse_lib itself."""

from types import SimpleNamespace

import numpy as np
import pytest
from stations import device_of, written

from agent.running.session import open_rack
from hal.backend import Misconfigured
from hal.calls import BackendFault
from hal.scan import Rays

PULSE = None
SAMPLE = 100  # ns, at the default pixel time


class Output:
    def __init__(self):
        self.pieces, self.length = [], 0

    def add_ramp_ss(self, *piece):
        self.pieces.append(piece)

    def add_block(self, first, end, level):
        self.pieces.append((first, end, level, level))

    def acquire(self, first, length):
        self.length = length

    def volts(self, length):
        """At the middle of each sample."""
        wave = np.zeros(length // SAMPLE)
        for first, end, start, stop in self.pieces:
            times = np.arange(first, end, SAMPLE) + SAMPLE / 2
            wave[first // SAMPLE : end // SAMPLE] += np.interp(times, (first, end), (start, stop))
        return wave / 1e3


class Segment(dict):
    def add_block(self, *_, **__):
        pass


class Pulse:
    """Its readouts show what P1 and P2 are asked for."""

    _backend, _default_hw_schedule_creator = "Keysight", object()
    uploader = SimpleNamespace(wait_until_AWG_idle=lambda: None)

    def __init__(self, **changes):
        keys = {"attenuation": 0.1, "amplitude": None, "bias_T_RC_time": 0.1}
        keys |= {"compensation_limits": (-300, 300)} | changes
        self.awg_channels = {f"P{k}": SimpleNamespace(**keys) for k in (1, 2, 3, 4)}
        self.digitizer_channels, self.played = {"SD1": None, "SD2": None}, []

    def mk_segment(self, sample_rate):
        assert sample_rate == 1e9 / SAMPLE
        return Segment({name: Output() for name in self.awg_channels | self.digitizer_channels})

    def mk_sequence(self, segments):
        [segment] = segments
        waves = np.array([segment[name].volts(segment["SD1"].length) for name in self.awg_channels])
        pixels = waves.reshape(4, -1, 20).mean(axis=2)

        def play():
            assert sequence.neutralize is False
            self.played.append(waves)

        idle = dict.fromkeys(("set_acquisition", "upload", "release_memory"), lambda **_: None)
        data = {"SD1": pixels[0], "SD2": pixels[1]}
        sequence = SimpleNamespace(play=play, get_channel_data=lambda: data, **idle)
        return sequence


def scanned(folder, monkeypatch, pulse, rays, **backend):
    monkeypatch.setitem(globals(), "PULSE", pulse)
    device = device_of(2)
    wiring = {
        "kind": "pulse_lib",
        "pulselib": f"{__name__}:PULSE",
        "gates": {name: f"dac.ch{k}" for k, name in enumerate(device.names, 1)},
        "resonators": {"source": "SD1", "drain": "SD2"},
        "settle": 0,
    }
    dac = {"dac": ("Dac", {"device": device.model_dump(mode="json")})}
    config = written(folder, device, dac, wiring | backend, guard={"retries": 0})
    with open_rack(config) as rack:
        rack.do(rack.guard.ramp(device.operating))
        return rack.do(rack.guard.scan(rays))


@pytest.mark.parametrize("columns", [1, 2, 3, 40])
def test_each_pixel_is_played_within_the_swing_and_the_memory(tmp_path, monkeypatch, columns):
    rng, pulse = np.random.default_rng(columns), Pulse()
    starts = 0.11 + rng.uniform(0, 0.1, (600, 4))  # many of these rays end on the swing
    asked = Rays(starts, rng.uniform(-0.05, 0.05, starts.shape) / columns, columns)
    rays, data = scanned(tmp_path, monkeypatch, pulse, asked, most_samples=20_000)
    points = rays.starts[:, None] + np.arange(columns)[:, None] * rays.steps[:, None]
    np.testing.assert_allclose(data.real + 0.11, points.transpose(2, 0, 1)[:2], atol=1e-4)
    assert len(pulse.played) > 1
    for waves in pulse.played:
        assert waves.shape[1] <= 20_000 and np.abs(waves).max() <= 0.1
        assert np.abs(waves.sum(axis=1) * SAMPLE * 1e-9 / 0.1).max() < 1e-5  # left on a bias tee
        assert np.median(waves[:, -1]) >= -0.03 - 1e-9  # a rest keeps to the compensation limit


@pytest.mark.parametrize(
    ("pulse", "backend", "words"),
    [
        (object(), {}, "finish_init"),
        (Pulse(bias_T_RC_time=None), {}, "add_channel_bias_T_compensation"),
        (Pulse(), {"resonators": {"source": "SD1", "drain": "SD9"}}, "resonators.drain"),
        (Pulse(attenuation=0.01), {}, "times the range of its output"),
        (Pulse(), {"most_samples": 10_000}, "does not fit the AWG's memory"),
    ],
)
def test_what_cannot_be_played_is_named(tmp_path, monkeypatch, pulse, backend, words):
    rays = Rays(np.full((1, 4), 0.06), np.full((1, 4), 1e-4), 1000)
    with pytest.raises((Misconfigured, BackendFault), match=words):
        scanned(tmp_path, monkeypatch, pulse, rays, **backend)
    assert not getattr(pulse, "played", None)
