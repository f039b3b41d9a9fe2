"""Where a run stands, summed up from its events, so that a page can join it at any moment."""

import re
from collections import deque
from itertools import takewhile
from typing import Any, Self

import numpy as np

from agent.records.drawing import curve_svg, in_order
from agent.records.run_folder import StoredRun
from agent.records.thumbnails import thumbnail
from agent.running.runner import Ending, Found, Returning, Taken
from agent.service.view_topics import PICTURES, ROWS, RUN, TRACES
from hal.scan import Frame
from orthogate.device import Device
from orthogate.matrix import Matrix
from policies.steps import Checkpoint, Fitted, Move, Progress, Trace, Update

MOST_PICTURES = 32  # all those of a 2×6, in about 100 kB
MOST_TRACES = 40  # a 1×6's lever arms, couplings and barriers, in about 150 kB
MOST_NOTES = 60
MOST_FRAMES = 400  # calls in a row that wait for their fits; a rack without `rays` makes many
SIDE = 64  # pixels
DECIMALS = 5  # a hundredth of the smallest error bars
Subject = tuple[str, ...]  # what a trace is of


def _titled(fit: Fitted) -> str:
    """Among lists of dots, "P3, P1 held" would read as if both were."""
    return re.sub(r", ([^,]+) held$", r" (seen by \1)", fit.title)


def traces_of(run: StoredRun) -> list[dict[str, Any]]:
    traces: dict[Subject, dict[str, Any]] = {}
    for event in run.events("trace"):
        _keep(traces, event)
    return in_order(traces.values())


def _keep(traces: dict[Subject, dict[str, Any]], trace: dict[str, Any]) -> None:
    """A trace takes the place of an earlier one of the same thing."""
    subject = trace["kind"], trace["x_label"], *trace["gates"]
    traces[subject] = {key: trace[key] for key in ("kind", "gates", "title")}
    traces[subject]["svg"] = curve_svg(trace)
    if len(traces) > MOST_TRACES:
        del traces[next(iter(traces))]


class Following:
    def __init__(self, device: Device, name: str, action: str) -> None:
        self.name, self._device = name, device
        self._index = {gate: k for k, gate in enumerate(device.names)}
        self._state: dict[str, Any] = {"action": action, "fraction": 0.0, "calls": 0, "merged": []}
        self._g, self._sigma = np.eye(len(self._index)), np.zeros((len(self._index),) * 2)
        # An update does not say which entries are inferred. That is None until a checkpoint does.
        self._origin: list[list[str | None]] = [[None] * len(self._g) for _ in self._g]
        self._spacing: Any = None
        self._traces: dict[Subject, dict[str, Any]] = {}
        self._notes: deque[dict[str, Any]] = deque(maxlen=MOST_NOTES)
        self._frames: deque[Frame] = deque(maxlen=MOST_FRAMES)
        self._fitted = False  # since the last call
        self._turns: deque[dict[str, str]] = deque([{}], maxlen=2)  # each gate's part in the calls
        self._pictures: deque[dict[str, Any]] = deque(maxlen=MOST_PICTURES)
        self._sweep: tuple[Frame, Fitted] | None = None  # the newest, while it is not yet drawn
        # The pictures of the last tune stay up while it is verified or tracked.
        self._changed = {RUN, ROWS, PICTURES} if action == "tune" else {RUN, ROWS}

    @classmethod
    def of_stored(cls, device: Device, run: StoredRun) -> Self:
        following, matrix = cls(device, run.name, run.head["action"]), run.matrix
        following._end(Ending("failed", "", matrix, dot=run.result.get("dot")))
        return following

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
            case Trace():
                _keep(self._traces, vars(event))
                self._changed.add(TRACES)
            case Found(_, str(notice)):
                self._state |= {"stage": "ramp", "message": notice}
                self._notes.append({"stage": "ramp", "text": notice})
            case Returning():
                self._state["returning"] = True
            case Checkpoint(_, matrix):
                self._learn(matrix)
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
            news[ROWS] |= {"origin": self._origin, "spacing": self._spacing}
        if TRACES in self._changed:
            news[TRACES] = {"traces": in_order(self._traces.values())}
        if PICTURES in self._changed:
            news[PICTURES] = {"pictures": list(self._pictures)}
        if RUN in self._changed:
            parts = {gate: part for turn in self._turns for gate, part in turn.items()}
            news[RUN] = {**self._state, "parts": parts, "notes": list(self._notes)}
        self._changed = set()
        return {leaf: {"run": self.name, **message} for leaf, message in news.items()}

    def _learn(self, matrix: Matrix) -> None:
        self._origin = [[None if how == "fixed" else how for how in row] for row in matrix.origin]
        self._spacing = matrix.spacing
        self._changed.add(ROWS)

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
            self._learn(ending.matrix)
