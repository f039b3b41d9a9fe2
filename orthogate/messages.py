"""The MQTT topics, and the JSON that they carry."""

import json
import math
import re
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from orthogate.jobs import JOBS, SPELLINGS

MAX_COMMAND_BYTES = 65_536
# Seconds between tracking checks: from once a second to once a month.
SHORTEST_PERIOD, LONGEST_PERIOD = 1, 31 * 86_400
# Every action, with the keys that it takes beside `id` and `action`.
ACTIONS: dict[str, tuple[str, ...]] = {
    **{name: job.keys for name, job in JOBS.items()},
    "pause": (),
    "resume": ("paused",),
    "abort": (),
    "park": (),
    "get": ("run",),
    "restore": ("run", "point", "preview"),
}
SWITCHES = ("here", "guess", "centre", "paused", "point", "preview")
MOST_ELECTRONS = 100  # in one dot; nobody counts farther
# In eV, about a charging energy. Two dots that are coupled more strongly are one, so a larger
# number was meant in another unit.
STRONGEST_COUPLING = 2e-3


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
    electrons: int | dict[str, int] | None = None
    to: float | dict[str, float] | None = None
    here: bool = False
    guess: bool = False
    centre: bool = False
    paused: bool = False
    point: bool = False
    preview: bool = False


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
    return command_of(fields)


def command_of(fields: dict[str, Any]) -> Command:
    """Check a command's keys. A key that holds None counts as left out."""
    id, action = fields.get("id"), fields.get("action")
    if isinstance(action, str):
        action = SPELLINGS.get(action, action)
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
    if action == "fill" and fields.get("electrons") is None:
        raise BadCommand(id, "fill needs electrons: one count for all dots, or a count by gate.")
    keys = {key: value for key, value in fields.items() if value is not None}
    keys["action"] = action
    for key, kind in (("electrons", int), ("to", float)):
        if isinstance(value := keys.get(key), dict):
            keys[key] = {gate: kind(one) for gate, one in value.items()}
        elif value is not None:
            keys[key] = kind(value)
    return Command(**keys)


def _misfit(key: str, value: Any) -> str | None:
    """What the key should hold, if it holds something else."""
    if key == "dots":
        names = isinstance(value, list) and value and all(isinstance(dot, str) for dot in value)
        return None if names else 'a list of names, such as ["P3", "P4"]'
    if key == "every":
        seconds = value if type(value) in (int, float) else math.nan
        fits = seconds == 0 or SHORTEST_PERIOD <= seconds <= LONGEST_PERIOD
        return None if fits else f"0, or {SHORTEST_PERIOD} to {LONGEST_PERIOD} seconds"
    if key in SWITCHES:
        return None if isinstance(value, bool) else "true or false"
    if key == "electrons":
        fits = all(isinstance(n, Integral) and 0 <= int(n) <= MOST_ELECTRONS for n in _each(value))
        return None if fits else f"a whole number from 0 to {MOST_ELECTRONS}, or one for each gate"
    if key == "to":
        fits = all(
            isinstance(t, Real) and t < STRONGEST_COUPLING and not t <= 0 for t in _each(value)
        )
        return None if fits else "a coupling in eV, such as 30e-6, or one for each barrier"
    return None if isinstance(value, str) else "text"


def _each(value: Any) -> list[Any]:
    """The numbers of a key that takes one, or one for each of some gates."""
    by_gate = isinstance(value, dict) and value and all(isinstance(gate, str) for gate in value)
    return [None if isinstance(x, bool) else x for x in (value.values() if by_gate else [value])]


def _brief(value: Any) -> str:
    return f"a {type(value).__name__}" if isinstance(value, dict | list) else f"{value!r:.60}"


def _salvage_id(payload: bytes) -> str | None:
    """Find the id in a payload that cannot be parsed, so that its sender hears why."""
    found = re.search(rb'"id"\s{0,9}:\s{0,9}("(?:[^"\\]|\\.){0,1000}")', payload)
    return decode(b'{"id": %b}' % found[1]).get("id") if found else None
