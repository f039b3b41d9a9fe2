"""`orthogate extract --trace`, on sweeps of the emulator."""

from pathlib import Path

import numpy as np
import pytest

from hal.emulator import Emulator, EmulatorSettings
from hal.emulator.layouts import grid
from hal.scan import Rays


def save_sweep(name, direction, t=30e-6):
    """Along a double dot's virtual gates, through a face. Returns the lever arm of that axis."""
    chip = {"temperature": 0.15, "tunnel_coupling": t, "electrons": 1, "place": 0.5, "interdot": 1}
    rack = Emulator(grid(2, 1), EmulatorSettings(**chip, snr=100, background=0))
    along = np.linalg.inv(rack.truth) @ direction
    reach = np.linspace(0, 0.02, 100)
    counts = np.array([rack.electrons_at(rack.volts + volts * along) for volts in reach])
    x = reach[(counts != 1).any(axis=1).argmax()] + np.linspace(-2e-3, 2e-3, 300)
    rays = Rays((rack.volts + x[0] * along)[None], (x[1] - x[0]) * along[None], len(x))
    np.savez(name, x=x, signal=rack.render(rays)[0, 0])
    return float(np.abs(direction) @ rack.lever_arms_at(rack.volts))


def test_an_addition_line_gives_the_temperature_or_the_lever_arm(command):
    arm = save_sweep("a.npz", [1, 0])
    run = command("extract", "a.npz", "--trace", "addition", "--lever-arm", arm, "--json")
    found = run.objects[0]
    assert run.exit_code == 0 and found["temperature"] == pytest.approx(0.15, rel=0.03)
    assert 0 < found["sigma"] < 0.003 and found["shape"] == "peak"
    run = command("extract", "a.npz", "--trace", "addition", "--temperature", 0.15, "--json")
    assert run.objects[0]["lever_arm"] == pytest.approx(arm, rel=0.03)


def test_a_short_face_gives_its_coupling_or_a_bound_and_noise_is_refused(command):
    arm = save_sweep("a.npz", [1, -1])
    save_sweep("weak.npz", [1, -1], t=2e-6)
    np.savez("noise.npz", x=np.linspace(0, 1e-3, 99), signal=np.random.default_rng(0).random(99))
    words = "--trace", "polarisation", "--lever-arm", arm, "--temperature", 0.15
    run = command("extract", "a.npz", "weak.npz", "noise.npz", *words, "--json", "--plot", "out")
    strong, weak, noise = run.objects
    assert run.exit_code == 1 and noise["reason"] == "no_step"
    assert strong["t"] == pytest.approx(30e-6, rel=0.05) and 0 < strong["sigma"] < 1e-6
    assert weak["t"] is None and 2e-6 < weak["bound"] < 20e-6
    assert {one.name for one in Path("out").iterdir()} == {"a.png", "weak.png", "noise.png"}
    told = command("extract", "a.npz", "weak.npz", "missing.npz", *words)
    assert told.exit_code == 2 and "GHz)" in told.stdout and "t < " in told.stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--trace polarisation --lever-arm 0.1", "needs --lever-arm and --temperature"),
        ("--trace addition", "either --lever-arm or"),
        ("--trace addition --lever-arm 0.1 --temperature 0.1", "either --lever-arm or"),
        ("--trace addition --temperature 100", "100 mK as 0.1"),
        ("--trace addition --lever-arm nan", "in eV/V"),
        ("--trace addition --lever-arm 0.1 --windows 4", "--windows is for maps"),
        ("b.npz --trace addition --lever-arm 0.1 --plot a.png", "a folder"),
        ("--lever-arm 0.1", "need --trace"),
    ],
)
def test_wrong_flags_are_named(command, words, message):
    run = command("extract", "a.npz", *words.split())
    assert run.exit_code == 2 and message in run.stderr
