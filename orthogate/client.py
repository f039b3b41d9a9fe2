"""A blocking client for scripts and notebooks. It needs no event loop, and disturbs none."""

import ssl
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from orthogate.jobs import SPELLINGS
from orthogate.line import Line, Message
from orthogate.matrix import Matrix
from orthogate.messages import BadCommand, check_name, command_of, topic

Watcher = Callable[[str, Message], None]


class CommandError(Exception):
    """A command ended as `rejected`, `failed` or `aborted`. `reply` is its last reply."""

    def __init__(self, reply: Message) -> None:
        super().__init__(f"{reply.get('status')}: {reply.get('message')}")
        self.reply = reply


class Client:
    """Commands the daemon of one device. Each call has a connection of its own.

    `patience` is the seconds that the broker, and then the daemon, may take to answer. A run
    itself may take any time, unless the call gives a `timeout`.
    """

    def __init__(
        self,
        device: str,
        host: str = "127.0.0.1",
        port: int = 1883,
        *,
        username: str | None = None,
        password: str | None = None,
        tls: ssl.SSLContext | None = None,
        patience: float = 10.0,
    ) -> None:
        self.device, self.host, self.port = check_name(device), host, port
        self._login, self._tls, self._patience = (username, password), tls, patience

    def tune(
        self,
        dots: list[str] | None = None,
        *,
        here: bool = False,
        timeout: float | None = None,
        watch: Watcher | None = None,
    ) -> Matrix:
        """Measure G, or only the rows of `dots`. Interrupting the call aborts the run.

        With `here`, the voltages at which the gates stand become the working point.
        """
        return self._job("tune", timeout, watch, dots=dots, here=here)

    def verify(
        self,
        *,
        here: bool = False,
        guess: bool = False,
        timeout: float | None = None,
        watch: Watcher | None = None,
    ) -> Matrix:
        """Test the published matrix on the chip, or with `guess` the config's, and correct it."""
        return self._job("verify", timeout, watch, here=here, guess=guess)

    def centre(
        self, *, here: bool = False, timeout: float | None = None, watch: Watcher | None = None
    ) -> Matrix:
        """Put each dot in the middle of its charge state, and each sensor on its flank."""
        return self._job("centre", timeout, watch, here=here)

    center = centre

    def fill(
        self,
        electrons: int | dict[str, int],
        *,
        here: bool = False,
        timeout: float | None = None,
        watch: Watcher | None = None,
    ) -> Matrix:
        """Count each dot's electrons or holes, go to this state, and measure G there."""
        return self._job("fill", timeout, watch, electrons=electrons, here=here)

    def couple(
        self,
        to: float | dict[str, float] | None = None,
        *,
        here: bool = False,
        timeout: float | None = None,
        watch: Watcher | None = None,
    ) -> Matrix:
        """Measure lever arms, tunnel couplings and barriers' rows. `to` sets couplings, in eV."""
        return self._job("couple", timeout, watch, to=to, here=here)

    def matrix(self, run: str | None = None) -> Matrix:
        """The last good matrix, or what the named run measured."""
        if run is not None:
            return Matrix.from_message(self.send("get", run=run)["matrix"])
        return Matrix.from_message(self._retained("g", "Has a run succeeded yet?"))

    def restore(self, run: str | int, *, point: bool = False) -> Matrix:
        """Publish the matrix of an earlier run, given by name or number, again.

        No gate moves, unless `point` asks for that run's working point too.
        """
        return self._job("restore", None, None, run=str(run), point=point)

    def status(self) -> Message:
        return self._retained("status", "Is the daemon running, and is the name right?")

    def send(
        self,
        action: str,
        *,
        id: str | None = None,
        timeout: float | None = None,
        watch: Watcher | None = None,
        **keys: Any,
    ) -> Message:
        """Send any command, and return its `done` reply. `watch(leaf, message)` hears the rest."""
        id = uuid.uuid4().hex if id is None else id
        with self._connection() as line:
            line.send({"id": id, "action": action, **keys})
            try:
                reply = self._follow(line, id, timeout, watch)
            except KeyboardInterrupt:
                if line.accepted and (action in (*SPELLINGS, "resume") or keys.get("point")):
                    line.send({"id": f"{id} abort", "action": "abort"}).wait_for_publish(2)
                raise
        if reply.get("status") != "done":
            raise CommandError(reply)
        return reply

    def watch(self) -> Iterator[tuple[str, Message]]:
        """Every message of the daemon, with the last part of its topic, for as long as you read."""
        with self._connection() as line:
            while True:
                if heard := line.hear(self._patience):
                    yield heard

    def _job(
        self, action: str, timeout: float | None, watch: Watcher | None, **given: Any
    ) -> Matrix:
        # Defaults are left out, so that a daemon of an earlier release takes the command too.
        keys = {key: x for key, x in given.items() if x is not None and x is not False}
        try:  # here, since JSON would turn a NaN into a key that was left out
            command_of({"id": "", "action": action, **keys})
        except BadCommand as bad:
            raise CommandError({"status": "rejected", "message": str(bad)}) from None
        return self._matrix(self.send(action, timeout=timeout, watch=watch, **keys))

    def _matrix(self, reply: Message) -> Matrix:
        if "matrix" in reply:
            return Matrix.from_message(reply["matrix"])
        return self.matrix(reply["run"])

    def _follow(self, line: Line, id: str, timeout: float | None, watch: Watcher | None) -> Message:
        began = time.monotonic()
        silent = "did not answer. Is it running, by that name? If so, the command may yet run."
        down: tuple[float, str] | None = (began, silent)
        while True:
            now = time.monotonic()
            if timeout is not None and now - began > timeout:
                raise TimeoutError(f"The command has not ended after {timeout} s. It goes on.")
            if down and now - down[0] > self._patience:
                raise ConnectionError(f"The daemon of {self.device} at {line.address} {down[1]}")
            leaf, message = line.hear(0.1) or ("", {})
            if watch and leaf:
                watch(leaf, message)
            if leaf == "reply" and message.get("id") == id:
                if message.get("status") == "accepted":
                    line.accepted, down = True, None
                # A rejection after acceptance is of a copy that the broker delivered twice.
                elif not (line.accepted and message.get("status") == "rejected"):
                    return message
            elif leaf == "status" and line.accepted:
                last = message.get("last", {})
                # The reply may have gone by while this client was cut off; the status repeats it.
                if last.get("id") == id and line.connections > 1:
                    return last
                if message.get("state") == "tuning":
                    down = None
                else:
                    down = down or (now, f"lost the run, and is now {message.get('state')}.")

    def _retained(self, wanted: str, advice: str) -> Message:
        with self._connection() as line:
            due = time.monotonic() + self._patience
            while time.monotonic() < due:
                leaf, message = line.hear(0.1) or ("", {})
                if leaf == wanted:
                    return message
        raise ConnectionError(f"{line.address} has no {topic(self.device, wanted)}. {advice}")

    @contextmanager
    def _connection(self) -> Iterator[Line]:
        line = Line(self.device, self._login, self._tls)
        try:
            line.open(self.host, self.port, self._patience)
            yield line
        finally:
            line.close()
