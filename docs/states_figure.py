"""Draws states.png and couplings.png from their models: python docs/states_figure.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import expit

PURPLE, ORANGE, GREEN = "#7b4fd0", "#d98a00", "#2e8b57"
KT = 8.6  # µeV, at 100 mK
LINES = np.array([0.0, 1.15, 2.15, 3.1, 4.05, 5.0])  # a dot's first ones, in spacings


def staircase(peaks, held):
    dot, sensor = np.linspace(-3, 5.6, 500), np.linspace(-1.6, 4.4, 200)
    top = 0.55 * expit((dot[:, None] - LINES) / 0.02).sum(axis=1)
    signal = 1 / (1 + 4 * (sensor[:, None] - top) ** 2)
    signal += np.random.default_rng(0).normal(0, 0.03, signal.shape)
    peaks.pcolormesh(dot, sensor, signal, cmap="Greys", vmax=1.6)
    peaks.plot(dot, top, color=ORANGE)
    for count, place in enumerate([-1.5, *(LINES + 0.45)]):
        peaks.text(place, 0.55 * count + 0.55, str(count or "empty"), ha="center", color=PURPLE)
    peaks.axhline(-0.3, color=PURPLE, ls="--", lw=1)
    peaks.text(5.5, -0.45, "held here in b", ha="right", va="top", color=PURPLE)
    peaks.set(xlabel="the dot's virtual gate (spacings)", ylabel="the sensor's gate (line widths)")
    peaks.set_title("a  The place of the peak counts every electron", loc="left")
    held.plot(dot, signal[np.abs(sensor + 0.3).argmin()], color=PURPLE, lw=1)
    held.set(xlabel="the dot's virtual gate (spacings)", ylabel="signal")
    held.set_title("b  A held sensor goes blind", loc="left")


def couplings(face, short_face, barriers):
    volts = np.linspace(-0.8, 0.8, 300)
    face.plot(volts, expit(100 * volts / KT), color=PURPLE)
    face.set(xlabel="the dot's virtual gate (mV)", ylabel="electrons gained")
    face.set_title("a  A face, at 100 mK and 0.1 eV/V", loc="left")
    detuning = np.linspace(-250, 250, 500)
    for t, colour in ((0, PURPLE), (20, ORANGE), (50, GREEN)):
        gap = np.hypot(detuning, 2 * t)
        hopped = (1 + detuning / gap * np.tanh(gap / 2 / KT)) / 2
        short_face.plot(detuning, hopped, color=colour, label=f"t = {t} µeV")
    short_face.set(xlabel="detuning (µeV)", ylabel="share of the electron that has hopped")
    short_face.set_title("b  A short face", loc="left")
    step = np.linspace(-20, 20, 3)
    for slope, label, colour in ((1, "its own barrier", ORANGE), (-0.25, "the next one", GREEN)):
        barriers.plot(step, np.log(30) + slope * step / 30, "o-", color=colour, label=label)
    barriers.set(xlabel="step of a barrier (mV)", ylabel="ln(t / µeV)")
    barriers.set_title("c  The slopes give a barrier's row", loc="left")
    for axes in (short_face, barriers):
        axes.legend(frameon=False)


for name, draw, panels in (("states", staircase, 2), ("couplings", couplings, 3)):
    figure, axes = plt.subplots(1, panels, figsize=(11, 3.5), layout="constrained")
    draw(*axes)
    figure.savefig(Path(__file__).with_name(f"{name}.png"), dpi=90)
