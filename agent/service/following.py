"""Where a run stands, summed up from its events, so that a page can join it at any moment."""

import re
from collections import deque
from itertools import takewhile
from typing import Any

import numpy as np

from agent.records.thumbnails import thumbnail
from agent.running.runner import Ending, Taken
from agent.service.view_topics import PICTURES, ROWS, RUN
from hal.scan import Frame
from orthogate.device import Device
from policies.steps import Fitted, Move, Progress, Update

MOST_PICTURES = 32  # all those of a 2×6, in about 100 kB
MOST_NOTES = 60
MOST_FRAMES = 400  # calls in a row that wait for their fits; a rack without `rays` makes many
SIDE = 64  # pixels
DECIMALS = 5  # a hundredth of the smallest error bars


def _titled(fit: Fitted) -> str:
    """Among lists of dots, "P3, P1 held" would read as if both were."""
    return re.sub(r", ([^,]+) held$", r" (seen by \1)", fit.title)


class Following:
    def __init__(self, device: Device, name: str, action: str) -> None:
        self.name, self._device = name, device
        self._index = {gate: k for k, gate in enumerate(device.names)}
        self._state: dict[str, Any] = {"action": action, "fraction": 0.0, "calls": 0, "merged": []}
        self._g, self._sigma = np.eye(len(self._index)), np.zeros((len(self._index),) * 2)
        self._notes: deque[dict[str, Any]] = deque(maxlen=MOST_NOTES)
        self._frames: deque[Frame] = deque(maxlen=MOST_FRAMES)
        self._fitted = False  # since the last call
        self._turns: deque[dict[str, str]] = deque([{}], maxlen=2)  # each gate's part in the calls
        self._pictures: deque[dict[str, Any]] = deque(maxlen=MOST_PICTURES)
        self._sweep: tuple[Frame, Fitted] | None = None  # the newest, while it is not yet drawn
        # The pictures of the last tune stay up while it is verified or tracked.
        self._changed = {RUN, ROWS, PICTURES} if action == "tune" else {RUN, ROWS}

    def hear(self, event: Any) -> None:
        self._changed.add(RUN)
        match event:
            case Taken(_, frame):
                if self._fitted:
                    self._frames.clear()
                    self._turns.append({})
                self._frames.append(frame)
                self._fitted, self._state["calls"] = False, frame.index + 1
            case Fitted():
                self._hear_fit(event)
            case Move(volts):
                merged = sorted(self._device.merged_at(volts))
                self._state["merged"] = [self._device.names[k] for k in merged]
            case Progress(stage, message):
                self._state |= vars(event)
                self._notes.append({"stage": stage, "text": message})
                self._turns.extend([{}, {}])
            case Update(_, entries):
                for entry in entries:
                    at = self._index[entry.dot], self._index[entry.gate]
                    self._g[at], self._sigma[at] = entry.value, entry.sigma
                self._changed.add(ROWS)
            case Ending() | None:
                self._end(event)

    def news(self) -> dict[str, dict[str, Any]]:
        """The messages that have changed, by topic."""
        if self._sweep:
            self._state["sweep"], self._sweep = self._drawn(*self._sweep), None
        news: dict[str, dict[str, Any]] = {}
        if ROWS in self._changed:
            news[ROWS] = {"g": self._g.round(DECIMALS), "sigma": self._sigma.round(DECIMALS)}
        if PICTURES in self._changed:
            news[PICTURES] = {"pictures": list(self._pictures)}
        if RUN in self._changed:
            parts = {gate: part for turn in self._turns for gate, part in turn.items()}
            news[RUN] = {**self._state, "parts": parts, "notes": list(self._notes)}
        self._changed = set()
        return {leaf: {"run": self.name, **message} for leaf, message in news.items()}

    def _hear_fit(self, fit: Fitted) -> None:
        self._fitted = True
        frame = next((one for one in self._frames if one.index == fit.frame), None)
        if fit.kind == "picture":
            if frame:
                self._pictures.append(self._drawn(frame, fit))
                self._changed.add(PICTURES)
            return
        self._turns[-1][fit.axes[0]] = "held" if fit.kind == "hold" else "measuring"
        if fit.refusal:
            self._note_refusal(_titled(fit), fit.refusal)
        if frame and fit.kind != "hold":
            self._sweep = frame, fit

    def _note_refusal(self, about: str, text: str) -> None:
        """Within a stage, the same refusal is counted and not repeated."""
        for note in takewhile(lambda note: "stage" not in note, reversed(self._notes)):
            if (note["about"], note["text"]) == (about, text):
                note["times"] += 1
                return
        self._notes.append({"about": about, "text": text, "times": 1})

    def _drawn(self, frame: Frame, fit: Fitted) -> dict[str, Any]:
        told = {key: getattr(fit, key) for key in ("kind", "axes", "refusal", "figures")}
        told["title"] = _titled(fit)
        return told | thumbnail(frame, vars(fit), self._device.names, SIDE)

    def _end(self, ending: Ending | None) -> None:
        self._frames.clear()
        self._turns.extend([{}, {ending.dot: "failed"} if ending and ending.dot else {}])
        self._state["ended"] = True
        if not (ending and ending.fault):
            self._state["merged"] = []
        if ending and ending.matrix:  # a run that fails withdraws the rows that it doubts
            self._g, self._sigma = ending.matrix.g, ending.matrix.sigma
            self._changed.add(ROWS)
