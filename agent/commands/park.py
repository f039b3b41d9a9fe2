"""`orthogate park`"""

import typer

from agent.terminal import FAILED, ConfigPath, explained, leave, log_to_stderr, on_signals


def park(config: ConfigPath) -> None:
    """Ramp the gates to their operating voltages, with no broker."""
    from agent.config import load_config
    from agent.locks import exclusive
    from agent.session import open_rack, parked

    log_to_stderr()
    with explained():
        settings = load_config(config)
        with exclusive(settings), open_rack(settings) as rack, on_signals(lambda: None):
            ending = parked(rack)
    if ending.fault:
        leave(FAILED, ending.message)
    typer.echo(ending.message)
