"""`orthogate view`"""

import threading
import time
from typing import Annotated

import typer

from agent.cli.terminal import FAILED, ConfigPath, explained, leave, log_to_stderr, on_signals


def view(
    config: ConfigPath,
    port: Annotated[
        int, typer.Option(min=0, max=65535, show_default=False, help="Default: any free one.")
    ] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the link.")] = False,
) -> None:
    """Watch and command the daemon from a web page on this computer, until Ctrl-C."""
    stop, ended = threading.Event(), threading.Event()
    with on_signals(stop.set), explained():
        from agent.config.loading import load_config
        from agent.page.serving import page_served

        log_to_stderr()
        with page_served(load_config(config), port, not no_browser, ended.set) as (link, _):
            typer.echo(link)
            typer.echo("Whoever has this link can move the gates. Ctrl-C ends the page.", err=True)
            while not stop.is_set():
                if ended.is_set():
                    leave(FAILED, "A bug in Orthogate stopped the page.")
                time.sleep(0.1)
