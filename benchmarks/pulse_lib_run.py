"""Tune and fill a 1×4 through the `pulse_lib` backend, on pulse_lib's own mock instruments.

The mock AWG's samples pass an attenuator, a delay and a bias tee on their way to the emulator,
whose signal is given to the mock digitiser. docs/figures-racks.md says how to install pulse_lib.

python benchmarks/pulse_lib_run.py [--chips N] [--first-seed N] [--jobs tune fill]
"""

import argparse
import tempfile
import time

import numpy as np
from pulse_lib.base_pulse import pulselib
from pulse_lib.tests.hw_schedule_mock import HardwareScheduleMock
from pulse_lib.tests.mock_m3102a import MockM3102A
from pulse_lib.tests.mock_m3202a import MockM3202A
from qcodes.instrument import Instrument
from scipy.signal import lfilter

import orthogate
from hal.emulator.layouts import changed, roomy, sensed_grid
from hal.racks.emulated_station import emulated_station
from hal.scan import Rays
from orthogate.device import Gate

ROOMY = roomy(sensed_grid(1, 4))
TIGHT = Gate(operating=0.5, limits=(0.47, 0.53))  # a compensation pulse would leave these
DEVICE = changed(ROOMY, gates=ROOMY.gates | dict.fromkeys(ROOMY.barriers, TIGHT))
PIXEL, BIAS_TEE, MEMORY = 1e-6, 0.02, 1_000_000  # seconds, seconds, and samples
PULSE = None  # the config names it, as it would a notebook's variable


class Fridge(HardwareScheduleMock):
    """Starting the schedule plays the AWGs into the chip, and fills the digitiser."""

    def __init__(self, chip):
        super().__init__()
        self.chip, self.pulse = chip, pulselib("Keysight")
        self.margin, self.swing, self.samples, self.sequences = np.inf, 0.0, 0, 0
        self.charges = np.zeros(len(DEVICE.gates))  # volts on each bias tee, kept between calls
        pulse, self.digitiser = self.pulse, MockM3102A("digitiser", 1, 9)
        self.digitiser.set_acquisition_mode(2)
        pulse.add_digitizer(self.digitiser)
        for k, name in enumerate(DEVICE.names):
            if k % 4 == 0:
                pulse.add_awg(MockM3202A(f"awg{k // 4}", 1, k // 4))
            pulse.define_channel(name, f"awg{k // 4}", k % 4 + 1)
            pulse.add_channel_attenuation(name, 0.08 + 0.01 * k)
            pulse.add_channel_delay(name, -100 * (k % 3))  # so early, for a cable that is so long
            pulse.add_channel_bias_T_compensation(name, BIAS_TEE)
            pulse.add_channel_compensation_limit(name, (-1500, 1500))  # beyond max_swing
        for k, name in enumerate(DEVICE.channels, 1):
            pulse.define_digitizer_channel(name, "digitiser", k, iq_out=True)
        pulse.set_default_hw_schedule_creator(lambda _: self)
        pulse.finish_init()

    def start(self, duration, repetitions, parameters):
        waves, dc = [], self.chip.volts
        for k, channel in enumerate(self.pulse.awg_channels.values()):
            awg = self.pulse.awg_devices[channel.awg_name]
            [samples], [prescaler] = awg.get_data_prescaler(channel.channel_number)
            period = 1 / awg.convert_prescaler_to_sample_rate(prescaler)
            sent, share = samples * channel.attenuation, period / BIAS_TEE
            charge, self.charges[k : k + 1] = lfilter(
                [0, share], [1, share - 1], sent, zi=self.charges[k : k + 1]
            )
            wave = sent - charge
            low, high = dc[k] + wave.min(), dc[k] + wave.max()
            self.margin = min(self.margin, low - DEVICE.lowest[k], DEVICE.highest[k] - high)
            self.swing = max(self.swing, np.abs(wave).max())
            self.samples = max(self.samples, len(samples))
            first = round((parameters["dig_trigger_1"] + channel.delay) * 1e-9 / period)
            count = self.digitiser.measure._ch_properties[1].samples_per_cycle
            waves.append(wave[first:][: count * round(PIXEL / period)].reshape(count, -1).mean(1))
        points = dc + np.transpose(waves)
        for k, signal in enumerate(self.chip.render(Rays(points, 0 * points, 1))[..., 0], 1):
            self.digitiser.set_data(k, signal)
        self.sequences += 1


def run(seed, jobs):
    global PULSE
    keys = DEVICE.model_dump(mode="json")
    chip = {"seed": seed, "pixel_time": PIXEL, "temperature": 0.1, "lever_arm": 0.1}
    station = emulated_station(keys, **chip, electrons=(3, 6))
    fridge = Fridge(station.fridge.chip)
    PULSE, chip = fridge.pulse, fridge.chip
    backend = {
        "kind": "pulse_lib",
        "pulselib": "__main__:PULSE",
        "gates": {name: f"fridge.{name}" for name in DEVICE.names},
        "resonators": {name: name for name in DEVICE.channels},
        "pixel_time": PIXEL,
        "settle": 0,  # the emulator's DC lines follow at once
    }
    good = True
    with tempfile.TemporaryDirectory() as folder:
        config = {"device": keys, "backend": backend, "state_dir": folder}
        for job in jobs:
            began, more = time.perf_counter(), {"electrons": 1} if job == "fill" else {}
            try:
                matrix = getattr(orthogate, job)(config, station, progress=False, **more)
            except orthogate.CommandError as refusal:
                print(f"chip {seed}, {job}: {refusal}")
                good = False
                break
            near = (DEVICE.distance == 1) & (np.array(matrix.origin) != "fixed")
            error = np.abs(matrix.g - chip.truth_at(chip.volts))[near].max()
            held = chip.electrons_at(chip.volts)[DEVICE.dots].tolist()
            good &= error < 0.01 and (job != "fill" or set(held) == {1})
            print(
                f"chip {seed}, {job}: worst neighbour entry off by {error:.4f}, electrons {held}, "
                f"{time.perf_counter() - began:.0f} s"
            )
    print(
        f"chip {seed}: {fridge.sequences} sequences of at most {fridge.samples} samples. They came "
        f"within {fridge.margin * 1e3:.1f} mV of a limit, and swung {fridge.swing * 1e3:.1f} mV of "
        f"{DEVICE.max_swing * 1e3:.0f}.",
        flush=True,
    )
    Instrument.close_all()
    return (
        good
        and fridge.margin >= 0
        and fridge.swing <= DEVICE.max_swing
        and fridge.samples <= MEMORY
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chips", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", nargs="+", default=["tune", "fill"])
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.chips)
    raise SystemExit(sum(not run(seed, options.jobs) for seed in seeds) > 0)


if __name__ == "__main__":
    main()
