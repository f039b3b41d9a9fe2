"""`orthogate park`"""

import typer

from agent.cli.terminal import FAILED, ConfigPath, explained, leave, log_to_stderr, on_signals


def park(config: ConfigPath) -> None:
    """Ramp the gates to their operating voltages, with no broker."""
    from agent.config.loading import load_config
    from agent.running.locks import exclusive
    from agent.running.session import open_rack, parked

    log_to_stderr()
    with explained():
        settings = load_config(config)
        with exclusive(settings), open_rack(settings) as rack, on_signals(lambda: None):
            ending = parked(rack)
    if ending.fault:
        leave(FAILED, ending.message)
    typer.echo(ending.message)
