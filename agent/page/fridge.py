"""What has been heard of one fridge."""

from contextlib import suppress
from typing import Any

from agent.page.trends import Trends
from agent.service.view_topics import RETAINED, RUNS, SCHEMA
from orthogate.matrix import Matrix
from orthogate.messages import encode
from orthogate.wording import coupling_value, verdict

LEAVES = ("status", "g", "reply", *RETAINED)
OWN = "view-"  # how the ids of a page's commands begin
MOST_REPLIES = 20  # each open page waits for one or two


class Fridge:
    """`parts` holds the newest message of each kind as JSON, which is all that a page is sent."""

    def __init__(self, name: str) -> None:
        self.name, self.state = name, "unknown"
        self.followed = False  # whether more than its status is subscribed to
        self.parts: dict[str, str] = {}
        self.trends = Trends()
        self._replies: dict[str, dict[str, Any]] = {}

    def forget(self) -> None:
        """On a new connection. The broker says again all that still holds."""
        self.state, self.parts = "unknown", {}

    def hear(self, leaf: str, message: dict[str, Any]) -> None:
        part = leaf.removeprefix("view/")
        if not message and leaf != "reply":  # a retained message was withdrawn
            self.parts.pop(part, None)
            self.state = "unknown" if leaf == "status" else self.state
            return
        with suppress(KeyError, TypeError, ValueError):  # anyone may have published anything
            if leaf == "status":
                self.state = str(message["state"])
            elif leaf == "reply":
                if str(message["id"]).startswith(OWN):
                    self._replies[message["id"]] = {k: message[k] for k in ("status", "message")}
                    self._replies = dict(list(self._replies.items())[-MOST_REPLIES:])
                part, message = "replies", self._replies
            elif leaf == "g":
                self.learn(matrix := Matrix.from_message(message))
                message = {key: value for key, value in message.items() if key != "g_inverse"}
                message["verdict"] = verdict(matrix)
                message["couplings"] = [
                    one.to_message() | {"words": coupling_value(one)} for one in matrix.couplings
                ]
            elif message["schema"] != SCHEMA:
                return
            elif leaf == RUNS:
                self.trends.expect([run for run in message["runs"] if run["status"] == "done"])
                self._tell("changes", self.trends.changes())
            self._tell(part, message)

    def learn(self, matrix: Matrix) -> None:
        self.trends.add(matrix)
        self._tell("changes", self.trends.changes())

    def _tell(self, part: str, message: dict[str, Any]) -> None:
        self.parts[part] = encode(message).decode()
