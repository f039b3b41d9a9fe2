"""`orthogate watch`"""

import time
from contextlib import suppress
from typing import Any

import typer

from agent.cli.terminal import AsJson, ConfigPath, client_for, explained


def watch(config: ConfigPath, as_json: AsJson = False) -> None:
    """Print what the daemon publishes, until Ctrl-C."""
    from agent.cli.display import show_matrix
    from agent.config.loading import load_config
    from orthogate.matrix import Matrix
    from orthogate.messages import encode

    with explained(), suppress(KeyboardInterrupt):
        for leaf, message in client_for(load_config(config)).watch():
            if as_json:
                typer.echo(encode({"topic": leaf, "message": message}).decode())
                continue
            with suppress(KeyError, TypeError, ValueError):  # anyone may publish anything
                line = "".join(c if c.isprintable() else "?" for c in _summary(leaf, message))
                typer.echo(f"{time.strftime('%H:%M:%S')} {leaf:<8} {line}")
                if leaf == "g":
                    show_matrix(Matrix.from_message(message))


def _summary(leaf: str, message: dict[str, Any]) -> str:
    match leaf:
        case "status":
            notes = [message.get(key) for key in ("action", "message", "warning")]
            notes += [key for key in ("pausing", "paused", "aborting") if message.get(key)]
            notes.append(message.get("tracking") and f"tracking every {message['tracking']:g} s")
            return "; ".join(filter(None, [message["state"], *notes]))
        case "reply":
            return f"{message['id']} {message['status']}: {message['message']}"
        case "progress":
            return f"{message['fraction']:.0%} {message['stage']}: {message['message']}"
        case "g/update":
            dots = dict.fromkeys(entry["dot"] for entry in message["entries"])
            return f"{len(message['entries'])} entries in the rows of {', '.join(dots)}"
    return f"run {message['run']}"
