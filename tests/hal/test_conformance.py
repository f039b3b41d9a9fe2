"""The conformance check passes the emulator, and catches the mistakes that plug-ins make."""

import re

import numpy as np
import pytest

from hal.conformance import examine
from hal.emulator import Emulator, EmulatorSettings
from hal.emulator.layouts import grid, sensed_grid
from hal.guard import Guard, GuardSettings
from hal.probing import first_dots, probe, sight
from hal.scan import Rays, Scan

DEVICE = grid(2, 4)


class Mistaken(Emulator):
    def __init__(self, mistake, seed):
        super().__init__(DEVICE, EmulatorSettings(seed=seed))
        self.mistake = mistake

    async def get_voltages(self):
        return self.volts[::-1].copy() if self.mistake == "gate order" else self.volts.copy()

    async def rays(self, starts, steps, columns):
        shared = np.broadcast_to(steps[0], steps.shape)
        return self.render(Rays(starts, shared if self.mistake == "one step" else steps, columns))

    async def scan(self, start, fast, slow, shape):
        match self.mistake:
            case "relative":
                start = start + self.volts - DEVICE.operating
            case "one gate":
                fast = np.where(np.abs(fast) == np.abs(fast).max(), fast, 0)
            case "slow backwards":
                start, slow = start + (shape[0] - 1) * slow, -slow
            case "stays":
                self.volts = start.copy()
        data = self.render(Scan(start, fast, slow, shape))
        if self.mistake == "snake":
            data[:, 1::2] = data[:, 1::2, ::-1]
        shown = {"channel order": data[::-1], "transposed": data.transpose(0, 2, 1)}
        return shown.get(self.mistake, data)


async def problems(backend):
    guard = Guard(backend.device, backend, GuardSettings(retries=0))
    findings = await examine(guard, 333e-9)
    np.testing.assert_array_equal(backend.volts, backend.device.operating)
    return [finding.problem for finding in findings if finding.problem]


@pytest.mark.parametrize(
    "device", [DEVICE, grid(2, 3, "long"), grid(3, 2, "source", holes=True), grid(1, 2)]
)
@pytest.mark.parametrize("keys", [{}, {"snr": 3}, {"drift": 0.2}, {"kt": 0.02}])
async def test_the_emulator_conforms(device, keys):
    for seed in range(5):
        assert not await problems(Emulator(device, EmulatorSettings(seed=seed, **keys)))


@pytest.mark.parametrize("readout", ["iq", "current"])
async def test_an_emulator_with_sensors_and_barriers_conforms(readout):
    for seed in range(5):
        settings = EmulatorSettings(seed=seed, sensor_readout=readout)
        assert not await problems(Emulator(sensed_grid(1, 6), settings))


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ("gate order", "gate order"),
        ("channel order", "order of the first axis"),
        ("transposed", "wrong shape"),
        ("stays", "Go back"),
        ("snake", "snake"),
        ("slow backwards", "down the columns"),
        ("relative", "Do not add"),
        ("one gate", "Sweep every gate"),
        ("one step", "starts[r] + c*steps[r]"),
    ],
)
async def test_a_mistake_is_named(mistake, words):
    for seed in range(5):
        assert words in " ".join(await problems(Mistaken(mistake, seed)))


@pytest.mark.parametrize("device", [DEVICE, sensed_grid(1, 4)], ids=["resonators", "sensors"])
@pytest.mark.parametrize("pixels", [1, 3])
async def test_a_late_readout_is_named(device, pixels):
    found = await problems(Emulator(device, EmulatorSettings(late=pixels)))
    assert float(re.search(r"([\d.]+) pixels late", found[0])[1]) == pytest.approx(pixels, abs=0.2)


def test_a_probe_tells_lines_from_noise_and_measures_the_snr():
    scan = probe(DEVICE, DEVICE.operating, first_dots(DEVICE), 333e-9)
    snrs = []
    for seed in range(30):
        chip = Emulator(DEVICE, EmulatorSettings(seed=seed, dead=["P7", "P8"]))
        source, drain = map(sight, chip.render(scan))
        assert source.lines and not drain.lines
        snrs.append(source.snr)
    assert np.median(snrs) == pytest.approx(chip.settings.snr, rel=0.15)
