"""Plays a scenario: the real daemon and a real broker, with the emulator behind them."""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from agent.scenarios.script import Expect, Script, Step
from agent.scenarios.stand import Stand
from agent.service.mosquitto import HOW_TO_GET, Mosquitto, find_program
from agent.service.serving import daemon_thread
from hal.backend import Misconfigured
from orthogate.line import Line, Message


def act(script: Script) -> list[str]:
    """What did not go as the scenario expects. Nothing, if it passes."""
    embedded = find_program() is None
    if embedded and any(step.broker for step in script.steps):
        raise Misconfigured(f"A broker step needs a broker of its own. {HOW_TO_GET}")
    stands: list[Stand] = []

    def wrap(emulator: Any) -> Stand:
        stands.append(Stand(emulator, [step.at_scan for step in script.steps if step.at_scan]))
        return stands[0]

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="orthogate-")))
        broker = Mosquitto(folder)
        config = script.config(folder, broker.port, embedded)
        if not embedded:
            stack.enter_context(broker)
        stack.enter_context(daemon_thread(config, wrap))
        line = stack.enter_context(closing(Line(config.device.name, (None, None), None)))
        line.open("127.0.0.1", broker.port, script.timeout)
        play = _Play(line, stands[0], broker, script.timeout)
        try:
            play.until(lambda: play.state, "the daemon's status")
            for step in script.steps:
                play.perform(step)
            return list(play.disappointments(script.expect))
        except TimeoutError as late:
            return [str(late)]


class _Play:
    def __init__(self, line: Line, stand: Stand, broker: Mosquitto, timeout: float) -> None:
        self.state: str | None = None
        self._line, self._stand, self._broker, self._timeout = line, stand, broker, timeout
        self._g: Message | None = None
        self._tracking = False
        self._answered = 0  # commands that were accepted or rejected
        self._accepted: set[Any] = set()
        self._last: dict[Any, Message] = {}

    def until(self, condition: Callable[[], Any], what: str) -> None:
        due = time.monotonic() + self._timeout
        while not condition():
            if time.monotonic() > due:
                raise TimeoutError(f"Waited {self._timeout:g} s in vain for {what}.")
            self._note(*(self._line.hear(0.005) or ("", {})))

    def perform(self, step: Step) -> None:
        time.sleep(step.after)
        if step.at_scan:
            reached = self._stand.reached[step.at_scan].is_set
            wanted = f"scan {step.at_scan}. If the run is shorter than that, lower at_scan"
            self.until(lambda: reached() or self._over(), wanted)
            if not reached():
                raise TimeoutError(
                    f"Every run has ended after {self._stand.scans} scans, so there is no scan "
                    f"{step.at_scan}. Lower at_scan."
                )
        if step.send is not None:
            before = self._answered
            self._line.send(step.send)
            self.until(lambda: self._answered > before, f"an answer to {step.send}")
        elif step.wait is not None:
            self._wait_for(step.wait)
        elif step.fault:
            self._stand.inject(step.fault)
        elif step.change:
            emulator = self._stand.emulator
            emulator.change(**step.change.model_dump(), about=emulator.volts)
        elif step.jump is not None:
            self._stand.emulator.shift(step.jump)
        elif step.broker == "stop":
            self._broker.stop()
        else:
            while heard := self._line.hear(0):
                self._note(*heard)
            self.state = self._g = None  # only what the new broker is told counts
            self._broker.start()
            self.until(lambda: self.state, "the daemon to reconnect")
        if step.at_scan:
            self._stand.released[step.at_scan].set()

    def disappointments(self, expect: Expect) -> Iterator[str]:
        for id in {*expect.replies, *expect.messages}:
            self._wait_for(id)
        self.until(lambda: self.state != "tuning", "the last run to end")
        for id, status in expect.replies.items():
            if (reply := self._last[id])["status"] != status:
                yield f"{id} ended as {reply['status']}, not {status}: {reply['message']}"
        for id, words in expect.messages.items():
            if words not in self._last[id]["message"]:
                yield f"The reply to {id} lacks {words!r}: {self._last[id]['message']}"
        if self.state != expect.state:
            yield f"The state is {self.state}, not {expect.state}."
        emulator = self._stand.emulator
        point = np.array(self._g["operating"]) if self._g else emulator.device.operating
        if self.state == "idle" and (emulator.volts != point).any():
            yield "The daemon is idle, but the gates are not at the working point."
        yield from (f"Unsafe: {breach}." for breach in self._stand.breaches)
        dots = emulator.device.dots
        if (
            expect.electrons
            and (held := emulator.electrons_at(point)[dots].tolist()) != expect.electrons
        ):
            yield f"The dots hold {held}, not {expect.electrons}."
        for pair, t in emulator.couplings_at(point).items() if expect.couplings else ():
            if expect.couplings and not expect.couplings[0] <= t <= expect.couplings[1]:
                yield f"The coupling of {' and '.join(pair)} is {t:.3g} eV."
        if expect.g_published is False and self._g:
            yield "A matrix was published."
        elif expect.g_published or expect.g_within:
            self.until(lambda: self._g, "a matrix")
            errors = np.abs(np.array((self._g or {})["g"]) - emulator.truth_at(point))
            errors[emulator.device.indices(emulator.device.barriers)] = 0  # rows of another kind
            if (worst := errors[emulator.device.distance == 1].max()) > (expect.g_within or np.inf):
                yield f"A neighbour entry is off by {worst:.4f}, more than {expect.g_within}."

    def _over(self) -> bool:
        """No further scan can come, unless a command is sent."""
        return not self._tracking and self.state != "tuning" and self._accepted <= self._last.keys()

    def _wait_for(self, id: str) -> None:
        self.until(lambda: id in self._last, f"the last reply to {id}")

    def _note(self, leaf: str, message: Message) -> None:
        if leaf == "g":
            self._g = message
        elif leaf == "status":
            self.state, self._tracking = message["state"], "tracking" in message
            if "last" in message:  # for a reply that went by while the broker was away
                self._last.setdefault(message["last"]["id"], message["last"])
        elif leaf == "reply":
            id, status = message["id"], message["status"]
            self._answered += status in ("accepted", "rejected")
            if status == "accepted":
                self._accepted.add(id)
            elif status != "rejected" or id not in self._accepted:
                self._last[id] = message
