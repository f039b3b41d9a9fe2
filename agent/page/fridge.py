"""What has been heard of one fridge."""

from contextlib import suppress
from typing import Any

from agent.page.trends import Trends
from agent.service.view_topics import RETAINED, RUNS, SCHEMA
from orthogate.matrix import Matrix
from orthogate.messages import encode

LEAVES = ("status", "g", "reply", *RETAINED)


class Fridge:
    """`parts` holds the newest message of each kind as JSON, which is all that a page is sent."""

    def __init__(self, name: str) -> None:
        self.name, self.state = name, "unknown"
        self.followed = False  # whether more than its status is subscribed to
        self.parts: dict[str, str] = {}
        self.trends = Trends()

    def hear(self, leaf: str, message: dict[str, Any]) -> None:
        with suppress(KeyError, TypeError, ValueError):  # anyone may have published anything
            if leaf == "status":
                self.state = str(message["state"])
            elif leaf == "reply":
                message = {key: message[key] for key in ("id", "status", "message")}
            elif leaf == "g":
                self.learn(Matrix.from_message(message))
                message = {key: value for key, value in message.items() if key != "g_inverse"}
            elif message["schema"] != SCHEMA:
                return
            elif leaf == RUNS:
                self.trends.expect([r["run"] for r in message["runs"] if r["status"] == "done"])
                self._tell("changes", self.trends.changes())
            self._tell(leaf.removeprefix("view/"), message)

    def learn(self, matrix: Matrix) -> None:
        self.trends.add(matrix)
        self._tell("changes", self.trends.changes())

    def _tell(self, part: str, message: dict[str, Any]) -> None:
        self.parts[part] = encode(message).decode()
