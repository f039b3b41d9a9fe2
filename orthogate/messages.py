"""The MQTT topics, and the JSON that they carry."""

import json
import math
import re
from dataclasses import dataclass
from typing import Any

MAX_COMMAND_BYTES = 65_536
# Seconds between tracking checks: from once a second to once a month.
SHORTEST_PERIOD, LONGEST_PERIOD = 1, 31 * 86_400
# Every action, with the keys that it takes beside `id` and `action`.
ACTIONS: dict[str, tuple[str, ...]] = {
    "tune": ("dots",),
    "verify": (),
    "track": ("every",),
    "pause": (),
    "resume": (),
    "abort": (),
    "park": (),
    "get": ("run",),
    "restore": ("run",),
}


def topic(device: str, leaf: str) -> str:
    return f"orthogate/{device}/{leaf}"


def check_name(device: str) -> str:
    """A device's name is one level of a topic."""
    if not device or not device.isprintable() or set(device) & set("/+#") or len(device) > 200:
        raise ValueError(
            f"the name {device!r} cannot be part of an MQTT topic; use 1 to 200 printable "
            "characters other than /, + and #"
        )
    return device


def encode(message: Any) -> bytes:
    """Strict JSON. A number that is not finite becomes null."""
    try:
        return json.dumps(message, allow_nan=False, default=_plain).encode()
    except ValueError:
        loose = json.dumps(message, default=_plain)
        return json.dumps(json.loads(loose, parse_constant=lambda _: None)).encode()


def _plain(array: Any) -> Any:
    if hasattr(array, "tolist"):
        return array.tolist()
    raise TypeError(f"{type(array).__name__} cannot be written as JSON")


def decode(payload: bytes) -> dict[str, Any]:
    """The object in a payload; empty if it holds anything else."""
    try:
        message = json.loads(payload)
    except (ValueError, RecursionError):
        return {}
    return message if isinstance(message, dict) else {}


@dataclass(frozen=True)
class Command:
    id: str
    action: str
    dots: list[str] | None = None
    every: float | None = None
    run: str | None = None


class BadCommand(Exception):
    def __init__(self, id: str | int | None, message: str) -> None:
        super().__init__(message)
        self.id = id


def parse_command(payload: bytes) -> Command:
    if len(payload) > MAX_COMMAND_BYTES:
        raise BadCommand(
            _salvage_id(payload[:MAX_COMMAND_BYTES]) or _salvage_id(payload[-MAX_COMMAND_BYTES:]),
            f"The command is too large: {len(payload)} bytes; the limit is {MAX_COMMAND_BYTES}.",
        )
    fields = decode(payload)
    if not fields:
        raise BadCommand(
            _salvage_id(payload),
            'A command is a JSON object: {"id": "any text", "action": "tune"}.',
        )
    id, action = fields.get("id"), fields.get("action")
    if not isinstance(id, str):
        raise BadCommand(
            id if type(id) is int else None, "id must be text, and new for each command."
        )
    if not isinstance(action, str) or action not in ACTIONS:
        given = "is missing" if action is None else f"{_brief(action)} is unknown"
        raise BadCommand(id, f"action {given}. Use one of: {', '.join(ACTIONS)}.")
    allowed = ("id", "action", *ACTIONS[action])
    for key, value in fields.items():
        if key not in allowed:
            raise BadCommand(id, f"{action} takes no {_brief(key)}, only {', '.join(allowed)}.")
        if value is not None and (wanted := _misfit(key, value)):
            raise BadCommand(id, f"{key} must be {wanted}, not {_brief(value)}.")
    if action == "restore" and fields.get("run") is None:
        raise BadCommand(id, "restore needs run: the name or number of a run that succeeded.")
    return Command(**fields)


def _misfit(key: str, value: Any) -> str | None:
    """What the key should hold, if it holds something else."""
    if key == "dots":
        names = isinstance(value, list) and value and all(isinstance(dot, str) for dot in value)
        return None if names else 'a list of names, such as ["P3", "P4"]'
    if key == "every":
        seconds = value if type(value) in (int, float) else math.nan
        fits = seconds == 0 or SHORTEST_PERIOD <= seconds <= LONGEST_PERIOD
        return None if fits else f"0, or {SHORTEST_PERIOD} to {LONGEST_PERIOD} seconds"
    return None if isinstance(value, str) else "text"


def _brief(value: Any) -> str:
    return f"a {type(value).__name__}" if isinstance(value, dict | list) else f"{value!r:.60}"


def _salvage_id(payload: bytes) -> str | None:
    """Find the id in a payload that cannot be parsed, so that its sender hears why."""
    found = re.search(rb'"id"\s{0,9}:\s{0,9}("(?:[^"\\]|\\.){0,1000}")', payload)
    return decode(b'{"id": %b}' % found[1]).get("id") if found else None
