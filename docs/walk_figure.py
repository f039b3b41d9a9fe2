"""Draws walk.png from an emulated chip: python docs/walk_figure.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from hal.emulator import Emulator, EmulatorSettings
from hal.emulator.layouts import grid
from hal.scan import Rays, Scan

COLOURS = {"-": "#e8ecf1", "M": "#f5a623", "H": "#7b4fd0", "R": "#9fb4cc", "D": "#9fd3a8"}
STAGES = {"outer": "M----M", "sensed": "HM--MH", "extended": "RHMMHR", "verify": "DDDDDD"}
KEY = {"M": "measured", "H": "held", "R": "merged", "D": "checked"}
LEFT = 0.12  # the crosstalk that the drawn virtual gates leave, larger than any real one
MIDDLE = np.array([-0.135, 0.135])  # spacings from `operating` to the middle of a line of P1

rack = Emulator(grid(2, 1, "source"), EmulatorSettings(seed=3, snr=12))
rng, spacing = np.random.default_rng(0), 0.025


def signal(scan):
    data = rack.render(scan)[0]
    return np.abs(data - np.median(data.real) - 1j * np.median(data.imag))


def stages(axes):
    for n, (name, states) in enumerate(STAGES.items()):
        y = -2.9 * n
        axes.text(-1.3, y + 1.6, name, fontweight="bold")
        axes.bar([-1, 6], 1.9, 0.5, y - 0.45, color=COLOURS["R"])
        colours = [COLOURS[state] for state in states for _ in range(2)]
        axes.scatter(np.repeat(range(6), 2), [y, y + 1] * 6, 190, colours)
    for state, word in KEY.items():
        axes.scatter([], [], 60, COLOURS[state], label=word)
    axes.legend(ncols=2, loc="upper center", bbox_to_anchor=(0.5, 0.02), frameon=False)
    axes.set_title("a  From the reservoirs inward", loc="left")
    axes.set_ylim(-9.4, 2.5)
    axes.axis("off")


def cloud(plan, rays):
    guess = rack.truth.copy()
    guess[0, 1] -= LEFT
    own, other = np.linalg.inv(guess).T[:2] * spacing
    middle = rack.device.operating + MIDDLE @ [own, other]
    grid_of = Scan(middle - 1.2 * (own + other), own / 100, other / 100, (240, 240))
    plan.imshow(signal(grid_of), cmap="Greys", origin="lower", extent=(-1.2, 1.2, -1.2, 1.2))
    offsets = np.sort(0.25 * np.cos(np.pi * rng.random(60)))
    plan.hlines(offsets[::5], -0.16, 0.16, color=COLOURS["M"], lw=1.2)
    plan.annotate("rays", (0.19, 0), color="#b06f00", fontweight="bold", va="center")
    plan.set(xlabel="virtual P1 (spacings)", ylabel="virtual P2 (spacings)")
    plan.set_title("b  Rays across one line", loc="left")
    starts = middle - 0.16 * own + np.outer(offsets, other)
    data = signal(Rays(starts, np.tile(0.32 * own / 40, (60, 1)), 40))
    along = np.linspace(-0.16, 0.16, 40)
    crossing = (data**4 @ along) / (data**4).sum(axis=1)
    slope, centre = np.polyfit(offsets, crossing, 1)
    rays.plot(crossing, offsets, "o", color=COLOURS["M"], ms=4)
    rays.plot(centre + slope * offsets, offsets, "k", lw=1)
    rays.set(xlim=(-0.16, 0.16), xlabel="crossing (spacings)", ylabel="offset of P2 (spacings)")
    rays.set_title("c  Its tilt is the crosstalk left", loc="left")


def held(axes):
    x = np.linspace(-2.5, 4.5, 400)
    peak = np.cosh(1.76 * (x - np.array([[0], [1.3]]))) ** -2
    axes.plot(x, peak[0], color=COLOURS["H"], label="N electrons behind it")
    axes.plot(x, peak[1], "--", color=COLOURS["H"], label="N + 1")
    before, after = peak[:, np.abs(x + 0.35).argmin()]
    axes.annotate("", (-0.35, after), (-0.35, before), arrowprops={"arrowstyle": "->"})
    axes.plot(-0.35, before, "ko")
    axes.text(-0.55, before, "held\nhere", ha="right", va="center")
    axes.set(xlabel="the sensor's gate (line widths)", ylabel="signal", ylim=(0, 1.35), yticks=[])
    axes.legend(frameon=False, loc="upper left")
    axes.set_title("d  A held sensor", loc="left")


figure, (a, b, c, d) = plt.subplots(1, 4, figsize=(13, 3.9), layout="constrained")
stages(a)
cloud(b, c)
held(d)
figure.savefig(Path(__file__).with_name("walk.png"), dpi=90)
