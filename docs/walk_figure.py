"""Draws walk.png from an emulated chip: python docs/walk_figure.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from hal.emulator import Emulator, EmulatorSettings
from hal.emulator.layouts import grid
from hal.scan import Rays, Scan

COLOURS = {"-": "#e8ecf1", "M": "#f5a623", "H": "#7b4fd0", "R": "#9fb4cc", "D": "#9fd3a8"}
STAGES = {"outer": "M----M", "sensed": "HM--MH", "extended": "RHMMHR", "verify": "DDDDDD"}
KEY = {"M": "measured", "H": "held", "R": "merged", "D": "tested"}
LEFT = 0.12  # the crosstalk that the drawn virtual gates leave, larger than any real one
ASIDE = 0.125  # spacings of the second gate, from the middle of the cell to that of a face
RAY = 0.16  # spacings to either side of a face

rack = Emulator(grid(2, 1, "source"), EmulatorSettings(seed=3, snr=12, electrons=3, place=0.5))
rng, MIDDLE = np.random.default_rng(0), rack.device.operating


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


def plane(left):
    """One spacing of each virtual gate, if the first dot's entry is too small by `left`."""
    guess = rack.truth.copy()
    guess[0, 1] -= left
    return np.linalg.inv(guess).T[:2] * rack.spacing[:2, None]


def crossings(left, side, offsets, repeats=1):
    """Where rays at these offsets of the second gate cross one face of the first dot."""
    own, other = plane(left)
    starts = MIDDLE + (side / 2 - RAY) * own + np.outer(np.repeat(offsets, repeats), other)
    starts += side * ASIDE * other
    data = signal(Rays(starts, np.tile(2 * RAY * own / 79, (len(starts), 1)), 80))
    data = data.reshape(len(offsets), repeats, -1).mean(axis=1) ** 6
    return data @ np.linspace(-RAY, RAY, 80) / data.sum(axis=1)


def cell(plan, rays):
    own, other = plane(LEFT)
    grid_of = Scan(MIDDLE - 1.2 * (own + other), own / 100, other / 100, (240, 240))
    plan.imshow(signal(grid_of), cmap="Greys", origin="lower", extent=(-1.2, 1.2, -1.2, 1.2))
    offsets = np.sort(0.25 * np.cos(np.pi * rng.random(60)))
    for face in (-0.5, 0.5):
        plan.hlines(
            offsets[::6] + 2 * face * ASIDE, face - RAY, face + RAY, color=COLOURS["M"], lw=1.2
        )
    plan.annotate("rays", (0.7, 0.15), color="#b06f00", fontweight="bold", va="center")
    plan.plot(0, 0, "+", color=COLOURS["H"], ms=10, mew=2)
    plan.text(0, -0.1, "working\npoint", color=COLOURS["H"], ha="center", va="top")
    plan.set(xlabel="virtual P1 (spacings)", ylabel="virtual P2 (spacings)")
    plan.set_title("b  The cell, and two faces of P1", loc="left")
    crossing = crossings(LEFT, 1, offsets)
    slope, centre = np.polyfit(offsets, crossing, 1)
    rays.plot(crossing, offsets, "o", color=COLOURS["M"], ms=4)
    rays.plot(centre + slope * offsets, offsets, "k", lw=1)
    rays.set(xlim=(-RAY, RAY), xlabel="crossing (spacings)", ylabel="offset of P2 (spacings)")
    rays.set_title("c  A face's tilt is the crosstalk left", loc="left")


def final_test(axes):
    steps = np.array([-0.25, -0.125, 0.125, 0.25])
    cases = {
        "a right entry": (0.0, 0.0, "#2e8b57"),
        "an entry that is off by 0.1": (0.1, 0.0, "#c0392b"),
        "a right entry, and a kick": (0.0, 0.04, COLOURS["H"]),
    }
    for label, (left, kick, colour) in cases.items():
        moved = crossings(left, -1, steps, 20) + kick * (steps > 0.2)
        axes.plot(
            steps, moved - moved[1:3].mean(), "o--" if kick else "o-", color=colour, label=label
        )
    axes.set(xlabel="step of virtual P2, down and up", ylabel="the face moves by (spacings)")
    axes.set_xticks(steps, ["whole", "half", "half", "whole"])
    axes.legend(frameon=False)
    axes.set_title("d  The final test", loc="left")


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
    axes.set_title("e  A held sensor", loc="left")


figure, panels = plt.subplot_mosaic("aabbcc;dddeee", figsize=(11, 7.2), layout="constrained")
stages(panels["a"])
cell(panels["b"], panels["c"])
final_test(panels["d"])
held(panels["e"])
figure.savefig(Path(__file__).with_name("walk.png"), dpi=90)
