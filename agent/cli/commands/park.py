"""`orthogate park`"""

from contextlib import suppress
from pathlib import Path
from typing import Any

import typer

from agent.cli.terminal import FAILED, ConfigPath, explained, leave, log_to_stderr, on_signals


def park(config: ConfigPath) -> None:
    """Ramp the gates to the working point, with no broker."""
    from agent.config.loading import load_config
    from agent.records.disk import write_whole
    from agent.records.working_point import WorkingPoint
    from agent.running.locks import exclusive
    from agent.running.session import open_rack
    from agent.running.standing import parked
    from orthogate.messages import encode

    def save(path: Path, content: dict[str, Any]) -> None:
        with suppress(OSError):  # the gates matter more than the record
            write_whole(path, encode(content))

    log_to_stderr()
    with explained():
        settings = load_config(config)
        with (
            exclusive(settings, stores=False),
            open_rack(settings) as rack,
            on_signals(lambda: None),
        ):
            ending = parked(rack, WorkingPoint(settings), save)
    if ending.fault:
        leave(FAILED, ending.message)
    typer.echo(ending.message)
